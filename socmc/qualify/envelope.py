"""The keys under `envelope.`: the conditions in which the battery is used."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from socmc.array_types import JsonObject
from socmc.cell.curves import OcvOverTemperature, TableOcv
from socmc.cell.model import Model
from socmc.cell.ranges import temperature_range, voltage_range
from socmc.cell.spec import Cell
from socmc.errors import InputError, check_number
from socmc.scenarios.factors import FACTORS
from socmc.study.stored_form import FORMS, form

_FACTORS = {"temperature_c": "temperature_c", "soc": "initial_soc", "soh": "soh"}
"""The keys that are ranges, each with its factor."""
_SOH = (0.8, 1.0)
"""A battery's life is usually taken to end at 80% of its capacity."""
_USUAL_C_RATE = 1.0
_MOST_C_RATE = 100.0
_LEAST_C_RATE = 0.01
"""At this rate a discharge takes four days, and three weeks in the slowest scenarios."""
_RATE_SHARES = np.geomspace(1, 0.02, 40)
"""A default rate is lowered by these shares in turn, until the cell can carry it."""


class OperatingLimits(NamedTuple):
    """An envelope with all its values filled in."""

    temperature_c: tuple[float, float]
    soc: tuple[float, float]
    soh: tuple[float, float]
    charge_c_rate: float
    discharge_c_rate: float
    charge_voltage_v: float


@dataclass(frozen=True, kw_only=True)
class Envelope:
    """The battery's operating range, for a qualification and for tuning. The fields are the keys under `envelope.`.

    A range is a pair `(low, high)`.
    """

    temperature_c: Sequence[float] | None = None
    """The lowest and the highest temperature, in °C. The two may be equal.

    None means the range of the cell's data or tables.
    """
    soc: Sequence[float] | None = None
    """The lowest and the highest SOC. None means from the cut-off to full.

    The true SOC and the guess start anywhere in this range. Discharges end at its low end, and charges at its high end.
    """
    soh: Sequence[float] | None = None
    """The lowest and the highest state of health. The two may be equal, and None means 0.8 to 1.

    A lower state of health lowers the capacity and raises the resistances. The estimators are not told of it.
    """
    charge_c_rate: float | None = None
    """The highest steady charging current, as a C-rate.

    None means 1 C. That default is raised if the cell's logs held more, and lowered if a warm cell cannot carry it.
    """
    discharge_c_rate: float | None = None
    """The highest steady discharge current, as a C-rate.

    None means 1 C. That default is raised if the cell's logs held more, and lowered if a warm cell cannot carry it.
    """
    charge_voltage_v: float | None = None
    """The voltage that the charger holds on one cell, in volts. None means the OCV of a full cell."""

    def __post_init__(self) -> None:
        for name, factor in _FACTORS.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_range(f"envelope.{name}", given, *FACTORS[factor].valid))
        if self.soc and self.soc[0] == self.soc[1]:
            raise InputError("envelope.soc must have some width, since charges and discharges end at its ends.")
        for name in ("charge_c_rate", "discharge_c_rate"):
            if (given := getattr(self, name)) is not None:
                check_number(f"envelope.{name}", given, at_least=_LEAST_C_RATE, at_most=_MOST_C_RATE)
        if self.charge_voltage_v is not None:
            check_number("envelope.charge_voltage_v", self.charge_voltage_v, above=0)

    def limits(self, cell: Cell) -> OperatingLimits:
        covered = temperature_range(cell)
        defaults = OperatingLimits(
            temperature_c=(float(math.ceil(covered.low)), float(math.floor(covered.high))),
            soc=_usable_soc(cell),
            soh=_SOH,
            charge_c_rate=_default_c_rate(cell, covered.high, direction=-1),
            discharge_c_rate=_default_c_rate(cell, covered.high, direction=1),
            charge_voltage_v=round(voltage_range(cell)[1], 3),
        )
        if defaults.temperature_c[0] > defaults.temperature_c[1]:  # The data lie within one degree.
            defaults = defaults._replace(temperature_c=(covered.low, covered.high))
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        limits = defaults._replace(**{name: value for name, value in given.items() if value is not None})
        _check_charge_voltage(cell, limits.charge_voltage_v)
        return limits

    def narrower_than_default(self, cell: Cell) -> JsonObject:
        """The values that leave out some of what the cell's own envelope has, by their keys."""
        narrower: JsonObject = {}
        defaults = Envelope().limits(cell)._asdict()
        for name, own in self.limits(cell)._asdict().items():
            if not isinstance(own, tuple):
                narrower |= {name: own} if own < defaults[name] else {}
            elif own[0] > defaults[name][0] or own[1] < defaults[name][1]:
                narrower[name] = list(own)
        return narrower


FORMS[Envelope] = form("Envelope", "temperature_c soc soh charge_c_rate discharge_c_rate charge_voltage_v")


def _checked_range(key: str, given: object, least: float, most: float) -> tuple[float, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{key} must be a list of its low and its high end, as in '{key}=[LOW,HIGH]'; not {given!r}.")
    low, high = (check_number(key, end, at_least=least, at_most=most) for end in given)
    if low > high:
        raise InputError(f"{key} must have its low end first: write '{key}=[{high:g},{low:g}]'.")
    return low, high


def _check_charge_voltage(cell: Cell, voltage_v: float) -> None:
    model = Model(cell, 1.0)
    half_v, full_v = (float(model.ocv(soc)[0]) for soc in (0.5, 1.0))
    if not half_v <= voltage_v <= 1.25 * full_v:
        raise InputError(
            f"envelope.charge_voltage_v is {voltage_v:g} V, but one cell '{cell.name}' has {half_v:.3g} V at half "
            f"charge and {full_v:.3g} V at full. Give a voltage near the second."
        )


def _usable_soc(cell: Cell) -> tuple[float, float]:
    """From the lowest whole point at which the OCV is known and above the cut-off."""
    curves = cell.ocv.curves if isinstance(cell.ocv, OcvOverTemperature) else (cell.ocv,)
    first_knot = max((curve.soc[0] for curve in curves if isinstance(curve, TableOcv)), default=0.0)
    model, least_v = Model(cell, 1.0), voltage_range(cell)[0]
    usable = (point / 100 for point in range(100) if point / 100 >= first_knot and model.ocv(point / 100)[0] >= least_v)
    return next(usable, 0.0), 1.0


def _default_c_rate(cell: Cell, warmest_c: float, direction: int) -> float:
    """A warm, new cell at half charge must be able to carry it within its voltages. A discharge has `direction` 1."""
    regions = cell.coverage.regions if cell.coverage else ()
    held_a = max((direction * current_a for region in regions for current_a in region.held_current_a), default=0.0)
    model, (least_v, most_v) = Model(cell, 1.0, float(warmest_c)), voltage_range(cell)
    for c_rate in max(_USUAL_C_RATE, held_a / cell.capacity_ah) * _RATE_SHARES:
        current_a = float(direction * c_rate * cell.capacity_ah)
        if least_v <= model.voltage(model.settled(0.5, current_a), current_a, model.parameters(0.5)) <= most_v:
            break
    return float(f"{c_rate:.2g}")
