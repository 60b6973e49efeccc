"""Comparing tuned gains with the starting ones, on scenarios and starts that the search never saw."""

import numpy as np

from socmc.metrics.totals import DIVERGED_ERROR
from socmc.tune.objective import PARTS, failed, influence, judged_losses, objective
from socmc.tune.settings import Tuning

_RESAMPLES = 400
_RESAMPLED_LEVELS = (0.01, 0.99)
"""Losses are skewed, and the usual levels would hold the true value in only 90% of tests."""
_FEWEST_THAT_COUNT = 20
"""A figure that rests on fewer scenarios gets no interval, since resampling cannot show what a test has not met."""
_WORSE_SHARE, _WORSE_LEAST = 0.05, 0.0005
"""Gains are called worse if the objective rises by this share and by this much. Less would change no decision."""
_FEWER_PASSES = 0.01
"""Or if the pass rate falls by this much."""
TRADED = ("max_abs_error_after_deadline", "jitter")
"""What gains may lose while they improve the objective. The medians of these are reported."""


def improves(parts: np.ndarray, tuning: Tuning) -> bool:
    """`parts` is indexed [before or after, scenario, part]."""
    before, after = objective(judged_losses(parts, tuning), tuning)
    return bool(after < before)


def compare(parts: np.ndarray, tuning: Tuning) -> dict[str, float]:
    """The objective with its intervals, and the pass rate and the number that diverge, before and after."""
    row: dict[str, float] = {"scenarios": parts.shape[1], **_intervals(judged_losses(parts, tuning), tuning)}
    for gains, values in zip(("before", "after"), parts):
        row[f"diverged_{gains}"] = int((values[:, 0] >= DIVERGED_ERROR).sum())
        for name in TRADED:
            row[f"median_{name}_{gains}"] = float(np.median(values[:, PARTS.index(name)]))
        row[f"pass_rate_{gains}"] = 1 - float(failed(values).mean())
    may_be_chance = row["change_low"] <= 0
    rises = not may_be_chance and row["change"] > max(_WORSE_SHARE * row["before"], _WORSE_LEAST)
    return row | {"worse": bool(rises), "passes_less": row["pass_rate_after"] < row["pass_rate_before"] - _FEWER_PASSES}


def _intervals(losses: np.ndarray, tuning: Tuning) -> dict[str, float]:
    """By a paired bootstrap over the scenarios. `losses` has a row before and a row after."""
    rng, count = np.random.default_rng(0), losses.shape[1]
    draws = np.array([objective(losses[:, rng.integers(count, size=count)], tuning) for _ in range(_RESAMPLES)])
    shares, found = influence(losses, tuning) * losses, dict[str, float]()
    for name, mix in (("before", [1, 0]), ("after", [0, 1]), ("change", [-1, 1])):
        of_each = np.array(mix) @ shares
        is_known = _effective_count(of_each) >= _FEWEST_THAT_COUNT
        low, high = np.quantile(draws @ mix, _RESAMPLED_LEVELS) if is_known else (np.nan, np.nan)
        found |= {name: float(of_each.sum()), f"{name}_low": low, f"{name}_high": high}
    return found


def _effective_count(shares: np.ndarray) -> float:
    """The number of equal shares that would spread a sum as evenly as these do."""
    return float(abs(shares).sum() ** 2 / max(np.sum(shares**2), np.finfo(float).tiny))
