"""Runs are stopped at seeded points, and the rules are checked there and after resuming.

A kill leaves just what is on the disk at that moment. So the folder is copied before each change that a run makes to
it, and a copy stands for a run that was killed there.
"""

import os
import random
import shutil
import threading
from pathlib import Path

import caveats
import pandas as pd
import pytest
from known_log import frame
from runs_of import QUICK, TUNE, contents, info, rows, save

from socmc import InputError
from socmc.results import RunFolder

FAILING = f"{QUICK} band=0.00001 engine.chunk=2 require.failed=0"
EXPORT = "task=export cell=samsung_22f"
PASSING = f"{QUICK} require.failed=0"
slow = pytest.mark.slow
CASES = [
    pytest.param(None, FAILING, 3, 3, id="a sweep"),
    pytest.param(None, f"{FAILING} deadline_s=55 require.failed=8 require.caveats=0", 3, 8, id="caveat", marks=slow),
    pytest.param(f"{FAILING} shard.count=2", f"{FAILING} shard.count=2 shard.index=1", 3, 8, id="shard", marks=slow),
    pytest.param(PASSING, f"{FAILING} overwrite=true", 3, 20, id="a sweep over a sweep", marks=slow),
    pytest.param(
        f"{EXPORT} estimators=[pi]", f"{EXPORT} estimators=[coulomb] overwrite=true", 0, 15, id="C", marks=slow
    ),
    pytest.param(PASSING, "task=convert log.path=log.csv overwrite=true", 0, 25, id="convert over a sweep"),
    pytest.param(TUNE, f"{TUNE} seed=1 overwrite=true", 0, 4, id="tune", marks=slow),
    pytest.param(None, f"task=analyze {QUICK}", 0, 4, id="analyze", marks=slow),
]


def states_on_the_way(socmc, monkeypatch, command):
    copies, copying = [], threading.RLock()

    def watched(change):
        def changing(*args, **kwargs):
            with copying:
                if Path("a").exists():
                    copies.append(shutil.copytree("a", f"killed/{len(copies)}", ignore_dangling_symlinks=True))
                return change(*args, **kwargs)

        return changing

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        code = socmc(f"{command} out=a")
    return code or 0, copies


def different(copies):
    """Many changes are only to a lock."""
    by_files = {}
    for copy in copies:
        files = (path for path in Path(copy).rglob("*") if path.suffix != ".lock")
        by_files[frozenset((path.relative_to(copy), path.stat().st_size) for path in files)] = copy
    return list(by_files.values())


def results(folder):
    """The files that do not hold a date or a path."""
    return {name: digest for name, digest in contents(folder).items() if not name.endswith(("json", "html", "xml"))}


@pytest.mark.parametrize(("earlier", "command", "code", "stops"), CASES)
def test_a_run_that_is_killed_anywhere_loses_nothing_passes_nothing_and_resumes(
    socmc, monkeypatch, earlier, command, code, stops
):
    frame().to_csv("log.csv", index=False)
    old = old_identity = None
    if earlier:
        assert not socmc(f"{earlier} out=a")
        save("a/notes.txt", "mine")
        old, old_identity = results("a"), info("a")["identity"]
    found, copies = states_on_the_way(socmc, monkeypatch, command)
    assert found == code
    shutil.move("a", "whole")
    copies = different(copies)
    assert len(copies) > 5

    for copy in random.Random(command).sample(copies, min(stops, len(copies))):
        shutil.copytree(copy, "a")
        if Path("a/results").exists():
            assert all(path.match("part-*.parquet") for path in Path("a/results").iterdir())
        if "overwrite" in command:
            RunFolder("a").complete_replacement()
            is_old = info("a")["identity"] == old_identity
            assert results("a") == (old if is_old else results("whole")), copy
        elif code:
            assert socmc("task=report out=a"), copy
        shutil.rmtree("a")

        shutil.copytree(copy, "a")
        assert (socmc(f"{command} out=a") or 0) == code, copy
        assert contents("a").keys() == contents("whole").keys() and not list(Path("a").glob(".*")), copy
        if code:
            pd.testing.assert_frame_equal(rows("a"), rows("whole"))
            assert caveats.of_folder("a") == caveats.of_folder("whole")
        else:
            assert results("a") == results("whole")
        shutil.rmtree("a")


def test_a_run_that_is_half_moved_into_place_is_not_read_and_the_advice_finishes_it(socmc, monkeypatch):
    assert not socmc(f"{PASSING} out=a")
    _, copies = states_on_the_way(socmc, monkeypatch, f"{FAILING} overwrite=true")
    half = [copy for copy in copies if Path(copy, ".socmc-moving/run.json").exists()][3]
    with pytest.raises(InputError, match=f"task=report out={half}"):
        RunFolder(half).results()
    assert socmc(f"task=report out={half}") == 3
