"""The world, one estimator and the metrics in one scan that can be differentiated, for tuning."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats
from socmc.engine.bms import Tracker
from socmc.engine.timeline import Segments, Timeline, deadline_sample
from socmc.estimators.base import Estimator
from socmc.metrics import totals as metrics
from socmc.metrics.totals import Sums, Totals, TuningSums
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.sensors.sensed_plant import PacedWorld, with_constants, world_of
from socmc.study import Study

_recomputed = partial(jax.checkpoint, prevent_cse=False)


def tuning_totals(
    study: Study, label: str, estimator: Estimator, draw: Draw, noise: Noise, unroll: int, ticks: int
) -> Totals:
    """One scenario's metrics, with the sums that objectives need. It must be over within so many `ticks`.

    A gradient stores only the carry: once for each segment, and for each sample of one segment.
    """
    draw = with_constants(study, draw)
    world, tracker = world_of(study, draw, noise), Tracker(study, label, estimator, draw, study.limits)
    zero, segments = as_floats(Sums(tuning=TuningSums())), Segments(study, unroll)

    def advance(states: Any, k: jax.Array, load: Any) -> Any:
        true_state, instant = world.step(states[0], k, load)
        state, _, scored = tracker.step(states[1], instant)
        return (true_state, state), scored

    @_recomputed
    def step(carry: Any, inputs: Any) -> Any:
        (states, sums, marks), (k, load) = carry, inputs
        states, scored = advance(states, k, load)
        return (states, *metrics.count(sums, marks, scored, k, study.band, deadline_sample(study))), None

    def leg(carry: Any, numbers: jax.Array) -> Any:
        assert isinstance(world, PacedWorld)
        (true_state, state), *counts = carry
        true_state, pause = world.pause(true_state, numbers[0])
        carry = ((true_state, tracker.pause(state, pause)), *counts)
        return lax.scan(step, carry, (numbers, None), unroll=segments.shape[1])[0], None

    @_recomputed
    def segment(carry: Any, inputs: Any) -> Any:
        states, tally = carry
        start = (states, zero, tally.totals.marks)
        if study.is_paced:
            numbers = inputs + jnp.arange(float(segments.size)).reshape(segments.legs, -1)
            states, sums, marks = lax.scan(leg, start, numbers)[0]
        else:
            samples = jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), tuple(inputs))
            states, sums, marks = lax.scan(step, start, samples, unroll=unroll)[0]
        return (states, metrics.fold(tally, sums, marks, guarded=bool(study.limits))), None

    states, first = (world.start(), tracker.start()), as_floats(segments.take(0, 1))
    example = jax.eval_shape(advance, states, *jax.tree.map(lambda values: values[0, 0, 0], first))[1]
    times: Timeline | jax.Array
    if study.is_paced:
        times = segments.size * jnp.arange(float(-(-ticks // segments.size)))
    else:
        times = as_floats(segments.take(0, segments.most))
    return lax.scan(segment, (states, as_floats(metrics.first_tally(example, zero))), times)[0][1].totals
