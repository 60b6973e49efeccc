"""Nothing is destroyed until its replacement is whole, and never a file of the user's."""

import errno
import os
import random
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from runs_of import QUICK, TUNE, as_an_earlier_release_stored_it, contents, edit_info, parts, rows, save

from socmc.cell import builtin_cell, save_cell
from socmc.results import RunFolder
from socmc.results.ownership import content_hash

EXPORT = "task=export cell=samsung_22f out=a"


def fill_the_disk(patch, at):
    def fsync(descriptor, usual=os.fsync):
        if at in os.readlink(f"/proc/self/fd/{descriptor}"):
            raise OSError(errno.ENOSPC, "No space left on device")
        usual(descriptor)

    patch.setattr(os, "fsync", fsync)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
@pytest.mark.parametrize(
    ("command", "at"),
    [(QUICK, "part-"), (QUICK, "report.html"), (TUNE, "gains.yaml")],
)
def test_the_old_run_stays_whole_if_the_disk_fills_up_under_the_new_one(socmc, monkeypatch, command, at):
    assert not socmc(f"{command} out=a")
    before = contents("a")
    with monkeypatch.context() as patch:
        fill_the_disk(patch, at)
        assert "No space left" in socmc(f"{command} seed=1 overwrite=true out=a")
    assert contents("a") == before
    assert not socmc(f"{command} seed=1 overwrite=true out=a")
    assert contents("a").keys() == before.keys() and contents("a") != before and not list(Path("a").glob(".*"))


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
def test_saving_a_cell_on_a_full_disk_keeps_the_old_file_and_a_link_stays_a_link(tmp_path, monkeypatch):
    link, path = tmp_path / "link.yaml", tmp_path / "cell.yaml"
    path.write_text("old")
    link.symlink_to(path)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        fill_the_disk(patch, "cell.yaml")
        save_cell(builtin_cell("samsung_22f"), link)
    assert path.read_text() == "old"
    save_cell(builtin_cell("samsung_22f"), link)
    assert link.is_symlink() and "samsung_22f" in path.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("file", ["coulomb_adapter.c", "coulomb_ocv.c"])
def test_an_export_is_refused_rather_than_replace_an_edited_file_or_one_of_the_users(socmc, file):
    assert not socmc(f"{EXPORT} estimators=[coulomb]")
    save(f"a/{file}", "/* mine */")
    before = contents("a")
    assert file in socmc(f"{EXPORT} estimators=[coulomb,coulomb_ocv] overwrite=true") and contents("a") == before
    Path("a", file).rename("a/mine.c")
    assert not socmc(f"{EXPORT} estimators=[coulomb,coulomb_ocv] overwrite=true")


def test_an_edited_file_outlives_its_run_and_other_line_ends_are_no_edit(socmc):
    assert not socmc(f"{EXPORT} estimators=[coulomb]")
    source = Path("a/coulomb.c")
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    assert not socmc(f"{EXPORT} estimators=[coulomb]")
    save("a/coulomb.h", "/* mine */")
    assert not socmc(f"{EXPORT} estimators=[coulomb_ocv] overwrite=true")
    assert Path("a/coulomb.h").read_text() == "/* mine */" and not source.exists()


def test_what_may_be_an_edit_of_an_earlier_releases_export_is_moved_aside(socmc):
    assert not socmc(f"{EXPORT} estimators=[coulomb]")
    as_an_earlier_release_stored_it("a")
    save("a/coulomb_adapter.c", "/* mine */")
    assert not socmc(f"{EXPORT} estimators=[coulomb]")
    assert [path.read_text() for path in Path("a/moved_aside").rglob("*.?")] == ["/* mine */"]


def test_a_long_task_is_refused_for_an_edited_file_before_it_works(socmc, monkeypatch):
    RunFolder("a").claim({}, {})
    save("a/gains.yaml", "mine")
    monkeypatch.setattr("socmc.tune.run.tune_one", None)
    assert "gains.yaml was not written by socmc" in socmc("task=tune overwrite=true out=a")


@pytest.mark.slow
@pytest.mark.parametrize("again", ["task=report", QUICK, f"{QUICK} seed=1 overwrite=true"])
def test_a_signed_report_and_the_users_files_among_the_results_are_kept(socmc, again):
    assert not socmc(f"{QUICK} out=a")
    mine = {name: f"my {name}" for name in ("report.html", "junit.xml", "results/my-part-1.parquet.txt")}
    for name, text in mine.items():
        save(f"a/{name}", text)
    assert not socmc(f"{again} require.failed=0 out=a")
    kept = {path.read_bytes() for path in Path("a").rglob("*") if path.is_file()}
    assert {text.encode() for text in mine.values()} <= kept and "<html" in Path("a/report.html").read_text()


def test_a_run_json_cannot_lead_to_the_removal_of_a_file_outside_its_folder(socmc):
    RunFolder("a").claim({}, {})
    save("thesis.tex", "mine")
    edit_info("a", lambda info: info["written"].update({"../thesis.tex": [content_hash(b"mine", "")]}))
    RunFolder("a", overwrite=True).claim({"other": 1}, {})
    assert Path("thesis.tex").exists()


@pytest.mark.parametrize("is_of_an_earlier_release", [False, True])
def test_a_damaged_part_or_table_is_done_again(socmc, is_of_an_earlier_release):
    assert not socmc(f"{QUICK} engine.chunk=4 out=a")
    whole = rows("a")
    if is_of_an_earlier_release:
        as_an_earlier_release_stored_it("a")
    for path in (parts("a")[0], Path("a/summary.parquet"), Path("a/traces.parquet")):
        with path.open("r+b") as file:
            file.seek(4)
            file.write(bytes(996))
    assert not socmc(f"{QUICK} out=a") and not Path("a/moved_aside").exists()
    pd.testing.assert_frame_equal(rows("a"), whole)


@pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")
def test_any_one_changed_bit_of_a_part_is_found(tmp_path):
    folder, choose = RunFolder(tmp_path), random.Random(0)
    folder.claim({}, {})
    for _ in range(300):
        folder.write_part(0, 50, pa.table({"scenario": range(50), "rmse": [choose.random() for _ in range(50)]}))
        assert not folder.gaps(50)
        (part,) = parts(tmp_path)
        content = bytearray(part.read_bytes())
        content[choose.randrange(len(content))] ^= 1 << choose.randrange(8)
        part.with_suffix(".new").write_bytes(content)
        part.with_suffix(".new").replace(part)
        assert folder.missing(50, 50) == [(0, 50)] and not parts(tmp_path)
