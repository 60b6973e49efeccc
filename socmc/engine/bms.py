"""One estimator as a BMS runs it in one scenario: behind the guard, through sleep and through a reboot."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats, kept_unless
from socmc.array_types import Array, EstimatorState, Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Estimator
from socmc.estimators.gauge import Gauge
from socmc.estimators.guard import Limits, screened, screened_cells
from socmc.estimators.logged import Logged
from socmc.estimators.scenario_model import ScenarioModel
from socmc.estimators.series import CellVoltages, pack_method_for
from socmc.metrics.health import health_errors
from socmc.metrics.pack import pack_estimate
from socmc.metrics.totals import ScoredSample
from socmc.numerics.stepper import Stepper
from socmc.plant.build import first_temperature_c
from socmc.plant.charger import FINISHED
from socmc.plant.sequencing.sequenced_plant import RunStatus
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import FrameStart, Reboot, Signals
from socmc.study.plan import Situation


def _exact_products() -> AbstractContextManager[None]:
    """By default a GPU rounds the factors of a user's `@` to ten bits (TF32), which no firmware does."""
    return jax.default_matmul_precision("highest")


class BmsState(NamedTuple):
    estimator: EstimatorState
    spare_current_a: Scalar | None = None
    """What the guard puts in the place of a bad current."""
    temperature_c: Scalar | None = None
    """The last temperature that the guard let through."""
    saved: EstimatorState = None
    """The state that a reboot restores."""
    shown: tuple[Scalar, Array] | None = None
    """The last SOC, and those of a pack's cells. They stand while the BMS is down."""


class BmsOutput(NamedTuple):
    estimate: Estimate | None
    """None where no trace will be made of it."""
    scored: ScoredSample


class Bms(Stepper[BmsState, Signals, BmsOutput, FrameStart, RunStatus]):
    """`draw` includes the study's constants. Readings outside any `limits` are set aside."""

    def __init__(
        self, situation: Situation, label: str, estimator: Estimator, draw: Draw, limits: Limits | None
    ) -> None:
        self._plant = situation.plant
        self._fault = situation.sensors.fault
        self._draw = draw
        self._limits = limits
        self._logged_column = str(estimator.column) if isinstance(estimator, Logged) else None
        self._estimator = pack_method_for(estimator, situation.plant.pack, label)
        if (voltages := situation.model.display) and self._logged_column is None:
            self._estimator = Gauge(self._estimator, situation.plant.pack, voltages)
        self._models = ScenarioModel(situation.model, draw, first_temperature_c(situation.plant, draw), limits)

    def start(self) -> BmsState:
        guess = self._draw["initial_guess"]
        state = BmsState(self._initial(self._models.first, guess))
        if self._limits:
            state = state._replace(spare_current_a=0.0, temperature_c=self._models.first.temperature_c)
        if self._fault and "reboot" in self._fault.kinds:
            saved = state.estimator if self._fault.restores else None
            state = state._replace(saved=saved, shown=(guess, self._estimator.first_socs(guess)))
        return as_floats(state)

    def step(self, before: BmsState, signals: Signals) -> tuple[BmsState, BmsOutput]:
        state, sample = before, signals.sample
        has_voltage, set_aside = signals.has_voltage, None
        model, bad_temperature = self._models.at(signals.sensed_c, before.temperature_c)
        cells = signals.cells and CellVoltages(signals.cells.voltage_v)
        if self._limits:
            if cells:
                found, is_good = screened_cells(self._limits, sample, state.spare_current_a, cells.voltage_v)
                cells = cells._replace(is_good=is_good)
            else:
                found = screened(self._limits, sample, state.spare_current_a)
            sample, has_voltage = found.sample, found.sample.weight
            set_aside = jnp.where(found.bad_current | found.bad_voltage | bad_temperature, 1.0, 0.0)
            state = state._replace(spare_current_a=found.spare_current_a, temperature_c=model.temperature_c)
        if signals.reboot:
            state = self._saved_or_restarted(state, model, signals.reboot)

        with _exact_products():
            stepped = state.estimator
            if isinstance(self._estimator, Gauge) and signals.charger is not None:
                stepped = self._estimator.told_of_charger(model, stepped, signals.charger == FINISHED)
            stepped, estimate, socs = self._estimator.step(model, stepped, sample, cells)
        state = state._replace(estimator=stepped)

        if signals.reboot and state.shown:
            soc, socs = kept_unless(signals.reboot.is_down > 0, state.shown, (estimate.soc, socs))
            estimate = estimate._replace(soc=soc)
            state = state._replace(shown=(soc, socs))
        cell_error = None
        if self._plant.pack:
            of_pack, cell_error = pack_estimate(self._plant.pack, signals, estimate, socs)
            estimate = of_pack._replace(soc=estimate.soc) if isinstance(self._estimator, Gauge) else of_pack
        if self._logged_column is not None and signals.reported_soc:
            estimate = estimate._replace(soc=signals.reported_soc[self._logged_column])
        if signals.clock is not None:  # While its scenario waits, the estimator stands still.
            state = kept_unless(signals.live > 0, as_floats(state), before)

        scored = ScoredSample(
            error=estimate.soc - signals.soc_true,
            residual_v=sample.residual(estimate.voltage_v),
            live=signals.live,
            has_voltage=has_voltage,
            variance=estimate.soc_variance,
            set_aside=set_aside,
            clock=signals.clock,
            fault_end=signals.fault_end,
            health=health_errors(self._plant, self._draw, signals, estimate),
            cell_error=cell_error,
            soc_true=None if signals.clock is None else signals.soc_true,
        )
        # No trace shows the predicted voltage, and keeping it would not be free.
        return as_floats((state, BmsOutput(estimate._replace(voltage_v=None), scored)))

    def begin_frame(self, state: BmsState, frame: FrameStart) -> tuple[BmsState, RunStatus]:
        """Wake the estimator if it has slept, as an export's `wake` does. The scenario's status is passed on."""
        model = self._models.at(frame.sensed_c, state.temperature_c)[0]
        has_slept = frame.slept_s > 0
        slept_s = jnp.where(has_slept, frame.slept_s, model.dt_s)  # `wake` need not cope with 0, nor its gradient.
        with _exact_products():
            woken = state._replace(estimator=self._estimator.wake(model, state.estimator, slept_s))
        if self._limits:
            woken = woken._replace(spare_current_a=0.0, temperature_c=model.temperature_c)
        if frame.saves is not None:
            woken = woken._replace(saved=kept_unless(frame.saves > 0, state.estimator, state.saved))
        return as_floats(kept_unless(has_slept, as_floats(woken), state)), frame.status

    def _initial(self, model: Model, soc: Scalar) -> EstimatorState:
        with _exact_products():
            return self._estimator.init(model, soc)

    def _saved_or_restarted(self, state: BmsState, model: Model, reboot: Reboot) -> BmsState:
        """The state after any save or restart that comes before this sample."""
        if reboot.saves is None:
            restarted = self._initial(model, self._draw["initial_guess"] if reboot.soc is None else reboot.soc)
        else:
            restarted = kept_unless(reboot.saves > 0, state.estimator, state.saved)
            state = state._replace(saved=restarted)
        return state._replace(estimator=kept_unless(reboot.restarts > 0, restarted, state.estimator))
