"""The axes of a map: which gains vary, and over which values."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError, as_list, check_count, check_name, check_number, wrong_type
from socmc.estimators.base import Estimator, gain_matches, named_gains
from socmc.study.stored_form import FORMS, form
from socmc.support.wording import capped, listed

_POINTS = 16
MOST_POINTS = 2**16
"""Each point's gains are checked on their own, which takes some milliseconds."""
_EXAMPLE = "'gain_map.axes=[{gain:pi.kp.0,low:1e-4,high:1e-1,points:16}]'"
_GAINS_NAMED = 40


@dataclass(frozen=True)
class GainAxis:
    """One axis of a map over gains: a gain and its values. Give either `low` and `high`, or `values`."""

    gain: str
    """The name of one number of an estimator, as in `tune.freeze`: `ekf.r`, `pi.kp.0`, or just `r`.

    If the name is wrong, the message lists the right ones.
    """
    low: float | None = None
    """The lowest value. It must have the same sign as `high`, and must not be 0."""
    high: float | None = None
    """The highest value."""
    points: int | None = None
    """The number of values from `low` to `high`, which are spaced in equal ratios. None means 16."""
    values: Sequence[float] | None = None
    """A list of values, in place of `low`, `high` and `points`. It may include 0."""


FORMS[GainAxis] = form("GainAxis", "gain low high points values")


class CheckedAxis(NamedTuple):
    given: str
    """The gain's name as the user gave it."""
    label: str
    """The estimator's."""
    name: str
    """As in `named_gains`."""
    values: list[float]
    """In rising order."""


def as_axes(axes: object) -> list[GainAxis]:
    """A mapping with the keys of a `GainAxis` may stand for one."""
    found = [_as_axis(f"gain_map.axes[{index}]", entry) for index, entry in enumerate(as_list(axes))]
    if not found:
        raise InputError(f"gain_map.axes is empty. Name the gains to vary, as in {_EXAMPLE}.")
    return found


def _as_axis(key: str, entry: object) -> GainAxis:
    if isinstance(entry, GainAxis):
        return entry
    if not isinstance(entry, Mapping):
        raise wrong_type(key, entry, f"a gain with its range, as in {_EXAMPLE}")
    names = [field.name for field in dataclasses.fields(GainAxis)]
    keys = {check_name(key, name, names): value for name, value in entry.items()}
    if "gain" not in keys:
        raise InputError(f"{key} needs the name of its gain, as in {_EXAMPLE}.")
    return GainAxis(**keys)


def checked_axes(axes: Sequence[GainAxis], estimators: Mapping[str, Estimator]) -> list[CheckedAxis]:
    """`estimators` are the designed ones, by label. All the axes must be of one of them."""
    checked = []
    for index, axis in enumerate(axes):
        key = f"gain_map.axes[{index}]"
        checked.append(CheckedAxis(axis.gain, *_gain(f"{key}.gain", axis.gain, estimators), _values(key, axis)))
    if len(labels := list(dict.fromkeys(axis.label for axis in checked))) > 1:
        raise InputError(
            f"gain_map.axes has gains of {listed(labels)}. A map is of one estimator, so make one for each."
        )
    names = [axis.name for axis in checked]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"gain_map.axes has {labels[0]}.{repeated[0]} twice. Give each gain one axis.")
    if (count := math.prod(len(axis.values) for axis in checked)) > MOST_POINTS:
        raise InputError(f"gain_map.axes: the grid has {count:,} points, and may have {MOST_POINTS:,}. Use fewer.")
    return checked


def _gain(key: str, pattern: object, estimators: Mapping[str, Estimator]) -> tuple[str, str]:
    """The estimator's label, and the gain's name in it."""
    if not isinstance(pattern, str):
        raise wrong_type(key, pattern, "the name of a gain, such as ekf.r")
    gains = [(label, name) for label, estimator in estimators.items() for name in named_gains(estimator)]
    found = [gain for gain in gains if gain_matches(*gain, pattern)]
    if len(found) == 1:
        return found[0]
    choices = ", ".join(capped([".".join(gain) for gain in found or gains], _GAINS_NAMED)) or "none"
    if found:
        raise InputError(f"{key}: '{pattern}' is several numbers, and an axis has one. Choose from: {choices}.")
    raise InputError(f"{key}: the selected estimators have no gain '{pattern}'. They have: {choices}.")


def _values(key: str, axis: GainAxis) -> list[float]:
    if axis.values is None:
        return _in_equal_ratios(key, axis)
    if (axis.low, axis.high, axis.points) != (None, None, None):
        raise InputError(f"{key}: give either values, or low, high and points.")
    given = axis.values.tolist() if isinstance(axis.values, np.ndarray) else axis.values
    values = sorted(check_number(f"{key}.values", value) for value in as_list(given))
    if not values or len(set(values)) < len(values):
        raise InputError(f"{key}.values must have at least one number, and none twice.")
    return values


def _in_equal_ratios(key: str, axis: GainAxis) -> list[float]:
    if axis.low is None or axis.high is None:
        raise InputError(f"{key} needs low and high, or a list of values, as in {_EXAMPLE}.")
    low, high = check_number(f"{key}.low", axis.low), check_number(f"{key}.high", axis.high)
    points = check_count(
        f"{key}.points", _POINTS if axis.points is None else axis.points, at_least=2, at_most=MOST_POINTS
    )
    if low >= high:
        raise InputError(f"{key}.low must be below high, but they are {low:g} and {high:g}.")
    if low <= 0 <= high:
        raise InputError(
            f"{key}: points in equal ratios cannot reach or cross 0. List them, as in values:[-0.1,0,0.1]."
        )
    return [float(f"{value:.12g}") for value in np.geomspace(low, high, points)]  # 0.001 is then just that.
