"""Whether an estimator did better or worse in one run than in another, beyond chance."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socmc.metrics.totals import DIVERGED_ERROR
from socmc.results.summary import ERROR, Z_95, wilson_interval

_STATISTICS = {f"median_{ERROR}": (ERROR, 0.5), f"p95_{ERROR}": (ERROR, 0.95), "median_rmse": ("rmse", 0.5)}
_RESAMPLES, _MOST_RESAMPLED = 400, 20_000
"""Of more scenarios, so many are drawn, and the interval is narrowed by the root of the ratio."""
_LEAST_ERROR = 1e-4
"""A hundredth of a point. A report cannot show less, and rounding alone can give as much."""
_FEWEST_SCENARIOS = 10
"""With fewer, a bootstrap has too little to draw from, and takes chance for a change."""


class Outcomes(NamedTuple):
    """Of one estimator. Both frames are indexed by scenario."""

    rows: pd.DataFrame
    """`passed` and the errors, which are infinite where it diverged."""
    draws: pd.DataFrame
    """The factors of the first scenarios."""
    seed: int | None
    random: bool


def are_paired(before: Outcomes, after: Outcomes) -> bool:
    """Whether scenarios of the same number have the same noise, and the same value of each factor that both draw."""
    scenarios = before.draws.index.intersection(after.draws.index)
    shared = before.draws.columns.intersection(after.draws.columns)
    if scenarios.empty or before.random != after.random or (before.random and before.seed != after.seed):
        return False
    first, second = (run.draws.loc[scenarios, shared] for run in (before, after))
    # A fixed factor is a setting like any other, and what is compared may be just that.
    settings = (first.nunique() == 1) & (second.nunique() == 1)
    whole = before.random or before.rows.index.equals(after.rows.index)
    return whole and bool(((first == second).all() | settings).all())


def changes(before: Outcomes, after: Outcomes) -> Iterator[dict[str, Any]]:
    """A row for the pass rate, and one for each statistic of the error. Paired runs count the scenarios of both."""
    paired, exact = are_paired(before, after), not (before.random or after.random)
    first, second = before.rows, after.rows
    if paired:
        first, second = first.align(second, join="inner", axis=0)
    yield {"paired": paired, **_pass_rates(first["passed"].to_numpy(), second["passed"].to_numpy(), paired, exact)}

    for metric, (column, level) in _STATISTICS.items():
        samples = [rows[column].clip(upper=DIVERGED_ERROR).to_numpy() for rows in (first, second)]
        old, new = (float(np.quantile(sample, level)) for sample in samples)
        too_few = any(run.random and len(sample) < _FEWEST_SCENARIOS for run, sample in zip((before, after), samples))
        low, high = (math.nan, math.nan) if exact or too_few else _bootstrap(samples, level, paired, new - old)
        real = abs(new - old) >= _LEAST_ERROR and (exact or low > 0 or high < 0)
        row = {"paired": paired, "metric": metric, "before": old, "after": new, "low": low, "high": high}
        yield row | {"outcome": _outcome(real, better=new < old)}


def _outcome(real: bool, better: bool) -> str:
    return "same" if not real else "better" if better else "worse"


def _pass_rates(first: np.ndarray, second: np.ndarray, paired: bool, exact: bool) -> dict[str, Any]:
    old, new = float(first.mean()), float(second.mean())
    row: dict[str, Any] = {"metric": "pass_rate", "before": old, "after": new, "low": math.nan, "high": math.nan}
    if paired:
        row |= {"newly_failing": int(np.sum(first & ~second)), "newly_passing": int(np.sum(~first & second))}
    if not exact:
        interval = _paired_interval(row["newly_passing"], row["newly_failing"], len(first)) if paired else None
        row["low"], row["high"] = interval or _unpaired_interval(first, second)
    real = old != new and (exact or row["low"] > 0 or row["high"] < 0)
    return row | {"outcome": _outcome(real, better=new > old)}


def _paired_interval(gained: int, lost: int, count: int) -> tuple[float, float]:
    """Wald's, after adding one scenario to each kind of change, which keeps it honest when they are few."""
    up, down = (gained + 1) / (count + 2), (lost + 1) / (count + 2)
    half = Z_95 * math.sqrt((up + down - (up - down) ** 2) / (count + 2))
    return max(up - down - half, -1.0), min(up - down + half, 1.0)


def _unpaired_interval(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The two Wilson intervals, added in quadrature."""
    old, new = first.mean(), second.mean()
    (old_low, old_high), (new_low, new_high) = (wilson_interval(int(x.sum()), len(x)) for x in (first, second))
    change = new - old
    return change - math.hypot(new - new_low, old_high - old), change + math.hypot(new_high - new, old - old_low)


def _bootstrap(samples: list[np.ndarray], level: float, paired: bool, change: float) -> tuple[float, float]:
    rng, found = np.random.default_rng(0), np.empty(_RESAMPLES)
    narrowing = math.sqrt(min(_MOST_RESAMPLED / min(map(len, samples)), 1))
    sizes = [round(len(sample) * narrowing**2) for sample in samples]
    for turn in range(_RESAMPLES):
        old = rng.integers(len(samples[0]), size=sizes[0])
        new = old if paired else rng.integers(len(samples[1]), size=sizes[1])
        found[turn] = np.quantile(samples[1][new], level) - np.quantile(samples[0][old], level)
    low, high = change + narrowing * (np.quantile(found, [0.025, 0.975]) - change)
    return float(low), float(high)
