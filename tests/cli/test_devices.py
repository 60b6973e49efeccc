"""Which cores and devices a job takes, and what it does to fill a GPU."""

import os
import signal
import subprocess
import sys

import jax
import pytest

from socmc import InputError
from socmc.cli.tasks import qualify, tune
from socmc.support.cores import usable_cores
from socmc.tune import Tuning


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "SOCMC_CORES"])
def test_a_job_uses_only_the_cores_that_it_was_given(variable):
    script = "import socmc, jax, pyarrow; print(jax.device_count('cpu'), pyarrow.cpu_count())"
    environment = {key: text for key, text in os.environ.items() if "NUM_" not in key} | {variable: "1"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [b"1", b"1"]


@pytest.mark.parametrize("text", ["", "0", "many", "100000"])
def test_a_senseless_number_of_cores_changes_nothing(monkeypatch, text):
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    usual = usable_cores()
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", text)
    assert usable_cores() == usual


@pytest.mark.parametrize(
    ("words", "task", "is_held"),
    [
        ("engine.platform=cpu", "sweep.SweepTask", True),
        ("task=tune engine.platform=cpu", "tune.TuneTask", True),
        ("task=export engine.platform=cpu", "export.ExportTask", True),
        ("task=export", "export.ExportTask", True),
        ("", "sweep.SweepTask", False),
    ],
)
def test_a_task_is_held_to_the_cpu_unless_it_may_use_a_gpu(socmc, warned, monkeypatch, words, task, is_held):
    defaults = []
    monkeypatch.setattr(f"socmc.cli.tasks.{task}.run", lambda *_: defaults.append(jax.config.jax_default_device))
    assert not socmc(f"{words} estimators=[ekf] cell=samsung_22f")
    assert defaults == [jax.devices("cpu")[0] if is_held else None]
    assert jax.config.jax_default_device is None and not warned


def test_the_defaults_fill_a_gpu_unless_the_user_has_sized_the_work(socmc, said, monkeypatch):
    tasks = []
    for module, cls in ((qualify, qualify.QualifyTask), (tune, tune.TuneTask)):
        monkeypatch.setattr(module, "lanes_to_fill", lambda _: 1 << 18)
        monkeypatch.setattr(cls, "run", lambda task, job: tasks.append((task, job)))
    for words in ("task=qualify", "task=qualify scenarios.n=100", "task=tune", "task=tune tune.batch=128"):
        assert not socmc(f"{words} estimators=[pi]")
    (filled, job), (typed, _), (filled_tuning, _), (typed_tuning, _) = tasks
    assert 1 << 18 <= filled.study.total < 1 << 19 and typed.study.scenarios == 100
    assert filled.rerun_words(job) == f" scenarios.n={filled.study.scenarios}"
    assert filled_tuning.tuning.starts * filled_tuning.tuning.batch == 1 << 18
    assert typed_tuning.tuning == Tuning(batch=128)
    assert said().count("To fill a GPU") == 2


@pytest.mark.slow
def test_a_qualification_keeps_the_number_that_it_began_with(socmc, said, monkeypatch):
    words = "task=qualify estimators=[coulomb] dt_s=60 shard.count=400 out=q"
    with monkeypatch.context() as patch:
        patch.setattr(qualify, "lanes_to_fill", lambda _: 40_000)
        assert not socmc(f"{words} shard.index=0")
    assert not socmc(f"{words} shard.index=1")
    assert "As in the stored run, each situation has 4,096" in said()


def test_a_task_that_cannot_resume_is_not_queued_again(socmc, monkeypatch, tmp_path):
    pytest.importorskip("submitit")
    scontrol = tmp_path / "scontrol"
    scontrol.write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/asked\n')
    scontrol.chmod(0o755)
    variables = {"SUBMITIT_EXECUTOR": "slurm", "SLURM_JOB_ID": "7", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    for name, text in variables.items():
        monkeypatch.setenv(name, text)
    usual = signal.getsignal(signal.SIGUSR2)
    try:
        monkeypatch.setattr(tune.TuneTask, "run", lambda *_: None)
        assert not socmc("task=tune estimators=[pi]")
        assert not (tmp_path / "asked").exists() and signal.getsignal(signal.SIGUSR2) == usual
        socmc("task=identify")
        assert (tmp_path / "asked").read_text() == "update JobId=7 Requeue=0\n"
        with pytest.raises(InputError, match="task=identify cannot resume"):
            signal.raise_signal(signal.SIGUSR2)
    finally:
        signal.signal(signal.SIGUSR2, usual)
