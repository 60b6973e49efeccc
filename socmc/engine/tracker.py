"""One estimator in one scenario: the model that it is given, and its guarded steps through the stream of samples."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import Scalar
from socmc.cell.model import Deviation, Model
from socmc.engine.metrics import Scored
from socmc.engine.world import Instant, told_temperature_c
from socmc.estimators.base import Estimate, Estimator, Sample, as_floats
from socmc.estimators.guard import Limits, screened, screened_temperature
from socmc.scenarios.factors import Draw
from socmc.scenarios.plant import deviation
from socmc.study import Study


def _exact_products() -> Any:
    """By default a GPU rounds the factors of a user's `@` to ten bits (TF32), which no firmware does."""
    return jax.default_matmul_precision("highest")


class Tracking(NamedTuple):
    estimator: Any
    spare_current_a: Scalar | None = None
    temperature_c: Scalar | None = None
    """The last that the guard let through."""


class Tracker:
    """`draw` includes the study's constants. Readings outside any `limits` are set aside."""

    def __init__(self, study: Study, estimator: Estimator, draw: Draw, limits: Limits | None) -> None:
        self._study, self._estimator, self._draw, self._limits = study, estimator, draw, limits
        # A factor is the true value over the model's. A log's truth is fixed, so there the model moves the other way.
        self._deviation = deviation(draw, {}).inverse() if study.recording else Deviation()
        self._first_model, self._first_is_bad = self._model(None, study.estimator_model.temperature_c)

    def _model(self, true_c: Scalar | None, last_c: Scalar | None) -> tuple[Model, Scalar]:
        """The model at the temperature that is let through, and whether the reading was bad."""
        study = self._study
        temperature_c, is_bad = told_temperature_c(study, self._draw, true_c), False
        if self._limits and study.senses_temperature:
            temperature_c, is_bad = screened_temperature(self._limits, temperature_c, last_c)
        return Model(study.model_cell, study.period_s, temperature_c, self._deviation), is_bad

    def start(self) -> Tracking:
        with _exact_products():
            state = self._estimator.init(self._first_model, self._draw["initial_guess"])
        return as_floats(Tracking(state, 0.0, self._first_model.temperature_c) if self._limits else Tracking(state))

    def step(self, tracking: Tracking, instant: Instant) -> tuple[Tracking, Estimate, Scored]:
        valid = True if instant.has_voltage is None else instant.has_voltage > 0
        sample, has_voltage = Sample(instant.current_a, instant.voltage_v, valid), instant.has_voltage
        model, bad_temperature = self._first_model, self._first_is_bad
        if instant.temperature_c is not None:
            model, bad_temperature = self._model(instant.temperature_c, tracking.temperature_c)
        set_aside = None
        if self._limits:
            found = screened(self._limits, sample, tracking.spare_current_a)
            sample, has_voltage = found.sample, found.sample.weight
            set_aside = jnp.where(found.bad_current | found.bad_voltage | bad_temperature, 1.0, 0.0)
            tracking = Tracking(tracking.estimator, found.spare_current_a, model.temperature_c)

        with _exact_products():
            state, estimate = self._estimator.step(model, tracking.estimator, sample)
        scored = Scored(
            error=estimate.soc - instant.soc_true,
            residual_v=sample.residual(estimate.voltage_v),
            live=instant.live,
            has_voltage=has_voltage,
            variance=estimate.soc_variance,
            set_aside=set_aside,
        )
        return as_floats((tracking._replace(estimator=state), estimate, scored))
