"""Simple features of a logged current: where it rests, where it jumps, and its integral."""

import numpy as np

_REST_SHARE = 0.005
"""A current of up to this share of the log's peak counts as rest."""
_JUMP_SHARE_OF_PEAK = 0.002
"""A jump is larger than this share of the log's peak, which is more than noise."""
_JUMP_SHARE_OF_LEVEL = 0.2
"""A jump is also larger than this share of the currents on its two sides."""


def is_resting(current_a: np.ndarray) -> np.ndarray:
    """Mark the rows at rest."""
    size_a = abs(current_a)
    return size_a <= _REST_SHARE * size_a.max()


def stretches(marked: np.ndarray) -> np.ndarray:
    """Return a pair of indices for each stretch of true values: its first, and the one after its last."""
    return np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)


def jumps(time_s: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    """Return the indices of the intervals across which the current jumps, except those that have no length."""
    size_a, change_a = abs(current_a), abs(np.diff(current_a))
    at = np.flatnonzero(change_a > _JUMP_SHARE_OF_PEAK * size_a.max())
    is_large = change_a[at] > _JUMP_SHARE_OF_LEVEL * np.maximum(size_a[at], size_a[at + 1])
    return at[is_large & (time_s[at + 1] > time_s[at])]


def integrate(time_s: np.ndarray, current_a: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
    """Return the discharge in each interval, in Ah.

    In each interval the current jumps after the share that `edges` gives. Where that is NaN, the current ramps.
    """
    moved_ah = np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 7200
    if edges is not None:
        at = np.flatnonzero(np.isfinite(edges))
        mean_a = edges[at] * current_a[at] + (1 - edges[at]) * current_a[at + 1]
        moved_ah[at] = (time_s[at + 1] - time_s[at]) * mean_a / 3600
    return moved_ah
