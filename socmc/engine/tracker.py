"""One estimator in one scenario: the model that it is given, and its steps through the stream of samples."""

from typing import Any

import jax

from socmc.algebra import Scalar, plus
from socmc.cell.model import Deviation, Model
from socmc.engine.metrics import Scored
from socmc.engine.world import Instant
from socmc.estimators.base import Estimate, Estimator, Sample, as_floats
from socmc.scenarios.factors import Draw
from socmc.scenarios.plant import deviation, first_temperature_c
from socmc.scenarios.recorded import RecordedPlant
from socmc.study import Study


def _exact_products() -> Any:
    """By default a GPU rounds the factors of a user's `@` to ten bits (TF32), which no firmware does."""
    return jax.default_matmul_precision("highest")


class Tracker:
    """`draw` includes the study's constants."""

    def __init__(self, study: Study, estimator: Estimator, draw: Draw) -> None:
        self._study, self._estimator, self._draw = study, estimator, draw
        if study.recording:
            # A factor is the true value over the model's. The truth is fixed here, so the model moves the other way.
            self._deviation = deviation(draw, {}).inverse()
            self._first_model = self._model(RecordedPlant(study.recording, draw).first_temperature_c)
        else:
            self._deviation = Deviation()
            self._first_model = self._model(first_temperature_c(draw, study.logged_temperature_c))

    def _model(self, true_temperature_c: Scalar) -> Model:
        sensed = plus(true_temperature_c, self._draw.get("temperature_bias_c", 0.0))
        assumed = self._draw.get("model_temperature_c", sensed)
        return Model(self._study.model_cell, self._study.period_s, assumed, self._deviation)

    def start(self) -> Any:
        with _exact_products():
            return as_floats(self._estimator.init(self._first_model, self._draw["initial_guess"]))

    def step(self, state: Any, instant: Instant) -> tuple[Any, Estimate, Scored]:
        valid = True if instant.has_voltage is None else instant.has_voltage > 0
        sample = Sample(instant.current_a, instant.voltage_v, valid)
        model = self._first_model if instant.temperature_c is None else self._model(instant.temperature_c)
        with _exact_products():
            state, estimate = self._estimator.step(model, state, sample)
        scored = Scored(
            error=estimate.soc - instant.soc_true,
            residual_v=sample.residual(estimate.voltage_v),
            live=instant.live,
            has_voltage=instant.has_voltage,
            variance=estimate.soc_variance,
        )
        return as_floats((state, estimate, scored))
