"""The caveats that the tasks' pages give. The runs are made up and held in memory, so nothing is simulated or drawn."""

from pathlib import Path

import caveats
import pandas as pd
import pytest

from socmc.report.document import view_of
from socmc.results import RunFolder
from socmc.results.memory import InMemory
from socmc.support.caveat import Code

STUDY = {"cell": "cell", "profile": "dst", "duration_s": 900.0, "dt_s": 1.0, "band": 0.05, "deadline_s": 600.0}
STUDY |= {"estimators": ["ekf"], "factors": []}
NO_ROWS = pd.DataFrame(columns=["estimator"])


def codes_and_keys(task, tables, **info):
    run = InMemory({"identity": {"task": task}, "study": STUDY, **info}, tables)
    return [(caveat.code, caveat.key) for caveat in view_of(run).caveats]


def one_row(**columns):
    return pd.DataFrame([{"estimator": "ekf", **columns}])


def with_interval(name, value, half_width):
    return {name: value, f"{name}_low": value - half_width, f"{name}_high": value + half_width}


@pytest.mark.parametrize(("half_width", "expected"), [(0.09, []), (0.11, [(Code.WIDE_INTERVALS, "scenarios.n")])])
def test_a_wide_interval_of_a_sobol_index_gets_a_caveat(half_width, expected):
    indices = with_interval("first_order", 0.5, 0.01) | with_interval("total", 0.5, half_width)
    sobol = one_row(factor="r0_scale", noise_total=0.0, std=0.01, capped=0.0, **indices)
    assert codes_and_keys("sensitivity", {"sobol": sobol}, metric="rmse", evaluations=192) == expected


@pytest.mark.parametrize(("metric", "expected"), [("rmse", []), ("final_error", [(Code.SIGNED_METRIC, "metric")])])
def test_the_probability_of_a_signed_metric_gets_a_caveat(metric, expected):
    failure = one_row(probability=0.01, low=0.005, high=0.02, evaluations=800, reached=True, largest=0.1)
    tables = {"failure": failure, "exceedance": NO_ROWS, "examples": NO_ROWS}
    assert codes_and_keys("failure", tables, metric=metric, threshold=0.05) == expected


@pytest.mark.parametrize(("high", "expected"), [(9e-6, []), (2e-5, [(Code.WIDE_INTERVALS, "failure.samples")])])
def test_a_wide_interval_of_a_probability_gets_a_caveat(high, expected):
    failure = one_row(probability=2e-6, low=1e-6, high=high, evaluations=800, reached=True, noise_sequences=3.0)
    tables = {"failure": failure, "exceedance": NO_ROWS, "examples": NO_ROWS}
    assert codes_and_keys("failure", tables, metric="rmse", threshold=0.05) == expected


@pytest.mark.parametrize(
    ("half_width", "test_logs", "expected"),
    [
        (0.005, ["b.csv"], []),
        (0.02, ["b.csv"], [(Code.IMPROVED_BY_CHANCE, "tune.test_scenarios")]),
        (0.005, [], [(Code.NO_LOG_HELD_BACK, "tune.test_logs")]),
    ],
)
def test_a_tuning_that_its_test_does_not_prove_gets_a_caveat(half_width, test_logs, expected):
    errors = with_interval("before", 0.03, 0.001) | with_interval("after", 0.02, 0.001)
    change = with_interval("change", -0.01, half_width)
    scores = one_row(scenarios=64, improved=True, gains_tuned=1, diverged_after=0, **errors, **change)
    gains = one_row(gain="r", tuned=True, before=1.0, after=2.0)
    settings = {"objective": "mean", "metric": "rmse", "level": 0.9, "convergence_weight": 0, "jitter_weight": 0}
    tune = {"settings": settings, "study": STUDY, "on_logs": True, "tuned_on": ["a.csv"], "tested_on": test_logs}
    tables = {"scores": scores, "gains": gains, "history": NO_ROWS, "test": NO_ROWS}
    assert codes_and_keys("tune", tables, tune=tune) == expected


@pytest.mark.parametrize(("second_role", "expected"), [("validation", []), ("fit", ["identify.validation"])])
def test_a_fit_without_a_validation_log_gets_a_caveat(second_role, expected):
    stored = RunFolder(Path(__file__).parents[1] / "released" / "fit_format_2")
    tables = {name: stored.read_table(name) for name in ("errors", "parameters", "residuals", "ocv")}
    tables["errors"] = tables["errors"].iloc[[0, 0]].assign(role=["fit", second_role])
    assert caveats.keys(view_of(InMemory(stored.info(), tables)).caveats, Code.NO_LOG_HELD_BACK) == expected
