"""Coulomb counting with resets, as most battery-management firmware does it."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import select
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_flag, check_number
from socmc.estimators.base import Estimate, Estimator, Sample, gains, static
from socmc.estimators.gain_fields import scalar_gain

_REST_C_RATE = 0.02
"""The default `rest_current_a`. It is above the bias of a usual sensor."""
_TAIL_C_RATE = 0.05
"""The default `tail_current_a`. Data sheets end a constant-voltage charge at this current."""
_FULL_SHARE = 0.998
"""The default `full_v`, as a share of the OCV at full. A charger that holds that OCV then causes a reset, even if the
sensor reads a few millivolts too low."""
_AVERAGED_S = 10.0
"""Resets read the voltage through a low-pass filter with this time constant, so one noisy sample causes no reset."""


class CountingState(NamedTuple):
    x: Vector
    lost: Scalar
    voltage_v: Scalar
    """The voltage after the low-pass filter."""
    has_voltage: Scalar
    """1 once that filter has had a valid sample, and 0 until then."""
    rested_s: Scalar
    """How long the cell has been at rest."""
    full_s: Scalar
    """How long the conditions for a full cell have held."""


@gains
class CoulombOcv(Estimator):
    """Coulomb counting with resets.

    SOC is read from the OCV after a rest. It is set to 1 at full and, if `empty_v` is given, to 0 at empty.
    """

    rest_current_a: Scalar = scalar_gain("Largest current that counts as rest", "A")
    """The cell counts as resting while the size of the current is at most this, in amperes. None means 0.02 C. If the
    current sensor's bias is larger, the estimator never sees a rest."""
    rest_s: Scalar = scalar_gain("Rest before SOC is read from the OCV", "s", default=600.0)
    """After this many seconds of rest, SOC is read from the OCV at every sample until the rest ends."""
    tail_current_a: Scalar = scalar_gain("Largest current that counts as full", "A")
    """The cell can count as full only while the size of the current is at most this, in amperes. None means 0.05 C."""
    full_s: Scalar = scalar_gain("Time at full before the reset", "s", default=30.0)
    """SOC is set to 1 when the voltage has stayed above `full_v`, and the current within `tail_current_a`, for this
    many seconds."""
    full_v: float | None = static(None)
    """The voltage above which the cell can count as full, in volts. Set it just below your charger's voltage. None
    means 0.998 times the OCV at full."""
    empty_v: float | None = static(None)
    """SOC is set to 0 when the voltage falls to this value, in volts. None turns this reset off."""
    least_slope_v: float = static(0.0)
    """SOC is not read from the OCV where the OCV's slope is below this, in volts per unit of SOC. Try 0.3 to 1 for an
    LFP cell. With 0, SOC is read everywhere."""
    starts_rested: bool = static(False)
    """Whether the cell is assumed to have rested before the first sample. If true, SOC is read from the OCV at
    power-up, provided that the current is small."""

    def design(self, model: Model) -> Self:
        def current(key: str, c_rate: float) -> float:
            given = getattr(self, key)
            return check_number(key, c_rate * model.cell.capacity_ah if given is None else given, above=0)

        half_v = model.ocv(0.5)[0]
        full_v = _FULL_SHARE * model.ocv(1.0)[0] if self.full_v is None else self.full_v
        return replace(
            self,
            rest_current_a=current("rest_current_a", _REST_C_RATE),
            rest_s=check_number("rest_s", self.rest_s, above=0),
            tail_current_a=current("tail_current_a", _TAIL_C_RATE),
            full_s=check_number("full_s", self.full_s, above=0),
            full_v=check_number("full_v", full_v, above=half_v),
            empty_v=None if self.empty_v is None else check_number("empty_v", self.empty_v, above=0, at_most=half_v),
            least_slope_v=check_number("least_slope_v", self.least_slope_v, at_least=0),
            starts_rested=check_flag("starts_rested", self.starts_rested),
        )

    def init(self, model: Model, soc: Scalar) -> CountingState:
        return CountingState(
            x=model.at_rest(soc),
            lost=0.0,
            voltage_v=0.0,
            has_voltage=0.0,
            rested_s=self.rest_s if self.starts_rested else 0.0,
            full_s=0.0,
        )

    def step(self, model: Model, state: CountingState, sample: Sample) -> tuple[CountingState, Estimate]:
        counted = state.x[0]
        current_a = sample.current_a
        weight = jnp.where(state.has_voltage > 0, model.dt_s / (model.dt_s + _AVERAGED_S), 1.0)
        voltage_v = state.voltage_v + weight * sample.residual(state.voltage_v)
        resting = abs(current_a) <= self.rest_current_a
        at_full = (voltage_v >= self.full_v) & (abs(current_a) <= self.tail_current_a)

        read = model.soc_at(voltage_v, counted)
        readable = model.ocv(read)[1] >= self.least_slope_v if self.least_slope_v else True
        soc = jnp.where(resting & (state.rested_s >= self.rest_s) & readable, read, counted)
        soc = jnp.where(at_full & (state.full_s >= self.full_s), 1.0, soc)
        if self.empty_v is not None:
            soc = jnp.where(voltage_v <= self.empty_v, 0.0, soc)
        soc = select(sample.valid, soc, counted)

        p = model.parameters(counted)
        x, lost = model.advance((soc, *state.x[1:]), state.lost, current_a, p)
        after = CountingState(
            x=x,
            lost=lost,
            voltage_v=voltage_v,
            has_voltage=select(sample.valid, 1.0, state.has_voltage),
            rested_s=jnp.where(resting, state.rested_s + model.dt_s, 0.0),
            full_s=jnp.where(at_full, state.full_s + model.dt_s, 0.0),
        )
        return after, Estimate(soc, model.voltage(state.x, current_a, p))

    def wake(self, model: Model, state: CountingState, slept_s: Scalar) -> CountingState:
        """The sleep counts as rest, and the voltage's filter starts again."""
        x = model.relaxed(state.x, slept_s)
        return state._replace(x=x, has_voltage=0.0, rested_s=state.rested_s + slept_s, full_s=0.0)
