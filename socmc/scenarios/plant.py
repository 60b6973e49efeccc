"""The true cell of one scenario: the nominal cell under its drawn errors, drift and temperature."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.algebra import Scalar, Vector, plus, shared, times, total
from socmc.cell.model import Deviation, Model
from socmc.cell.spec import MAX_RC_PAIRS, Cell
from socmc.errors import check_number
from socmc.scenarios.factors import CIRCUIT, Draw
from socmc.scenarios.model_error import ModelErrors
from socmc.scenarios.noise import Noise

_EMPTY = -1e-6
"""A true SOC below this ends the scenario; the margin absorbs rounding in a run down to exactly 0."""


@dataclass(frozen=True)
class Shapes:
    """The constants that shape some factors' effects."""

    resistance_growth: float = 2.5
    """Relative growth of resistance for each unit of capacity lost to `soh`."""
    swing_period_s: float = 600.0
    damping_time_s: float = 1800.0
    """Time constant of the swings and of damped noise."""
    temperature_step_at: float = 0.5
    """As a share of the run."""
    thermal_time_s: float = 600.0
    disturbance_hz: float = 2.7e-4

    def __post_init__(self) -> None:
        for field in fields(self):
            limits = {"above": 0} if field.name.endswith("_s") else {"at_least": 0}
            most = 1 if field.name == "temperature_step_at" else math.inf
            check_number(f"shapes.{field.name}", getattr(self, field.name), at_most=most, **limits)


class PlantState(NamedTuple):
    x: Vector
    lost: Scalar
    walks: dict[str, Scalar]
    heating_c: Scalar | None
    model_error: Vector | None
    """In standard deviations."""


class Truth(NamedTuple):
    soc: Scalar
    current_a: Scalar
    """What the current sensor is exposed to."""
    voltage_v: Scalar
    temperature_c: Scalar
    usable: Scalar
    """False once the scenario is over."""
    has_voltage: Scalar = True


class Plant:
    """`draw` holds `initial_soc` and `temperature_c` as well as the selected factors.

    `logged_c`, a temperature for each step, takes the place of `temperature_c`.
    """

    def __init__(
        self, cell: Cell, dt_s: float, steps: int, draw: Draw, shapes: Shapes, noise: Noise, logged_c: np.ndarray | None
    ) -> None:
        self._cell, self._dt_s, self._steps = cell, dt_s, steps
        self._draw, self._shapes, self._noise = draw, shapes, noise
        self._logged_c = logged_c
        self._errors = ModelErrors(cell, dt_s, draw["model_error_v"], noise) if "model_error_v" in draw else None
        self.heats_or_cools = logged_c is not None or any(
            f in draw for f in ("temperature_ramp_c", "temperature_step_c", "self_heating_c_per_w")
        )
        drifts = any(f"{name}_{kind}" in draw for name in CIRCUIT for kind in ("ramp", "walk", "swing"))
        self._varies = drifts or self.heats_or_cools
        self._first_c = first_temperature_c(draw, logged_c)
        self._first_model = self._model(self._first_c, {})

    def init(self) -> PlantState:
        model, soc = self._first_model, self._draw["initial_soc"]
        x = model.at_rest(soc)
        if "prior_load" in self._draw:
            x = model.settled(soc, self._draw["prior_load"] * self._cell.capacity_ah)
        walks = {name: 0.0 for name in CIRCUIT if f"{name}_walk" in self._draw}
        heating = 0.0 if "self_heating_c_per_w" in self._draw else None
        return PlantState(x, 0.0, walks, heating, self._errors.init() if self._errors else None)

    def step(self, state: PlantState, k: Scalar, load_a: Scalar) -> tuple[PlantState, Truth]:
        """What is true at step `k`, and the state one step later."""
        draw, model, time_s = self._draw, self._first_model, k * self._dt_s
        if self._varies:
            model = self._model(self._temperature(state, k), {name: self._drift(name, state, k) for name in CIRCUIT})
        current = measurable = times(draw.get("load_scale", 1.0), load_a)
        if "disturbance" in draw:
            wave = jnp.sin(2 * math.pi * self._shapes.disturbance_hz * time_s)
            current = current + draw["disturbance"] * self._cell.capacity_ah * wave
        p = model.parameters(state.x[0])
        soc, voltage, error = state.x[0], model.voltage(state.x, current, p), state.model_error
        if self._errors and error:
            error = self._errors.step(error, k)
            voltage = voltage + self._errors.voltage(error, model, soc, current, voltage)
        voltage = shared(voltage)
        truth = Truth(soc, measurable, voltage, model.temperature_c, self._usable(soc, voltage))
        walks = {
            name: walk + draw[f"{name}_walk"] * math.sqrt(self._dt_s / 3600) * self._noise.normal(f"{name}_walk", k)
            for name, walk in state.walks.items()
        }
        heating = state.heating_c
        if heating is not None:
            power = model.heat_w(state.x, current, p)
            leak = -math.expm1(-self._dt_s / self._shapes.thermal_time_s)
            heating = heating + leak * (draw["self_heating_c_per_w"] * power - heating)
        return PlantState(*model.advance(state.x, state.lost, current, p), walks, heating, error), truth

    def _progress(self, k: Scalar) -> Scalar:
        return k / max(self._steps - 1, 1)

    def _temperature(self, state: PlantState, k: Scalar) -> Scalar:
        stepped = k >= self._shapes.temperature_step_at * self._steps
        ramp = times(self._draw.get("temperature_ramp_c", 0.0), self._progress(k))
        step = times(self._draw.get("temperature_step_c", 0.0), jnp.where(stepped, 1.0, 0.0))
        base = self._first_c
        if self._logged_c is not None:
            base = jnp.asarray(self._logged_c).at[k.astype(jnp.int32)].get(mode="clip")
        return total((base, ramp, step, 0.0 if state.heating_c is None else state.heating_c))

    def _drift(self, name: str, state: PlantState, k: Scalar) -> Scalar:
        draw, shapes, time_s = self._draw, self._shapes, k * self._dt_s
        drift = plus(1.0, times(draw.get(f"{name}_ramp", 0.0), self._progress(k)))
        if name in state.walks:
            drift = times(drift, jnp.exp(state.walks[name]))
        if f"{name}_swing" in draw:
            amplitude = draw[f"{name}_swing"]
            if "swing_target" in draw:
                amplitude = jnp.where(jnp.round(draw["swing_target"]) == CIRCUIT.index(name), amplitude, 0.0)
            wave = jnp.exp(-time_s / shapes.damping_time_s) * jnp.sin(2 * math.pi * time_s / shapes.swing_period_s)
            drift = times(drift, 1 + amplitude * wave)
        return drift

    def _usable(self, soc: Scalar, voltage_v: Scalar) -> Scalar:
        return (soc >= _EMPTY) & (True if self._cell.cutoff_v is None else voltage_v >= self._cell.cutoff_v)

    def _model(self, temperature_c: Scalar, drift: Draw) -> Model:
        soh = self._draw.get("soh", 1.0)
        growth = 1 + self._shapes.resistance_growth * (1 - soh)
        ageing = {name: soh if name == "capacity" else growth if name[0] == "r" else 1.0 for name in CIRCUIT}
        changes = {name: times(ageing[name], drift.get(name, 1.0)) for name in CIRCUIT}
        return Model(self._cell, self._dt_s, temperature_c, deviation(self._draw, changes))


def first_temperature_c(draw: Draw, logged_c: np.ndarray | None) -> Scalar:
    return draw["temperature_c"] if logged_c is None else float(logged_c[0])


def deviation(draw: Draw, changes: Draw) -> Deviation:
    """The drawn errors of the cell, with further multipliers on its circuit."""
    scale = {name: times(draw.get(f"{name}_scale", 1.0), changes.get(name, 1.0)) for name in CIRCUIT}
    return Deviation(
        r0=scale["r0"],
        r=tuple(scale[f"r{j + 1}"] for j in range(MAX_RC_PAIRS)),
        c=tuple(scale[f"c{j + 1}"] for j in range(MAX_RC_PAIRS)),
        capacity=scale["capacity"],
        efficiency=draw.get("efficiency_scale", 1.0),
        hysteresis=draw.get("hysteresis_scale", 1.0),
        hysteresis_rate=draw.get("hysteresis_rate_scale", 1.0),
        ocv_offset_v=draw.get("ocv_offset_v", 0.0),
        ocv_tilt_v=draw.get("ocv_tilt_v", 0.0),
        ocv_shape_v=draw.get("ocv_shape_v", 0.0),
    )
