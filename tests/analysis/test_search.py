"""Sobol indices, worst cases and rare failures. A Coulomb counter's final error has a closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_sample
from scipy.stats import norm

from socmc import InputError, Study, simulate
from socmc.analysis import failure_probability, sensitivity, worst_case
from socmc.analysis.evaluator import MetricEvaluator
from socmc.cell import builtin_cell
from socmc.estimators import Coulomb, Ekf, Luenberger
from socmc.profiles import Constant, Dst
from socmc.scenarios import Fixed, Grid, Normal, Uniform

pytestmark = pytest.mark.optimised

CELL = builtin_cell("samsung_pgf_20c")
# Half an hour at 2.5 A on 5 Ah: the final error is guess - 0.9 - 0.1 bias - 0.25 (gain - 1).
COUNTER = Study(
    cell=CELL, profile=Constant(c_rate=0.5, duration_s=1810), dt_s=10, estimators={"c": Coulomb()}, initial_guess=0.9
)
EIGHT = {
    "r0_scale": Uniform(0.8, 1.2),
    "r1_scale": Uniform(0.8, 1.2),
    "c1_scale": Uniform(0.8, 1.2),
    "capacity_scale": Normal(1, 0.02),
    "current_bias_a": Uniform(-0.05, 0.05),
    "voltage_bias_v": Uniform(-0.005, 0.005),
    "initial_soc": Uniform(0.2, 0.9),
    "voltage_noise_v": Uniform(0.001, 0.01),
}
FILTER = Study(
    cell=CELL, profile=Dst(duration_s=800), dt_s=4, deadline_s=300, estimators={"ekf": Ekf()}, uncertainty=EIGHT
)


def test_sobol_indices_match_the_closed_form():
    factors = {
        "current_bias_a": Normal(0, 0.1),
        "initial_guess": Grid((0.88, 0.92)),
        "r0_scale": Uniform(0.5, 2),
        "current_noise_a": Fixed(1.0),
    }
    found = sensitivity(replace(COUNTER, uncertainty=factors, scenarios=8192), metric="final_error")
    variances = np.array([0.01**2, 0.02**2, 0, 180 / 1800**2])
    shares = variances / variances.sum()
    assert list(found.factor) == list(factors)[:3]
    np.testing.assert_allclose(found[["first_order", "total"]].T, [shares[:3]] * 2, atol=0.015)
    assert found.noise_total[0] == pytest.approx(shares[3], abs=0.01)
    assert (found.total_low <= shares[:3]).all() and (shares[:3] <= found.total_high).all()


def test_sobol_indices_match_salib():
    factors = {name: EIGHT[name] for name in ("r0_scale", "current_bias_a", "initial_soc")}
    study = replace(FILTER, uncertainty=factors, scenarios=8192)
    problem = {"num_vars": 3, "names": list(factors), "bounds": [[d.low, d.high] for d in factors.values()]}
    points = salib_sample.sample(problem, 8192, calc_second_order=False, seed=5)
    evaluator = MetricEvaluator(study.plan, "rmse", None, 8192)
    values = evaluator.run("ekf", dict(zip(factors, points.T)), np.arange(len(points)))["rmse"].astype(float)
    theirs = salib_analysis.analyze(problem, values, calc_second_order=False, seed=5)
    ours = sensitivity(study, metric="rmse")
    np.testing.assert_allclose(ours[["first_order", "total"]].T, [theirs["S1"], theirs["ST"]], atol=0.02)
    np.testing.assert_allclose((ours.total_high - ours.total_low) / 2, theirs["ST_conf"], rtol=0.4)


@pytest.mark.slow
def test_the_worst_case_beats_a_million_random_scenarios_with_a_twentieth_of_the_work():
    found = worst_case(FILTER)
    worst, random = found.worst.iloc[0], simulate(replace(FILTER, scenarios=1_000_000))
    assert worst.max_abs_error_after_deadline >= random.max_abs_error_after_deadline.max()
    assert worst.evaluations < 50_000 and set(random) <= set(found.worst)
    late = found.traces[found.traces.time_s >= 300]
    assert abs(late.soc_estimate - late.soc_true).max() == pytest.approx(worst.max_abs_error_after_deadline, rel=1e-3)


def test_tolerances_match_the_closed_form():
    factors = {
        "current_bias_a": Uniform(-0.1, 0.1),
        "current_gain": Uniform(0.95, 1.05),
        "r0_scale": Uniform(0.99, 1.01),
    }
    found = worst_case(replace(COUNTER, uncertainty=factors, initial_guess=0.91), rounds=5)
    np.testing.assert_allclose(found.tolerance[["low", "high"]], [[-0.4, 0.6], [0.84, 1.24], [0.9, 1.1]], atol=1e-3)
    assert list(found.tolerance.high_fails) == [True, True, False]
    assert found.worst.final_error[0] == pytest.approx(0.01 + 0.01 + 0.0125, abs=1e-5)
    assert worst_case(replace(COUNTER, uncertainty=factors, initial_guess=0.5), rounds=1).tolerance.low.isna().all()


@pytest.mark.parametrize(("metric", "tails"), [("final_error", 1), ("max_abs_error", 2)])
def test_five_sigma_of_current_bias(metric, tails):
    study = replace(COUNTER, uncertainty={"current_bias_a": Normal(0, 0.1)})
    row, exact = failure_probability(study, metric=metric).iloc[0], tails * norm.sf(5)
    assert row.probability == pytest.approx(exact, rel=0.3) and row.low < exact < row.high


@pytest.mark.slow
def test_one_in_a_million_takes_under_a_hundredth_of_brute_force_and_intervals_cover():
    factors = {"current_bias_a": Normal(0, 0.06), "initial_guess": Normal(0.9, 0.008)}
    runs = pd.concat(
        failure_probability(
            replace(COUNTER, uncertainty=factors, seed=seed), metric="final_error", threshold=0.01 * norm.isf(1e-6)
        )
        for seed in range(8)
    )
    squared_error = np.mean((runs.probability / 1e-6 - 1) ** 2)
    assert 1 / (1e-6 * squared_error) > 100 * runs.evaluations.mean()
    assert ((runs.low < 1e-6) & (runs.high > 1e-6)).sum() >= 6


@pytest.mark.slow
def test_a_chain_keeps_its_noise_in_the_engine():
    """The bias and the noise each cause half of the variance. Few sequences fail unless the chains keep theirs."""
    noise_std = np.sqrt(180) / 1800
    factors = {"current_bias_a": Normal(0, 10 * noise_std), "current_noise_a": Fixed(1.0)}
    threshold = np.sqrt(2) * noise_std * norm.isf(1e-5)
    row = failure_probability(replace(COUNTER, uncertainty=factors), metric="final_error", threshold=threshold).iloc[0]
    assert row.low < 1e-5 < row.high < 5 * row.low


@pytest.mark.slow
def test_one_in_ten_thousand_agrees_with_brute_force():
    study = replace(FILTER, estimators={"observer": Luenberger()}, scenarios=1_000_000, seed=1)
    threshold = float(simulate(study).rmse.nlargest(101).min())
    row = failure_probability(replace(study, seed=2), metric="rmse", threshold=threshold).iloc[0]
    assert row.low < 1.2e-4 and row.high > 0.8e-4 and row.high < 2 * row.low


def test_a_threshold_out_of_reach_gives_a_bound(tmp_path):
    study = replace(COUNTER, uncertainty={"current_bias_a": Uniform(-0.1, 0.1)})
    row = failure_probability(study, tmp_path, samples=2000).iloc[0]
    assert (
        not row.reached
        and row.probability == 0
        and 0 < row.high < 1e-4
        and row.largest == pytest.approx(0.01, rel=1e-3)
    )
    assert "never reached the threshold" in (tmp_path / "report.html").read_text()
    assert failure_probability(replace(COUNTER, initial_guess=0.5), samples=800).probability[0] == 1


def test_questions_without_an_answer_are_refused():
    for ask, message in [
        (lambda: sensitivity(COUNTER), "no factor varies"),
        (lambda: worst_case(COUNTER, metric="rms"), "Did you mean 'rmse'"),
        (lambda: failure_probability(COUNTER, threshold=5), "It is a fraction"),
        (lambda: failure_probability(COUNTER, metric="iae"), "failure.threshold is not set"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()
