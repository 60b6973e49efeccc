import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic_run import make_run

from experiments.pairs import coverage
from socmc import Study, simulate, summarize, sweep, trace
from socmc.analysis import compare
from socmc.profiles import Dst, Duty
from socmc.report.document import view_of
from socmc.results import check_requirements, paired_differences
from socmc.results.statistics import ERROR
from socmc.results.tally import Moments


def row_of(pairs, estimator, other, metric=ERROR):
    return pairs.set_index(["estimator", "other", "metric"]).loc[estimator, other, metric]


def test_moments_of_pieces_join_to_those_of_the_whole():
    values = 0.03 + 1e-7 * np.random.default_rng(0).gamma(1, size=1000)
    joined = Moments()
    for piece in np.split(values, [0, 1, 400]):
        joined = joined.joined(Moments.of(piece))
    expected = (1000, values.mean(), 1000 * stats.moment(values, 2), 1000 * stats.moment(values, 3))
    assert joined == pytest.approx(expected, rel=1e-6, abs=0)


def test_without_skewness_the_interval_is_that_of_scipys_paired_test_at_bonferronis_level(tmp_path):
    rng = np.random.default_rng(0)
    base, noise = rng.uniform(0.01, 0.03, 500), rng.normal(0, 0.001, 250)
    errors = {"z": base, "b": base + 0.001 + np.r_[noise, -noise], "c": base / 2}
    pairs = paired_differences(make_run(tmp_path, errors, chunk=77, traced=False))
    expected = stats.ttest_rel(errors["z"], errors["b"]).confidence_interval(1 - 0.05 / 3)
    assert tuple(row_of(pairs, "z", "b")[["difference", "low", "high"]]) == pytest.approx((-0.001, *expected))
    assert row_of(pairs, "b", "z")["low"] == -row_of(pairs, "z", "b")["high"]


@pytest.mark.parametrize("size", [30, 300])
def test_the_intervals_of_all_pairs_hold_together_on_skewed_errors(size):
    rng = np.random.default_rng(size)
    assert 0.93 <= coverage.coverage(coverage.lognormal(rng, 0.7), ERROR, size, 400, rng) < 1


@pytest.mark.parametrize(
    ("gap", "noise", "count", "matters", "words"),
    [
        (
            6e-6,
            1e-7,
            200,
            "no",
            "0.00060 points lower for a than for b (0.00060 to 0.00060). That is too small to matter",
        ),
        (0.0, 1e-4, 200, "no", "may be chance, and is too small to matter"),
        (0.01, 1e-3, 200, "yes", "That matters: it is 20% of the band of 5 points."),
        (0.0, 0.008, 12, "unknown", "That may be chance. More scenarios"),
        (0.01, 1e-3, 5, "unknown", "too few scenarios"),
        (0.0, 0.0, 200, "no", "have the same largest error"),
    ],
)
def test_a_sentence_says_whether_the_gap_matters(tmp_path, gap, noise, count, matters, words):
    rng = np.random.default_rng(1)
    base = rng.uniform(0.02, 0.025, count)
    run = make_run(tmp_path, {"a": base, "b": base + gap + rng.normal(0, noise, count)}, traced=False)
    assert row_of(paired_differences(run), "a", "b")["matters"] == matters
    assert words in view_of(run).findings[0]


def test_a_divergence_counts_as_100_points_and_a_lower_pass_rate_is_said(tmp_path):
    errors = np.full(20_000, 0.01)
    run = make_run(tmp_path, {"a": errors, "b": np.where(np.arange(20_000) < 20, np.nan, errors)}, chunk=9000)
    assert row_of(paired_differences(run), "b", "a")["difference"] == pytest.approx(0.99 / 1000)
    assert view_of(run).findings[0].endswith("The pass rate is 0.10 percentage points higher for a than for b.")


def test_pooled_runs_weigh_the_same_and_repeats_of_one_seed_are_no_further_evidence(tmp_path):
    rng = np.random.default_rng(0)
    errors = {"a": rng.uniform(0, 0.04, 300), "b": rng.uniform(0, 0.04, 300)}

    def pooled(*runs):
        return row_of(compare(list(runs)).pairs, "a", "b")

    first, same, other = (make_run(tmp_path / name, errors, seed=seed) for name, seed in zip("xyz", (0, 0, 1)))
    alone = row_of(paired_differences(first), "a", "b")
    assert tuple(pooled(first, same)[["low", "high"]]) == pytest.approx(tuple(alone[["low", "high"]]))
    width = pooled(first, other)["high"] - pooled(first, other)["low"]
    assert width == pytest.approx((alone["high"] - alone["low"]) / 2**0.5, rel=0.01)

    small = make_run(tmp_path / "small", {"a": np.full(20, 0.01), "b": np.full(20, 0.04)}, seed=2)
    assert pooled(first, small)["difference"] == pytest.approx((alone["difference"] - 0.03) / 2)
    assert (pooled(first, small)["runs"], pooled(first, small)["scenarios"]) == (2, 320)


@pytest.mark.parametrize(
    "profile", [Dst(duration_s=900), Duty(steps=["Discharge at 1C for 200 s", "Sleep for 1 hour", "Rest for 200 s"])]
)
def test_jitter_and_the_rmse_after_the_deadline_follow_from_the_trace(profile, tmp_path):
    factors = {"voltage_noise_v": (0.002, 0.01)}
    study = Study(
        cell="samsung_22f", profile=profile, estimators=["pi", "ekf"], uncertainty=factors, scenarios=16, deadline_s=150
    )
    summary = sweep(study, tmp_path)
    rows = pd.read_parquet(tmp_path / "results").set_index(["estimator", "scenario"])
    samples = trace(study, 3, "pi")
    error, is_late = (samples.soc_estimate - samples.soc_true).astype(float), samples.time_s >= 150
    assert rows.rmse_after_deadline["pi", 3] == pytest.approx(np.sqrt(np.mean(error[is_late] ** 2)), rel=1e-4)
    assert rows.jitter["pi", 3] == pytest.approx(np.sqrt(np.mean(error.diff()[is_late] ** 2)), rel=1e-4)
    limit = summary.worst_jitter.mean()
    assert list(check_requirements(summary, {"worst_jitter": limit}).met) == list(summary.worst_jitter < limit)
    stored = pd.read_parquet(tmp_path / "pairs.parquet")
    expected = (rows.jitter["pi"] - rows.jitter["ekf"]).mean()
    assert row_of(stored, "pi", "ekf", "jitter")["difference"] == pytest.approx(expected, rel=1e-5)


def test_a_run_that_ends_before_the_deadline_has_no_jitter_and_meets_no_limit_on_it():
    rows = simulate(Study(cell="samsung_22f", profile=Dst(duration_s=100), estimators=["pi"], scenarios=2))
    assert rows.jitter.isna().all() and (rows.rmse_after_deadline == rows.final_error.abs()).all()
    assert summarize(rows).worst_jitter.isna().all()
    assert not check_requirements(rows, {"worst_jitter": 0.5}).met.any()
