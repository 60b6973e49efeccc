"""The true cell of one scenario: the nominal cell under its drawn errors, drift and temperature."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from socmc.algebra import plus, shared, times, total
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.plant.clock import PlantTime
from socmc.plant.model_error import ErrorState, ModelErrors
from socmc.plant.regulator import (
    SETTLING_ITERATIONS,
    Demand,
    Regulation,
    Source,
    first_regulation,
    regulated,
    shares_at,
    source_of,
)
from socmc.plant.setup import PlantSetup
from socmc.plant.truth import PlantCondition, Truth
from socmc.profiles.phrases import DAY_S
from socmc.scenarios.deviation import true_deviation
from socmc.scenarios.factors import CIRCUIT, TEMPERATURE_CHANGES, Draw
from socmc.scenarios.noise import Noise

_EMPTY = -1e-6
"""A true SOC below this ends the scenario; the margin absorbs rounding in a run down to exactly 0."""
_DRIFTS = ("ramp", "walk", "swing")
_SCORED = ("capacity", "r0")
"""The parameters whose estimates are scored."""


class CellState(NamedTuple):
    x: Vector
    lost: Scalar
    """What rounding has lost from SOC, as in `Model.advance`."""
    walks: dict[str, Scalar]
    """The logarithm of each parameter's random walk."""
    heating_c: Scalar | None
    """How far the cell is above the ambient."""
    model_error: ErrorState | None
    regulation: Regulation | None


class CellPlant:
    """`draw` holds `initial_soc` and `temperature_c` as well as the selected factors."""

    def __init__(self, setup: PlantSetup, draw: Draw, noise: Noise) -> None:
        self._setup = setup
        self._cell = setup.cell
        self._dt_s = setup.dt_s
        self._shapes = setup.shapes
        self._draw = draw
        self._noise = noise
        self._errors = None
        if "model_error_v" in draw:
            self._errors = ModelErrors(setup.cell, setup.dt_s, draw["model_error_v"], noise)
        self._temperature_changes = setup.logged_c is not None or any(name in draw for name in TEMPERATURE_CHANGES)
        self._drifting = [name for name in CIRCUIT if any(f"{name}_{kind}" in draw for kind in _DRIFTS)]
        self._offset_c = draw.get("temperature_offset_c", 0.0)  # Only a cell in a pack has one.
        self._first_c = plus(first_cell_temperature_c(setup, draw), self._offset_c)
        self._first_model = Model(setup.cell, setup.dt_s, self._first_c, true_deviation(draw, setup.shapes, {}))

    def start(self) -> CellState:
        model, soc = self._first_model, self._draw["initial_soc"]
        x, prior_a = model.at_rest(soc), 0.0
        if "prior_load" in self._draw:
            prior_a = self._draw["prior_load"] * self._cell.capacity_ah
            x = model.settled(soc, prior_a)
        walks = {name: 0.0 for name in CIRCUIT if f"{name}_walk" in self._draw}
        heating = 0.0 if "self_heating_c_per_w" in self._draw else None
        regulation = first_regulation(model.parameters(soc), bool(self._errors)) if self._setup.regulates else None
        model_error = self._errors.start(model, soc, prior_a) if self._errors else None
        return CellState(x, 0.0, walks, heating, model_error, regulation)

    def step(
        self, state: CellState, now: PlantTime, load: Scalar | Demand, bled_a: Scalar = 0.0
    ) -> tuple[CellState, Truth]:
        """The state one step later, and what is true now.

        A plain `load` is a prescribed current. `bled_a` is a balancing current, which no sensor sees.
        """
        drift = self._drift(state, now)
        model = self._model(state, now, drift)
        unseen_a = plus(self._unseen_a(now), bled_a)
        soc = state.x[0]
        p = model.parameters(soc)
        load_a, is_possible = self._load_current(state, model, p, load, unseen_a)
        current_a = plus(load_a, unseen_a)

        ocv_v = model.ocv(model.surface(state.x))[0]
        if isinstance(load, Demand) and load.is_regulated:  # The regulator has read the OCV too.
            ocv_v = shared(ocv_v)
        voltage_v = model.terminal(ocv_v, state.x, current_a, p)
        model_error, error_v = state.model_error, None
        if self._errors and model_error:
            model_error = self._errors.step(model_error, now, current_a)
            error_v = self._errors.voltage(model_error, model, soc, current_a, voltage_v)
            voltage_v = voltage_v + error_v
        voltage_v = shared(voltage_v)

        usable = self._usable(soc, voltage_v)
        if isinstance(load, Demand):  # A duty goes on from an empty cell, so long as it draws nothing more.
            usable = (usable | (current_a <= 0)) & is_possible
        scored_drift = {name: drift[name] for name in _SCORED if name in drift}
        truth = Truth(soc, load_a, voltage_v, model.temperature_c, usable, drift=scored_drift)

        heating_c = state.heating_c
        if heating_c is not None:
            power_w = model.heat_w(state.x, current_a, p)
            leak = -math.expm1(-self._dt_s / self._shapes.thermal_time_s)
            heating_c = heating_c + leak * (self._draw["self_heating_c_per_w"] * power_w - heating_c)
        walks = self._walked(state, math.sqrt(self._dt_s / 3600), "", now)
        regulation = state.regulation and Regulation(shares_at(model, state.x, p, current_a), error_v)
        x, lost = model.advance(state.x, state.lost, current_a, p)
        return CellState(x, lost, walks, heating_c, model_error, regulation), truth

    def _load_current(
        self, state: CellState, model: Model, p: Parameters, load: Scalar | Demand, unseen_a: Scalar
    ) -> tuple[Scalar, Flag]:
        """The current through the sensor, and whether the cell can give what is asked."""
        if not isinstance(load, Demand):
            return times(self._draw.get("load_scale", 1.0), load), True
        if state.regulation and load.is_regulated:
            return regulated(load, source_of(model, state.x, p, state.regulation, unseen_a))
        return load.level, True

    def source(self, state: CellState, now: PlantTime, bled_a: Scalar = 0.0) -> Source:
        """The cell as the regulator sees it."""
        assert state.regulation
        model = self._model(state, now, self._drift(state, now))
        p, unseen_a = model.parameters(state.x[0]), plus(self._unseen_a(now), bled_a)
        return source_of(model, state.x, p, state.regulation, unseen_a)

    def settled(self, state: CellState, now: PlantTime, load_a: Scalar) -> CellState:
        """The state in which the regulator takes the resistances at this current."""
        assert state.regulation
        model = self._model(state, now, self._drift(state, now))
        shares = shares_at(model, state.x, model.parameters(state.x[0]), plus(load_a, self._unseen_a(now)))
        return state._replace(regulation=state.regulation._replace(shares=shares))

    def regulating(self, state: CellState, now: PlantTime, demand: Demand) -> CellState:
        """The state with the regulator settled on a demand that may be new."""
        if not (state.regulation and state.regulation.shares):
            return state

        def settled(_: Scalar, last: Regulation) -> Regulation | None:
            trial = state._replace(regulation=last)
            return self.settled(trial, now, regulated(demand, self.source(trial, now))[0]).regulation

        return state._replace(regulation=lax.fori_loop(0, SETTLING_ITERATIONS, settled, state.regulation))

    def condition(self, state: CellState, now: PlantTime) -> PlantCondition:
        return PlantCondition((state.x[0], state.x[0]), self._temperature_c(state, now))

    def asleep(self, state: CellState, now: PlantTime, slept_s: Scalar) -> CellState:
        """The state after a sleep that begins now. Only `parasitic_a` flows, and only until the cell is empty.

        The pairs relax in the first minutes, and so at the first temperature. A drift counts as it is halfway.
        """
        steps, soc = slept_s / self._dt_s, state.x[0]
        model = self._model(state, now, self._drift(state, now._replace(step=now.step + steps / 2))).asleep(slept_s)
        p = model.parameters(soc)
        p = p._replace(soc_per_a=p.soc_per_a * steps, hysteresis_per_a=times(p.hysteresis_per_a, steps))
        x, lost = model.advance(state.x, state.lost, self._draw.get("parasitic_a", 0.0), p)
        x = (jnp.maximum(x[0], jnp.minimum(soc, 0.0)), *x[1:])
        walks = self._walked(state, jnp.sqrt(slept_s / 3600), "_asleep", now)
        heating_c, model_error = state.heating_c, state.model_error
        if heating_c is not None:
            heating_c = heating_c * jnp.exp(-slept_s / self._shapes.thermal_time_s)
        if self._errors and model_error:
            model_error = self._errors.asleep(model_error, now, slept_s)
        return CellState(x, lost, walks, heating_c, model_error, state.regulation)

    def _temperature_c(self, state: CellState, now: PlantTime) -> Scalar:
        draw, base = self._draw, self._first_c
        if not self._temperature_changes:
            return base
        if self._setup.logged_c is not None:
            base = jnp.asarray(self._setup.logged_c).at[now.step.astype(jnp.int32)].get(mode="clip")
            base = plus(base, self._offset_c)
        stepped = now.step >= self._shapes.temperature_step_at * self._setup.steps
        ramp = times(draw.get("temperature_ramp_c", 0.0), self._progress(now))
        step = times(draw.get("temperature_step_c", 0.0), jnp.where(stepped, 1.0, 0.0))
        daily = times(draw.get("temperature_daily_c", 0.0), daily_wave(now.step * self._dt_s))
        return total((base, ramp, step, daily, 0.0 if state.heating_c is None else state.heating_c))

    def _unseen_a(self, now: PlantTime) -> Scalar:
        draw, unseen_a = self._draw, self._draw.get("parasitic_a", 0.0)
        if "disturbance" not in draw:
            return unseen_a
        wave = jnp.sin(2 * math.pi * self._shapes.disturbance_hz * (now.step * self._dt_s))
        return plus(unseen_a, draw["disturbance"] * self._cell.capacity_ah * wave)

    def _walked(self, state: CellState, root_hours: Scalar, suffix: str, now: PlantTime) -> dict[str, Scalar]:
        return {
            name: walk
            + self._draw[f"{name}_walk"] * root_hours * self._noise.normal(f"{name}_walk{suffix}", now.noise_index)
            for name, walk in state.walks.items()
        }

    def _progress(self, now: PlantTime) -> Scalar:
        """A scenario that outlasts the nominal one stays at the end of its ramps."""
        return jnp.minimum(now.step / max(self._setup.steps - 1, 1), 1.0)

    def _drift(self, state: CellState, now: PlantTime) -> Draw:
        return {name: self._drift_of(name, state, now) for name in self._drifting}

    def _drift_of(self, name: str, state: CellState, now: PlantTime) -> Scalar:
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

    def _model(self, state: CellState, now: PlantTime, drift: Draw) -> Model:
        deviation = true_deviation(self._draw, self._shapes, drift)
        if self._temperature_changes:
            return Model(self._cell, self._dt_s, self._temperature_c(state, now), deviation)
        return self._first_model.deviating(deviation) if drift else self._first_model


def daily_wave(time_s: Scalar) -> Scalar:
    """A run begins at midnight and at the mean. It is coldest at 6:00, and warmest at 18:00."""
    return -jnp.sin(2 * math.pi / DAY_S * jnp.mod(time_s, DAY_S))


def first_cell_temperature_c(setup: PlantSetup, draw: Draw) -> Scalar:
    return draw["temperature_c"] if setup.logged_c is None else float(setup.logged_c[0])
