"""What `bank_ekf` remembers of the samples before this one."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import shared
from socmc.array_types import Scalar
from socmc.cell.growth import has_regions, held_after_sleep
from socmc.cell.model import Model

_SLOW_POLARISATION_S = 3600.0
"""A real cell polarises further over about this time, which is longer than a fit's logs can show."""
_STEP_SURPRISE = 2.0
"""A step in the voltage is a surprise if its square is this many times what the resistance's variance allows."""
_STEP_TRUST = 0.12
"""This share of the surprise is added to that variance. A logger's voltage often lags its current, so it is small."""
_FLAT_SLOPE_V = 0.001
"""Slopes below this are all alike, as an OCV that is flat."""


class History(NamedTuple):
    current_a: Scalar
    series_v: Scalar
    """The drop across the model's series resistance."""
    behind_pairs_v: Scalar
    """The measured voltage plus the voltages of the RC pairs."""
    had_voltage: Scalar
    """1 if the last sample had a voltage, and otherwise 0."""
    slope_v: Scalar
    """The slope of the line that stood for the OCV."""
    slow_overpotential_v: Scalar
    """The mean overpotential over `_SLOW_POLARISATION_S`."""
    held_current_a: Scalar | None
    """Only a cell with regions needs it."""


def first_history(model: Model) -> History:
    return History(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0 if has_regions(model.cell) else None)


def slow_overpotential_after(history: History, overpotential_v: Scalar, dt_s: float) -> Scalar:
    weight = dt_s / (dt_s + _SLOW_POLARISATION_S)
    return history.slow_overpotential_v + weight * (overpotential_v - history.slow_overpotential_v)


def after_sleep(history: History, slept_s: Scalar) -> History:
    return history._replace(
        current_a=0.0,
        had_voltage=0.0,
        slow_overpotential_v=history.slow_overpotential_v * jnp.exp(-slept_s / _SLOW_POLARISATION_S),
        held_current_a=None if history.held_current_a is None else held_after_sleep(history.held_current_a, slept_s),
    )


def variance_from_step(
    before: History, now: History, resistance: Scalar, variance: Scalar, noise_variance: Scalar
) -> Scalar:
    """What is added to the variance of the resistance, when the voltage steps by far more or less than expected.

    SOC cannot step. So such a sample must teach the filter a new resistance, and not a new SOC.
    """
    expected_step_v = now.series_v - before.series_v
    unexplained_v = now.behind_pairs_v - before.behind_pairs_v + (1 + resistance) * expected_step_v
    error = unexplained_v * expected_step_v / (expected_step_v**2 + noise_variance)
    surprise = jnp.maximum(jnp.minimum(error**2, 1.0) - _STEP_SURPRISE * variance, 0.0)
    return shared(_STEP_TRUST * surprise * before.had_voltage * now.had_voltage)


def variance_from_slope(before: History, now: History, soc_variance: Scalar) -> Scalar:
    """What is added to the variance of SOC, when the slope of the OCV's line has changed.

    A filter takes a change of its own line for new evidence, and would grow too sure. The variance at most doubles.
    """
    change = (now.slope_v - before.slope_v) ** 2 / (now.slope_v**2 + before.slope_v**2 + _FLAT_SLOPE_V**2)
    growth = jnp.minimum(change, 1.0)
    return shared(before.had_voltage * now.had_voltage * growth * soc_variance)
