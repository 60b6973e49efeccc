"""The true cell of one scenario: the nominal cell under its drawn errors, drift and temperature."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.algebra import plus, shared, times, total
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.plant.clock import Moment
from socmc.plant.model_error import ModelErrors
from socmc.plant.regulator import (
    SETTLING_TURNS,
    Demand,
    Regulation,
    Source,
    first_regulation,
    regulated,
    shares_at,
    source_of,
)
from socmc.plant.truth import Condition, Truth
from socmc.profiles.phrases import DAY_S
from socmc.scenarios.deviation import true_deviation
from socmc.scenarios.factors import CHANGES_TEMPERATURE, CIRCUIT, Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.shapes import Shapes

_EMPTY = -1e-6
"""A true SOC below this ends the scenario; the margin absorbs rounding in a run down to exactly 0."""
_DRIFTS = ("ramp", "walk", "swing")
SCORED = ("capacity", "r0")
"""The parameters whose estimates are scored."""


class Run(NamedTuple):
    dt_s: float
    steps: int
    """Over which ramps go."""
    logged_c: np.ndarray | None
    """A temperature for each step, which takes the place of `temperature_c`."""
    is_duty: bool
    regulates: bool
    """Whether a power or a voltage may be asked for."""


class PlantState(NamedTuple):
    x: Vector
    lost: Scalar
    walks: dict[str, Scalar]
    heating_c: Scalar | None
    model_error: Vector | None
    """In standard deviations."""
    regulation: Regulation | None


class Plant:
    """`draw` holds `initial_soc` and `temperature_c` as well as the selected factors."""

    def __init__(self, cell: Cell, run: Run, draw: Draw, shapes: Shapes, noise: Noise) -> None:
        self._cell, self._run, self._dt_s = cell, run, run.dt_s
        self._draw, self._shapes, self._noise = draw, shapes, noise
        self._errors = ModelErrors(cell, run.dt_s, draw["model_error_v"], noise) if "model_error_v" in draw else None
        self._heats_or_cools = run.logged_c is not None or any(name in draw for name in CHANGES_TEMPERATURE)
        self._drifting = [name for name in CIRCUIT if any(f"{name}_{kind}" in draw for kind in _DRIFTS)]
        self._offset_c = draw.get("temperature_offset_c", 0.0)  # Of a cell in a pack.
        self._first_c = plus(first_temperature_c(draw, run.logged_c), self._offset_c)
        self._first_model = Model(cell, run.dt_s, self._first_c, true_deviation(draw, shapes, {}))

    def init(self) -> PlantState:
        model, soc = self._first_model, self._draw["initial_soc"]
        x = model.at_rest(soc)
        if "prior_load" in self._draw:
            x = model.settled(soc, self._draw["prior_load"] * self._cell.capacity_ah)
        walks = {name: 0.0 for name in CIRCUIT if f"{name}_walk" in self._draw}
        heating = 0.0 if "self_heating_c_per_w" in self._draw else None
        regulation = first_regulation(model.parameters(soc), bool(self._errors)) if self._run.regulates else None
        return PlantState(x, 0.0, walks, heating, self._errors.init() if self._errors else None, regulation)

    def step(
        self, state: PlantState, now: Moment, load: Scalar | Demand, bled_a: Scalar = 0.0
    ) -> tuple[PlantState, Truth]:
        """What is true now, and the state one step later. A plain `load` is a prescribed current.

        No sensor sees `bled_a`.
        """
        drift = self._drift(state, now)
        model, unseen_a, regulation = (
            self._model(state, now, drift),
            plus(self._unseen_a(now), bled_a),
            state.regulation,
        )
        p, is_possible = model.parameters(state.x[0]), True
        is_regulated = isinstance(load, Demand) and load.is_regulated
        if regulation and is_regulated:
            measurable, is_possible = regulated(load, source_of(model, state.x, p, regulation, unseen_a))
        else:
            measurable = load.level if isinstance(load, Demand) else times(self._draw.get("load_scale", 1.0), load)
        current = plus(measurable, unseen_a)
        soc, error, error_v = state.x[0], state.model_error, None
        ocv_v = model.ocv(model.surface(state.x))[0]
        voltage = model.terminal(shared(ocv_v) if is_regulated else ocv_v, state.x, current, p)
        if self._errors and error:
            error = self._errors.step(error, now)
            error_v = self._errors.voltage(error, model, soc, current, voltage)
            voltage = voltage + error_v
        voltage = shared(voltage)
        usable = self._usable(soc, voltage)
        if isinstance(load, Demand):  # A duty goes on from an empty cell, so long as it draws nothing more.
            usable = (usable | (current <= 0)) & is_possible
        scored = {name: drift[name] for name in SCORED if name in drift}
        truth = Truth(soc, measurable, voltage, model.temperature_c, usable, drift=scored)

        heating = state.heating_c
        if heating is not None:
            power = model.heat_w(state.x, current, p)
            leak = -math.expm1(-self._dt_s / self._shapes.thermal_time_s)
            heating = heating + leak * (self._draw["self_heating_c_per_w"] * power - heating)
        walks = self._walked(state, math.sqrt(self._dt_s / 3600), "", now)
        regulation = regulation and Regulation(shares_at(p, current), error_v)
        return PlantState(*model.advance(state.x, state.lost, current, p), walks, heating, error, regulation), truth

    def source(self, state: PlantState, now: Moment, bled_a: Scalar = 0.0) -> Source:
        assert state.regulation
        model = self._model(state, now, self._drift(state, now))
        p, unseen_a = model.parameters(state.x[0]), plus(self._unseen_a(now), bled_a)
        return source_of(model, state.x, p, state.regulation, unseen_a)

    def settled(self, state: PlantState, now: Moment, load_a: Scalar) -> PlantState:
        """With the regulator going by this current."""
        assert state.regulation
        p = self._model(state, now, self._drift(state, now)).parameters(state.x[0])
        return state._replace(
            regulation=state.regulation._replace(shares=shares_at(p, plus(load_a, self._unseen_a(now))))
        )

    def regulating(self, state: PlantState, now: Moment, demand: Demand) -> PlantState:
        """With the regulator settled on a demand that may be new."""
        if not (state.regulation and state.regulation.shares):
            return state

        def settled(_: Scalar, last: Regulation) -> Regulation | None:
            trial = state._replace(regulation=last)
            return self.settled(trial, now, regulated(demand, self.source(trial, now))[0]).regulation

        return state._replace(regulation=lax.fori_loop(0, SETTLING_TURNS, settled, state.regulation))

    def condition(self, state: PlantState, now: Moment) -> Condition:
        temperature_c = self._temperature_c(state, now)
        return Condition((state.x[0], state.x[0]), (temperature_c, temperature_c), temperature_c)

    def asleep(self, state: PlantState, now: Moment, slept_s: Scalar) -> PlantState:
        """After a sleep that begins now, in one step. Only `parasitic_a` flows, and only until the cell is empty.

        The pairs relax in the first minutes, and so at the first temperature. A drift counts as it is halfway.
        """
        steps, soc = slept_s / self._dt_s, state.x[0]
        model = self._model(state, now, self._drift(state, now._replace(step=now.step + steps / 2))).asleep(slept_s)
        p = model.parameters(soc)
        p = p._replace(soc_per_a=p.soc_per_a * steps, hysteresis_per_a=times(p.hysteresis_per_a, steps))
        x, lost = model.advance(state.x, state.lost, self._draw.get("parasitic_a", 0.0), p)
        return state._replace(
            x=(jnp.maximum(x[0], jnp.minimum(soc, 0.0)), *x[1:]),
            lost=lost,
            walks=self._walked(state, jnp.sqrt(slept_s / 3600), "_asleep", now),
            heating_c=None
            if state.heating_c is None
            else state.heating_c * jnp.exp(-slept_s / self._shapes.thermal_time_s),
            model_error=self._errors.asleep(state.model_error, now, slept_s)
            if self._errors and state.model_error
            else None,
        )

    def _temperature_c(self, state: PlantState, now: Moment) -> Scalar:
        draw, base = self._draw, self._first_c
        if not self._heats_or_cools:
            return base
        if self._run.logged_c is not None:
            base = jnp.asarray(self._run.logged_c).at[now.step.astype(jnp.int32)].get(mode="clip")
            base = plus(base, self._offset_c)
        stepped = now.step >= self._shapes.temperature_step_at * self._run.steps
        ramp = times(draw.get("temperature_ramp_c", 0.0), self._progress(now))
        step = times(draw.get("temperature_step_c", 0.0), jnp.where(stepped, 1.0, 0.0))
        daily = times(draw.get("temperature_daily_c", 0.0), daily_wave(now.step * self._dt_s))
        return total((base, ramp, step, daily, 0.0 if state.heating_c is None else state.heating_c))

    def _unseen_a(self, now: Moment) -> Scalar:
        draw, unseen_a = self._draw, self._draw.get("parasitic_a", 0.0)
        if "disturbance" not in draw:
            return unseen_a
        wave = jnp.sin(2 * math.pi * self._shapes.disturbance_hz * (now.step * self._dt_s))
        return plus(unseen_a, draw["disturbance"] * self._cell.capacity_ah * wave)

    def _walked(self, state: PlantState, root_hours: Scalar, suffix: str, now: Moment) -> dict[str, Scalar]:
        return {
            name: walk + self._draw[f"{name}_walk"] * root_hours * self._noise.normal(f"{name}_walk{suffix}", now.tick)
            for name, walk in state.walks.items()
        }

    def _progress(self, now: Moment) -> Scalar:
        """A scenario that outlasts the nominal one stays at the end of its ramps."""
        return jnp.minimum(now.step / max(self._run.steps - 1, 1), 1.0)

    def _drift(self, state: PlantState, now: Moment) -> Draw:
        return {name: self._drift_of(name, state, now) for name in self._drifting}

    def _drift_of(self, name: str, state: PlantState, now: Moment) -> Scalar:
        draw, shapes, time_s = self._draw, self._shapes, now.step * self._dt_s
        drift = plus(1.0, times(draw.get(f"{name}_ramp", 0.0), self._progress(now)))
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

    def _model(self, state: PlantState, now: Moment, drift: Draw) -> Model:
        deviation = true_deviation(self._draw, self._shapes, drift)
        if self._heats_or_cools:
            return Model(self._cell, self._dt_s, self._temperature_c(state, now), deviation)
        return self._first_model.deviating(deviation) if drift else self._first_model


def daily_wave(time_s: Scalar) -> Scalar:
    """A run begins at midnight and at the mean. It is coldest at 6:00, and warmest at 18:00."""
    return -jnp.sin(2 * math.pi / DAY_S * jnp.mod(time_s, DAY_S))


def first_temperature_c(draw: Draw, logged_c: np.ndarray | None) -> Scalar:
    return draw["temperature_c"] if logged_c is None else float(logged_c[0])
