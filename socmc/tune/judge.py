"""Comparing tuned gains with the starting ones, on scenarios and starts that the search never saw."""

import numpy as np

from socmc.metrics.totals import DIVERGED_ERROR
from socmc.tune.objective import failed, judged_losses, objective
from socmc.tune.settings import Tuning

_RESAMPLES = 400
_WORSE_SHARE, _WORSE_LEAST = 0.05, 0.0005
"""Gains are called worse if the objective rises by this share and by this much. Less would change no decision."""
_FEWER_PASSES = 0.01
"""Or if the pass rate falls by this much."""


def improves(parts: np.ndarray, tuning: Tuning) -> bool:
    """`parts` is indexed [before or after, scenario, part]."""
    before, after = objective(judged_losses(parts, tuning), tuning)
    return bool(after < before)


def compare(parts: np.ndarray, tuning: Tuning) -> dict[str, float]:
    """The objective with its intervals, and the pass rate and the number that diverge, before and after."""
    row: dict[str, float] = {"scenarios": parts.shape[1], **_intervals(judged_losses(parts, tuning), tuning)}
    for gains, values in zip(("before", "after"), parts):
        row[f"diverged_{gains}"] = int((values[:, 0] >= DIVERGED_ERROR).sum())
        row[f"pass_rate_{gains}"] = 1 - float(failed(values).mean())
    rises = row["change_low"] > 0 and row["change"] > max(_WORSE_SHARE * row["before"], _WORSE_LEAST)
    return row | {"worse": bool(rises), "passes_less": row["pass_rate_after"] < row["pass_rate_before"] - _FEWER_PASSES}


def _intervals(losses: np.ndarray, tuning: Tuning) -> dict[str, float]:
    """By a paired bootstrap over the scenarios. `losses` has a row before and a row after."""
    rng, count = np.random.default_rng(0), losses.shape[1]
    draws = np.array([objective(losses[:, rng.integers(count, size=count)], tuning) for _ in range(_RESAMPLES)])
    values, found = objective(losses, tuning), dict[str, float]()
    for name, mix in (("before", [1, 0]), ("after", [0, 1]), ("change", [-1, 1])):
        low, high = np.quantile(draws @ mix, [0.025, 0.975])
        found |= {name: float(values @ mix), f"{name}_low": low, f"{name}_high": high}
    return found
