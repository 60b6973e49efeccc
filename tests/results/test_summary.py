import numpy as np
import pytest
from scipy.stats import binomtest
from synthetic_run import make_run

from socmc.results import summarize


def summary_of(path, errors, **options):
    return summarize(make_run(path, errors, traced=False, **options)).set_index("estimator")


def test_statistics_match_numpy_and_scipy_across_parts(tmp_path):
    rng = np.random.default_rng(1)
    errors = {"pid": rng.uniform(0, 0.1, 1001), "ekf": rng.uniform(0, 0.04, 1001), "bad": rng.uniform(0.1, 0.2, 1001)}
    summary = summary_of(tmp_path, errors, chunk=300)
    assert list(summary.index) == list(errors)
    for label, error in errors.items():
        row, passes = summary.loc[label], int((error < 0.05).sum())
        assert row["pass_rate"] == passes / 1001
        assert (row["pass_low"], row["pass_high"]) == pytest.approx(
            tuple(binomtest(passes, 1001).proportion_ci(method="wilson"))
        )
        for name, level in {"median": 50, "p95": 95, "p99": 99, "worst": 100}.items():
            assert row[f"{name}_max_abs_error_after_deadline"] == pytest.approx(np.percentile(error, level))
            assert row[f"{name}_rmse"] == pytest.approx(np.percentile(error / 2, level))
        assert row["worst_scenario"] == error.argmax()
    assert summary.loc["ekf", "within_3_sigma"] == pytest.approx(1 - errors["ekf"].mean())
    assert np.isnan(summary.loc["pid", "within_3_sigma"])


def test_diverged_and_never_converged_scenarios_stay_in_the_count(tmp_path):
    row = summary_of(tmp_path, {"a": [0.01, 0.9, 0.02, np.nan, 0.03]}, chunk=2).loc["a"]
    assert (row["scenarios"], row["diverged"], row["pass_rate"], row["worst_scenario"]) == (5, 1, 0.6, 3)
    assert row["median_max_abs_error_after_deadline"] == 0.03
    assert row["median_convergence_time_s"] == 30
    assert row["p95_max_abs_error_after_deadline"] == row["worst_rmse"] == row["p95_convergence_time_s"] == np.inf


def test_early_cut_offs_and_missing_scenarios_are_counted(tmp_path):
    row = summary_of(tmp_path, {"a": [0.01] * 3}, duration_s=[3600.0, 3599.0, 100.0], planned=10).loc["a"]
    assert (row["cut_off"], row["scenarios"], row["planned"]) == (2, 3, 10)
