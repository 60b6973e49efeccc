import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import binomtest
from synthetic_run import make_run

from socmc import InputError
from socmc.results import check_requirements
from socmc.verdict.requirements import scenarios_needed

HOSTILE = 'a<b>&"\x07'
QUICK = "estimators=[coulomb] uncertainty=[current_bias_a] initial_guess=0.9 profile.duration_s=60 deadline_s=10"


def one(folder, **require):
    (check,) = check_requirements(folder, require).itertuples()
    return check


def cases(folder):
    return {
        case.get("name"): case.find("failure") for case in ElementTree.parse(Path(folder, "junit.xml")).iter("testcase")
    }


@pytest.mark.parametrize("least", [0.5, 0.9, 0.99, 0.9999])
def test_the_count_that_is_asked_for_is_the_least_that_proves_the_rate(least):
    needed = scenarios_needed(1.0, least)
    enough, too_few = (binomtest(n, n).proportion_ci(method="wilson").low for n in (needed, needed - 1))
    assert enough >= least > too_few


def test_too_few_scenarios_are_a_miss_that_says_how_many_are_needed(tmp_path):
    few, enough = (make_run(tmp_path / str(n), {"a": [0.01] * n}, traced=False) for n in (380, 381))
    assert one(enough, pass_rate=0.99).met
    assert not one(few, pass_rate=0.99).met and "needs 381" in one(few, pass_rate=0.99).finding
    assert not one(enough, pass_rate=1).met and "require.failed=0" in one(enough, pass_rate=1).finding
    assert one(enough, failed=0).met


def test_repeats_of_one_scenario_prove_no_rate(tmp_path):
    check = one(make_run(tmp_path, {"a": [0.01] * 1000}, traced=False, random=False), pass_rate=0.9)
    assert not check.met and "nothing in them is random" in check.finding


def test_a_limit_counts_diverged_scenarios_and_an_incomplete_run_meets_nothing(tmp_path):
    errors = np.linspace(0, 0.04, 101)
    whole = make_run(tmp_path / "whole", {"a": errors}, traced=False)
    assert [one(whole, p99_rmse=limit).met for limit in (0.0197, 0.0199)] == [False, True]
    broken = make_run(tmp_path / "broken", {"a": [*errors, np.nan, np.nan]}, traced=False)
    assert not one(broken, p99_rmse=0.9).met and not one(broken, diverged=1).met and one(broken, diverged=2).met
    partial = make_run(tmp_path / "partial", {"a": errors}, planned=200, traced=False)
    assert not one(partial, p99_rmse=0.9).met and "101 of 200" in one(partial, failed=0).finding
    doubted = make_run(tmp_path / "doubted", {"a": errors}, traced=False, caveats=["Too cold."])
    assert one(whole, caveats=0).met and not one(doubted, caveats=0).met


@pytest.mark.parametrize(
    "require", [{}, {"pass_rate": 0}, {"pass_rate": "high"}, {"p99_rmse": 1}, {"failed": 0.5}, {"rmse": 0.1}, 0.99]
)
def test_a_requirement_that_could_not_fail_or_means_nothing_is_refused(tmp_path, require):
    with pytest.raises(InputError, match="require"):
        check_requirements(make_run(tmp_path, {"a": [0.01]}, traced=False), require)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_stored_run_is_judged_by_report_with_a_case_per_estimator_and_requirement(socmc, said):
    make_run("a", {"ekf": [0.01] * 50, HOSTILE: [0.01] * 49 + [0.1]}, traced=False)
    assert not socmc("task=report out=a") and not Path("a/junit.xml").exists()
    assert socmc("task=report out=a require.pass_rate=0.9 require.median_rmse=0.01") == 3
    assert "MISSED in 1 of 4 checks" in said() and ">missed<" in Path("a/report.html").read_text(encoding="utf-8")
    found = cases("a")
    assert [name for name, failure in found.items() if failure is not None] == ['a<b>&"\ufffd: pass_rate >= 0.9']
    assert len(found) == 4 and socmc("task=report out=a") == 3
    assert socmc("task=report out=a require.failed=1") == 3 and len(cases("a")) == 6
    assert not socmc("task=report out=a require.pass_rate=0.8")


def test_shards_keep_the_requirements_and_a_multirun_that_leaves_them_unchecked_fails(socmc):
    command = f"{QUICK} scenarios.n=50 shard.count=2 out=a"
    assert socmc(f"--multirun {command} require.pass_rate=0.99 shard.index=0") == 3
    assert socmc(f"{command} shard.index=1") == 3


@pytest.mark.slow
def test_any_miss_fails_a_multirun_after_all_its_jobs_and_a_new_requirement_needs_no_new_run(socmc):
    command = f"--multirun {QUICK} scenarios.n=50 band=0.00001,0.05 out=m"
    assert socmc(f"{command} require.pass_rate=0.9") == 3
    assert [failure is None for job in "01" for failure in cases(f"m/{job}").values()] == [False, True]
    assert "require" not in json.loads(Path("m/0/run.json").read_text())["study"]["rerun"]
    assert not socmc(f"{QUICK} scenarios.n=50 band=0.00001 out=m/0") and not Path("m/0/junit.xml").exists()
