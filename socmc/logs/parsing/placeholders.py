"""Leaving out the rows in which a logger wrote a placeholder, such as 0 V or 65.535 V, because it had no reading.

A cell can really fall to 0 V, but it passes through the voltages between. A placeholder begins and ends with a jump.
"""

from typing import NamedTuple

import numpy as np

from socmc.array_types import Columns
from socmc.logs.columns.roles import cell_roles
from socmc.logs.parsing.data_rows import DataRows, describe_rows

_LEAST_WORKING_V = 0.5
"""No cell works below this voltage, so lower readings do not count towards the usual voltage."""
_NEAR_ZERO = 0.02
"""Below this share of the usual voltage, a reading is 0 V with the noise of a converter, or a negative code."""
_FAR_ABOVE = 1.5
"""No cell is charged to this multiple of its usual voltage. Lead-acid comes nearest, with 1.35."""
_LEAST_JUMP = 0.5
"""A jump is more than this share of the usual voltage. The deepest cut-offs in use are at half of the usual voltage."""


class Placeholders(NamedTuple):
    data: DataRows
    """The rows that are still needed."""
    only_current: np.ndarray
    """The file's numbers of those rows in `data` that have a placeholder, but whose current was measured."""
    left_out: list[str]
    """The description of the rows with a placeholder, if there are any."""


def find_placeholders(values: Columns) -> np.ndarray:
    """Mark the rows in which the voltage, or that of any cell of a pack, is a placeholder."""
    marked = np.zeros(len(values["voltage"]), bool)
    for role in cell_roles(values) or ["voltage"]:
        is_number = np.isfinite(values[role])
        marked[is_number] |= _placeholders_in(values[role][is_number])
    return marked


def without_placeholders(data: DataRows, is_placeholder: np.ndarray) -> Placeholders:
    """Drop the marked rows, except where the current goes on changing.

    There only the voltage was lost, and the charge must still be counted. Such rows get an interpolated voltage, so
    that the later stages can work. `chosen_rows` leaves them out at the end.
    """
    if not is_placeholder.any():
        return Placeholders(data, data.rows[:0], [])
    first_v = data.values["voltage"][is_placeholder.argmax()]
    description = f"{describe_rows(data.rows[is_placeholder])} with a voltage that is no reading, such as {first_v:g} V"

    starts, ends = _runs(is_placeholder)
    changes_so_far = np.r_[0, np.cumsum(np.diff(data.values["current"]) != 0)]
    has_live_current = np.zeros_like(is_placeholder)
    has_live_current[is_placeholder] = np.repeat(changes_so_far[ends - 1] > changes_so_far[starts], ends - starts)

    values = dict(data.values)
    measured = np.flatnonzero(~is_placeholder)
    for role in ("voltage", *cell_roles(values)):
        values[role] = np.interp(np.arange(len(data.rows)), measured, values[role][measured])
    needed = data._replace(values=values).only(~is_placeholder | has_live_current)
    return Placeholders(needed, data.rows[has_live_current], [description])


def _placeholders_in(voltage_v: np.ndarray) -> np.ndarray:
    marked = np.zeros(len(voltage_v), bool)
    usual_v = _usual_voltage(voltage_v)
    if usual_v is None:
        return marked
    is_suspect = (voltage_v < _NEAR_ZERO * usual_v) | (voltage_v > _FAR_ABOVE * usual_v)
    if is_suspect.any():
        starts, ends = _runs(is_suspect)
        # The log's own start and end count as jumps.
        jumps_before = np.r_[True, abs(np.diff(voltage_v)) > _LEAST_JUMP * usual_v, True]
        marked[is_suspect] = np.repeat(jumps_before[starts] & jumps_before[ends], ends - starts)
    return marked


def _usual_voltage(voltage_v: np.ndarray) -> float | None:
    """The median of the working voltages. A repeated value counts once, since placeholders may fill most of a log."""
    is_new = np.diff(voltage_v, prepend=np.nan) != 0
    working_v = voltage_v[is_new & (voltage_v > _LEAST_WORKING_V)]
    return float(np.quantile(working_v, 0.5, method="lower")) if working_v.size else None


def _runs(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the first row of each unbroken run of marked rows, and the index after its last."""
    bounds = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return bounds[::2], bounds[1::2]
