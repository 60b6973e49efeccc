"""The evidence on which sign a file gives to discharge, and the weighing of it.

A direction is 1 if discharge is positive in the file, -1 if it is negative, and 0 if the evidence does not show which.
Throughout, `gaps` marks the intervals in which a change of the voltage says nothing about the logged current.
"""

from typing import NamedTuple

import numpy as np

from socmc.logs.columns.numbers import matches
from socmc.logs.records import Records
from socmc.logs.signals.trend import trend_of

_CHARGE_FLAG = r"(?i)^(c|(.*[^a-z])?(cc|cv|cccv|cp)? ?(ch|cha|chg|chrg|charge|charging)([^a-z].*)?)$"
_DISCHARGE_FLAG = r"(?i)^d$|^dis$|dch|dsch|dsg|disch"
_CLEAR_MAJORITY, _NEARLY_ALL = 0.6, 0.9
"""The votes for a direction, less those against it, must be these shares of all votes for weak and strong evidence."""
_LAGS = (0, 1, -1, 2, -2, 3, -3, 4, 5, 6, 7, 8)
"""By so many rows the voltage may be late. The likelier lags come first."""
_LAG_ADVANTAGE = 1.5
"""A less likely lag must show this many times the response. A periodic load responds equally at several lags."""
_MANY_STEPS = 200
"""Among this many steps the noise averages out, so responses that are smaller than the noise count too."""
_FEWEST_STRONG_STEPS = 4
_LEAST_RESPONSE_SHARE = 1e-4
"""A single response below this share of the voltage, or 0.4 mV for a cell, may be the last digit of the reading."""
_LONGEST_STEP_S = 900.0
"""Between rows that are further apart than this, the voltage changes by more than its response to a step.

Such steps are used only in a log that has nothing better.
"""
_STRONG_TREND_SHARE, _STRONG_TREND_S = 0.02, 1800.0
"""A strong trend moves the voltage by this share of itself, in a log of this length. Relaxation does less."""


class SignEvidence(NamedTuple):
    direction: float
    is_strong: bool
    reason: str
    """Where it comes from, in words for the log's summary."""


class StepResponses(NamedTuple):
    """How the voltage responds to each large step of the current."""

    votes: np.ndarray
    """A vote is positive if the voltage falls when the current rises. A larger step has a larger vote."""
    rows: np.ndarray
    """The index of the row after each step."""
    lag: int = 0
    """By how many rows the voltage is late."""
    are_slow: bool = False
    """Whether the rows are so far apart that the voltage has moved for other reasons too."""


def all_evidence(
    records: Records, responses: StepResponses, loaded: np.ndarray, gaps: np.ndarray
) -> list[SignEvidence]:
    """Return each piece of evidence that shows a direction."""
    found = (
        by_steps(responses),
        by_trend(records, gaps),
        _by_flag(records),
        _by_counters(records),
        _by_logged_soc(records),
    )
    evidence = [each for each in found if each.direction]
    drift = _by_drift(records, loaded, gaps, has_steps=bool(responses.votes.size))
    return evidence or [each for each in (drift,) if each.direction]


def decisive(evidence: list[SignEvidence]) -> SignEvidence | None:
    """Return the first piece of evidence for the direction that wins, or None if neither does.

    Strong evidence outweighs weak evidence. Among pieces of one strength, the majority wins.
    """
    weighed = [each for each in evidence if each.is_strong] or evidence
    direction = np.sign(sum(each.direction for each in weighed))
    return next((each for each in weighed if each.direction == direction), None)


def noise_v(voltage: np.ndarray) -> float:
    """Return a change of voltage that is too large to be noise or rounding."""
    roughness = np.quantile(np.abs(np.diff(voltage, 2)), 0.25) if voltage.size > 8 else 0.0
    return float(max(8 * roughness, 3e-4 * np.abs(voltage).max()))


def flag_signs(records: Records) -> np.ndarray:
    """Return 1 for each row whose flag says discharge, -1 for each that says charge, and 0 for the others."""
    flags = records.flags
    if flags is None:
        return np.zeros(len(records.rows))
    return np.where(matches(flags, _DISCHARGE_FLAG), 1.0, np.where(matches(flags, _CHARGE_FLAG), -1.0, 0.0))


def step_responses(records: Records, gaps: np.ndarray) -> StepResponses:
    """Return the responses at the lag that shows them best. A step may be spread over one row or two."""
    current, voltage = records.values["current"], records.values["voltage"]
    intervals_s = np.diff(records.values["time"])
    is_blind = gaps | (intervals_s > max(_LONGEST_STEP_S, 1.5 * np.median(intervals_s)))
    least_v = max(min(noise_v(voltage), 0.3 * np.ptp(voltage)), _LEAST_RESPONSE_SHARE * np.abs(voltage).max())
    steps_by_width = {width: _large_steps(current, width, is_blind) for width in (1, 2)}

    def at_lag(lag: int, width: int) -> StepResponses:
        steps = steps_by_width[width]
        steps = steps[(steps + lag >= 0) & (steps + lag + width < len(voltage))]
        steps = steps[~(is_blind[steps + lag] | is_blind[steps + lag + width - 1])]
        di, dv = current[steps + width] - current[steps], voltage[steps + lag + width] - voltage[steps + lag]
        counts = (np.abs(dv) > least_v) | (steps.size >= _MANY_STEPS)
        return StepResponses(-(di * dv)[counts], steps[counts] + width, lag)

    def size(responses: StepResponses) -> float:
        return abs(responses.votes.sum())

    best = max((at_lag(0, width) for width in steps_by_width), key=size)
    for lag in _LAGS[1:]:
        other = max((at_lag(lag, width) for width in steps_by_width), key=size)
        if size(other) > _LAG_ADVANTAGE * size(best) and other.votes.size >= _FEWEST_STRONG_STEPS:
            best = other
    return best._replace(are_slow=bool(np.median(intervals_s) > _LONGEST_STEP_S))


def _large_steps(current: np.ndarray, width: int, is_blind: np.ndarray) -> np.ndarray:
    """The indices of the rows from which the current changes much within `width` rows."""
    sizes = np.abs(current[width:] - current[:-width])
    steps = np.flatnonzero(sizes > max(0.2 * sizes.max(initial=0), 0.02 * np.abs(current).max()))
    return steps[~(is_blind[steps] | is_blind[steps + width - 1])]


def _of_votes(votes: np.ndarray, may_be_strong: bool, reason: str) -> SignEvidence:
    total, most = votes.sum(), np.abs(votes).sum()
    direction = float(np.sign(total)) if abs(total) > _CLEAR_MAJORITY * most else 0.0
    return SignEvidence(direction, may_be_strong and bool(abs(total) > _NEARLY_ALL * most), reason)


def by_steps(responses: StepResponses) -> SignEvidence:
    """Responses that were found at a lag are weak evidence, since a periodic load shows some at a wrong lag too."""
    lag = responses.lag
    when = f", {abs(lag)} {'row' if abs(lag) == 1 else 'rows'} {'late' if lag > 0 else 'early'}" if lag else ""
    may_be_strong = responses.votes.size >= _FEWEST_STRONG_STEPS and not (lag or responses.are_slow)
    return _of_votes(responses.votes, may_be_strong, f"the voltage's response to current steps{when}")


def by_trend(records: Records, gaps: np.ndarray) -> SignEvidence:
    """The voltage falls as charge is taken out."""
    time_s, current, voltage = (records.values[role] for role in ("time", "current", "voltage"))
    dq, dv = trend_of(time_s, current, voltage, gaps)
    moved_v = abs(np.sign(dq) @ dv)
    is_large = moved_v > _STRONG_TREND_SHARE * np.abs(voltage).max() and np.ptp(time_s) >= _STRONG_TREND_S
    votes = -dq * dv if moved_v > 3 * noise_v(voltage) else np.zeros(0)
    return _of_votes(votes, bool(is_large), "the voltage's trend as the charge moves")


def _by_flag(records: Records) -> SignEvidence:
    flags = flag_signs(records)
    has_both = bool((flags > 0).any() and (flags < 0).any())
    return _of_votes(flags * records.values["current"], has_both, f"the flag {records.columns.get('flag')}")


def _by_counters(records: Records) -> SignEvidence:
    """A pair of counters shows the direction, since one counts only discharge and the other only charge."""
    values = records.values
    votes = np.zeros(0)
    if "charged" in values:
        out_ah, into_ah = (np.maximum(np.diff(values[role]), 0) for role in ("discharged", "charged"))
        votes = (out_ah - into_ah) * values["current"][1:]
    return _of_votes(votes, False, "the charge and discharge counters")


def _by_logged_soc(records: Records) -> SignEvidence:
    """Only the direction of each change of the SOC counts, so that its jumps do not decide."""
    values = records.values
    votes = -np.sign(np.diff(values["soc"])) * values["current"][1:] if "soc" in values else np.zeros(0)
    return _of_votes(votes, bool(np.count_nonzero(votes) >= _FEWEST_STRONG_STEPS), "the logged SOC")


def _by_drift(records: Records, loaded: np.ndarray, gaps: np.ndarray, has_steps: bool) -> SignEvidence:
    """The voltage falls during a discharge, and rises during a charge. This serves a log too short for the trend."""
    current, voltage = records.values["current"], records.values["voltage"]
    changes_v = np.where(gaps, 0, np.diff(voltage))
    fall_v = -np.sum((np.sign(current[1:]) * changes_v)[loaded[1:] & loaded[:-1]])
    # If there are steps, they have disagreed. The drift must then be large, and be most of the voltage's movement.
    needed_v = max(0.1 * np.abs(voltage).max(), 0.6 * np.abs(changes_v).sum()) if has_steps else 0
    direction = float(np.sign(fall_v)) if abs(fall_v) > max(needed_v, 3 * noise_v(voltage)) else 0.0
    return SignEvidence(direction, False, "the voltage's drift under load")
