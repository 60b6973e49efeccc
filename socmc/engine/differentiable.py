"""One scenario in one scan that can be differentiated, for tuning.

A gradient stores only the carry: once for each segment, and once for each tick of one segment.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats
from socmc.array_types import Scalar
from socmc.engine.blocks.loops import looked_up, zero_of_its_own
from socmc.engine.bms import Bms
from socmc.engine.segments import Segments
from socmc.engine.step import Carry, Scenario, ScenarioState, plant_with_sensors
from socmc.estimators.base import Estimator
from socmc.metrics.totals import TUNING_SUMS, RunningTotals, Totals, first_totals
from socmc.numerics.cell_loop import taking_cells
from socmc.plant.clock import Tick
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.study.plan import Situation

_recomputed = partial(jax.checkpoint, prevent_cse=False)

_Between = tuple[ScenarioState, RunningTotals]
"""What is carried from one segment to the next."""


class ScanShape(NamedTuple):
    unroll: int
    """The samples in one turn of the loop."""
    ticks: int
    """A scenario that has its own clock must be over within so many."""
    is_wide: bool
    """Whether it is for a GPU."""


def tuning_totals(
    situation: Situation, label: str, estimator: Estimator, draw: Draw, noise: Noise, shape: ScanShape
) -> Totals:
    """One scenario's totals, with the sums that objectives need."""
    with taking_cells(at_once=shape.is_wide):
        return _totals(situation, label, estimator, draw, noise, shape)


def _totals(
    situation: Situation, label: str, estimator: Estimator, draw: Draw, noise: Noise, shape: ScanShape
) -> Totals:
    draw = situation.sampling.with_constants(draw)
    limits = situation.model.limits
    scenario = Scenario(plant_with_sensors(situation, draw, noise), Bms(situation, label, estimator, draw, limits))
    segments = Segments(situation, shape.unroll, cells_at_once=shape.is_wide)
    zero = zero_of_its_own(noise.scenario)

    @_recomputed
    def one_tick(carry: Carry, tick: Tick) -> tuple[Carry, None]:
        state, output = scenario.step(carry.state, tick)
        return carry.after_tick(state, output.scored, tick.number, situation.scoring.rule), None

    def wide_turn(in_order: Tick, turn: jax.Array, carry: Carry) -> Carry:
        for place in range(shape.unroll):
            carry, _ = one_tick(carry, looked_up(in_order, (zero + turn) * shape.unroll + place))
        return carry

    def in_turns(carry: Carry, in_order: Tick) -> Carry:
        if not shape.is_wide:
            return lax.scan(one_tick, carry, in_order, unroll=shape.unroll)[0]
        return lax.fori_loop(0, segments.shape[0], partial(wide_turn, in_order), carry)

    def one_frame(carry: Carry, numbers: jax.Array) -> tuple[Carry, None]:
        carry = carry._replace(state=scenario.begin_frame(carry.state, numbers[0])[0])
        return lax.scan(one_tick, carry, Tick(numbers, None), unroll=segments.shape[1])

    @_recomputed
    def one_segment(between: _Between, its_ticks: Tick | Scalar) -> tuple[_Between, None]:
        """`its_ticks` are indexed [turn, sample]. On its own clock, a scenario is given only the first number."""
        state, running = between
        carry = Carry.at_segment_start(state, running)
        if isinstance(its_ticks, Tick):
            carry = in_turns(carry, jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), its_ticks))
        else:
            numbers = its_ticks + jnp.arange(float(segments.size)).reshape(segments.frames, -1)
            carry = lax.scan(one_frame, carry, numbers)[0]
        return (carry.state, carry.at_segment_end(running, None, guarded=bool(limits))), None

    start = scenario.start()
    first_tick = jax.tree.map(lambda values: values[0, 0, 0], as_floats(segments.take(0, 1)))
    example = jax.eval_shape(scenario.step, start, first_tick)[1].scored
    first = as_floats(first_totals(example, TUNING_SUMS))
    all_ticks: Tick | jax.Array
    if situation.timing.has_own_clock:
        all_ticks = segments.size * jnp.arange(float(-(-shape.ticks // segments.size)))
    else:
        all_ticks = as_floats(segments.take(0, segments.most))
    (_, last), _ = lax.scan(one_segment, (start, first), all_ticks)
    return last.totals
