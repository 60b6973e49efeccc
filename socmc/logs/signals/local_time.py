"""Undoing the changes of a local clock to and from summer time.

Most files do not name their zone. A jump of the time is then taken for such a change if the clocks of some zone
changed at just that date and time, and by just that much.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

_HOUR_S = 3600.0
_NEARBY_ROWS, _NEARBY_RATIO = 5, 1.5
"""Without the hour, the interval may be this many times the longest of so many intervals on each side of it."""
_NIGHT_HOURS = (22, 23, 0, 1, 2, 3)
"""Every zone changes its clocks in one of these hours."""


class ClockChanges(NamedTuple):
    time_s: np.ndarray
    """The time that really passed."""
    at: list[int]
    """The indices of the intervals in which the clock was changed."""


def without_clock_changes(time_s: np.ndarray, origin: datetime, zone: str | None) -> ClockChanges:
    """`time_s` is the local time since `origin`, and `zone` is the value of `log.time_zone`."""
    possible = list(_possible_changes(time_s, origin, is_zone_known=zone is not None))
    if not possible:
        return ClockChanges(time_s, [])
    zones = [ZoneInfo(name) for name in ([zone] if zone else sorted(available_timezones()))]
    changes_s: dict[int, float] = {}
    for at in possible:
        if changes_s and abs(time_s[at] - time_s[max(changes_s)]) <= _HOUR_S:
            continue  # This is the hour that the clock shows for a second time.
        before, after = (origin + timedelta(seconds=each_s) for each_s in time_s[at : at + 2])
        of_jump_s = _HOUR_S if after > before else -_HOUR_S
        found_s = [_change_s(before, after, each) for each in zones]
        if change_s := found_s[0] if zone else of_jump_s * (of_jump_s in found_s):
            changes_s[at] = change_s
    corrected_s = time_s.copy()
    for at, change_s in changes_s.items():
        corrected_s[at + 1 :] -= change_s
    return ClockChanges(corrected_s, list(changes_s))


def _possible_changes(time_s: np.ndarray, origin: datetime, is_zone_known: bool) -> Iterable[int]:
    intervals_s = np.diff(time_s)
    goes_back = (intervals_s < 0) & (intervals_s >= -_HOUR_S)
    for at in np.flatnonzero(goes_back | (intervals_s >= _HOUR_S)).tolist():
        nearby_s = np.r_[intervals_s[max(at - _NEARBY_ROWS, 0) : at], intervals_s[at + 1 : at + 1 + _NEARBY_ROWS]]
        without_hour_s = intervals_s[at] - np.sign(intervals_s[at]) * _HOUR_S
        longest_s = min(nearby_s.max(initial=0), _HOUR_S)
        is_at_night = (origin + timedelta(seconds=time_s[at])).hour in _NIGHT_HOURS
        if is_zone_known or (is_at_night and without_hour_s <= _NEARBY_RATIO * longest_s):
            yield at


def _change_s(before: datetime, after: datetime, zone: ZoneInfo) -> float:
    """By how much this zone's clocks were put forward between the two."""
    # In an hour that is shown twice, `fold` says which of the two is meant.
    earlier, later = zone.utcoffset(before), zone.utcoffset(after.replace(fold=int(after < before)))
    assert earlier is not None and later is not None
    if earlier == later or not (_exists(before, zone) and _exists(after, zone)):
        return 0.0
    return (later - earlier).total_seconds()


def _exists(local: datetime, zone: ZoneInfo) -> bool:
    """False in the hour that the clocks skip."""
    return datetime.fromtimestamp(local.replace(tzinfo=zone).timestamp(), zone).replace(tzinfo=None) == local
