"""Noticing a current sensor that saturates: the current stays at one limit, while the true current goes beyond it."""

from collections.abc import Iterator

import numpy as np

from socmc.logs.records import Records
from socmc.logs.signals.current import stretches
from socmc.logs.signals.response import series_resistance
from socmc.logs.signals.sign_evidence import noise_v
from socmc.support.caveat import Caveat, Code

_FEWEST_ROWS = 3
_FULL_SCALE_BITS = (15, 16, 12, 11)
"""A limit of 2 to such a power, or one less, is the end of an integer's range. No test is programmed to it."""
_NEXT_VALUES, _PILE_UP = 20, 3.0
"""The limit must be this many times as frequent as any of so many next values. A repeated cycle repeats all alike."""
_HIDDEN_SHARE = 0.03
"""A change of the voltage shows a hidden current if a current of this share of the limit would be needed for it."""
_FEWEST_STRETCHES, _LEAST_SHOWING = 2, 0.2
"""The voltage must show a hidden current in so many of the stretches at the limit, and in this share of them."""
_WITHIN_S = 10.0
"""The voltage recovers within this time when the current falls. A cold cell that warms up recovers far more slowly."""
_NEAREST_STEPS, _LEAST_STEP_SHARE = 8, 0.15
"""So many nearby steps show the resistance. Each is over this share of the limit, and so well above the noise."""
_RESISTANCE_MARGIN = 1.1
_MOST_STRETCHES = 300


def saturation_caveats(records: Records, current_a: np.ndarray, chosen_rows: np.ndarray) -> Iterator[Caveat]:
    """`current_a` has discharge positive. Only a limit that the chosen rows reach gives a caveat."""
    for side, word in ((1, "discharge"), (-1, "charge")):
        load_a = side * current_a
        limit_a = load_a.max()
        is_at_limit = load_a == limit_a
        if limit_a <= 0 or not _FEWEST_ROWS <= is_at_limit.sum() < len(load_a) or not is_at_limit[chosen_rows].any():
            continue
        if _is_full_scale(limit_a) or (_piles_up(load_a, limit_a) and _voltage_shows_more(records, current_a, side)):
            text = (
                f"{records.place(int(is_at_limit.argmax()))}: the current sensor saturates. In {is_at_limit.sum():,} "
                f"rows the {word} current is at its limit of {limit_a:.10g} A, and the true current is larger. So the "
                "charge that is counted from it is too small. Choose a part without such rows, by log.start_s and "
                "log.end_s."
            )
            yield Caveat(Code.CURRENT_SATURATES, "log.current_column", text)


def _is_full_scale(limit_a: float) -> bool:
    digits = f"{limit_a:.5e}".partition("e")[0].replace(".", "").rstrip("0")
    return any(digits in (str(2**bits), str(2**bits - 1)) for bits in _FULL_SCALE_BITS)


def _piles_up(load_a: np.ndarray, limit_a: float) -> bool:
    """Whether the limit is far more frequent than the values just below it, if the load has many of those."""
    counts = np.unique(load_a[load_a > limit_a / 2], return_counts=True)[1]
    return len(counts) <= _NEXT_VALUES or bool(counts[-1] >= _PILE_UP * np.median(counts[-1 - _NEXT_VALUES : -1]))


def _voltage_shows_more(records: Records, current_a: np.ndarray, side: int) -> bool:
    """Whether the voltage shows a hidden current in enough of the stretches at the limit."""
    time_s, load_a = records.values["time"], side * current_a
    drop_v = -side * records.values["voltage"]
    limit_a, ohm = load_a.max(), series_resistance(drop_v, current_a)
    resolution_v = np.diff(np.unique(drop_v[:: max(len(drop_v) // 10_000, 1)])).min(initial=np.inf)
    least_v = max(_HIDDEN_SHARE * limit_a * ohm, noise_v(drop_v) / 2, 1.5 * resolution_v)
    at_limit = stretches(load_a == limit_a)
    at_limit = at_limit[:: max(len(at_limit) // _MOST_STRETCHES, 1)]
    recoveries_v = np.array([_recovery_v(time_s[start:stop], drop_v[start:stop]) for start, stop in at_limit])
    showing = np.maximum(recoveries_v, _excess_at_both_ends_v(load_a, drop_v, at_limit)) > least_v
    return bool(showing.sum() >= max(_FEWEST_STRETCHES, _LEAST_SHOWING * len(at_limit)))


def _recovery_v(time_s: np.ndarray, drop_v: np.ndarray) -> float:
    """The largest quick recovery of the voltage. Under a current that really is constant, there is none."""
    earlier = np.searchsorted(time_s, time_s - _WITHIN_S)
    return float((drop_v[earlier] - drop_v).max())


def _excess_at_both_ends_v(load_a: np.ndarray, drop_v: np.ndarray, at_limit: np.ndarray) -> np.ndarray:
    """By how much more the voltage steps at both ends of each stretch than the nearest other steps would explain.

    A real cell's resistance falls with the current, so its largest steps show less than the others, and never more.
    """
    di, dv = np.diff(load_a), np.diff(drop_v)
    is_below = load_a < load_a.max()
    others = np.flatnonzero(is_below[1:] & is_below[:-1] & (abs(di) > _LEAST_STEP_SHARE * load_a.max()))
    if others.size < _NEAREST_STEPS:
        return np.zeros(len(at_limit))
    first = np.clip(np.searchsorted(others, at_limit[:, 0]) - _NEAREST_STEPS // 2, 0, others.size - _NEAREST_STEPS)
    nearest = others[first[:, None] + np.arange(_NEAREST_STEPS)]
    ohm = _RESISTANCE_MARGIN * np.quantile(dv[nearest] / di[nearest], 0.75, axis=1)
    ends = np.clip(at_limit - 1, 0, len(di) - 1)
    excess_v = dv[ends] * np.sign(di[ends]) - ohm[:, None] * abs(di[ends])
    return np.where(ohm > 0, excess_v.min(axis=1), 0.0)
