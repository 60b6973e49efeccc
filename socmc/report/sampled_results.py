"""A random sample of a sweep's scenarios that fits in memory, and the statistics that the report takes from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.results.reader import Results
from socmc.results.statistics import ERROR
from socmc.results.summary import scores

_SAMPLE_SIZE = 100_000
_MOST_BINS = 12
_FEWEST_SCENARIOS_PER_BIN = 20


class SampledResults(NamedTuple):
    """Each table has a row for each scenario of the sample. All estimators have the same scenarios."""

    draws: pd.DataFrame
    """It has a column for each factor."""
    error: pd.DataFrame
    """The largest error after the deadline, with a column for each estimator."""
    rmse: pd.DataFrame
    """The RMSE, with a column for each estimator."""


def sample_results(results: Results, labels: Sequence[str], factors: Sequence[str], grid_points: int) -> SampledResults:
    """All the results, or about `_SAMPLE_SIZE` scenarios if there are more.

    The first scenarios are as fair a sample as any, if they go through the grid a whole number of times. So no others
    are read.
    """
    first = max(_SAMPLE_SIZE // grid_points, 1) * grid_points

    def sampled_rows(label: str, columns: list[str]) -> pd.DataFrame:
        rng = np.random.default_rng(0)  # It starts again for each estimator, so that all keep the same scenarios.
        kept, left = [], first
        for rows in results.batches(label, columns):
            rows = rows.head(left)
            kept.append(rows[rng.random(len(rows)) < _SAMPLE_SIZE / first])
            if not (left := left - len(rows)):
                break
        return pd.concat(kept)

    error, rmse = {}, {}
    for label in labels:
        rows = sampled_rows(label, ["status", ERROR, "rmse"])
        error[label] = scores(rows, ERROR)
        rmse[label] = scores(rows, "rmse")
    draws = sampled_rows(labels[0], ["scenario", *factors]).set_index("scenario")
    return SampledResults(draws, pd.DataFrame(error, index=draws.index), pd.DataFrame(rmse, index=draws.index))


def bin_numbers(values: pd.Series, is_grid: bool) -> np.ndarray:
    """The bin of each of a factor's values. A grid has a bin for each point; other bins hold equally many values."""
    if is_grid:
        return np.unique(values, return_inverse=True)[1]
    count = np.clip(len(values) // _FEWEST_SCENARIOS_PER_BIN, 2, _MOST_BINS)
    edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def influence(sample: SampledResults, grids: Sequence[str]) -> pd.DataFrame:
    """The share of the variance of the error's rank that each factor explains alone.

    The table has a row for each factor that varies, with the strongest first, and a column for each estimator. The
    share is the correlation ratio over the factor's bins, minus what chance would give. Unlike a rank correlation, it
    sees an error that grows on both sides of the nominal value.
    """
    ranks = sample.error.rank()
    total_variance = ranks.var()
    shares = {}
    for name, values in sample.draws.items():
        if values.nunique() > 1:
            groups = ranks.groupby(bin_numbers(values, name in grids))
            degrees_of_freedom = max(len(ranks) - groups.ngroups, 1)
            variance_in_bins = ((ranks - groups.transform("mean")) ** 2).sum() / degrees_of_freedom
            shares[name] = (1 - variance_in_bins / total_variance.where(total_variance > 0)).clip(lower=0)
    table = pd.DataFrame(shares, index=ranks.columns, dtype=float).T
    strongest_first = table.max(axis=1).sort_values(ascending=False, kind="stable").index
    return table.loc[strongest_first]
