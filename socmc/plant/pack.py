"""The true cells of one scenario's pack: a `CellPlant` for each, and one current through them all."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, plus, select, times
from socmc.array_types import Flag, PyTree, Scalar
from socmc.cell.pack import Pack, PackCharge
from socmc.numerics.cell_loop import FIRST_LEAST, LARGEST, MIN_MAX, SUM, Numbered, Terms, sum_like
from socmc.numerics.lanes import CellRecurrence
from socmc.plant.cell import CellPlant, CellState
from socmc.plant.clock import PlantTime
from socmc.plant.regulator import SETTLING_ITERATIONS, Demand, Source, regulated
from socmc.plant.setup import PlantSetup
from socmc.plant.truth import CellSpread, CellValues, PlantCondition, Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.spread import cell_draws


class BalancedCellState(NamedTuple):
    cell: CellState
    voltage_v: Scalar | None
    """The voltage at the last step, which balancing goes by. None without balancing."""


class PackState(NamedTuple):
    cells: BalancedCellState
    """Its arrays have a value for each cell."""
    least_v: Scalar | None


class _CellInput(NamedTuple):
    """What every cell is given at one step."""

    now: PlantTime
    load: Scalar | Demand
    bleeds_above_v: Scalar | None


class _CellOutput(NamedTuple):
    truth: Truth
    capacity: Scalar
    """Relative to that of the cell as it is described."""
    temperature_c: Scalar
    """The cell's own. `truth` has that of the pack's sensor."""
    bled_a: Scalar


class PackPlant:
    """Steps as a `CellPlant` does. A power is the mean cell's, and a voltage is held on the first to reach it."""

    def __init__(self, setup: PlantSetup, pack: Pack, draw: Draw, noise: Noise) -> None:
        self._setup = setup
        self._pack = pack
        self._load_scale = draw.get("load_scale", 1.0)

        def one_cell(own: Draw) -> _BalancedCell:
            return _BalancedCell(CellPlant(setup, {**draw, **own}, noise), pack, own)

        examples = _example_inputs(setup, pack)
        self._cells = CellRecurrence(one_cell, cell_draws(draw, noise, pack.series), pack.series, examples)

    def start(self) -> PackState:
        return PackState(self._cells.start, math.inf if self._pack.balancing_a else None)

    def step(self, state: PackState, now: PlantTime, load: Scalar | Demand) -> tuple[PackState, Truth]:
        given = _CellInput(_traced(now), None, self._bleeds_above_v(state, now, load))
        is_possible = True
        if isinstance(load, Demand):
            current_a, is_possible = self._current(state, given, load)
            load = Demand(current_a)

        reductions = {
            "sums": sum_like(_averaged(self._cells.outputs["step"].truth)),
            "soc": MIN_MAX,
            "voltage_v": MIN_MAX,
            "to_empty": FIRST_LEAST,
            "to_full": FIRST_LEAST,
            "unusable": LARGEST,
            "temperature_c": MIN_MAX,
            "bled_a": LARGEST,
        }
        given = given._replace(load=as_floats(load))
        cells, each, found = self._cells.run("step", state.cells, given, _step_terms, reductions)
        mean_soc, voltage_v, temperature_c, drift = jax.tree.map(lambda total: total / self._pack.series, found["sums"])
        to_empty, to_full = found["to_empty"], found["to_full"]
        truth = Truth(
            soc=PackCharge(found["soc"][0], mean_soc, to_empty.value, to_full.value).scored(self._pack.score),
            current_a=load.level if isinstance(load, Demand) else times(self._load_scale, load),
            voltage_v=voltage_v,
            temperature_c=temperature_c,
            usable=(found["unusable"] == 0) & is_possible,
            drift=drift,
            cells=each,
            spread=CellSpread(found["soc"], found["voltage_v"], to_empty.number, to_full.number),
            cells_c=found["temperature_c"],
            is_balancing=jnp.where(found["bled_a"] > 0, 1.0, 0.0) if self._pack.balancing_a else None,
        )
        return PackState(cells, None if state.least_v is None else found["voltage_v"][0]), truth

    def regulating(self, state: PackState, now: PlantTime, demand: Demand) -> PackState:
        """The state with the regulator settled on a demand that may be new."""
        regulation = state.cells.cell.regulation
        if not (regulation and regulation.shares):
            return state

        def settle(_: Scalar, state: PackState) -> PackState:
            given = _CellInput(_traced(now), None, self._bleeds_above_v(state, now, demand))
            current_a = self._current(state, given, demand)[0]
            return state._replace(cells=self._cells.run("settled", state.cells, (_traced(now), current_a))[0])

        return lax.fori_loop(0, SETTLING_ITERATIONS, settle, state)

    def asleep(self, state: PackState, now: PlantTime, slept_s: Scalar) -> PackState:
        return state._replace(cells=self._cells.run("asleep", state.cells, (_traced(now), slept_s))[0])

    def condition(self, state: PackState, now: PlantTime) -> PlantCondition:
        def terms(_: Scalar, own: PlantCondition) -> tuple[None, Terms]:
            share_c = own.sensed_c / self._pack.series
            return None, {"soc": own.soc[0], "sensed_c": share_c}

        reductions = {"soc": MIN_MAX, "sensed_c": SUM}
        return PlantCondition(**self._cells.run("condition", state.cells, _traced(now), terms, reductions)[2])

    def _bleeds_above_v(self, state: PackState, now: PlantTime, load: Scalar | Demand) -> Scalar | None:
        """The voltage above which a cell is bled. A hold counts as a charge.

        It goes by the last step's voltages, so no cell is bled in the first step after a sleep.
        """
        if state.least_v is None:
            return None
        discharges = (load.level if isinstance(load, Demand) else load) > 0
        if isinstance(load, Demand) and load.is_voltage is not None:
            discharges &= ~load.is_voltage
        return jnp.where(discharges | now.just_woke, math.inf, state.least_v + self._pack.balancing_above_v)

    def _current(self, state: PackState, given: _CellInput, demand: Demand) -> tuple[Scalar, Flag]:
        """The current through the pack, and whether the pack can give what is asked."""
        if not self._setup.regulates:
            return demand.level, True

        def terms(_: Scalar, source: Source) -> tuple[None, Terms]:
            return None, {"source_v": source.source_v, "r0_ohm": source.r0_ohm, "held_a": source.held_a(demand.level)}

        reductions = {"source_v": SUM, "r0_ohm": SUM, "held_a": MIN_MAX}
        found = self._cells.run("source", state.cells, given, terms, reductions)[2]
        least_a, most_a = found["held_a"]
        # No cell is taken past the held voltage. So no current flows while the cells lie on both sides of it.
        held_a = jnp.minimum(most_a, 0.0) + jnp.maximum(least_a, 0.0)
        mean_cell = Source(found["source_v"] / self._pack.series, found["r0_ohm"] / self._pack.series, None, None)
        return regulated(demand, mean_cell, held_a)


def _example_inputs(setup: PlantSetup, pack: Pack) -> dict[str, PyTree]:
    """An input for each method of `_BalancedCell` that this study calls."""
    zero = jnp.zeros(())
    now = PlantTime(zero, zero, jnp.asarray(False))
    above_v = zero if pack.balancing_a else None
    examples: dict[str, PyTree] = {"step": _CellInput(now, Demand(zero) if setup.schedule else zero, above_v)}
    if setup.schedule:
        examples |= {"asleep": (now, zero), "condition": now}
    if setup.regulates:
        examples |= {"source": _CellInput(now, None, above_v), "settled": (now, zero)}
    return examples


def _traced(now: PlantTime) -> PlantTime:
    return now._replace(just_woke=jnp.asarray(now.just_woke))


def _averaged(truth: Truth) -> tuple[Scalar, Scalar, Scalar, Draw | None]:
    """The parts of a cell's truth of which the pack has the mean."""
    return truth.soc, truth.voltage_v, truth.temperature_c, truth.drift


def _step_terms(number: Scalar, output: _CellOutput) -> tuple[CellValues, Terms]:
    truth = output.truth
    terms = {
        "sums": _averaged(truth),
        "soc": truth.soc,
        "voltage_v": truth.voltage_v,
        "to_empty": Numbered(output.capacity * truth.soc, number),
        "to_full": Numbered(output.capacity * (1 - truth.soc), number),
        "unusable": jnp.where(truth.usable, 0.0, 1.0),
        "temperature_c": output.temperature_c,
        "bled_a": output.bled_a,
    }
    return CellValues(truth.voltage_v, truth.soc), terms


class _BalancedCell:
    """One cell with its balancing resistor. Each method takes the state and one input, as `CellRecurrence` needs.

    `own` has the entries of the draw in which this cell differs from the others.
    """

    def __init__(self, plant: CellPlant, pack: Pack, own: Draw) -> None:
        self._plant = plant
        self._pack = pack
        self._capacity = own.get("capacity_scale", 1.0)
        self._offset_c = own.get("temperature_offset_c", 0.0)

    def start(self) -> BalancedCellState:
        return as_floats(BalancedCellState(self._plant.start(), 0.0 if self._pack.balancing_a else None))

    def step(self, state: BalancedCellState, given: _CellInput) -> tuple[BalancedCellState, _CellOutput]:
        bled_a = self._bled_a(state, given)
        cell, truth = self._plant.step(state.cell, given.now, given.load, bled_a)
        moved = as_floats(BalancedCellState(cell, None if state.voltage_v is None else truth.voltage_v))
        # The pack's one temperature sensor does not see how a cell differs.
        sensed_c = jnp.asarray(plus(truth.temperature_c, -self._offset_c), float)
        own = as_floats((self._capacity, truth.temperature_c, bled_a))
        return moved, _CellOutput(truth._replace(temperature_c=sensed_c, has_voltage=None), *own)

    def source(self, state: BalancedCellState, given: _CellInput) -> tuple[BalancedCellState, Source]:
        return state, as_floats(self._plant.source(state.cell, given.now, self._bled_a(state, given)))

    def settled(self, state: BalancedCellState, given: tuple[PlantTime, Scalar]) -> tuple[BalancedCellState, None]:
        now, current_a = given
        return as_floats(state._replace(cell=self._plant.settled(state.cell, now, current_a))), None

    def asleep(self, state: BalancedCellState, given: tuple[PlantTime, Scalar]) -> tuple[BalancedCellState, None]:
        now, slept_s = given
        return as_floats(state._replace(cell=self._plant.asleep(state.cell, now, slept_s))), None

    def condition(self, state: BalancedCellState, now: PlantTime) -> tuple[BalancedCellState, PlantCondition]:
        own = self._plant.condition(state.cell, now)
        return state, as_floats(own._replace(sensed_c=own.sensed_c - self._offset_c))

    def _bled_a(self, state: BalancedCellState, given: _CellInput) -> Scalar:
        if state.voltage_v is None:
            return 0.0
        return select(state.voltage_v > given.bleeds_above_v, self._pack.balancing_a, 0.0)
