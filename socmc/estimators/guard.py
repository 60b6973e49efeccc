"""What stands between the sensors and an estimator, in a simulation as in exported C."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp

from socmc.algebra import is_constant
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_flag, check_number
from socmc.estimators.base import Sample

_LEAST_SHARE_OF_EMPTY, _MOST_SHARE_OF_FULL = 0.5, 1.5
"""Of the OCV. No load that a cell survives takes its voltage so far, but an open or a shorted input does."""
_MOST_C_RATE = 50.0
"""About the pulse rating of the strongest power cells."""
_PEAK_MARGIN = 2.0
"""A cell that was fitted at a higher current still is allowed this many times its peak."""
_TEMPERATURES_C = (-60.0, 125.0)
"""Beyond any climate and any working cell, and short of the -127 of a sensor that has lost its line."""
RUNAWAY_SOC = 10.0
"""An estimate of this size, either way, has run away, and exported C restarts. A filter's first corrections on a
flat OCV can overshoot by twice the capacity, and still come back."""


class Limits(NamedTuple):
    """The least and the greatest plausible reading of each sensor."""

    voltage_v: tuple[float, float]
    current_a: tuple[float, float]
    temperature_c: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Guard:
    """The keys under `guard.`: a reading outside its `(least, greatest)` is set aside. None leaves it to the cell."""

    voltage_v: Any = None
    current_a: Any = None
    """Discharge is positive."""
    temperature_c: Any = None
    enabled: bool = True
    """False simulates the bare estimator. An export always has the guard."""

    def __post_init__(self) -> None:
        check_flag("guard.enabled", self.enabled)
        for name in Limits._fields:
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_range(f"guard.{name}", given))
                if not self.enabled:
                    raise InputError(f"guard.{name} does nothing while guard.enabled is false; drop one.")

    def limits(self, model: Model) -> Limits:
        cell = model.cell
        empty_v, half_v, full_v = (float(model.ocv(soc)[0]) for soc in (0.0, 0.5, 1.0))
        fitted_a = max(map(abs, cell.coverage.current_a)) if cell.coverage else 0.0
        most_a = max(_MOST_C_RATE * cell.capacity_ah, _PEAK_MARGIN * fitted_a)
        # A polynomial that was not fitted down to empty may dive there, even below zero.
        least_v = _LEAST_SHARE_OF_EMPTY * max(empty_v, half_v / 2)
        limits = Limits(
            self.voltage_v or (_rounded(least_v), _rounded(_MOST_SHARE_OF_FULL * full_v)),
            self.current_a or (_rounded(-most_a), _rounded(most_a)),
            self.temperature_c or _TEMPERATURES_C,
        )
        for name, usual, unit in (("voltage_v", half_v, "V at half charge"), ("current_a", 0.0, "A at rest")):
            if not _is_within(usual, getattr(limits, name)):
                raise InputError(f"guard.{name} must include the cell's {usual:.4g} {unit}. Check its unit.")
        return limits


def _checked_range(key: str, given: Any) -> tuple[float, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{key} must be a list of the least and the greatest reading, not {given!r}.")
    least = check_number(key, given[0])
    return least, check_number(f"{key}'s second entry", given[1], above=least)


def _rounded(limit: float) -> float:
    return float(f"{limit:.3g}")


def _is_within(reading: Scalar, limits: tuple[float, float]) -> Scalar:
    """Never true of NaN."""
    return (reading >= limits[0]) & (reading <= limits[1])


class Screened(NamedTuple):
    sample: Sample
    """What the estimator gets."""
    spare_current_a: Scalar
    """Stands in if the next current is bad."""
    bad_current: Scalar
    bad_voltage: Scalar


def screened(limits: Limits, sample: Sample, spare_current_a: Scalar, cells_v: Vector | None = None) -> Screened:
    """One bad current is bridged by the last. Further ones count as 0, so that a dead sensor counts no charge.

    Without the current, the drop across the resistances is unknown, and so the voltage is of no use either.
    Of a pack, `cells_v` are the extreme voltages. One bad cell would spoil their mean, so it sets them all aside.
    """
    good_current = _is_within(sample.current_a, limits.current_a)
    good_voltage = reduce(
        operator.and_, (_is_within(each, limits.voltage_v) for each in (sample.voltage_v, *(cells_v or ())))
    )
    valid = good_current & good_voltage & sample.valid
    current_a = jnp.where(good_current, sample.current_a, spare_current_a)
    return Screened(
        sample=Sample(current_a, jnp.where(valid, sample.voltage_v, 0.0), valid),
        spare_current_a=jnp.where(good_current, sample.current_a, 0.0),
        bad_current=jnp.logical_not(good_current),
        bad_voltage=jnp.logical_not(good_voltage) & sample.valid,
    )


def screened_temperature(limits: Limits, reading_c: Scalar, last_c: Scalar) -> tuple[Scalar, Scalar]:
    """The temperature to use, and whether the reading is bad. The last good one stands in for as long as it takes."""
    good = _is_within(reading_c, limits.temperature_c)
    if is_constant(reading_c) and is_constant(last_c):
        return (reading_c if good else last_c), not good
    return jnp.where(good, reading_c, last_c), jnp.logical_not(good)
