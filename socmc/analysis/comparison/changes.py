"""Whether an estimator did better or worse in one run than in another, by more than chance would give."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.metrics.totals import DIVERGED_ERROR
from socmc.results.intervals import FEWEST_FOR_AN_INTERVAL, Z_95, wilson_interval
from socmc.results.statistics import ERROR


class _ErrorQuantile(NamedTuple):
    column: str
    level: float


_ERROR_QUANTILES = {
    f"median_{ERROR}": _ErrorQuantile(ERROR, 0.5),
    f"p95_{ERROR}": _ErrorQuantile(ERROR, 0.95),
    "median_rmse": _ErrorQuantile("rmse", 0.5),
}
_RESAMPLES = 400
_LARGEST_RESAMPLE = 20_000
"""From more scenarios, the bootstrap draws only so many. It then narrows its interval by the root of the ratio."""
_LEAST_CHANGE_OF_ERROR = 1e-4
"""This is a hundredth of a point. A report cannot show less, and rounding alone can give as much."""
_FEWEST_BEYOND = 3
"""So many scenarios must be due beyond a quantile, which takes 60 for a p95. Then 95% of runs have at least one."""


class EstimatorResults(NamedTuple):
    """One estimator's results in one run. Both tables are indexed by scenario."""

    rows: pd.DataFrame
    """The column `passed`, and the errors. The errors are infinite where the estimator diverged."""
    draws: pd.DataFrame
    """The factors' values in the run's first scenarios. They show whether two runs have the same scenarios."""
    seed: int | None
    is_random: bool


class MetricChange(NamedTuple):
    """The change of one statistic between two runs. The fields are columns of `Comparison.changes`."""

    paired: bool
    metric: str
    before: float
    after: float
    low: float
    high: float
    outcome: str
    newly_failing: float = math.nan
    newly_passing: float = math.nan
    """Only the pass rate of paired runs has these two counts of scenarios."""


class _ChangeInterval(NamedTuple):
    """The 95% interval of a change. Its ends are NaN if there is none."""

    low: float = math.nan
    high: float = math.nan

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


def changes(before: EstimatorResults, after: EstimatorResults) -> Iterator[MetricChange]:
    """The change of the pass rate, and of each quantile of the errors.

    Paired runs are compared on the scenarios that both have.
    """
    paired = are_paired(before, after)
    if paired:
        rows_before, rows_after = before.rows.align(after.rows, join="inner", axis=0)
        before = before._replace(rows=rows_before)
        after = after._replace(rows=rows_after)
    yield _change_of_pass_rate(before, after, paired)
    for metric in _ERROR_QUANTILES:
        yield _change_of_error(metric, before, after, paired)


def are_paired(before: EstimatorResults, after: EstimatorResults) -> bool:
    """Whether scenarios of the same number have the same noise, and the same value of each factor that both draw."""
    scenarios = before.draws.index.intersection(after.draws.index)
    if scenarios.empty or before.is_random != after.is_random:
        return False
    if before.is_random and before.seed != after.seed:
        return False
    if not before.is_random and not before.rows.index.equals(after.rows.index):
        return False
    factors = before.draws.columns.intersection(after.draws.columns)
    draws_before = before.draws.loc[scenarios, factors]
    draws_after = after.draws.loc[scenarios, factors]
    # A fixed factor is a setting like any other. Its value may be just what the user wants to compare.
    is_fixed = (draws_before.nunique() == 1) & (draws_after.nunique() == 1)
    is_equal = (draws_before == draws_after).all()
    return bool((is_equal | is_fixed).all())


def _is_exact(before: EstimatorResults, after: EstimatorResults) -> bool:
    """If nothing is random in either run, no change is by chance, and none has an interval."""
    return not (before.is_random or after.is_random)


def _outcome(is_significant: bool, is_better: bool) -> str:
    if not is_significant:
        return "same"
    return "better" if is_better else "worse"


def _change_of_pass_rate(before: EstimatorResults, after: EstimatorResults, paired: bool) -> MetricChange:
    passed_before = before.rows["passed"].to_numpy()
    passed_after = after.rows["passed"].to_numpy()
    old = float(passed_before.mean())
    new = float(passed_after.mean())
    newly_failing = int(np.sum(passed_before & ~passed_after)) if paired else math.nan
    newly_passing = int(np.sum(~passed_before & passed_after)) if paired else math.nan
    is_exact = _is_exact(before, after)
    if is_exact:
        interval = _ChangeInterval()
    elif paired:
        interval = _paired_interval(newly_passing, newly_failing, len(passed_before))
    else:
        interval = _unpaired_interval(passed_before, passed_after)
    is_significant = old != new and (is_exact or interval.excludes_zero)
    outcome = _outcome(is_significant, is_better=new > old)
    return MetricChange(paired, "pass_rate", old, new, *interval, outcome, newly_failing, newly_passing)


def _paired_interval(newly_passing: float, newly_failing: float, scenarios: int) -> _ChangeInterval:
    """Wald's interval, with one scenario added to each kind of change. That keeps it valid if the changes are few."""
    up = (newly_passing + 1) / (scenarios + 2)
    down = (newly_failing + 1) / (scenarios + 2)
    half_width = Z_95 * math.sqrt((up + down - (up - down) ** 2) / (scenarios + 2))
    return _ChangeInterval(max(up - down - half_width, -1.0), min(up - down + half_width, 1.0))


def _unpaired_interval(passed_before: np.ndarray, passed_after: np.ndarray) -> _ChangeInterval:
    """The Wilson intervals of the two pass rates, added in quadrature."""
    old = passed_before.mean()
    new = passed_after.mean()
    old_low, old_high = wilson_interval(int(passed_before.sum()), len(passed_before))
    new_low, new_high = wilson_interval(int(passed_after.sum()), len(passed_after))
    low = new - old - math.hypot(new - new_low, old_high - old)
    high = new - old + math.hypot(new_high - new, old - old_low)
    return _ChangeInterval(low, high)


def _change_of_error(metric: str, before: EstimatorResults, after: EstimatorResults, paired: bool) -> MetricChange:
    column, level = _ERROR_QUANTILES[metric]
    errors_before = before.rows[column].clip(upper=DIVERGED_ERROR).to_numpy()
    errors_after = after.rows[column].clip(upper=DIVERGED_ERROR).to_numpy()
    old = float(np.quantile(errors_before, level))
    new = float(np.quantile(errors_after, level))
    is_exact = _is_exact(before, after)
    fewest = max(FEWEST_FOR_AN_INTERVAL, round(_FEWEST_BEYOND / (1 - level)))
    has_too_few = any(run.is_random and len(run.rows) < fewest for run in (before, after))
    if is_exact or has_too_few:
        interval = _ChangeInterval()
    else:
        interval = _bootstrap_interval(errors_before, errors_after, level, paired, new - old)
    is_significant = abs(new - old) >= _LEAST_CHANGE_OF_ERROR and (is_exact or interval.excludes_zero)
    return MetricChange(paired, metric, old, new, *interval, _outcome(is_significant, is_better=new < old))


def _bootstrap_interval(
    before: np.ndarray, after: np.ndarray, level: float, paired: bool, change: float
) -> _ChangeInterval:
    """The interval of the `change` in the errors' quantile at this `level`. Paired runs are resampled together."""
    rng = np.random.default_rng(0)
    share_drawn = min(_LARGEST_RESAMPLE / min(len(before), len(after)), 1)
    narrowing = math.sqrt(share_drawn)
    size_before = round(len(before) * narrowing**2)
    size_after = round(len(after) * narrowing**2)
    levels_before = _neighbouring_levels(level, size_before)
    levels_after = _neighbouring_levels(level, size_after)
    resampled_changes = np.empty((_RESAMPLES, 2))
    for resample in range(_RESAMPLES):
        rows_before = rng.integers(len(before), size=size_before)
        rows_after = rows_before if paired else rng.integers(len(after), size=size_after)
        old = np.quantile(before[rows_before], levels_before)
        new = np.quantile(after[rows_after], levels_after)
        resampled_changes[resample] = new - old
    lows, highs = change + narrowing * (np.quantile(resampled_changes, [0.025, 0.975], axis=0) - change)
    return _ChangeInterval(float(lows.min()), float(highs.max()))


def _neighbouring_levels(level: float, count: int) -> np.ndarray:
    """The levels of the two neighbouring scenarios between which the true quantile is expected.

    The interval holds both. With one level, that of a p95 is too low, since few scenarios lie above it.
    """
    positions = np.array([count * level - 1, count * level])
    return np.clip(positions / max(count - 1, 1), 0, 1)
