"""Exit 0 means that every stated requirement was checked and met, on rows of this very study."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import caveats
import pandas as pd
import pytest
from runs_of import CLEAN, ESTIMATOR, OWN, QUICK, info, parts, rows, save

from socmc import InputError, Study, load_runs, summarize
from socmc.analysis import compare
from socmc.estimators import Luenberger
from socmc.export import export_c
from socmc.results import check_requirements
from socmc.support.caveat import CaveatWarning, Code, caveats_in
from socmc.sweeps import run
from socmc.tune import with_gains

MISSES = "band=0.00001"
CUT_OFF = (
    "estimators=[coulomb] uncertainty=[soh] profile=steps 'profile.steps=[Discharge at 2C for 10 minutes]' "
    "initial_soc=0.38 initial_guess=0.38 deadline_s=10 scenarios.n=16 require.caveats=0"
)


def interrupt(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("where", ["'hydra.sweep.dir=runs/${band}'", "'out=runs/${band}' hydra.sweep.subdir=x"])
def test_a_miss_fails_a_multirun_wherever_its_jobs_write(socmc, where):
    assert socmc(f"-m {QUICK} band=0.00001,0.05 require.failed=0 {where}") == 3
    assert load_runs("runs", "summary").groupby("band").failed.max().astype(bool).to_dict() == {
        0.00001: True,
        0.05: False,
    }


@pytest.mark.slow
def test_every_job_that_failed_is_named_by_the_command_and_by_whatever_reads_its_multirun(socmc):
    complaint = socmc(f"-m {QUICK} band=2,0.05,3,0.04 out=m")
    assert "2 of 4 jobs" in complaint and "Job 0 (band=2)" in complaint and "Job 2 (band=3)" in complaint
    with pytest.warns(CaveatWarning) as warned:
        assert load_runs("m", "summary").band.tolist() == [0.05, 0.04]
    assert [str(each.message)[:14] for each in warned] == ["Job 0 (band=2)", "Job 2 (band=3)"]
    with pytest.raises(InputError, match=r"Job 0 \(band=2\) failed: band"):
        compare(["m/0", "m/1"])
    assert not socmc("task=compare compare.runs=m out=c")
    assert caveats.codes(caveats.of_folder("c")).count(Code.JOB_MISSING) == 2

    assert not socmc(f"{QUICK} out=m/0")
    shutil.rmtree("m/3")
    with pytest.warns(CaveatWarning) as warned:
        load_runs("m")
    assert len(warned) == 2 and "Job 2" in str(warned[0].message) and "job 3" in str(warned[1].message)


def test_a_multirun_that_was_stopped_names_the_job_under_way_and_those_never_begun(socmc, monkeypatch):
    def compute(plan, folder, *rest, usual=run._compute):
        return interrupt() if folder.path.name == "1" else usual(plan, folder, *rest)

    monkeypatch.setattr(run, "_compute", compute)
    assert socmc(f"-m {QUICK} seed=0,1,2 out=m") == 130
    with pytest.warns(CaveatWarning) as warned:
        assert set(load_runs("m").seed) == {0}
    assert "Job 1 (seed=1) has not finished" in str(warned[0].message) and "job 2" in str(warned[1].message)


@pytest.mark.slow
def test_a_caveat_stands_however_the_run_was_stopped_or_copied_together(socmc, monkeypatch):
    assert socmc(f"{CUT_OFF} out=whole") == 3
    expected = caveats.of_folder("whole")
    assert Code.CUT_OFF in caveats.codes(expected)
    with monkeypatch.context() as patch:
        patch.setattr("socmc.sweeps.run.finish", interrupt)
        assert socmc(f"{CUT_OFF} out=stopped") == 130
    for index, out in enumerate(("copied", "other")):
        assert not socmc(f"{CUT_OFF} shard.count=2 shard.index={index} out={out}")
    shutil.copytree("other", "copied", dirs_exist_ok=True)
    for out in ("stopped", "copied"):
        assert Code.NOT_CHECKED in caveats.codes(caveats_in(summarize(out).attrs))
        assert not check_requirements(out, {"caveats": 99}).met.any()
        assert socmc(f"task=report out={out}") == 3 and caveats.of_folder(out) == expected


def test_a_clean_run_that_is_copied_together_passes_and_keeps_each_shards_requirements(socmc):
    assert not socmc(f"{CLEAN} shard.count=2 require.caveats=0 require.worst_rmse=0.5 out=a")
    assert not socmc(f"{CLEAN} shard.count=2 shard.index=1 engine.chunk=3 out=b")
    shutil.copytree("b", "a", dirs_exist_ok=True)
    assert not socmc("task=report out=a")
    assert info("a")["require"] == {"caveats": 0, "worst_rmse": 0.5}


def test_a_later_shard_cannot_ease_an_earlier_ones_limit(socmc):
    command = f"{QUICK} {MISSES} shard.count=2 out=a"
    assert not socmc(f"{command} require.failed=0")
    assert socmc(f"{command} shard.index=1 require.failed=100") == 3


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["another study's", "renamed", "edited"])
def test_only_rows_of_this_very_study_count(socmc, wrong):
    command = f"{QUICK} {MISSES} engine.chunk=4 require.failed=4"
    assert socmc(f"{command} out=a") == 3
    whole, (first, last) = rows("a"), parts("a")
    if wrong == "another study's":
        assert not socmc(f"{QUICK} engine.chunk=4 out=b")
    {
        "another study's": lambda: shutil.copy(parts("b")[1], last),
        "renamed": lambda: shutil.copy(first, last),
        "edited": lambda: pd.read_parquet(last).assign(passed=True).to_parquet(last),
    }[wrong]()
    intruder = last.read_bytes()
    assert socmc("task=report out=a") == 3 and caveats.codes(caveats.of_folder("a"))[0] == Code.INCOMPLETE
    assert socmc(f"{command} out=a") == 3
    pd.testing.assert_frame_equal(rows("a"), whole)
    assert [path.read_bytes() for path in Path("a/moved_aside").rglob("*.parquet")] == [intruder]


def test_a_summary_of_a_part_of_the_rows_is_not_taken_for_that_of_all(socmc):
    for index, out in enumerate("ab"):
        assert not socmc(f"{QUICK} shard.count=2 shard.index={index} out={out}")
    assert not socmc("task=report out=a")
    shutil.copy(parts("b")[0], "a/results")
    assert load_runs("a", "summary").scenarios.tolist() == [8]


@pytest.mark.parametrize("tuned_for", ["{dt_s: 2}", "{cell: other, fingerprint: x0}"])
@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
def test_gains_for_another_model_are_a_caveat_in_a_sweep_and_in_the_header(socmc, tuned_for):
    save("gains.yaml", f"tuned_for: {tuned_for}\nestimators: {{coulomb: {{}}}}")
    assert socmc(f"{CLEAN} gains_file=gains.yaml require.caveats=0 out=a") == 3
    (caveat,) = caveats.of_folder("a")
    assert caveat.code == Code.TUNED_FOR_ANOTHER_MODEL
    study = with_gains(Study(cell="samsung_pgf_20c", estimators=["coulomb"]), "gains.yaml")
    assert f"CAVEAT: {caveat.text}" in export_c(study, "c")["coulomb"].header and caveats.of_folder("c") == [caveat]


@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
def test_unstable_gains_are_a_caveat_in_their_own_header_alone():
    study = Study(cell="samsung_22f", estimators={"wild": Luenberger(gain=(50, 0, 0)), "calm": Luenberger()})
    assert caveats.keys(caveats.of_study(study), Code.UNSTABLE_GAINS) == ["estimators.wild"]
    assert {label: "CAVEAT" in code.header for label, code in export_c(study).items()} == {"wild": True, "calm": False}


@pytest.mark.slow
def test_a_multiruns_rows_are_labelled_with_the_gain_that_was_used(socmc):
    save("gains.yaml", "estimators: {coulomb_ocv: {rest_s: 700}}")
    words = "estimators=[coulomb_ocv] estimators.coulomb_ocv.rest_s=100,700 gains_file=gains.yaml"
    assert socmc(f"-m {CLEAN.partition(' ')[2]} {words} require.caveats=0 out=m") == 3
    assert load_runs("m", "summary")["estimators.coulomb_ocv.rest_s"].tolist() == [700, 700]
    assert [caveats.codes(caveats.of_folder(f"m/{job}")) for job in "01"] == [[Code.NO_EFFECT], []]


def test_the_message_on_an_interruption_is_true_of_the_task(socmc, capsys, monkeypatch):
    monkeypatch.setattr("socmc.tune.run.tune_one", interrupt)
    assert socmc("task=tune out=t") == 130
    assert "To resume, run the same command with out=t." in capsys.readouterr().err
    with monkeypatch.context() as patch:
        patch.setattr("socmc.engine.batch.Batch.totals", interrupt)
        assert socmc("task=failure out=f") == 130 and not Path("f").exists()
    assert "cannot resume" in capsys.readouterr().err
    monkeypatch.setattr("socmc.sweeps.run.finish", interrupt)
    assert socmc(QUICK) == 130
    (out,) = Path("outputs/sweep").iterdir()
    assert f"with out={out}." in capsys.readouterr().err and len(rows(out)) == 8


@pytest.mark.slow
def test_jobs_that_a_cluster_kills_are_named_and_the_others_are_waited_for(tmp_path):
    save(tmp_path / "mine.py", ESTIMATOR.format(head="import os", body="offset = 0"))
    with (tmp_path / "mine.py").open("a") as file:
        file.write("\n    def design(self, model):\n        return os.kill(os.getpid(), 9) if self.k1 else self\n")
    words = f"+cluster=local {OWN} +estimators.mine.k1=1,0,2 out=m".split()
    done = subprocess.run([sys.executable, "-m", "socmc", *words], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert re.findall(r"Job (\d) ended without", done.stderr) == ["0", "2"] and len(rows(tmp_path / "m/1")) == 8
