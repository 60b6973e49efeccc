"""One estimator in one scenario: its guarded steps through the stream of samples, its sleeps and its reboot."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats, kept_unless
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Estimator
from socmc.estimators.guard import Limits, screened
from socmc.estimators.scenario_model import ToldModels
from socmc.estimators.series import running
from socmc.metrics.health import health_errors
from socmc.metrics.pack import of_pack
from socmc.metrics.totals import Scored
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Instant, Pause, Power
from socmc.study import Study


def _exact_products() -> Any:
    """By default a GPU rounds the factors of a user's `@` to ten bits (TF32), which no firmware does."""
    return jax.default_matmul_precision("highest")


class Tracking(NamedTuple):
    estimator: Any
    spare_current_a: Scalar | None = None
    temperature_c: Scalar | None = None
    """The last that the guard let through."""
    saved: Any = None
    """The estimator's state, for a reboot."""
    shown: tuple[Scalar, Any] | None = None
    """The last SOC, and any of a pack's cells. They stand while the estimator is down."""


class Tracker:
    """`draw` includes the study's constants. Readings outside any `limits` are set aside."""

    def __init__(self, study: Study, label: str, estimator: Estimator, draw: Draw, limits: Limits | None) -> None:
        self._study, self._draw, self._limits = study, draw, limits
        self._estimator = running(estimator, study.pack, label)
        self._models = ToldModels(study, draw, limits)

    def _initial(self, model: Model, soc: Scalar) -> Any:
        with _exact_products():
            return self._estimator.init(model, soc)

    def start(self) -> Tracking:
        guess, fault = self._draw["initial_guess"], self._study.fault
        tracking = Tracking(self._initial(self._models.first, guess))
        if self._limits:
            tracking = tracking._replace(spare_current_a=0.0, temperature_c=self._models.first.temperature_c)
        if fault and "reboot" in fault.kinds:
            saved = tracking.estimator if fault.restores else None
            tracking = tracking._replace(saved=saved, shown=(guess, self._estimator.first_socs(guess)))
        return as_floats(tracking)

    def pause(self, tracking: Tracking, pause: Pause) -> Tracking:
        """Wake the estimator if it has slept, as an export's `wake` does."""
        model = self._models.at(pause.sensed_c, tracking.temperature_c)[0]
        has_slept = pause.slept_s > 0
        slept_s = jnp.where(has_slept, pause.slept_s, model.dt_s)  # A hook need not cope with 0, nor its gradient.
        with _exact_products():
            woken = tracking._replace(estimator=self._estimator.wake(model, tracking.estimator, slept_s))
        if self._limits:
            woken = woken._replace(spare_current_a=0.0, temperature_c=model.temperature_c)
        if pause.saves is not None:
            woken = woken._replace(saved=kept_unless(pause.saves > 0, tracking.estimator, tracking.saved))
        return as_floats(kept_unless(has_slept, as_floats(woken), tracking))

    def step(self, before: Tracking, instant: Instant) -> tuple[Tracking, Estimate, Scored]:
        sample, has_voltage = instant.sample, instant.has_voltage
        model, bad_temperature = self._models.at(instant.sensed_c, before.temperature_c)
        tracking, set_aside = before, None
        if self._limits:
            found = screened(self._limits, sample, tracking.spare_current_a, instant.read_v)
            sample, has_voltage = found.sample, found.sample.weight
            set_aside = jnp.where(found.bad_current | found.bad_voltage | bad_temperature, 1.0, 0.0)
            tracking = tracking._replace(spare_current_a=found.spare_current_a, temperature_c=model.temperature_c)
        if instant.power:
            tracking = self._powered(tracking, model, instant.power)

        with _exact_products():
            cells_v = instant.cells and instant.cells.voltage_v
            state, estimate, socs = self._estimator.step(model, tracking.estimator, sample, cells_v)
        tracking, cell_error = tracking._replace(estimator=state), None
        if instant.power:
            soc, socs = kept_unless(instant.power.is_down > 0, tracking.shown, (estimate.soc, socs))
            estimate, tracking = estimate._replace(soc=soc), tracking._replace(shown=(soc, socs))
        if self._study.pack:
            estimate, cell_error = of_pack(self._study.pack, instant, estimate, socs)
        if instant.clock is not None:
            tracking = kept_unless(instant.live > 0, as_floats(tracking), before)
        scored = Scored(
            error=estimate.soc - instant.soc_true,
            residual_v=sample.residual(estimate.voltage_v),
            live=instant.live,
            has_voltage=has_voltage,
            variance=estimate.soc_variance,
            set_aside=set_aside,
            clock=instant.clock,
            fault_end=instant.fault_end,
            health=health_errors(self._study, self._draw, instant, estimate),
            cell_error=cell_error,
        )
        return as_floats((tracking, estimate, scored))

    def _powered(self, tracking: Tracking, model: Model, power: Power) -> Tracking:
        """After any save or restart that comes before this sample."""
        if power.saves is None:
            restarted = self._initial(model, self._draw["initial_guess"] if power.soc is None else power.soc)
        else:
            restarted = kept_unless(power.saves > 0, tracking.estimator, tracking.saved)
            tracking = tracking._replace(saved=restarted)
        return tracking._replace(estimator=kept_unless(power.restarts > 0, restarted, tracking.estimator))
