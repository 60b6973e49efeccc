"""What a fair contest needs of tuning: counted evaluations, the trade-off's gains, and a multirun's gains."""

import json
import shutil
from pathlib import Path

import observer_study
import pandas as pd
import pytest
from synthetic_logs import drive, write

from socmc import Study, check_estimator
from socmc.cell import builtin_cell
from socmc.estimators.base import named_gains
from socmc.profiles import Dst
from socmc.tune import Tuning, scorer, tune_gains, with_gains

STUDY = Study(
    cell="samsung_22f", profile=Dst(duration_s=200), deadline_s=100, estimators=["ekf"], uncertainty=["r0_scale"]
)
QUICK = "tune.swarm_rounds=1 tune.steps=0 tune.batch=64 tune.test_scenarios=64 tune.check_elsewhere=false"
SHORT = "'estimators=[luenberger]' profile.duration_s=200 deadline_s=100"


def test_evaluations_are_those_that_the_engine_ran(monkeypatch):
    run, usual = [], scorer._BlockRunner.__call__
    monkeypatch.setattr(scorer._BlockRunner, "__call__", lambda *given: run.append(len(given[-1])) or usual(*given))
    monkeypatch.setattr(
        "socmc.tune.choice.Chooser.choose", lambda self, *_: run.append("end") or self._checked(self.origin)
    )
    tuning = Tuning(swarm_rounds=2, steps=3, starts=2, batch=100, test_scenarios=64, check_elsewhere=False)
    (scores,) = tune_gains(STUDY, tuning).scores.itertuples()
    assert scores.evaluations == scores.evaluations_allowed == 64 * sum(run[: run.index("end")])
    assert scores.gradient_evaluations == 3 * 2 * 64


def test_each_point_of_the_front_is_a_gains_file(tmp_path):
    tuning = Tuning(swarm_rounds=2, steps=0, batch=64, test_scenarios=64, check_elsewhere=False, front=2)
    tune_gains(STUDY, tuning, tmp_path)
    front = pd.read_parquet(tmp_path / "front.parquet")
    assert front["gains_file"].nunique() == 2
    for row in front.to_dict("records"):
        gains = named_gains(with_gains(STUDY, tmp_path / row["gains_file"]).plan.estimators["ekf"])
        assert gains == pytest.approx({name: row[name] for name in gains})


@pytest.mark.slow
def test_each_job_takes_its_own_gains_and_a_comparison_names_jobs_by_what_differs(socmc):
    jobs = "cell=samsung_22f,samsung_29e temperature_c=0,25"
    assert not socmc(f"-m task=tune {jobs} {SHORT} {QUICK} out=tuned")
    other_order = "temperature_c=25,0 cell=samsung_29e,samsung_22f"
    assert not socmc(
        f"-m {other_order} {SHORT} 'estimators=[luenberger,ekf]' scenarios.n=20 gains_file=tuned out=swept"
    )
    for job, tuning in enumerate((3, 1, 2, 0)):
        assert list(json.loads(Path(f"swept/{job}/run.json").read_text())["inputs"]) == [f"tuned/{tuning}/gains.yaml"]

    assert not socmc("task=compare compare.runs=swept out=both")
    assert "25 °C, samsung_29e" in set(pd.read_parquet("both/summaries.parquet")["run"])
    assert "of 4 runs. On average" in Path("both/report.html").read_text(encoding="utf-8")

    assert "no tuning of luenberger is for cell 'samsung_pgf_20c'" in socmc(f"{SHORT} gains_file=tuned")
    assert "holds no tuning of ekf" in socmc("'estimators=[ekf]' gains_file=tuned")
    assert "would delete" in socmc(f"{SHORT} cell=samsung_22f gains_file=tuned/0 out=tuned/0 overwrite=true")
    shutil.copytree("tuned/1", "tuned/copy")
    assert "all suit luenberger" in socmc(f"{SHORT} cell=samsung_22f gains_file=tuned")
    shutil.rmtree("tuned/0")
    assert "has this run's temperature_c=0" in socmc(f"{SHORT} cell=samsung_22f temperature_c=0 gains_file=tuned")


def test_the_examples_observer_keeps_the_contract():
    check_estimator(observer_study.SuperTwisting())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
def test_the_example_goes_the_whole_way(tmp_path, monkeypatch):
    write(tmp_path / "log.csv", builtin_cell("panasonic_18650pf"), 3.0 + 0.5 * drive(steps=1500))
    monkeypatch.setattr(observer_study, "ESTIMATORS", {"twisting": observer_study.SuperTwisting(), "pi": "pi"})
    tuning = Tuning(swarm_rounds=1, steps=0, batch=64, test_scenarios=64, check_elsewhere=False)
    observer_study.main(tmp_path / "log.csv", tmp_path / "out", ("panasonic_18650pf", "samsung_29e"), tuning, 16)
    assert (pd.read_csv(tmp_path / "out/contest/tables/pairs.csv")["runs"] == 2).all()
    for name in ("map/figures/maps.pdf", "replay/figures/overlay.pdf", "qualified/tables/summary.tex"):
        assert (tmp_path / "out/panasonic_18650pf" / name).is_file()
