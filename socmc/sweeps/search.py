"""In a study of several situations: a search around each estimator's worst scenarios in each.

Each round takes the worst so far, and moves their uniform factors by ever smaller steps. A moved scenario takes the
index of one of the situation's first scenarios, and with it the noise, the drawn steps and the other factors. So its
index and the moved values are all that is needed to run it again.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import Columns
from socmc.engine.batch import Batch
from socmc.engine.layout import BLOCK
from socmc.engine.rows import as_frame, rows_of, totals_of
from socmc.results.reader import Results
from socmc.results.statistics import ERROR
from socmc.results.summary import scores
from socmc.scenarios.distributions import Uniform
from socmc.scenarios.factors import NOISE_FACTORS
from socmc.scenarios.sampling import Sampling

_STEP_SIZES = (0.3, 0.15, 0.07, 0.03)
"""The standard deviation of a step in each round, as a share of the factor's range."""
_PARENTS = 8
"""So many of the worst are moved. With several, the search can follow more than one kind of failure."""
_DIGITS = 3
"""A moved value is rounded to so many digits, so that a command can state it."""


class Searched(NamedTuple):
    rows: pd.DataFrame
    """The scenarios that were tried, with the columns of the results."""
    factors: dict[str, list[str]]
    """The factors that were moved, by situation."""


def search_around_worst(batch: Batch, results: Results) -> Searched:
    sampling = batch.plan.situation.sampling
    moved = {name: _ranges(sampling, name) for name in sampling.situations}
    places = np.arange(min(sampling.total // len(moved), BLOCK))
    # The first scenarios of the situations lie end to end.
    indices = np.concatenate([sampling.indices_in(index, places) for index in range(len(moved))])
    as_drawn = batch.sampler.draw(0, len(indices))
    tried = []
    for label in batch.labels:
        rng = np.random.default_rng(sampling.seed)
        worst = {name: _worst_drawn(results.in_situation(name), label, list(moved[name])) for name in moved}
        for size in _STEP_SIZES:
            draws = {name: values.copy() for name, values in as_drawn.items()}
            for index, (name, ranges) in enumerate(moved.items()):
                for factor, values in _steps_from(worst[name], ranges, len(places), size, rng).items():
                    draws[factor][sampling.indices_in(index, places)] = values
            draws = sampling.made_possible(draws)
            rows = as_frame(rows_of(batch, indices, draws, totals_of(batch, [label], indices, draws)))
            worst = {name: _worst_of(pd.concat([worst[name], rows[rows["situation"] == name]])) for name in moved}
            tried.append(rows)
    return Searched(pd.concat(tried, ignore_index=True), {name: list(ranges) for name, ranges in moved.items()})


def _ranges(sampling: Sampling, situation: str) -> dict[str, Uniform]:
    """The size of a noise is not moved: its effect hangs on the sequence, which changes at each step anyway."""
    factors = sampling.of_situation(situation).items()
    return {
        name: each
        for name, each in factors
        if isinstance(each, Uniform) and each.low < each.high and name not in NOISE_FACTORS
    }


def _worst_drawn(results: Results, label: str, factors: list[str]) -> pd.DataFrame:
    return _worst_of(pd.concat(map(_worst_of, results.batches(label, ["status", ERROR, *factors]))))


def _worst_of(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[np.argsort(-scores(rows, ERROR), kind="stable")[:_PARENTS]]


def _steps_from(
    parents: pd.DataFrame, ranges: dict[str, Uniform], count: int, size: float, rng: np.random.Generator
) -> Columns:
    """Half of the factors move in each step. The others keep their values, which are often at an end of their range."""
    chosen = np.arange(count) % len(parents)
    values = {}
    for name, each in ranges.items():
        steps = size * (each.high - each.low) * rng.standard_normal(count) * (rng.random(count) < 0.5)
        rounded = [float(f"{value:.{_DIGITS}g}") for value in parents[name].to_numpy()[chosen] + steps]
        values[name] = np.clip(rounded, each.low, each.high)
    return values
