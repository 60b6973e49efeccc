"""`task=sensitivity`: Sobol indices, which are the shares of a metric's variance that each factor causes.

The method draws two independent matrices, A and B, with a row for each scenario and a column for each factor. It runs
both. For each factor it then runs a mixed matrix, which is A with that factor's column taken from B.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.analysis.evaluator import DEFAULT_METRIC, MetricEvaluator
from socmc.array_types import Json
from socmc.engine.devices import Engine
from socmc.errors import InputError, check_type
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.scenarios.sampling import Sampling
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.verdict.description import Description

_FEWEST_ROWS = 64
_MOST_ROWS = 2**20
_BOOTSTRAP_RESAMPLES = 300
_UNSEEN_SCENARIOS = 3
"""A bootstrap knows only the scenarios that were drawn. A kind that is due three times is missed in 5% of runs."""
_HALF_SOBOL_STEP = 2.0**-31
"""SciPy's Sobol points are multiples of 2^-30. This moves them off 0, where a normal factor would be infinite."""
_LEAST_RELATIVE_STD = 1e-6
"""A metric that varies by less than this share of its mean counts as constant, and all its indices are 0."""


class _SampleMatrix(NamedTuple):
    quantiles: np.ndarray
    """It has a row for each scenario and a column for each varying factor."""
    first_index: int
    """The rows get the noise of the scenarios from this index on."""


@writes_in_out
def sensitivity(
    study: Study,
    out: Out = None,
    engine: Engine | None = None,
    *,
    metric: str = DEFAULT_METRIC,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> pd.DataFrame:
    """Find the share of a metric's variance that each factor causes. These shares are the Sobol indices.

    Args:
        study: The study to run. `study.scenarios` is rounded up to a power of two. That many scenarios are run twice,
            and then once more for each factor.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        engine: The devices to use. None stands for `Engine()`.
        metric: The column of the results to study, such as `rmse`.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        A table with one row for each estimator and varying factor. `first_order` is the share that the factor causes
        alone, and `total` includes its interactions. Their 95% intervals are in the columns that end in `_low` and
        `_high`.
    """
    plan = check_type("study", study, Study).plan
    power_of_two = 2 ** math.ceil(math.log2(study.scenarios))
    rows = min(max(power_of_two, _FEWEST_ROWS), _MOST_ROWS)
    most_matrices = len(study.uncertainty) + 3  # The three are A, B, and the mixed matrix of the noise.
    evaluator = MetricEvaluator(plan, metric, engine, rows * most_matrices)
    if not evaluator.varying:
        raise InputError("uncertainty: no factor varies, so there is nothing to apportion. Select some with a range.")
    destination = Destination(out, "sensitivity", {"study": study, "metric": metric}, plan.inputs, record, progress)

    matrices = _sample_matrices(evaluator.sampling, len(evaluator.varying), rows)
    evaluations = rows * len(matrices)
    warn_if_slow(plan, evaluations, "scenarios.n")
    values = _evaluate(evaluator, matrices, progress)
    rng = np.random.default_rng(study.seed)
    table = pd.concat([_index_table(evaluator, label, values[label], rng) for label in values], ignore_index=True)
    return destination.publish(
        table, {"sobol": table}, description=Description(study), metric=metric, evaluations=evaluations
    )


def _sample_matrices(sampling: Sampling, factors: int, rows: int) -> list[_SampleMatrix]:
    """A, B, the mixed matrix of each factor, and last that of the noise if the scenarios have any.

    The noise, together with any random steps of a duty, counts as one more factor. B has its own noise, and the last
    matrix takes only that from B.
    """
    from scipy.stats import qmc  # Slow to import.

    points = qmc.Sobol(2 * factors, rng=sampling.seed).random(rows) + _HALF_SOBOL_STEP
    a = _SampleMatrix(points[:, :factors], first_index=0)
    b = _SampleMatrix(points[:, factors:], first_index=rows)
    matrices = [a, b]
    for factor in range(factors):
        is_from_b = np.arange(factors) == factor
        matrices.append(_SampleMatrix(np.where(is_from_b, b.quantiles, a.quantiles), a.first_index))
    if sampling.draws_in_time:
        matrices.append(_SampleMatrix(a.quantiles, b.first_index))
    return matrices


def _evaluate(evaluator: MetricEvaluator, matrices: list[_SampleMatrix], progress: Progress) -> dict[str, np.ndarray]:
    """Each estimator's metric, indexed [matrix, scenario]. Small matrices are run together, to fill a chunk."""
    labels = evaluator.batch.labels
    rows = len(matrices[0].quantiles)
    values = {label: np.empty((len(matrices), rows)) for label in labels}
    at_once = max(evaluator.batch.chunk // rows, 1)
    for done in range(0, len(matrices), at_once):
        progress(done, len(matrices))
        group = matrices[done : done + at_once]
        draws = evaluator.draws_at(np.concatenate([matrix.quantiles for matrix in group]))
        indices = np.concatenate([matrix.first_index + np.arange(rows) for matrix in group])
        for label, results in evaluator.run_each(labels, draws, indices).items():
            values[label][done : done + at_once] = evaluator.metric_values(results).reshape(-1, rows)
    progress(len(matrices), len(matrices))
    return values


def _index_table(evaluator: MetricEvaluator, label: str, values: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """One estimator's rows of the result. `values` is its metric, indexed [matrix, scenario]."""
    is_capped = np.isinf(values)
    values = np.where(is_capped, evaluator.largest_value, values)
    estimates = _indices(values)
    lows, highs = _intervals(values, estimates, rng)

    factors = slice(len(evaluator.varying))  # This leaves out the index of the noise.
    table = pd.DataFrame({"estimator": label, "factor": evaluator.varying})
    for name, estimate, low, high in zip(("first_order", "total"), estimates, lows, highs):
        table[name] = estimate[factors]
        table[f"{name}_low"] = low[factors]
        table[f"{name}_high"] = high[factors]
    _, total = estimates
    table["noise_total"] = total[-1] if evaluator.sampling.draws_in_time else 0.0
    table["std"] = values[:2].std()
    table["capped"] = is_capped.mean()
    return table


def _intervals(values: np.ndarray, estimates: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the indices' 95% intervals: the bootstrap's, widened for extreme scenarios that were not drawn."""
    rows = values.shape[1]
    resampled = [_indices(values[:, rng.integers(rows, size=rows)]) for _ in range(_BOOTSTRAP_RESAMPLES)]
    lows, highs = np.quantile(resampled, [0.025, 0.975], axis=0)
    unseen = _UNSEEN_SCENARIOS * _share_of_an_extreme_scenario(values)
    widened_lows = estimates - np.hypot(estimates - lows, unseen)
    widened_highs = estimates + np.hypot(highs - estimates, unseen)
    # A share lies between 0 and 1, so the widening stops there.
    return np.minimum(lows, np.maximum(widened_lows, 0)), np.maximum(highs, np.minimum(widened_highs, 1))


def _share_of_an_extreme_scenario(values: np.ndarray) -> float:
    """The share of a matrix's variance that one extreme scenario causes, such as a rare divergence.

    If k of n scenarios cause all the variance, the excess kurtosis is about n / k. For a normal metric it is 0.
    """
    mean, variance = values.mean(), values.var()
    if variance <= (_LEAST_RELATIVE_STD * mean) ** 2:
        return 0.0
    excess_kurtosis = np.mean((values - mean) ** 4) / variance**2 - 3
    return max(float(excess_kurtosis), 0.0) / values.shape[1]


def _indices(values: np.ndarray) -> np.ndarray:
    """The first-order indices by Saltelli's formula, and below them the total indices by Jansen's.

    The rows of `values` are the metric in A, in B, and in each mixed matrix.
    """
    a, b, mixed = values[0], values[1], values[2:]
    both = np.r_[a, b]
    mean, variance = both.mean(), both.var()
    first_order = np.mean((b - mean) * (mixed - a), axis=1)
    total = np.mean((mixed - a) ** 2, axis=1) / 2
    partial_variances = np.array([first_order, total])
    varies = variance > (_LEAST_RELATIVE_STD * mean) ** 2
    return partial_variances / variance if varies else 0 * partial_variances
