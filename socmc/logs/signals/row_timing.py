"""What the timing of the rows shows: that they are written only on change, or that they are of several batteries."""

from collections.abc import Iterator

import numpy as np

from socmc.errors import InputError
from socmc.logs.records import Records
from socmc.logs.signals.current import integrate
from socmc.support.caveat import Caveat, Code

_SAME_INTERVAL = 0.2
"""An interval is regular if it is within this share of the one before it or the one after it."""
_MATERIAL_SHARE = 0.02
"""Two readings differ materially if their charges differ by this share of the log's range: about two points of SOC."""
_MOSTLY, _NEARLY_ALWAYS = 0.5, 0.9
_MOST_REPEATS = 0.02
"""A logger that repeats its voltage and current in a larger share of its rows does not wait for a change."""
_FEWEST_ROWS = 6
_MOST_BATTERIES = 8
_ZIGZAG_RATIO, _ZIGZAG_SHARE = 10.0, 0.002
"""Rows of two batteries differ by this many times what those of one do, and by this share of the voltage."""


def doubts_about_holding(
    records: Records, current_a: np.ndarray, moved_ah: np.ndarray, gaps: np.ndarray
) -> list[Caveat]:
    """Where the rows are irregular, the charge depends on whether each current holds until the next row.

    Ask the user if nearly every row is a change of the current. Otherwise return a caveat if it matters.
    """
    time_s = records.values["time"]
    has_length = np.diff(time_s) > 0
    lengths_s = np.diff(time_s)[has_length]
    if records.holds is not None or records.step_changes is not None or lengths_s.size < _FEWEST_ROWS:
        return []
    if np.mean((np.diff(current_a) == 0) & (np.diff(records.values["voltage"]) == 0) & has_length) > _MOST_REPEATS:
        return []
    is_like_next = abs(np.diff(lengths_s)) <= _SAME_INTERVAL * np.maximum(lengths_s[1:], lengths_s[:-1])
    is_irregular = ~(np.r_[is_like_next, False] | np.r_[False, is_like_next])
    is_on_change = is_irregular.mean() > _MOSTLY and np.mean(np.diff(current_a) != 0) > _NEARLY_ALWAYS
    held_ah = np.where(np.isfinite(records.edges), moved_ah, integrate(time_s, current_a, np.ones(len(gaps))))
    differences_ah = (moved_ah - held_ah)[has_length]
    differences_ah *= is_on_change | (is_irregular & ~gaps[has_length])
    range_ah = min(np.ptp(np.r_[0, np.cumsum(each)]) for each in (moved_ah, held_ah))
    if abs(np.cumsum(differences_ah)).max() <= _MATERIAL_SHARE * range_ah:
        return []
    text = (
        f"{records.where}: the rows come at irregular times, as from a logger that writes a row only when a value "
        "changes. If each current holds until the next row, the net discharge is "
        f"{moved_ah.sum() - differences_ah.sum():.4g} Ah; set log.hold=true. If the rows are samples of a changing "
        f"current, it is {moved_ah.sum():.4g} Ah; set log.hold=false."
    )
    if is_on_change:
        raise InputError(text)
    return [Caveat(Code.CHARGE_IN_GAPS, "log.hold", text)]


def doubts_about_interleaving(records: Records) -> Iterator[Caveat]:
    """Notice a voltage that goes round the same few levels from row to row, whatever the current does."""
    voltage_v = records.values["voltage"][:10_000]
    if records.step_changes is not None or len(voltage_v) < 5 * _MOST_BATTERIES:
        return
    to_next_v = np.quantile(abs(np.diff(voltage_v)), 0.25)
    for count in range(2, _MOST_BATTERIES + 1):
        to_same_v = np.median(abs(voltage_v[count:] - voltage_v[:-count]))
        if to_next_v > max(_ZIGZAG_RATIO * to_same_v, _ZIGZAG_SHARE * abs(voltage_v).max()):
            if not _follows_current(voltage_v, records.values["current"][:10_000]):
                text = (
                    f"{records.where}: the voltage goes round {count} levels from row to row, as if the rows were of "
                    f"{count} batteries. If so, name the column that tells them apart in log.battery_column."
                )
                yield Caveat(Code.SEVERAL_BATTERIES, "log.battery_column", text)
            return


def _follows_current(voltage_v: np.ndarray, current_a: np.ndarray) -> bool:
    """Whether the current explains the voltage's changes from row to row."""
    di, dv = np.diff(current_a), np.diff(voltage_v)
    return bool(di.any()) and bool((di @ dv) ** 2 > 0.98 * (di @ di) * (dv @ dv))
