"""The compilation cache, the number of cores and the GPUs of local jobs."""

import os
import subprocess
import sys
import zlib
from types import SimpleNamespace

import pytest

from socmc import SocmcWarning
from socmc.cli import local_gpus
from socmc.support import compilation_cache
from socmc.support.cores import usable_cores

WHOLE = zlib.compress(bytes(range(256)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SOCMC_CACHE", str(tmp_path / "cache"))
    return compilation_cache.prepared_folder()


def test_damaged_entries_go_and_whole_ones_stay(folder):
    entries = {"a-cache": WHOLE, "b-cache": WHOLE[:-1], "c-cache": b"", "d-cache": b"\x28\xb5\x2f\xfd", "notes": b""}
    for name, data in entries.items():
        (folder / name).write_bytes(data)
    assert compilation_cache.prepared_folder() == folder
    assert sorted(path.name for path in folder.glob("[!.]*")) == ["a-cache", "notes"]


def test_a_truncated_program_is_compiled_and_stored_again(folder, tmp_path):
    script = "import jax, socmc.support.compilation_cache as c; c.use_compilation_cache(); "
    script += "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0); jax.jit(lambda x: x + 1)(1.0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    (entry,) = folder.glob("*lambda*-cache")
    assert compilation_cache.prepared_folder() and entry.exists()
    os.truncate(entry, 100)
    subprocess.run([sys.executable, "-c", script], check=True)
    assert zlib.decompress(entry.read_bytes())


def test_trimming_reaches_into_the_autotuning_folder(folder, monkeypatch):
    monkeypatch.setattr(compilation_cache, "_MOST_BYTES", 2 * len(WHOLE))
    (autotune := folder / "xla_gpu_per_fusion_autotune_cache_dir").mkdir()
    paths = [autotune / "old.textproto", folder / "old-cache", autotune / "new.textproto", folder / "new-cache"]
    for age, path in enumerate(paths, 1):
        path.write_bytes(WHOLE)
        os.utime(path, (age, age))
    os.utime(autotune, (0, 0))
    assert compilation_cache.prepared_folder() == folder
    assert [path.exists() for path in paths] == [False, False, True, True]


@pytest.mark.parametrize(
    ("outer", "inner", "is_used"), [(0o777, 0o700, False), (0o700, 0o1777, False), (0o1777, 0o755, True)]
)
def test_a_folder_that_others_can_write_is_not_used(folder, outer, inner, is_used):
    folder.parent.chmod(outer)
    folder.chmod(inner)
    if is_used:
        assert compilation_cache.prepared_folder() == folder
    else:
        with pytest.warns(SocmcWarning, match="Others can write in .*SOCMC_CACHE"):
            assert compilation_cache.prepared_folder() is None


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"},
            4,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("", {}, 64),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in (
        {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == cores


@pytest.mark.parametrize(
    ("asked", "given"), [(None, ["3", "5", "7", "3"]), (2, ["3,5", "7,3"]), (0, [""]), (8, ["3,5,7"])]
)
def test_local_jobs_share_the_cores_and_take_the_gpus_in_turn(monkeypatch, asked, given):
    monkeypatch.setattr(os, "environ", {"CUDA_VISIBLE_DEVICES": "3,5,7"})
    monkeypatch.setattr(local_gpus, "usable_cores", lambda: 16)
    callback, words = local_gpus.NoteGpus(), ["shard.index=range(3)", "seed=1,2", "out=x"]
    callback.on_multirun_start(SimpleNamespace(hydra=SimpleNamespace(overrides=SimpleNamespace(task=words))))
    assert os.environ["SOCMC_CORES"] == "2"
    callback.on_multirun_end(None)
    assert "SOCMC_CORES" not in os.environ
    for number, expected in enumerate(given):
        os.environ.update(SUBMITIT_LOCAL_JOB_ID="1", CUDA_VISIBLE_DEVICES="0")
        local_gpus.take_turn(SimpleNamespace(launcher={"gpus_per_node": asked}, job=SimpleNamespace(num=number)))
        assert os.environ["CUDA_VISIBLE_DEVICES"] == expected
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
