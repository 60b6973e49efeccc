"""Kills, full disks, shards, launchers and devices."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import jax
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

from socmc import InputError, load_runs
from socmc.engine.batch import Batch
from socmc.results import RunFolder, parts
from socmc.verdict.findings import missing_shards

pytestmark = pytest.mark.optimised

STUDY = "estimators=[luenberger] uncertainty=[r0_scale,voltage_noise_v] scenarios.n=1000 profile.duration_s=300"
COMMAND = [sys.executable, "-m", "socmc", *STUDY.split()]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole") / "out"
    subprocess.run([*COMMAND, f"out={out}"], check=True, capture_output=True)
    return pd.read_parquet(out / "results")


def same(out, whole):
    pd.testing.assert_frame_equal(pd.read_parquet(Path(out, "results")), whole, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_is_readable_and_resumes(socmc, whole, capsys, stop):
    # A test run in the background would otherwise pass on that it ignores Ctrl-C.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import socmc.__main__"
    command = [sys.executable, "-c", script, *STUDY.split(), "engine.chunk=1", "out=a"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    while process.poll() is None and len(list(Path("a/results").glob("part*"))) < 3:
        time.sleep(0.01)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert 3 <= len(pd.read_parquet("a/results")) < 1000
    assert not socmc("task=report out=a") and "Incomplete run" in capsys.readouterr().out
    Path("a/results/.part-000000000900-000000000901.parquet.0.tmp").touch()
    assert not socmc(f"{STUDY} out=a")
    same("a", whole)
    assert not list(Path("a/results").glob(".*"))


@pytest.mark.slow
def test_a_full_disk_loses_nothing(socmc, whole, monkeypatch):
    @contextmanager
    def replacing(path, scratch, usual=parts.replacing):
        with usual(path, scratch) as temporary:
            yield temporary
            if int(path.name.split("-")[1]) >= 600:
                os.truncate(temporary, 50)
                raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(parts, "replacing", replacing)
        assert "No space left" in socmc(f"{STUDY} engine.chunk=300 out=a")
    assert len(pd.read_parquet("a/results")) == 600
    assert not socmc(f"{STUDY} engine.chunk=300 out=a")
    same("a", whole)


@pytest.mark.slow
def test_a_part_that_cannot_be_read_just_now_is_kept(socmc, whole, monkeypatch):
    assert not socmc(f"{STUDY} shard.count=2 out=a")
    (part,) = Path("a/results").iterdir()

    def stale(file):
        raise OSError(errno.ESTALE, "Stale file handle")

    with monkeypatch.context() as patch:
        patch.setattr(pq, "read_metadata", stale)
        complaint = socmc(f"{STUDY} out=a")
    assert "Stale file handle" in complaint and part.name in complaint and part.exists()
    data = part.read_bytes()
    part.write_bytes(data[:-200] + bytes([255] * 192) + data[-8:])  # A damaged footer is another matter.
    assert not socmc(f"{STUDY} out=a")
    same("a", whole)


def test_a_changed_input_file_is_refused_by_name(socmc):
    Path("trace.csv").write_text("time_s,speed_kmh\n0,0\n10,30\n20,0\n")
    command = f"{STUDY} profile=drive profile.path=trace.csv shard.count=2 out=a"
    assert not socmc(command)
    Path("trace.csv").write_text("time_s,speed_kmh\n0,0\n10,50\n20,0\n")
    assert "files.trace.csv" in socmc(command)


@pytest.mark.slow
def test_shards_add_up_and_the_report_names_those_missing(socmc, whole, capsys):
    for index in (2, 0):
        assert not socmc(f"{STUDY} shard.count=4 shard.index={index} engine.chunk=99 out=a")
    assert not socmc("task=report out=a")
    (missing,) = missing_shards(RunFolder("a"))
    assert "shard.index 1 and 3" in missing and missing in Path("a/report.html").read_text()
    with pytest.raises(InputError, match="incomplete"):
        load_runs("a")
    assert not socmc(f"--multirun {STUDY} shard.count=4 shard.index=1,3 out=a")
    same("a", whole)
    assert Path("a/traces.parquet").exists() and missing not in Path("a/report.html").read_text()
    assert not missing_shards(RunFolder("a"))


@pytest.mark.slow
def test_the_local_launcher_shards_each_job_of_a_multirun(tmp_path, whole):
    words = ["+cluster=local", "precision=float32,float64", "shard.count=2", "shard.index=range(2)", "out=m"]
    spy = (
        "import atexit, os; atexit.register(lambda: open('gpus', 'a').write(os.environ['CUDA_VISIBLE_DEVICES'] + ' '))"
    )
    (tmp_path / "sitecustomize.py").write_text(spy)
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "CUDA_VISIBLE_DEVICES": "3,5", "JAX_PLATFORMS": "cpu"}
    subprocess.run([*COMMAND, *words], cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert sorted((tmp_path / "gpus").read_text().split()) == ["3", "3", "3,5", "5", "5"]
    same(tmp_path / "m" / "precision=float32", whole)
    assert load_runs(tmp_path / "m").groupby("precision").size().to_dict() == {"float32": 1000, "float64": 1000}


@pytest.mark.slow
def test_a_multirun_equals_solo_runs_and_loads_in_one_call(socmc, whole):
    assert not socmc(f"--multirun {STUDY} cell=samsung_22f,samsung_pgf_20c initial_guess=0.7 out=m")
    same("m/1", whole)
    summary = load_runs("m", "summary")
    assert summary[["run", "cell", "initial_guess"]].to_numpy().tolist() == [
        ["0", "samsung_22f", 0.7],
        ["1", "samsung_pgf_20c", 0.7],
    ]


def test_the_slurm_configs_ask_for_a_gpu_and_requeue(socmc, capsys):
    assert not socmc("+cluster=slurm_gpu --cfg all")
    text = capsys.readouterr().out
    assert {"gpus_per_node: 1", "requeue: true", "platform: gpu"} <= set(map(str.strip, text.splitlines()))
    (setup,) = yaml.safe_load(text)["hydra"]["launcher"]["setup"]
    for given, passed_on in (({"SLURM_CPUS_PER_TASK": "4"}, "4"), ({}, "unset")):
        script = f"set -e; {setup}; printenv SRUN_CPUS_PER_TASK || echo unset"
        assert subprocess.check_output(["/bin/sh", "-c", script], env=given, text=True).strip() == passed_on


@pytest.mark.slow
def test_eight_devices_give_the_same_rows_and_a_second_run_finds_its_programs_cached(tmp_path, whole):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "8", "SOCMC_CACHE": str(tmp_path / "cache")}
    listings = []
    for out in ("a", "b"):
        done = subprocess.run(
            [*COMMAND, f"out={out}"], cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        )
        assert "8 x cpu" in done.stdout and not done.stderr
        same(tmp_path / out, whole)
        listings.append({path: path.stat().st_mtime_ns for path in (tmp_path / "cache").glob("*/socmc-*")})
    assert listings[0] and listings[0] == listings[1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_running_out_of_memory_halves_the_chunk(socmc, whole, monkeypatch, kind):
    def totals(self, labels, indices, *rest, totals=Batch.totals):
        if self.chunk > 100 and indices[0] >= 800:
            raise kind("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")
        return totals(self, labels, indices, *rest)

    monkeypatch.setattr(Batch, "totals", totals)
    assert not socmc(f"{STUDY} engine.chunk=400 out=a")
    same("a", whole)
    assert "engine.chunk=100" in json.loads(Path("a/run.json").read_text())["warnings"][-1]


def test_asking_for_a_gpu_that_is_not_there_says_what_to_install(socmc):
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has one")
    assert "socmc[cuda]" in socmc("engine.platform=gpu")
