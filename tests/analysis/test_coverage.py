"""How often each 95% interval holds a value that is known. Nothing here runs the engine, and every run is seeded.

The limits allow for the number of runs: a true coverage of 95% falls below them in under 1% of seeds.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from linear_metric import LinearMetric
from scipy import stats

from socmc.analysis.comparison import changes
from socmc.analysis.rare_failures import _SubsetSimulation
from socmc.analysis.sobol_indices import _index_table, _sample_matrices
from socmc.results.intervals import wilson_interval
from socmc.results.statistics import ERROR

DEFAULT_CHAINS = 125
FEWEST_CHAINS = 5


def assert_covers(lows, highs, truth):
    covered = np.sum((np.asarray(lows) <= truth) & (truth <= np.asarray(highs)))
    assert covered >= stats.binom.ppf(0.01, len(lows), 0.95), f"{covered} of {len(lows)}"


def failure_runs(noise_share, probability, runs, chains=DEFAULT_CHAINS):
    threshold = stats.norm.isf(probability)
    simulations = (_SubsetSimulation(LinearMetric(seed, noise_share), "toy", chains) for seed in range(runs))
    return pd.DataFrame(simulation.run(threshold) for simulation in simulations)


@pytest.mark.parametrize(("noise_share", "widest_ratio"), [(0, 1.6), (0.6, 20)])
def test_one_in_a_million_is_covered_and_not_by_width_alone(noise_share, widest_ratio):
    runs = failure_runs(noise_share, 1e-6, runs=60)
    assert_covers(runs.low, runs.high, 1e-6)
    assert (runs.high / runs.low).median() < widest_ratio


@pytest.mark.slow
@pytest.mark.parametrize("probability", [1e-3, 1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("noise_share", [0, 0.3, 0.6, 0.9, 1])
def test_a_failure_is_covered_at_any_share_of_noise(noise_share, probability):
    runs = failure_runs(noise_share, probability, runs=60)
    assert_covers(runs.low, runs.high, probability)


def test_a_failure_is_covered_with_the_fewest_samples():
    runs = failure_runs(0, 1e-6, runs=100, chains=FEWEST_CHAINS)
    assert_covers(runs.low, runs.high, 1e-6)


@pytest.mark.parametrize(("noise_share", "probability"), [(1, 1e-5), (0.9, 1e-7)])
def test_the_bound_holds_where_only_untried_noise_reaches_the_threshold(noise_share, probability):
    unreached = failure_runs(noise_share, probability, runs=30, chains=12).query("not reached")
    assert len(unreached) >= 10
    assert (unreached.high > probability).all()


def test_slight_noise_leaves_the_bound_far_below_that_of_plain_sampling():
    row = _SubsetSimulation(LinearMetric(0, 0.01), "toy", DEFAULT_CHAINS).run(threshold=10)
    assert not row.reached
    assert stats.norm.sf(10) < row.high < 1e-8


@pytest.mark.parametrize("count", [20, 50, 381, 2000])
def test_each_end_of_a_pass_rate_is_wrong_in_at_most_one_run_of_twenty(count):
    """The chance is exact. It is largest where the true rate lies just beyond an end."""
    passes = np.arange(count + 1)
    lows, highs = np.transpose([wilson_interval(each, count) for each in passes])
    assert stats.binom.sf(passes[1:] - 1, count, lows[1:]).max() < 0.051
    assert stats.binom.cdf(passes[:-1], count, highs[:-1]).max() < 0.051


@pytest.mark.parametrize("passes", [0, 10, 200, 371, 381])
def test_ordinary_counts_keep_wilsons_interval(passes):
    assert wilson_interval(passes, 381) == pytest.approx(stats.binomtest(passes, 381).proportion_ci(method="wilson"))


@pytest.mark.parametrize(("count", "before", "after"), [(30, 0.9, 0.7), (100, 0.999, 0.97), (400, 0.999, 0.001)])
def test_the_change_of_a_pass_rate_between_other_scenarios_is_covered(count, before, after):
    draws = np.random.default_rng(0).random((400, 2, count))
    lows, highs = np.transpose([changes._unpaired_interval(old < before, new < after) for old, new in draws])
    assert_covers(lows, highs, after - before)


@pytest.mark.parametrize(("count", "up", "down"), [(10, 0.1, 0.3), (100, 0, 0.02), (400, 0.05, 0.001)])
def test_the_change_of_a_pass_rate_in_the_same_scenarios_is_covered(count, up, down):
    counts = np.random.default_rng(0).multinomial(count, [up, down, 1 - up - down], size=400)
    lows, highs = np.transpose([changes._paired_interval(better, worse, count) for better, worse, _ in counts])
    assert_covers(lows, highs, up - down)


def error_change(metric, count, paired, seed):
    """The errors are lognormal, and the later run's are a fifth larger."""
    errors = 0.01 * np.random.default_rng(seed).lognormal(sigma=0.5, size=(2, count))
    before, after = (
        changes.EstimatorResults(pd.DataFrame({ERROR: values}), pd.DataFrame(), seed, is_random=True)
        for values in (errors[0], 1.2 * errors[0 if paired else 1])
    )
    return changes._change_of_error(f"{metric}_{ERROR}", before, after, paired)


@pytest.mark.parametrize(
    ("metric", "level", "count", "paired"),
    [
        ("p95", 0.95, 60, True),
        pytest.param("p95", 0.95, 60, False, marks=pytest.mark.slow),
        pytest.param("median", 0.5, 10, True, marks=pytest.mark.slow),
        pytest.param("median", 0.5, 10, False, marks=pytest.mark.slow),
    ],
)
def test_the_change_of_an_error_is_covered_with_the_fewest_scenarios(metric, level, count, paired):
    runs = pd.DataFrame(error_change(metric, count, paired, seed) for seed in range(60))
    assert_covers(runs.low, runs.high, 0.2 * 0.01 * stats.lognorm.ppf(level, 0.5))


def test_too_few_scenarios_give_a_median_an_interval_but_not_a_95th_percentile():
    assert error_change("median", 59, paired=True, seed=0).outcome == "worse"
    assert np.isnan(error_change("p95", 59, paired=True, seed=0).low)


SHARES = np.array([0.6, 0.3, 0.1])
CORNER = np.array([0.1, 0.2, 0.5])
CORNER_RATE = CORNER.prod()
METRICS = {
    "linear": (lambda quantiles: stats.norm.ppf(quantiles) @ np.sqrt(SHARES), SHARES, SHARES),
    "diverges in a corner": (
        lambda quantiles: 1.0 * (quantiles < CORNER).all(axis=1),
        CORNER_RATE * (1 / CORNER - 1) / (1 - CORNER_RATE),
        (1 - CORNER) / (1 - CORNER_RATE),
    ),
}
"""Each is a function of three factors' quantiles, with its first-order and its total indices."""


@pytest.mark.parametrize(("name", "rows"), [("linear", 64), ("diverges in a corner", 256)])
def test_sobol_indices_are_covered(name, rows):
    metric, first_order, total = METRICS[name]
    tables = []
    for seed in range(25):
        sampling = SimpleNamespace(seed=seed, draws_in_time=False)
        evaluator = SimpleNamespace(sampling=sampling, varying=[0, 1, 2], largest_value=1.0)
        values = np.array([metric(matrix.quantiles) for matrix in _sample_matrices(sampling, 3, rows)])
        tables.append(_index_table(evaluator, "toy", values, np.random.default_rng(seed)))
    runs = pd.concat(tables)
    assert_covers(runs.first_order_low, runs.first_order_high, first_order[runs.factor])
    assert_covers(runs.total_low, runs.total_high, total[runs.factor])
