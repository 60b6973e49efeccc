"""A current that is logged without a sign: noticing that, and taking each step's direction from its voltage.

Throughout, `gaps` marks the intervals in which a change of the voltage says nothing about the logged current.
"""

import numpy as np

from socmc.errors import InputError
from socmc.logs.records import Records
from socmc.logs.signals.sign_evidence import StepResponses, noise_v

_LEAST_STEP_SHARE = 0.1
"""A change of the current below this share of its peak may be noise, to which the voltage responds at random."""


def sign_each_step(records: Records, loaded: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Give each step the sign that its change of voltage shows. Without steps, use the stretches between rests."""
    current, voltage = records.values["current"], records.values["voltage"]
    starts = np.flatnonzero(np.r_[True, gaps | (np.diff(records.values.get("step", loaded)) != 0)])
    ends = np.r_[starts[1:], current.size] - 1
    fall_v = voltage[_rows_before(starts, gaps)] - voltage[ends]
    signs = np.sign(fall_v)
    has_load = np.logical_or.reduceat(loaded, starts)
    for index in np.flatnonzero(has_load & (np.abs(fall_v) <= 3 * noise_v(voltage))):
        if index == 0 or not has_load[index - 1]:
            raise InputError(
                f"{records.place(starts[index])}: the voltage does not show which way the current "
                "flows in this step. Add a charge/discharge column and name it with log.flag_column."
            )
        signs[index] = signs[index - 1]  # A constant-voltage step continues the step before it.
    return np.abs(current) * np.repeat(signs, ends - starts + 1) + 0.0


def _rows_before(starts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the row before each start; or the start itself, if a gap lies between the two."""
    return np.where(np.r_[True, gaps][starts], starts, starts - 1)


def first_reversal(
    records: Records, loaded: np.ndarray, flags: np.ndarray, responses: StepResponses, gaps: np.ndarray
) -> int | None:
    """Return the index of a row at which a current of one sign evidently flows the other way than before."""
    charging, discharging = np.flatnonzero(loaded & (flags < 0)), np.flatnonzero(loaded & (flags > 0))
    if charging.size and discharging.size:
        return int(max(charging[0], discharging[0]))
    row = _reversal_by_steady_loads(records, loaded, gaps)
    return _reversal_by_responses(records, responses) if row is None else row


def _reversal_by_steady_loads(records: Records, loaded: np.ndarray, gaps: np.ndarray) -> int | None:
    """The current has reversed if one steady load raises the voltage far, and another lowers it far."""
    time_s, voltage, size = records.values["time"], records.values["voltage"], np.abs(records.values["current"])
    changes = np.abs(np.diff(size)) > 0.05 * np.maximum(size[1:], size[:-1])
    starts = np.flatnonzero(np.r_[True, gaps | changes])
    ends = np.r_[starts[1:], size.size] - 1
    before_v, end_v = voltage[_rows_before(starts, gaps)], voltage[ends]
    high_v, low_v = np.maximum.reduceat(voltage, starts), np.minimum.reduceat(voltage, starts)
    # Only long loads count, and none that follows a heavier load, since the voltage then recovers.
    recent = np.max([size[np.maximum(starts - back, 0)] for back in range(1, 6)], axis=0)
    counts = loaded[starts] & (size[starts] >= recent) & (time_s[ends] - time_s[starts] >= 60)
    far_v = 0.08 * np.abs(voltage).max()
    rises = starts[counts & (np.maximum(high_v - before_v, end_v - low_v) > far_v)]
    falls = starts[counts & (np.maximum(before_v - low_v, high_v - end_v) > far_v)]
    return int(max(rises[0], falls[0])) if rises.size and falls.size else None


def _reversal_by_responses(records: Records, responses: StepResponses) -> int | None:
    """The current has reversed if a good share of its steps vote each way."""
    votes, rows = responses.votes, responses.rows
    size = np.abs(records.values["current"])
    # Only steps to a larger current count. In a coarse log, a load may pull the voltage further just before it ends.
    is_larger = size[rows] - size[np.maximum(rows - 2, 0)] > _LEAST_STEP_SHARE * size.max()
    weights = np.where(is_larger, np.sqrt(np.abs(votes)), 0.0)
    up, down = votes * weights > 0, votes * weights < 0
    if min(weights[up].sum(), weights[down].sum()) > 0.1 * weights.sum():
        return int(max(rows[up].min(), rows[down].min()))
    return None


def unsigned_error(records: Records, row: int, loaded: np.ndarray, gaps: np.ndarray) -> InputError:
    """The message suggests `log.sign=unsigned` only if that would work."""
    try:
        sign_each_step(records, loaded, gaps)
        advice = "Set log.sign=unsigned to take each step's direction from its voltage, or name"
    except InputError:
        advice = "Name"
    return InputError(
        f"{records.place(row)}: the current in {records.columns['current']} has no sign: the cell both charges and "
        f"discharges under it. {advice} a charge/discharge column with log.flag_column. If it really flows one way, "
        "set log.sign=charge_positive or log.sign=discharge_positive."
    )
