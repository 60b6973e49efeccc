"""The world, one estimator and the metrics in one scan that can be differentiated, for tuning."""

from functools import partial
from typing import Any

import jax
from jax import lax

from socmc.engine import metrics
from socmc.engine.metrics import Sums, Totals, TuningSums
from socmc.engine.timeline import deadline_sample, timeline
from socmc.engine.tracker import Tracker
from socmc.engine.world import World, with_constants
from socmc.estimators.base import Estimator, as_floats
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.study import Study

_recomputed = partial(jax.checkpoint, prevent_cse=False)


def tuning_totals(study: Study, estimator: Estimator, draw: Draw, noise: Noise, unroll: int) -> Totals:
    """One scenario's metrics, with the sums that objectives need.

    A gradient stores only the carry: once for each segment, and for each sample of one segment.
    """
    draw = with_constants(study, draw)
    world, tracker = World(study, draw, noise), Tracker(study, estimator, draw, study.limits)
    zero = as_floats(Sums(tuning=TuningSums()))

    def advance(states: Any, k: jax.Array, load: jax.Array) -> Any:
        true_state, instant = world.step(states[0], k, load)
        state, _, scored = tracker.step(states[1], instant)
        return (true_state, state), scored

    @_recomputed
    def step(carry: Any, inputs: Any) -> Any:
        (states, sums, marks), (k, load) = carry, inputs
        states, scored = advance(states, k, load)
        return (states, *metrics.count(sums, marks, scored, k, study.band, deadline_sample(study))), None

    @_recomputed
    def segment(carry: Any, inputs: Any) -> Any:
        states, tally = carry
        samples = jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), inputs)
        states, sums, marks = lax.scan(step, (states, zero, tally.totals.marks), samples, unroll=unroll)[0]
        return (states, metrics.fold(tally, sums, marks, guarded=bool(study.limits))), None

    times, states = as_floats(timeline(study, unroll)), (world.start(), tracker.start())
    example = jax.eval_shape(advance, states, times.numbers[0, 0, 0], times.load[0, 0, 0])[1]
    _, tally = lax.scan(segment, (states, as_floats(metrics.first_tally(example, zero))), times)[0]
    return tally.totals
