import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from shutil import copytree, ignore_patterns

import pandas as pd
import pytest

from socmc.cli.help import help_text

SMALL = "estimators=[ekf] scenarios.n=50 profile.duration_s=200"


def shipped(group):
    return sorted(path.stem for path in (Path(__file__).parents[2] / "conf" / group).iterdir())


def test_a_sweep_writes_its_files_resumes_and_refuses_another_run(socmc, capsys):
    command = f"{SMALL} engine.chunk=20 uncertainty=[r0_scale,voltage_noise_v] out=a"
    assert not socmc(command)
    assert "report.html" in capsys.readouterr().out
    assert {p.name for p in Path("a").iterdir()} == {
        "results",
        "summary.parquet",
        "pairs.parquet",
        "traces.parquet",
        "load.parquet",
        "run.json",
        "report.html",
    }
    results = pd.read_parquet("a/results")
    assert list(results.scenario) == list(range(50))

    first, *others = sorted(Path("a/results").iterdir())
    times = [part.stat().st_mtime_ns for part in others]
    first.write_bytes(first.read_bytes()[:100])
    assert not socmc(command)
    pd.testing.assert_frame_equal(pd.read_parquet("a/results"), results)
    assert [part.stat().st_mtime_ns for part in others] == times

    before = Path("a/run.json").read_bytes()
    assert "seed" in socmc(f"{command} seed=1")
    assert Path("a/run.json").read_bytes() == before
    Path("a/report.html").unlink()
    assert not socmc("task=report out=a") and Path("a/report.html").exists()

    worst = results.loc[results.max_abs_error_after_deadline.idxmax()]
    assert (pd.read_parquet("a/traces.parquet").scenario == worst.scenario).sum() == 200
    rerun = json.loads(before)["study"]["rerun"].replace("{scenario}", str(worst.scenario))
    assert not socmc(rerun.removeprefix("python -m socmc") + " out=b")
    again = pd.read_parquet("b/results").iloc[0]
    assert (again.scenario, again.rmse) == (worst.scenario, pytest.approx(worst.rmse, rel=1e-5))


@pytest.mark.slow
def test_one_method_under_two_labels_in_a_multirun(socmc):
    assert not socmc(f"--multirun {SMALL} '+estimators.slow={{method:ekf,r:10}}' seed=0,1 out=m")
    first, second = (pd.read_parquet(f"m/{job}/results").groupby("estimator").rmse.mean() for job in "01")
    assert first["slow"] != first["ekf"] != second["ekf"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("estimators=[ekff]", "Did you mean 'ekf'"),
        ("cell=samsung_29", "Did you mean 'samsung_29e'"),
        ("+experiment=rint", "Did you mean 'rint_mc'"),
        ("uncertainty=[r0_scal]", "Did you mean 'r0_scale'"),
        ("task=swep", "Did you mean 'sweep'"),
        ("inital_soc=0.5", "Did you mean 'initial_soc'"),
        ("profile={crate:2}", "profile.crate: unknown key. Did you mean 'profile.c_rate'"),
        ("estimators.ukf.r=1", "'ukf' is not selected"),
        ("estimators=[]", "estimators is empty"),
        ("initial_soc=80", "initial_soc must be at most 1, not 80. It is a fraction"),
        ("uncertainty=[initial_soc] uncertainty.initial_soc.high=80", "uncertainty.initial_soc.high"),
        ("uncertainty.r0_scale.low=-1", "uncertainty.r0_scale.low"),
        ("log.path=a.csv", "add task=replay"),
        ("task=replay", "log.path"),
        ("cell.r0_ohm=-0.1", "cell.r0_ohm must be above 0"),
        ("scenarios=5", "scenarios must be a group of keys"),
        ("log=a.csv", "log must be a group of keys"),
        ("pack=[1]", "pack must be a group of keys"),
        ("task=identify identify.ocv={path:a.csv}", r"in brackets, as 'identify.ocv=\[{path:a.csv}\]'"),
        ("scenarios.n=-5", "scenarios.n"),
        ("scenarios.only=1e9", "scenarios.only"),
        ("engine.chunk=0", "engine.chunk"),
        ("dt_s=0", "dt_s must be above 0"),
        ("sample_period_s=1.5", "sample_period_s"),
        ("estimators.ekf.r=0", "estimators.ekf.r must be above 0"),
        ("estimators.ekf.paper=Z", "estimators.ekf.paper"),
        ("cell_file=nowhere.yaml", "cell_file: .*nowhere.yaml"),
        ("'cell_file=cell (1).yaml'", r"cell \(1\).yaml: no such file"),
        ("'seed=1 (a)'", "inner quotes"),
        ("shard.count=2", "out: all shards"),
        ("shard.count=2 shard.index=2 out=a", "shard.index must be at most 1"),
        ("task=failure shard.count=2", "only a sweep, a replay, a qualification, a map or a tuning"),
        ("task=tune tune.objective=cvr", "Did you mean 'cvar'"),
        ("task=tune tune.freeze=[rr]", "tune.freeze: no gain is called 'rr'"),
        ("task=tune estimators=[coulomb]", "none has a gain"),
        ("gains_file=none.yaml", "gains_file: none.yaml: no such file"),
        ("task=identify", "identify.logs is empty"),
        ("task=identify 'identify.logs=[{path:a.csv,stepp:1}]'", "Did you mean 'step'"),
        ("task=failure failure.threshold=5", "failure.threshold"),
        ("uncertainty.r0_scale.dist=fitted", "states no uncertainty"),
        ("+estimators.mine._target_=nowhere.Mine", "no module 'nowhere'"),
        ("+estimators.mine._target_=json.JSONDecoder", "must be a subclass"),
        ("seed=1,2", "--multirun"),
        ("task=report out=nowhere", "out: nowhere holds no"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(socmc, words, message):
    assert re.search(message, socmc(words))
    assert not list(Path().iterdir())


def test_help_lists_the_choices(socmc, capsys):
    assert not socmc("--help")
    assert capsys.readouterr().out == help_text() + "\n", "run `make help-text`"
    script = "import sys; from socmc.cli.main import main; main(); assert not {'jax', 'hydra'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script, "--help"], check=True, capture_output=True)


def test_typed_keys_win_over_a_presets_or_draw_a_warning(socmc, studies, capsys):
    assert not socmc("+experiment=rint_mc estimators=[ekf] profile.duration_s=9000 uncertainty.r0_scale.std=0.1")
    assert studies[0].samples == 9000
    assert "uncertainty.r0_scale.std has no effect" in capsys.readouterr().out


def test_unstable_gains_draw_a_warning(socmc, studies, capsys):
    assert not socmc("estimators=[luenberger] estimators.luenberger.gain=[5,0,0]")
    assert re.search("Warning: estimators.luenberger: .*unstable", capsys.readouterr().out, re.S)


@pytest.mark.slow
@pytest.mark.parametrize("preset", [name for name in shipped("experiment") if name != "field_log"])
def test_every_preset_is_a_valid_study(socmc, studies, request, preset):
    """tests/plant/test_anchored_reference.py runs field_log, which needs a log with a SOC and has no factors."""
    words = f"+experiment={preset}"
    if preset == "bench_robustness":
        log = next(request.getfixturevalue("data").glob("panasonic_18650pf/25degC/*US06*"))
        words += f" \"log.path='{log}'\" cell=samsung_29e"
    assert not socmc(words)
    assert not socmc(f"{words} estimators=[coulomb] uncertainty=[]")
    assert studies[0].uncertainty and len(studies[0].designed) > 1
    labels = ["coulomb_mean", "coulomb_each", "coulomb_bar_delta"] if preset == "pack_imbalance" else ["coulomb"]
    assert studies[1].uncertainty.keys() <= {"fault_kind"} and list(studies[1].designed) == labels


@pytest.mark.slow
def test_the_main_job_runs_from_the_wheel_in_an_empty_folder(tmp_path):
    source, site, empty = tmp_path / "source", tmp_path / "site", tmp_path / "empty"
    copytree(Path(__file__).parents[2], source, ignore=ignore_patterns(".*", "outputs", "build", "*.egg-info"))
    subprocess.run([sys.executable, "-m", "build", "-w", "-o", tmp_path, source], check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    empty.mkdir()
    script = f"import sys; sys.path.insert(0, {str(site)!r}); import socmc.conf as c; print(c); import socmc.__main__"
    command = [sys.executable, "-c", script, "+experiment=rint_mc", "scenarios.n=20"]
    assert str(site) in subprocess.run(command, cwd=empty, check=True, capture_output=True, text=True).stdout
    results = pd.read_parquet(next(empty.glob("outputs/rint_mc/*/results")))
    assert set(results.estimator) == {"aesmo", "luenberger", "ekf", "ukf"} and set(results.status) == {"ok"}
