"""The true cells of one scenario's pack: a `Plant` for each, and one current through them all."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, plus, select, times, widened
from socmc.array_types import MinMax, Scalar
from socmc.cell.pack import Charges, Pack
from socmc.cell.spec import Cell
from socmc.numerics.lanes import InTurn
from socmc.plant.cell import Plant, PlantState, Run
from socmc.plant.clock import Moment
from socmc.plant.regulator import SETTLING_TURNS, Demand, Source, regulated
from socmc.plant.truth import Cells, Condition, Spread, Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.shapes import Shapes
from socmc.scenarios.spread import cell_draws

_UNSEEN: MinMax = (math.inf, -math.inf)


class CellState(NamedTuple):
    plant: PlantState
    voltage_v: Scalar | None
    """At the last step, for balancing."""


class PackState(NamedTuple):
    cells: CellState
    least_v: Scalar | None


class _Asked(NamedTuple):
    """What every cell is given at one step."""

    now: Moment
    load: Any
    bleeds_above_v: Scalar | None


class _Gathered(NamedTuple):
    """Over the cells so far. The truths are summed."""

    truth: Any
    soc: MinMax = _UNSEEN
    voltage_v: MinMax = _UNSEEN
    to_empty: Scalar = math.inf
    to_full: Scalar = math.inf
    empties_first: Scalar = 0.0
    fills_first: Scalar = 0.0
    unusable: Scalar = 0.0


class PackPlant:
    """Steps as a `Plant` does. A power or a voltage is that of one cell: the mean one, or the first to reach it."""

    def __init__(self, cell: Cell, run: Run, pack: Pack, draw: Draw, shapes: Shapes, noise: Noise) -> None:
        self._pack, self._run = pack, run
        self._load_scale = draw.get("load_scale", 1.0)

        def build(own: Draw) -> tuple[Any, dict[str, Any]]:
            return _OneCell(Plant(cell, run, {**draw, **own}, shapes, noise), pack, own).as_steps()

        now = Moment(jnp.zeros(()), jnp.zeros(()), jnp.asarray(False))
        above_v = jnp.zeros(()) if pack.balancing_a else None
        load = Demand(jnp.zeros(())) if run.is_duty else jnp.zeros(())
        examples: dict[str, Any] = {"step": _Asked(now, load, above_v)}
        if run.is_duty:
            examples |= {"asleep": (now, jnp.zeros(())), "condition": now}
        if run.regulates:
            examples |= {"source": _Asked(now, None, above_v), "settled": (now, jnp.zeros(()))}
        self._cells = InTurn(build, cell_draws(draw, noise, pack.series), pack.series, examples)

    def init(self) -> PackState:
        return PackState(self._cells.start, math.inf if self._pack.balancing_a else None)

    def step(self, state: PackState, now: Moment, load: Scalar | Demand) -> tuple[PackState, Truth]:
        count, is_possible = self._pack.series, True
        asked = _Asked(_traced(now), None, self._bleeds_above_v(state, now, load))
        if isinstance(load, Demand):
            current_a, is_possible = self._current(state, asked, load)
            load = Demand(current_a)

        def gather(so_far: _Gathered, number: Scalar, found: tuple[Truth, Scalar]) -> tuple[_Gathered, Cells]:
            truth, capacity = found
            to_empty, to_full = capacity * truth.soc, capacity * (1 - truth.soc)
            gathered = _Gathered(
                truth=jax.tree.map(jnp.add, so_far.truth, _summed(truth)),
                soc=widened(so_far.soc, truth.soc),
                voltage_v=widened(so_far.voltage_v, truth.voltage_v),
                to_empty=jnp.where(to_empty < so_far.to_empty, to_empty, so_far.to_empty),
                to_full=jnp.where(to_full < so_far.to_full, to_full, so_far.to_full),
                empties_first=jnp.where(to_empty < so_far.to_empty, number, so_far.empties_first),
                fills_first=jnp.where(to_full < so_far.to_full, number, so_far.fills_first),
                unusable=jnp.where(truth.usable, so_far.unusable, 1.0),
            )
            return gathered, Cells(truth.voltage_v, truth.soc)

        first = _Gathered(jax.tree.map(lambda _: 0.0, _summed(self._cells.output_of("step")[0])))
        cells, gathered, each = self._cells.run(
            "step", state.cells, asked._replace(load=as_floats(load)), gather, first
        )
        soc, voltage_v, temperature_c, drift = jax.tree.map(lambda total: total / count, gathered.truth)
        truth = Truth(
            soc=Charges(gathered.soc[0], soc, gathered.to_empty, gathered.to_full).scored(self._pack.score),
            current_a=load.level if isinstance(load, Demand) else times(self._load_scale, load),
            voltage_v=voltage_v,
            temperature_c=temperature_c,
            usable=(gathered.unusable == 0) & is_possible,
            drift=drift,
            cells=each,
            spread=Spread(gathered.soc, gathered.voltage_v, gathered.empties_first, gathered.fills_first),
        )
        return PackState(cells, None if state.least_v is None else gathered.voltage_v[0]), truth

    def _bleeds_above_v(self, state: PackState, now: Moment, load: Scalar | Demand) -> Scalar | None:
        """By the last step's voltages, and so not at the first after a sleep. A hold counts as a charge."""
        if state.least_v is None:
            return None
        discharges = (load.level if isinstance(load, Demand) else load) > 0
        if isinstance(load, Demand) and load.is_voltage is not None:
            discharges &= ~load.is_voltage
        return jnp.where(discharges | now.is_fresh, math.inf, state.least_v + self._pack.balancing_above_v)

    def _current(self, state: PackState, asked: _Asked, demand: Demand) -> tuple[Scalar, Scalar]:
        if not self._run.regulates:
            return demand.level, True

        def gather(so_far: Any, _: Scalar, source: Source) -> Any:
            source_v, r0_ohm, held_a = so_far
            return (
                source_v + source.source_v,
                r0_ohm + source.r0_ohm,
                widened(held_a, source.held_a(demand.level)),
            ), None

        source_v, r0_ohm, (least_a, most_a) = self._cells.run(
            "source", state.cells, asked, gather, (0.0, 0.0, _UNSEEN)
        )[1]
        # No cell is taken past the voltage, so none flows while the cells lie on both sides of it.
        held_a = jnp.minimum(most_a, 0.0) + jnp.maximum(least_a, 0.0)
        count = self._pack.series
        return regulated(demand, Source(source_v / count, r0_ohm / count, None, None), held_a)

    def regulating(self, state: PackState, now: Moment, demand: Demand) -> PackState:
        if not (self._run.regulates and state.cells.plant.regulation and state.cells.plant.regulation.shares):
            return state

        def settled(_: Scalar, state: PackState) -> PackState:
            current_a = self._current(
                state, _Asked(_traced(now), None, self._bleeds_above_v(state, now, demand)), demand
            )[0]
            return state._replace(cells=self._cells.run("settled", state.cells, (_traced(now), current_a))[0])

        return lax.fori_loop(0, SETTLING_TURNS, settled, state)

    def asleep(self, state: PackState, now: Moment, slept_s: Scalar) -> PackState:
        return state._replace(cells=self._cells.run("asleep", state.cells, (_traced(now), slept_s))[0])

    def condition(self, state: PackState, now: Moment) -> Condition:
        def gather(so_far: Condition, _: Scalar, own: Condition) -> Any:
            extents = widened(so_far.soc, own.soc[0]), widened(so_far.temperature_c, own.temperature_c[0])
            return Condition(*extents, so_far.sensed_c + own.sensed_c / self._pack.series), None

        return self._cells.run("condition", state.cells, _traced(now), gather, Condition(_UNSEEN, _UNSEEN, 0.0))[1]


def _traced(now: Moment) -> Moment:
    return now._replace(is_fresh=jnp.asarray(now.is_fresh))


def _summed(truth: Truth) -> tuple[Any, ...]:
    return truth.soc, truth.voltage_v, truth.temperature_c, truth.drift


class _OneCell:
    """Each method takes the state and one argument, and returns the next state and what it has found."""

    def __init__(self, plant: Plant, pack: Pack, own: Draw) -> None:
        self._plant, self._pack = plant, pack
        self._capacity, self._offset_c = own.get("capacity_scale", 1.0), own.get("temperature_offset_c", 0.0)

    def as_steps(self) -> tuple[CellState, dict[str, Any]]:
        start = as_floats(CellState(self._plant.init(), 0.0 if self._pack.balancing_a else None))
        return start, {name: getattr(self, name) for name in ("step", "source", "settled", "asleep", "condition")}

    def _bled_a(self, state: CellState, asked: _Asked) -> Scalar:
        return (
            0.0
            if state.voltage_v is None
            else select(state.voltage_v > asked.bleeds_above_v, self._pack.balancing_a, 0.0)
        )

    def step(self, state: CellState, asked: _Asked) -> Any:
        """The one temperature sensor does not see how a cell differs."""
        plant, truth = self._plant.step(state.plant, asked.now, asked.load, self._bled_a(state, asked))
        moved = as_floats(CellState(plant, None if state.voltage_v is None else truth.voltage_v))
        truth = truth._replace(temperature_c=jnp.asarray(plus(truth.temperature_c, -self._offset_c), float))
        return moved, (truth._replace(has_voltage=None), jnp.asarray(self._capacity, float))

    def source(self, state: CellState, asked: _Asked) -> Any:
        return state, as_floats(self._plant.source(state.plant, asked.now, self._bled_a(state, asked)))

    def settled(self, state: CellState, at: tuple[Moment, Scalar]) -> Any:
        return as_floats(state._replace(plant=self._plant.settled(state.plant, *at))), None

    def asleep(self, state: CellState, at: tuple[Moment, Scalar]) -> Any:
        return as_floats(state._replace(plant=self._plant.asleep(state.plant, *at))), None

    def condition(self, state: CellState, now: Moment) -> Any:
        own = self._plant.condition(state.plant, now)
        return state, as_floats(own._replace(sensed_c=own.sensed_c - self._offset_c))
