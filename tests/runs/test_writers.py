"""One writer: runs that would disturb each other are refused, and shards share a folder."""

import errno
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from runs_of import QUICK, contents, info, rows

from socmc import SocmcWarning
from socmc.cli.folders import single_folder
from socmc.results import RunFolder, Shard
from socmc.support import locks

BUSY = "is writing in a"
HOLDER = """
import sys
from pathlib import Path
from socmc.support.locks import FileLock
lock = FileLock(Path(sys.argv[1]))
lock.take()
print(flush=True)
sys.stdin.read()
"""


@contextmanager
def another_run(shard):
    folder = RunFolder("a")
    with folder.in_use():
        folder.reserve(info("a")["identity"], shard=shard)
        yield


@pytest.mark.slow
def test_every_task_is_refused_while_another_run_writes_and_changes_nothing(socmc):
    assert not socmc(f"{QUICK} out=a")
    before = contents("a")
    with another_run(Shard()):
        for words in ("", "overwrite=true", "seed=1 overwrite=true", "shard.count=2", "task=analyze overwrite=true"):
            assert BUSY in socmc(f"{QUICK} {words} out=a")
        assert BUSY in socmc("task=export cell=samsung_22f estimators=[coulomb] overwrite=true out=a")
        assert contents("a") == before
        assert not socmc("task=report out=a")
    assert not socmc(f"{QUICK} out=a") and not list(Path("a").glob(".*"))


def test_shards_share_a_folder_unless_they_have_scenarios_in_common(socmc):
    assert not socmc(f"{QUICK} shard.count=4 out=a")
    with another_run(Shard(1, 4)):
        for words in ("shard.count=4 shard.index=1", "shard.count=2", "shard.count=8 shard.index=3", ""):
            assert "shard 1 of 4 " + BUSY in socmc(f"{QUICK} {words} out=a")
        assert not socmc(f"{QUICK} shard.count=2 shard.index=1 out=a")
    assert rows("a").scenario.tolist() == [0, 1, 4, 5, 6, 7]


def test_two_shards_overlap_just_when_their_spans_do():
    shards = [Shard(index, count) for count in range(1, 7) for index in range(count)]
    for one in shards:
        for other in shards:
            assert one.overlaps(other) == bool(set(range(*one.span(60))) & set(range(*other.span(60))))


def test_a_lock_blocks_while_its_process_lives_and_not_after_a_kill(socmc):
    Path("a").mkdir()
    command = [sys.executable, "-c", HOLDER, "a/.socmc-writer-0-of-1.lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert f"process {holder.pid} on" in socmc(f"{QUICK} out=a")
        holder.kill()
    assert Path("a/.socmc-writer-0-of-1.lock").exists() and not socmc(f"{QUICK} out=a")


def test_processes_that_take_and_remove_one_lock_never_hold_it_together(tmp_path):
    script = """
from pathlib import Path
from socmc.support import locks
locks._RETRY_S = 0
for _ in range(300):
    lock = locks.FileLock(Path("lock"))
    lock.take()
    Path("count").write_text(str(int(Path("count").read_text()) + 1))
    lock.release()
"""
    (tmp_path / "count").write_text("0")
    processes = [subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) for _ in range(3)]
    assert [process.wait() for process in processes] == [0] * 3 and (tmp_path / "count").read_text() == "900"


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_lock_without_waiting", unsupported)
    with pytest.warns(SocmcWarning, match="has no locks"):
        RunFolder(tmp_path).claim({}, {})
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]


def test_commands_that_start_together_get_folders_of_their_own(socmc):
    with single_folder(None, False, "sweep") as one, single_folder(None, False, "sweep") as other:
        assert one != other
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("words", [("band=0.05", "band=1e-9"), ("shard.index=0", "shard.index=1")])
def test_of_two_commands_that_start_together_none_passes_on_the_others_rows(tmp_path, words):
    are_shards = "shard" in words[0]
    common = "shard.count=2 band=1e-9" if are_shards else "overwrite=true"
    command = f"{QUICK} require.failed=0 {common} out=a".split()
    options = {"cwd": tmp_path, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-m", "socmc", *command, word], **options) for word in words]
    complaints = [process.communicate()[1] for process in processes]
    codes = [process.returncode for process in processes]
    if are_shards:
        assert sorted(codes) in ([0, 3], [3, 3])
    else:
        assert codes in ([0, 3], [1, 3], [0, 1]) and (1 in codes) == (BUSY in "".join(complaints))
    assert rows(tmp_path / "a").scenario.tolist() == list(range(8)) and rows(tmp_path / "a").passed.nunique() == 1
