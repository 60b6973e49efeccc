"""A bounded sample of the results, the same scenarios for every estimator, and the statistics drawn from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.results.folder import Results
from socmc.results.summary import ERROR, scores

_SAMPLE_SIZE = 100_000
_MOST_BINS, _LEAST_PER_BIN = 12, 20


class Sample(NamedTuple):
    """Frames with a row per scenario: a column per factor in `draws`, per estimator in the others."""

    draws: pd.DataFrame
    error: pd.DataFrame
    rmse: pd.DataFrame


def draw_sample(results: Results, labels: Sequence[str], factors: Sequence[str], stored: int) -> Sample:
    """All `stored` scenarios, or a random part of them if they are many."""

    def thinned(label: str, columns: list[str]) -> pd.DataFrame:
        rng = np.random.default_rng(0)  # anew for each estimator, so that all keep the same scenarios
        batches = results.batches(label, columns)
        return pd.concat([rows[rng.random(len(rows)) < _SAMPLE_SIZE / stored] for rows in batches])

    error, rmse = {}, {}
    for label in labels:
        rows = thinned(label, ["status", ERROR, "rmse"])
        error[label], rmse[label] = scores(rows, ERROR), scores(rows, "rmse")
    draws = thinned(labels[0], ["scenario", *factors]).set_index("scenario")
    return Sample(draws, pd.DataFrame(error, index=draws.index), pd.DataFrame(rmse, index=draws.index))


def bins(values: pd.Series, is_grid: bool) -> np.ndarray:
    """A bin number for each scenario: one bin per grid point, or else bins of equal counts."""
    if is_grid:
        return np.unique(values, return_inverse=True)[1]
    count = np.clip(len(values) // _LEAST_PER_BIN, 2, _MOST_BINS)
    edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def influence(sample: Sample, grids: Sequence[str]) -> pd.DataFrame:
    """The share of the variance of the error's rank that each factor explains alone; strongest factor first.

    This is the correlation ratio over the factor's bins, less what chance would give. Unlike a rank correlation it
    sees an error that grows on both sides of the nominal value.
    """
    ranks, shares = sample.error.rank(), {}
    total = ranks.var()
    for name, values in sample.draws.items():
        if values.nunique() > 1:
            groups = ranks.groupby(bins(values, name in grids))
            spare = len(ranks) - groups.ngroups
            within = ((ranks - groups.transform("mean")) ** 2).sum() / max(spare, 1)
            shares[name] = (1 - within / total.where(total > 0)).clip(lower=0)
    table = pd.DataFrame(shares, index=ranks.columns, dtype=float).T
    return table.loc[table.max(axis=1).sort_values(ascending=False, kind="stable").index]


def wins(sample: Sample) -> pd.DataFrame:
    """The share of scenarios in which the row's estimator has a smaller error than the column's; a tie is half."""
    error = sample.error
    shares = {label: (error.lt(error[label], axis=0).mean() + error.le(error[label], axis=0).mean()) for label in error}
    return pd.DataFrame(shares) / 2
