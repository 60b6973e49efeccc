"""The plausibility checks between the sensors and an estimator. A simulation and exported C make the same checks."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import is_constant
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_flag, check_number
from socmc.estimators.base import Sample

_LEAST_SHARE_OF_EMPTY = 0.5
_MOST_SHARE_OF_FULL = 1.5
"""The voltage's limits are these shares of the OCV at empty and at full. No load that a cell survives takes its voltage
so far, but an open or a shorted input does."""
_MOST_C_RATE = 50.0
"""The limit of the current. It is about the pulse rating of the strongest power cells."""
_PEAK_MARGIN = 2.0
"""A cell that was fitted at high currents is allowed this many times its peak current, if that is more."""
_TEMPERATURES_C = (-60.0, 125.0)
"""These lie beyond any climate and any working cell. They exclude the -127 that a disconnected sensor reports."""
RUNAWAY_SOC = 10.0
"""An estimate beyond plus or minus this has diverged, and exported C restarts. A filter's first corrections on a
flat OCV can overshoot by twice the capacity, and still come back."""


class Limits(NamedTuple):
    """The least and the greatest plausible reading of each sensor."""

    voltage_v: tuple[float, float]
    current_a: tuple[float, float]
    temperature_c: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Guard:
    """The plausibility checks between the sensors and an estimator. The fields are the config keys under `guard.`.

    A reading that is outside its range, or is not a number, is rejected. Simulations and exported C make the same
    checks. Narrow the ranges to what your hardware can see, because most estimators believe a wrong reading that is
    inside them.
    """

    voltage_v: Sequence[float] | None = None
    """The lowest and the highest plausible cell voltage, in volts. A rejected voltage counts as missing. With None, the
    range is from half the OCV at empty to 1.5 times the OCV at full."""
    current_a: Sequence[float] | None = None
    """The lowest and the highest plausible current, in amperes. Discharge is positive. A rejected current is replaced
    once by the last good current, and after that by 0. The voltage of that sample is not used. With None, the limit is
    50 C in both directions, or twice the peak current of the fitted logs if that is more."""
    temperature_c: Sequence[float] | None = None
    """The lowest and the highest plausible temperature, in °C. A rejected temperature is replaced by the last good
    temperature. With None, the range is from -60 to 125 °C."""
    enabled: bool = True
    """Whether simulated estimators have the guard. If false, they get every reading as it is, and the three ranges must
    not be set. Exported C always has the guard."""

    def __post_init__(self) -> None:
        check_flag("guard.enabled", self.enabled)
        for name in Limits._fields:
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_range(f"guard.{name}", given))
                if not self.enabled:
                    raise InputError(f"guard.{name} does nothing while guard.enabled is false; drop one.")

    def limits(self, model: Model) -> Limits:
        """Work out the ranges that apply to one cell.

        Args:
            model: The estimator's model of the cell, which decides the default ranges.

        Returns:
            A named tuple with the ranges `voltage_v`, `current_a` and `temperature_c`.
        """
        cell = model.cell
        empty_v, half_v, full_v = (float(model.ocv(soc)[0]) for soc in (0.0, 0.5, 1.0))
        fitted_a = max(map(abs, cell.coverage.current_a)) if cell.coverage else 0.0
        most_a = max(_MOST_C_RATE * cell.capacity_ah, _PEAK_MARGIN * fitted_a)
        # A polynomial that was not fitted down to empty may fall steeply there, even below zero.
        least_v = _LEAST_SHARE_OF_EMPTY * max(empty_v, half_v / 2)
        defaults = Limits(
            voltage_v=(_rounded(least_v), _rounded(_MOST_SHARE_OF_FULL * full_v)),
            current_a=(_rounded(-most_a), _rounded(most_a)),
            temperature_c=_TEMPERATURES_C,
        )
        limits = Limits(*(getattr(self, name) or default for name, default in defaults._asdict().items()))
        for name, usual, unit in (("voltage_v", half_v, "V at half charge"), ("current_a", 0.0, "A at rest")):
            if not _is_within(usual, getattr(limits, name)):
                raise InputError(f"guard.{name} must include the cell's {usual:.4g} {unit}. Check its unit.")
        return limits


def _checked_range(key: str, given: object) -> tuple[float, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{key} must be a list of the least and the greatest reading, not {given!r}.")
    least = check_number(key, given[0])
    return least, check_number(f"{key}'s second entry", given[1], above=least)


def _rounded(limit: float) -> float:
    return float(f"{limit:.3g}")


def _is_within(reading: Scalar, limits: tuple[float, float]) -> Flag:
    """This is false for NaN."""
    return (reading >= limits[0]) & (reading <= limits[1])


class ScreenedSample(NamedTuple):
    """The result of checking one sample."""

    sample: Sample
    """The sample that the estimator gets."""
    spare_current_a: Scalar
    """The current to use if the next reading is bad."""
    bad_current: Flag
    bad_voltage: Flag


def screened(limits: Limits, sample: Sample, spare_current_a: Scalar, cells_v: Vector | None = None) -> ScreenedSample:
    """Check a sample against the limits, and replace what is implausible.

    One bad current is replaced by the last one. Further ones count as 0, so that a dead sensor counts no charge.
    Without the current, the drop across the resistances is unknown, and so the voltage is rejected too.
    For a pack, `cells_v` are the lowest and the highest cell voltage, and both must be good too.
    """
    good_current = _is_within(sample.current_a, limits.current_a)
    voltages_v = (sample.voltage_v, *(cells_v or ()))
    good_voltage = reduce(operator.and_, (_is_within(each, limits.voltage_v) for each in voltages_v))
    valid = good_current & good_voltage & sample.valid
    current_a = jnp.where(good_current, sample.current_a, spare_current_a)
    return ScreenedSample(
        sample=Sample(current_a, jnp.where(valid, sample.voltage_v, 0.0), valid),
        spare_current_a=jnp.where(good_current, sample.current_a, 0.0),
        bad_current=jnp.logical_not(good_current),
        bad_voltage=jnp.logical_not(good_voltage) & sample.valid,
    )


def screened_cells(
    limits: Limits, sample: Sample, spare_current_a: Scalar, cells_v: jax.Array
) -> tuple[ScreenedSample, jax.Array]:
    """As `screened`, for a pack. Also returns whether each cell's voltage is let through.

    The sample gets the mean of the good voltages. If fewer than half are good, the fault is likely to be in what they
    share, and none is used.
    """
    is_good = _is_within(cells_v, limits.voltage_v)
    count = is_good.sum()
    mean_v = jnp.where(is_good, cells_v, 0.0).sum() / jnp.maximum(count, 1)
    mean_v = jnp.where(count == len(cells_v), sample.voltage_v, mean_v)
    voltage_v = jnp.where(2 * count >= len(cells_v), mean_v, -jnp.inf)
    found = screened(limits, sample._replace(voltage_v=voltage_v), spare_current_a)
    return found._replace(bad_voltage=(count < len(cells_v)) & sample.valid), is_good & found.sample.valid


def screened_temperature(limits: Limits, reading_c: Scalar, last_c: Scalar) -> tuple[Scalar, Flag]:
    """The temperature to use, and whether the reading is bad. The last good one is used until the next good one."""
    good = _is_within(reading_c, limits.temperature_c)
    if is_constant(reading_c) and is_constant(last_c):
        return (reading_c if good else last_c), not good
    return jnp.where(good, reading_c, last_c), jnp.logical_not(good)
