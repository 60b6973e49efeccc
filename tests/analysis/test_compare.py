from pathlib import Path

import caveats
import numpy as np
import pandas as pd
import pytest
from synthetic_run import make_run

from socmc import InputError
from socmc.analysis import compare
from socmc.analysis.comparison.changes import EstimatorResults, changes
from socmc.report.document import view_of
from socmc.results.memory import as_run
from socmc.results.statistics import ERROR
from socmc.support.caveat import Code

DRAWS = np.random.default_rng(0).uniform(0, 1, 400)
ERRORS = 0.06 * DRAWS


def run(path, errors, draws=DRAWS, **about):
    return make_run(path, errors, {"x": draws}, traced=False, **about)


def outcomes(found):
    return found.changes.groupby("estimator", sort=False).outcome.agg(set).to_dict()


def test_pairing_shows_a_small_change_that_other_scenarios_would_hide(tmp_path):
    before = run(tmp_path / "before", {"ekf": ERRORS, "pi": ERRORS, "ukf": ERRORS})
    changed = {"ekf": 0.97 * ERRORS, "pi": 1.03 * ERRORS, "ukf": ERRORS}
    paired = compare([before, run(tmp_path / "after", changed)])
    assert outcomes(paired) == {"ekf": {"better"}, "pi": {"worse"}, "ukf": {"same"}} and paired.changes.paired.all()
    (row,) = paired.changes.query("estimator == 'pi' and metric == 'pass_rate'").itertuples()
    assert (row.newly_failing, row.newly_passing) == (((ERRORS < 0.05) & (1.03 * ERRORS >= 0.05)).sum(), 0)
    assert "is better for ekf, and worse for pi, and no different for ukf" in paired._repr_html_()
    for name, keys in {"seed": {"seed": 1}, "draws": {"draws": DRAWS[::-1]}}.items():
        unpaired = compare([before, run(tmp_path / name, changed, **keys)]).changes
        assert not unpaired.paired.any() and set(unpaired.query("metric == 'pass_rate'").outcome) == {"same"}


@pytest.mark.parametrize("paired", [True, False])
def test_chance_is_called_a_change_about_one_time_in_twenty(paired, monkeypatch):
    monkeypatch.setattr("socmc.analysis.comparison.changes._RESAMPLES", 100)
    rng = np.random.default_rng(1)

    def sample(shared, seed):
        errors = 0.03 * (shared + rng.uniform(0, 1, 200))
        rows = pd.DataFrame({"passed": errors < 0.04, ERROR: errors, "rmse": errors})
        return EstimatorResults(rows, rows[[]], seed, is_random=True)

    called = []
    for _ in range(25):
        first, second = rng.uniform(0, 1, (2, 200))
        called += changes(sample(first, 0), sample(first, 0) if paired else sample(second, 1))
    assert 0 < np.mean([change.outcome != "same" for change in called]) <= 0.1


def test_the_command_names_the_settings_that_differ_and_carries_the_caveats(socmc, said):
    run("m/0", {"ekf": ERRORS})
    run("m/1", {"<b>": [*ERRORS[1:], np.nan]}, seed=7, band=0.02, caveats=["Too cold."])
    assert not socmc("task=compare compare.runs=m out=m/both")
    text, page = said(), Path("m/both/report.html").read_text(encoding="utf-8")
    for part in ("seed (0 | 7)", "m/1: Too cold.", "differ in their band", "not paired"):
        assert part in text and part in page
    assert "&lt;b&gt; against ekf" in page
    assert caveats.keys(caveats.of_folder("m/both"), Code.NOT_COMPARABLE) == ["band"]
    assert not socmc("task=compare compare.runs=m out=m/both")
    assert "one of the runs to compare" in socmc("task=compare compare.runs=[m/0,m/1] out=m/0 overwrite=true")


def test_a_run_without_any_of_the_baselines_estimators_gets_a_caveat(tmp_path):
    baseline = run(tmp_path / "baseline", {"ekf": ERRORS, "pi": ERRORS})
    comparison = compare([baseline, run(tmp_path / "other", {"ukf": ERRORS})])
    assert comparison.changes.empty
    assert caveats.keys(view_of(as_run("run", comparison)).caveats, Code.NOT_COMPARABLE) == ["estimators"]


@pytest.mark.parametrize(
    ("runs", "message"),
    [([], "two runs"), (["a"], "two runs"), (["a", "a"], "twice"), (["a", "b"], "b holds no"), (3, "list")],
)
def test_what_cannot_be_compared_is_refused(tmp_path, monkeypatch, runs, message):
    monkeypatch.chdir(tmp_path)
    run("a", {"ekf": ERRORS})
    with pytest.raises(InputError, match=message):
        compare(runs)
