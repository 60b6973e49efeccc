"""A whole fuel gauge, as an export is: an estimator that is told of each full charge, and a display that follows it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats, kept_unless
from socmc.array_types import EstimatorState, Scalar
from socmc.cell.model import Model
from socmc.cell.pack import Pack, PackCharge
from socmc.estimators.base import Estimate, Sample
from socmc.estimators.display import Display, DisplayVoltages, next_display
from socmc.estimators.guard import RUNAWAY_SOC
from socmc.estimators.series import CellVoltages, OnOneVoltage


class GaugeState(NamedTuple):
    estimator: EstimatorState
    display: Display
    was_finished: Scalar
    """1 if the charger had finished at the last sample, and else 0."""


class Gauge(OnOneVoltage):
    """It wraps an estimator in its pack's `method`, and gives the display's SOC as the estimate."""

    def __init__(self, method: OnOneVoltage, pack: Pack | None, voltages: DisplayVoltages) -> None:
        self._method = method
        self._pack = pack
        self._voltages = voltages

    def init(self, model: Model, soc: Scalar) -> GaugeState:
        return as_floats(GaugeState(self._method.init(model, soc), Display(jnp.clip(soc, 0.0, 1.0)), 0.0))

    def first_socs(self, guess: Scalar) -> jax.Array | None:
        return self._method.first_socs(guess)

    def told_of_charger(self, model: Model, state: GaugeState, is_finished: Scalar) -> GaugeState:
        full = state._replace(
            estimator=self._method.at_full(model, state.estimator), display=state.display.after_full_charge()
        )
        state = kept_unless(is_finished & (state.was_finished == 0), as_floats(full), state)
        return state._replace(was_finished=jnp.where(is_finished, 1.0, 0.0))

    def step(
        self, model: Model, state: GaugeState, sample: Sample, cells: CellVoltages | None
    ) -> tuple[GaugeState, Estimate, jax.Array | None]:
        stepped, estimate, socs = self._method.step(model, state.estimator, sample, cells)
        soc, highest_v = estimate.soc, sample.voltage_v
        if self._pack and cells and socs is not None:
            soc = PackCharge.of_equal_cells(socs.min(), socs.mean(), socs.max()).scored(self._pack.score)
            voltages_v = cells.voltage_v
            if cells.is_good is not None:
                voltages_v = jnp.where(cells.is_good, voltages_v, sample.voltage_v)
            sample, highest_v = sample._replace(voltage_v=voltages_v.min()), voltages_v.max()
        display = next_display(model, self._voltages, state.display, jnp.clip(soc, 0.0, 1.0), sample, highest_v)

        is_sound = abs(estimate.soc) <= RUNAWAY_SOC  # The display must not hide that the estimator has diverged.
        if estimate.soc_variance is not None:
            is_sound &= estimate.soc_variance >= 0
        estimate = estimate._replace(soc=jnp.where(is_sound, display.soc, jnp.nan), soc_variance=None)
        return state._replace(estimator=stepped, display=display), estimate, socs

    def wake(self, model: Model, state: GaugeState, slept_s: Scalar) -> GaugeState:
        woken = self._method.wake(model, state.estimator, slept_s)
        return state._replace(estimator=woken, display=state.display.after_sleep(slept_s))
