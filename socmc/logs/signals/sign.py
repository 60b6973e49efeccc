"""Finding out which sign a file gives to discharge, or whether its current has no sign at all.

A direction is 1 if discharge is positive in the file, -1 if it is negative, and 0 if the evidence does not show which.
Throughout, `gaps` marks the intervals in which a change of the voltage says nothing about the logged current.
"""

from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.logs.columns.numbers import matches
from socmc.logs.records import Records
from socmc.logs.signals.current import is_resting
from socmc.support.caveat import Caveat, Code

_CHARGE_FLAG = r"(?i)^(c|(.*[^a-z])?(cc|cv|cccv|cp)? ?(ch|cha|chg|chrg|charge|charging)([^a-z].*)?)$"
_DISCHARGE_FLAG = r"(?i)^d$|^dis$|dch|dsch|dsg|disch"
_BDF_HEADERS = ("current / a", "current_ampere")


class SignedCurrent(NamedTuple):
    current_a: np.ndarray
    """Discharge is positive."""
    basis: str
    """How the sign was found, in words for the log's summary."""
    caveats: tuple[Caveat, ...] = ()


class _StepResponses(NamedTuple):
    """How the voltage responds to each large step of the current."""

    votes: np.ndarray
    """A vote is positive if the voltage falls when the current rises. A larger step has a larger vote."""
    rows: np.ndarray
    """The index of the row after each step."""


def signed_current(records: Records, sign: str, gaps: np.ndarray) -> SignedCurrent:
    """Return the current with discharge positive. `sign` is the value of `log.sign`."""
    current, voltage = records.values["current"], records.values["voltage"]
    if sign in ("charge_positive", "discharge_positive"):
        return _as_given(records, sign, gaps)
    if not current.any():
        return SignedCurrent(np.zeros_like(current), "no current flows")
    loaded = ~is_resting(current)
    has_one_sign = np.ptp(np.sign(current[loaded])) == 0
    flags = _flag_signs(records)
    if (has_one_sign or sign == "unsigned") and flags[loaded].all():
        return _by_flag(records, flags, loaded)
    if sign == "unsigned":
        basis = "unsigned in the file; each step's direction is from its voltage (log.sign)"
        return SignedCurrent(_sign_each_step(records, loaded, gaps), basis)

    responses = _step_responses(current, voltage, gaps)
    if has_one_sign and (row := _first_reversal(records, loaded, flags, responses, gaps)) is not None:
        raise _unsigned_error(records, row, loaded, gaps)
    if direction := _majority(responses.votes):
        return _in_direction(records, direction, "from the voltage's response to current steps")
    if direction := _majority(flags * current):
        return _in_direction(records, direction, f"from the flag {records.columns['flag']}")
    if direction := _direction_by_counters(records):
        return _in_direction(records, direction, "from the charge and discharge counters")
    if direction := _direction_by_drift(records, loaded, gaps, has_steps=bool(responses.votes.size)):
        return _in_direction(records, direction, "from the voltage's drift under load")
    if records.columns["current"].header.lower() in _BDF_HEADERS:
        return _in_direction(records, -1, "Battery Data Format convention")
    raise InputError(
        f"{records.place(int(loaded.argmax()))}: the voltage does not show whether this current charges "
        "or discharges. Set log.sign=charge_positive or log.sign=discharge_positive."
    )


# A current that has a sign.


def _in_direction(records: Records, direction: float, reason: str) -> SignedCurrent:
    basis = f"discharge is {'positive' if direction > 0 else 'negative'} in the file ({reason})"
    return SignedCurrent(direction * records.values["current"] + 0.0, basis)  # Adding 0.0 turns -0.0 into 0.0.


def _as_given(records: Records, sign: str, gaps: np.ndarray) -> SignedCurrent:
    """Use the sign that the user has given, with a caveat if the voltage contradicts it."""
    current = records.values["current"]
    direction = 1.0 if sign == "discharge_positive" else -1.0
    signed = _in_direction(records, direction, "log.sign")
    if not current.any() or _majority(_step_responses(current, records.values["voltage"], gaps).votes) != -direction:
        return signed
    text = (
        f"{records.where}: the voltage contradicts log.sign={sign}, since it rises with each step to more "
        "discharge. Set log.sign=auto."
    )
    return signed._replace(caveats=(Caveat(Code.SIGN_CONTRADICTED, "log.sign", text),))


def _majority(votes: np.ndarray) -> float:
    """Return the sign that a clear majority of the weighted votes has, or 0 if there is no clear majority."""
    total = votes.sum()
    return float(np.sign(total)) if abs(total) > 0.6 * np.abs(votes).sum() else 0.0


def _noise_v(voltage: np.ndarray) -> float:
    """Return a change of voltage that is too large to be noise or rounding."""
    roughness = np.quantile(np.abs(np.diff(voltage, 2)), 0.25) if voltage.size > 8 else 0.0
    return float(max(8 * roughness, 3e-4 * np.abs(voltage).max()))


def _step_responses(current: np.ndarray, voltage: np.ndarray, gaps: np.ndarray) -> _StepResponses:
    """The changes are taken over one row and over two, because the voltage may be sampled a row late."""
    options = []
    least_v = min(_noise_v(voltage), 0.3 * np.ptp(voltage))
    for lag in (1, 2):
        di, dv = current[lag:] - current[:-lag], voltage[lag:] - voltage[:-lag]
        steps = np.flatnonzero(np.abs(di) > max(0.2 * np.abs(di).max(initial=0), 0.02 * np.abs(current).max()))
        steps = steps[~(gaps[steps] | gaps[steps + lag - 1])]
        if steps.size < 200:  # Among many steps the noise averages out.
            steps = steps[np.abs(dv[steps]) > least_v]
        options.append(_StepResponses(-di[steps] * dv[steps], steps + lag))
    return max(options, key=lambda responses: abs(responses.votes.sum()))


def _direction_by_counters(records: Records) -> float:
    """A pair of counters shows the direction, since one counts only discharge and the other only charge."""
    values = records.values
    if "charged" not in values:
        return 0.0
    out_ah = np.maximum(np.diff(values["discharged"]), 0)
    into_ah = np.maximum(np.diff(values["charged"]), 0)
    return _majority((out_ah - into_ah) * values["current"][1:])


def _direction_by_drift(records: Records, loaded: np.ndarray, gaps: np.ndarray, has_steps: bool) -> float:
    """The voltage falls during a discharge, and rises during a charge."""
    current, voltage = records.values["current"], records.values["voltage"]
    changes_v = np.where(gaps, 0, np.diff(voltage))
    fall_v = -np.sum((np.sign(current[1:]) * changes_v)[loaded[1:] & loaded[:-1]])
    # If there are steps, they have disagreed. The drift must then be large, and be most of the voltage's movement.
    needed_v = max(0.1 * np.abs(voltage).max(), 0.6 * np.abs(changes_v).sum()) if has_steps else 0
    return float(np.sign(fall_v)) if abs(fall_v) > max(needed_v, 3 * _noise_v(voltage)) else 0.0


# A current that may have no sign.


def _flag_signs(records: Records) -> np.ndarray:
    """Return 1 for each row whose flag says discharge, -1 for each that says charge, and 0 for the others."""
    flags = records.flags
    if flags is None:
        return np.zeros(len(records.rows))
    return np.where(matches(flags, _DISCHARGE_FLAG), 1.0, np.where(matches(flags, _CHARGE_FLAG), -1.0, 0.0))


def _by_flag(records: Records, flags: np.ndarray, loaded: np.ndarray) -> SignedCurrent:
    """Take the sign of each row from its flag.

    If the flags only confirm the file's own sign, a row at rest keeps its small current. Otherwise it gets no current.
    """
    current = records.values["current"]
    directions = np.sign(flags * current)[loaded]
    at_rest = directions[0] * current if np.ptp(directions) == 0 else 0.0
    signed = np.where(flags, flags * np.abs(current), at_rest) + 0.0
    return SignedCurrent(signed, f"from the flag {records.columns['flag']}")


def _sign_each_step(records: Records, loaded: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Give each step the sign that its change of voltage shows. Without steps, use the stretches between rests."""
    current, voltage = records.values["current"], records.values["voltage"]
    starts = np.flatnonzero(np.r_[True, gaps | (np.diff(records.values.get("step", loaded)) != 0)])
    ends = np.r_[starts[1:], current.size] - 1
    fall_v = voltage[_rows_before(starts, gaps)] - voltage[ends]
    signs = np.sign(fall_v)
    has_load = np.logical_or.reduceat(loaded, starts)
    for index in np.flatnonzero(has_load & (np.abs(fall_v) <= 3 * _noise_v(voltage))):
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


def _first_reversal(
    records: Records, loaded: np.ndarray, flags: np.ndarray, responses: _StepResponses, gaps: np.ndarray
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


def _reversal_by_responses(records: Records, responses: _StepResponses) -> int | None:
    """The current has reversed if a good share of its steps vote each way."""
    votes, rows = responses
    size = np.abs(records.values["current"])
    # Only steps to a larger current count. In a coarse log, a load may pull the voltage further just before it ends.
    weights = np.where(size[rows] > size[np.maximum(rows - 2, 0)], np.sqrt(np.abs(votes)), 0.0)
    up, down = votes * weights > 0, votes * weights < 0
    if min(weights[up].sum(), weights[down].sum()) > 0.1 * weights.sum():
        return int(max(rows[up].min(), rows[down].min()))
    return None


def _unsigned_error(records: Records, row: int, loaded: np.ndarray, gaps: np.ndarray) -> InputError:
    """The message suggests `log.sign=unsigned` only if that would work."""
    try:
        _sign_each_step(records, loaded, gaps)
        advice = "Set log.sign=unsigned to take each step's direction from its voltage, or name"
    except InputError:
        advice = "Name"
    return InputError(
        f"{records.place(row)}: the current in {records.columns['current']} has no sign: the cell both charges and "
        f"discharges under it. {advice} a charge/discharge column with log.flag_column. If it really flows one way, "
        "set log.sign=charge_positive or log.sign=discharge_positive."
    )
