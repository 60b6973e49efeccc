"""Undoing the jumps of a current whose integer has overflowed, or has been read without its sign.

Such a current jumps by the whole range of its integer, and the voltage does not follow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.logs.records import Records
from socmc.logs.signals.response import large_steps
from socmc.logs.signals.sign_evidence import step_responses
from socmc.support.caveat import Caveat, Code

_USUAL_RANGES_A = [float(f"{2**bits}e{power}") for bits in (16, 32) for power in range(-6, 1)]
"""The usual lengths of the integer, times the usual values of its last bit."""
_NEAR_RATIO = 1.25
"""A usual range is taken if the jumps that the voltage suggests are within this ratio of it."""
_NEAR_TOP_SHARE, _EMPTY_MIDDLE_SHARE = 0.01, 0.15
"""Without its sign, a current comes within the first share of the range's top, but not the second of its middle."""
_JUMP_SHARE, _STEP_SHARE = 0.2, 0.4
"""As shares of the logged range: the least change that may be a jump, and the largest that shows the resistance."""
_LEAST_UNEXPLAINED, _MOST_UNEXPLAINED = 0.75, 1.4
"""In a jump, the voltage leaves between these shares of the logged range unexplained."""
_FEWEST_STEPS = 4
_WRAPS = np.array([0, 1, -1])
"""How many ranges a current may lack."""
_COST_OF_WRAPPING = 0.05
"""As a share of the range. Where the voltage cannot tell, this makes the logged current stand."""


class _LargeChanges(NamedTuple):
    at: np.ndarray
    """The indices of the intervals in which the current changes by enough to be a jump."""
    unexplained_a: np.ndarray
    """The change of the current that the voltage suggests, less the change that was logged."""


def without_overflow(records: Records, wrap_a: float | None) -> Records:
    """`wrap_a` is the value of `log.current_wrap_a`. Whatever is found goes into the records' caveats."""
    current_a = records.values["current"]
    if wrap_a == 0 or np.ptp(current_a) <= abs(current_a).max() / 2:  # A current that is steady has no jumps.
        return records
    if range_a := _unsigned_range_a(current_a, wrap_a):
        wraps = -(current_a > range_a / 2).astype(int)
    else:
        changes = _large_changes(records)
        suggested_a = _suggested_range_a(changes, np.ptp(current_a))
        range_a = wrap_a or _usual_range_a(suggested_a, np.ptp(current_a))
        if not range_a:
            return _with_caveat(records, _not_undone(records, changes, suggested_a)) if suggested_a else records
        wraps = _likeliest_wraps(current_a, changes, range_a)
    if not wraps.any():
        return records
    understood = dict(records.understood)
    understood["Current"] += f", with its wrap by {range_a:.10g} A undone in {np.count_nonzero(wraps):,} rows"
    records = replace(records, values=records.values | {"current": current_a + range_a * wraps}, understood=understood)
    text = (
        f"{_lead(records, int(np.flatnonzero(wraps)[0]))} by {range_a:.10g} A, as an integer does that overflows or is "
        f"read without its sign. That was undone. Set log.current_wrap_a={range_a:.10g} to confirm it, or 0 to read "
        "the current as it stands."
    )
    return records if wrap_a else _with_caveat(records, text)


def _lead(records: Records, row: int) -> str:
    return f"{records.place(row)}: the current in {records.columns['current']} wraps around"


def _not_undone(records: Records, changes: _LargeChanges, suggested_a: float) -> str:
    row = int(changes.at[abs(changes.unexplained_a).argmax()]) + 1
    return (
        f"{_lead(records, row)}: it jumps by about {suggested_a:.3g} A, and the voltage does not follow. The charge is "
        "wrong unless that is undone. Give the range of its integer in log.current_wrap_a, or 0 if the jumps are real."
    )


def _with_caveat(records: Records, text: str) -> Records:
    return replace(records, caveats=(*records.caveats, Caveat(Code.CURRENT_WRAPS, "log.current_wrap_a", text)))


def _unsigned_range_a(current_a: np.ndarray, given_a: float | None) -> float:
    """The range, if the currents are never negative and gather at its two ends. Otherwise it is 0."""
    top_a = current_a.max()
    ranges_a = [each for each in _USUAL_RANGES_A if 0 < 1 - top_a / each < _NEAR_TOP_SHARE]
    range_a = given_a or next(iter(ranges_a), 0.0)
    if not 0 <= current_a.min() < range_a / 2 or np.any(abs(current_a / range_a - 0.5) < _EMPTY_MIDDLE_SHARE):
        return 0.0
    return range_a if given_a or np.unique(current_a[current_a > range_a / 2][:10_000]).size > _FEWEST_STEPS else 0.0


def _large_changes(records: Records) -> _LargeChanges:
    """A change counts as unexplained only if the voltage explains it neither in its own row nor over three rows."""
    current_a, voltage_v = records.values["current"], records.values["voltage"]
    di = np.diff(current_a)
    at = np.flatnonzero(abs(di) > _JUMP_SHARE * np.ptp(current_a))
    ordinary = np.where(abs(di) < _STEP_SHARE * np.ptp(current_a), di, 0)
    steps = np.flatnonzero(large_steps(ordinary)) if at.size else at
    if steps.size < _FEWEST_STEPS:
        return _LargeChanges(at, np.zeros(at.size))
    without_jumps = replace(records, values=records.values | {"current": np.r_[0, np.cumsum(ordinary)]})
    lag = step_responses(without_jumps, np.zeros(di.size, bool)).lag

    def changes(values: np.ndarray, intervals: np.ndarray, further: int) -> np.ndarray:
        return values.take(intervals + 1 + further, mode="clip") - values.take(intervals - further, mode="clip")

    found_a = []
    for further in (0, 1):
        step_a = changes(current_a, steps, further)
        volts_per_a = np.median(changes(voltage_v, steps + lag, further) / np.where(step_a, step_a, np.inf))
        if not volts_per_a:
            return _LargeChanges(at, np.zeros(at.size))
        found_a.append(changes(voltage_v, at + lag, further) / volts_per_a - changes(current_a, at, further))
    is_alone = ~np.isin(at - 1, at) & ~np.isin(at + 1, at)
    return _LargeChanges(at, np.where(is_alone & (abs(found_a[1]) < abs(found_a[0])), found_a[1], found_a[0]))


def _suggested_range_a(changes: _LargeChanges, logged_range_a: float) -> float:
    """The usual size of the jumps, if there are some in both directions. Otherwise it is 0."""
    jumps_a = changes.unexplained_a[abs(changes.unexplained_a) > _LEAST_UNEXPLAINED * logged_range_a]
    if not ((jumps_a > 0).any() and (jumps_a < 0).any()):
        return 0.0
    size_a = float(np.median(abs(jumps_a)))
    return size_a if size_a < _MOST_UNEXPLAINED * logged_range_a else 0.0


def _usual_range_a(suggested_a: float, logged_range_a: float) -> float:
    near = (each for each in _USUAL_RANGES_A if suggested_a / _NEAR_RATIO < each < suggested_a * _NEAR_RATIO)
    return next((each for each in near if each >= logged_range_a), 0.0)


def _likeliest_wraps(current_a: np.ndarray, changes: _LargeChanges, range_a: float) -> np.ndarray:
    """Give each stretch between two large changes the wrap that best explains the voltage, by Viterbi's algorithm."""
    starts = np.r_[0, changes.at + 1]
    # A current that lacks a range is negative throughout, and one that has a range too many is positive.
    is_possible = np.column_stack(
        [
            np.ones(len(starts), bool),
            np.maximum.reduceat(current_a, starts) < 0,
            np.minimum.reduceat(current_a, starts) > 0,
        ]
    )
    own_costs = np.where(is_possible, _COST_OF_WRAPPING * abs(_WRAPS), np.inf)
    costs, best_before = own_costs[0], []
    for unexplained_a, own in zip(changes.unexplained_a, own_costs[1:]):
        totals = costs[:, None] + abs(unexplained_a / range_a - (_WRAPS[None, :] - _WRAPS[:, None]))
        best_before.append(totals.argmin(axis=0))
        costs = totals.min(axis=0) + own
    path = [int(costs.argmin())]
    for before in reversed(best_before):
        path.append(int(before[path[-1]]))
    return _WRAPS[path[::-1]].repeat(np.diff(np.r_[starts, len(current_a)]))
