import json
import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from socmc.errors import InputError
from socmc.results import FORMAT_VERSION, RunFolder

IDENTITY = {"seed": 0, "cell": {"r0_ohm": 0.02, "knots": (0.0, 1.0)}, "limit": float("nan"), "n": np.int64(3)}


@pytest.fixture
def folder(tmp_path):
    folder = RunFolder(tmp_path / "deep" / "out")
    folder.claim(IDENTITY, {"devices": ["cpu"]})
    return folder


def write(folder, *ranges):
    for start, stop in ranges:
        folder.write_part(start, stop, pa.table({"scenario": range(start, stop), "estimator": ["a"] * (stop - start)}))


def stored(folder):
    return pd.read_parquet(folder.path / "results")["scenario"].tolist()


def test_check_writes_nothing(tmp_path):
    RunFolder(tmp_path / "new").check(IDENTITY)
    assert not list(tmp_path.iterdir())


def test_the_same_run_can_claim_again_and_update(folder):
    folder.claim(IDENTITY, {"devices": ["gpu"]})
    folder.update(timings={"total_s": 2.0})
    info = json.loads((folder.path / "run.json").read_text())
    assert (info["format_version"], info["devices"], info["timings"]) == (FORMAT_VERSION, ["gpu"], {"total_s": 2.0})


def test_another_run_is_refused_by_its_differences_and_nothing_changes(folder):
    before = (folder.path / "run.json").read_bytes()
    with pytest.raises(InputError, match=r"(?s)^out: .*cell\.r0_ohm is 0.02 there and 0.03 now.*band is not set") as e:
        folder.claim(IDENTITY | {"cell": {"r0_ohm": 0.03, "knots": [0, 1]}, "band": 0.1}, {})
    assert "knots" not in str(e.value)
    assert (folder.path / "run.json").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "text", "out", "message"),
    [
        ("thesis.tex", "", ".", "thesis.tex"),
        ("file", "", "file", "is a file"),
        ("file", "", "file/below", "is a file"),
        ("run.json", "{", ".", "damaged"),
        ("run.json", "[]", ".", "damaged"),
        ("run.json", '{"format_version": 99}', ".", "Upgrade"),
    ],
)
def test_a_foreign_folder_is_refused(tmp_path, name, text, out, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"^out: .*{message}"):
        RunFolder(tmp_path / out).claim(IDENTITY, {})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, text)]


def test_reading_what_is_not_there_says_so(folder, tmp_path):
    for read in (RunFolder(tmp_path).info, folder.results, lambda: folder.read_table("summary")):
        with pytest.raises(InputError, match="^out: "):
            read()


def test_resuming_with_another_chunk_size_leaves_no_gap_or_duplicate(folder):
    write(folder, (0, 4), (8, 12))
    ranges = folder.missing(17, 3)
    assert ranges == [(4, 7), (7, 8), (12, 15), (15, 17)]
    write(folder, *ranges)
    assert stored(folder) == list(range(17))
    assert folder.missing(17, 5) == []


@pytest.mark.parametrize("size", [0, 100])
def test_a_truncated_part_is_removed_and_redone(folder, size):
    write(folder, (0, 4), (4, 8))
    last = max((folder.path / "results").iterdir())
    last.write_bytes(last.read_bytes()[:size])
    assert folder.missing(8, 4) == [(4, 8)]
    assert stored(folder) == [0, 1, 2, 3]


def test_overlapping_parts_are_not_counted_twice(folder):
    write(folder, (0, 4), (2, 6))
    write(folder, *folder.missing(6, 4))
    assert stored(folder) == list(range(6))


def test_a_write_that_dies_halfway_harms_no_reader(folder, monkeypatch):
    write(folder, (0, 4))

    def full_disk(descriptor):
        os.ftruncate(descriptor, 9)
        assert stored(folder) == [0, 1, 2, 3]
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write(folder, (4, 8))
    assert len(list((folder.path / "results").iterdir())) == 1
