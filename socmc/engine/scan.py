"""The one scan: a true cell or a measured log, its sensors, one estimator and the metrics, stepped together."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.algebra import Scalar, plus, shared
from socmc.cell.model import Model
from socmc.engine import metrics
from socmc.engine.metrics import Marks, Scored, Sums, Totals
from socmc.estimators.base import Estimate, Estimator, as_floats
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.plant import Plant
from socmc.scenarios.recorded import RecordedPlant
from socmc.scenarios.sensors import Sensors, SensorState
from socmc.study import Study

_SEGMENT = 256
"""The most samples summed without compensation."""
_UNROLL = 2
"""XLA then fuses across two samples, and stores the metrics and the linear states once for both."""


class Moment(NamedTuple):
    """One sample of a trace."""

    live: Scalar
    soc_true: Scalar
    estimate: Estimate


class _World(NamedTuple):
    plant: Any
    sensors: SensorState
    estimator: Any


def deadline_sample(study: Study) -> int:
    return min(math.ceil(study.deadline_s / study.period_s - 1e-9), study.samples)


def _timeline(study: Study) -> tuple[jax.Array, jax.Array]:
    """Sample numbers and the load during each, in equal segments; the last is padded past the run's end."""
    segments = -(-study.samples // _SEGMENT)
    shape = (segments, _UNROLL * -(-study.samples // (segments * _UNROLL)))
    load = np.pad(study.load, (0, math.prod(shape) * study.steps_per_sample - len(study.load)))
    return as_floats((np.arange(math.prod(shape)).reshape(shape), load.reshape(*shape, -1)))


class Scenario:
    """One estimator in one scenario."""

    def __init__(self, study: Study, estimator: Estimator, draw: Draw, noise: Noise) -> None:
        self._study, self._estimator = study, estimator
        self._draw = draw = {**{name: float(value) for name, value in study.constants.items()}, **draw}
        self._plant: Plant | RecordedPlant
        if study.recording:
            self._plant = RecordedPlant(study.recording, draw)
        else:
            steps, logged_c = len(study.load), study.logged_temperature_c
            self._plant = Plant(study.true_cell, study.dt_s, steps, draw, study.shapes, noise, logged_c)
        self._sensors = Sensors(study.dt_s, study.lag_steps, draw, study.shapes, noise)
        self._first_model = self._model(self._plant.first_temperature_c)

    def _model(self, true_temperature_c: Scalar) -> Model:
        sensed = plus(true_temperature_c, self._draw.get("temperature_bias_c", 0.0))
        assumed = self._draw.get("model_temperature_c", sensed)
        return Model(self._study.model_cell, self._study.period_s, assumed, self._plant.model_deviation)

    def _start(self) -> _World:
        state = self._estimator.init(self._first_model, self._draw["initial_guess"])
        return as_floats(_World(self._plant.init(), self._sensors.init(), state))

    def _step(self, world: _World, live: Scalar, k: Scalar, load: jax.Array) -> tuple[_World, Scored, Moment]:
        """Sample number `k`, and then the plant's steps up to the next sample."""
        study, first = self._study, k * self._study.steps_per_sample
        plant, truth = self._plant.step(world.plant, first, load[0])
        sensors, sample = self._sensors.measure(world.sensors, first, truth)
        model = self._model(truth.temperature_c) if self._plant.heats_or_cools else self._first_model
        state, estimate = self._estimator.step(model, world.estimator, sample)
        hidden = as_floats((plant, self._sensors.remember(sensors, first, truth)))
        if len(load) > 1:
            hidden = lax.scan(self._between_samples, hidden, (first + jnp.arange(1, len(load)), load[1:]))[0]
        live = shared(jnp.where((truth.usable | (k == 0)) & (k < study.samples), live, 0.0))
        scored = Scored(
            error=estimate.soc - truth.soc,
            residual_v=sample.residual(estimate.voltage_v),
            live=live,
            has_voltage=None if sample.valid is True else sample.valid,
            variance=estimate.soc_variance,
        )
        return as_floats((_World(hidden[0], hidden[1], state), scored, Moment(live, truth.soc, estimate)))

    def _between_samples(self, hidden: tuple[Any, SensorState], inputs: Any) -> Any:
        plant, truth = self._plant.step(hidden[0], *inputs)
        return as_floats((plant, self._sensors.remember(hidden[1], inputs[0], truth))), None

    def trace(self) -> Moment:
        """Every sample, stacked over time."""

        def step(carry: tuple[_World, Scalar], inputs: Any) -> Any:
            world, _, moment = self._step(*carry, *inputs)
            return (world, moment.live), moment

        numbers, load = _timeline(self._study)
        return lax.scan(step, (self._start(), as_floats(1.0)), (numbers.ravel(), load.reshape(numbers.size, -1)))[1]

    def totals(self, for_tuning: bool = False) -> Totals:
        """The metrics, with no array over time.

        `for_tuning` adds the sums that objectives need, and makes a gradient store only the carry: once for each
        segment, and for each sample of one segment.
        """
        band, deadline = self._study.band, deadline_sample(self._study)
        zero = Sums(tuning=metrics.TuningSums() if for_tuning else None)
        recomputed: Any = partial(jax.checkpoint, prevent_cse=False) if for_tuning else lambda function: function

        @recomputed
        def step(carry: tuple[_World, Scalar, Sums, Marks], inputs: Any) -> Any:
            (world, live, sums, marks), (k, load) = carry, inputs
            world, scored, _ = self._step(world, live, k, load)
            return (world, scored.live, *metrics.count(sums, marks, scored, k, band, deadline)), None

        @recomputed
        def segment(carry: Any, inputs: Any) -> Any:
            world, live, marks, total, lost, least = carry
            world, live, sums, marks = lax.scan(step, (world, live, as_floats(zero), marks), inputs, unroll=_UNROLL)[0]
            if least is not None:
                least = jnp.where(live > 0, jnp.minimum(least, marks.variance), least)
            return (world, live, marks, *metrics.fold(total, lost, sums), least), None

        (numbers, load), world = _timeline(self._study), self._start()
        example = jax.eval_shape(self._step, world, 1.0, numbers[0, 0], load[0, 0])[1]
        start = (world, 1.0, metrics.first_marks(example), zero, zero, None if example.variance is None else math.inf)
        _, _, marks, total, _, least = lax.scan(segment, as_floats(start), (numbers, load))[0]
        return Totals(total, marks, least)
