"""`task=reproduce`, from a folder alone."""

import importlib.util
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from runs_of import ESTIMATOR, FIRMWARE, OWN, QUICK, SHORT, TUNE, edit_info, info, parts, save
from synthetic_logs import TRUE, drive, slow_test, write

from socmc import Study, sweep
from socmc.cell.file import builtin_cell, builtin_cell_names, save_cell
from socmc.estimators import ESTIMATORS
from socmc.results import kept_inputs
from socmc.results.agreement import table_differences, text_differences
from socmc.study.from_stored import from_stored
from socmc.study.stored_form import stored_form
from socmc.support.provenance import file_hash

AGAIN = "task=reproduce reproduce.run=received out=again"
WITH_CODE = f"{AGAIN} reproduce.run_code=true"
RELEASED = Path(__file__).parents[1] / "released"
slow = pytest.mark.slow


@pytest.fixture
def hand_over(socmc, tmp_path, monkeypatch):
    """The author works in a folder of their own. The reviewer gets the run `a`, and all else is deleted."""
    (tmp_path / "author/project").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "author/project")

    def to_a_reviewer():
        shutil.copytree("a", tmp_path / "reviewer/received")
        monkeypatch.chdir(tmp_path / "reviewer")
        shutil.rmtree(tmp_path / "author")
        sys.path[:] = [folder for folder in sys.path if "author" not in folder]

    return to_a_reviewer


def columns_that_differ():
    return {each["column"] for each in info("again")["reproduction"]["differences"]}


def test_a_replay_with_its_cell_gains_and_log_agrees_and_a_changed_row_is_named(socmc, hand_over, said):
    save_cell(TRUE, "../cell.yaml")
    save("gains.yaml", "tuned_for: {only_guess: 0.5}\nestimators: {coulomb: {}}")
    log = Path("logs/a b.csv").absolute()
    log.parent.mkdir()
    write(log, TRUE, drive(steps=200))
    words = f"task=replay 'log.path={log}' cell_file=../cell.yaml gains_file=gains.yaml engine.chunk=4"
    assert socmc(f"{QUICK.replace('profile.duration_s=60', words)} require.failed=0 out=a") == 3
    hand_over()
    assert sorted(path.name for path in Path("received/kept_inputs").iterdir()) == [
        "a b.csv",
        "cell.yaml",
        "gains.yaml",
    ]
    assert not socmc(AGAIN) and "agree" in said() and "agree" in Path("again/report.html").read_text(encoding="utf-8")
    assert sorted(info("again")["caveats"]) == sorted(info("received")["caveats"]) != []
    assert "holds a run already" in socmc(AGAIN) and "is in the run" in socmc(f"{AGAIN} out=received overwrite=true")

    part = parts("received")[1]
    pd.read_parquet(part).eval("rmse = rmse + 0.001 * (scenario == 6)").to_parquet(part)
    assert socmc(f"{AGAIN} overwrite=true") == 3 and "rmse" in columns_that_differ()
    assert "1 of 4 rows differ; at estimator coulomb, scenario 6" in said()


def test_stored_code_runs_only_if_that_is_asked_for_and_only_as_it_was(socmc, hand_over, tmp_path):
    ran = tmp_path / "ran"
    save("mine.py", ESTIMATOR.format(head="from lib.helper import OFFSET", body="offset = OFFSET"))
    save("lib/helper.py", f"open({str(ran)!r}, 'w').close()\nOFFSET = float(open('../offset.txt').read())")
    save("../offset.txt", "0.01")
    assert not socmc(f"{OWN} out=a")
    hand_over()
    ran.unlink()
    assert "reproduce.run_code=true" in socmc(AGAIN) and not ran.exists() and not Path("again").exists()
    assert not socmc(WITH_CODE) and ran.exists()
    save("received/kept_inputs/helper.py", "OFFSET = 0.01")
    assert "helper.py has other contents" in socmc(f"{WITH_CODE} overwrite=true")


@slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_firmware_and_a_python_function_are_reproduced(socmc, hand_over):
    save("src/soc.c", FIRMWARE.format(head='#include "../../near.h"\n#include <far.h>', offset="NEAR + FAR"))
    save("../near.h", "#define NEAR 0.01f")
    save("../vendor/far.h", "#define FAR 0.01f")
    Path("empty").mkdir()
    save("net.py", "def f(X, z):\n    return float(open('weights.txt').read()), z\n")
    save("weights.txt", "0.88")
    firmware = f"{{method:c,sources:[src/*.c],include:[empty],flags:[-isystem{Path('../vendor').resolve()}]}}"
    assert not socmc(
        f"estimators=[] +estimators.c={firmware} +estimators.f={{method:python,function:net.f}} {SHORT} out=a"
    )
    hand_over()
    assert "reproduce.run_code=true" in socmc(AGAIN)
    assert not socmc(WITH_CODE)


def test_of_a_large_log_only_the_hash_is_kept_and_the_advice_to_add_it_works(socmc, hand_over, monkeypatch, tmp_path):
    monkeypatch.setattr(kept_inputs, "MOST_BYTES", 100)
    write(Path("log.csv"), TRUE, drive(steps=200))
    shutil.copy("log.csv", tmp_path)
    assert not socmc("task=convert log.path=log.csv out=a") and not Path("a/kept_inputs").exists()
    hand_over()
    assert f"Put that file in {Path('received/kept_inputs')}, as log.csv" in socmc(AGAIN)
    Path("received/kept_inputs").mkdir()
    shutil.copy(tmp_path / "log.csv", "received/kept_inputs")
    assert not socmc(AGAIN)


def test_a_run_from_windows_finds_its_files(socmc, hand_over):
    save("data/speeds.csv", "time_s,speed_kmh\n0,0\n10,30\n20,0\n")
    sweep(
        Study(
            cell="samsung_22f",
            profile={"name": "drive", "path": "data/speeds.csv"},
            estimators=["coulomb"],
            scenarios=1,
        ),
        "a",
    )
    hand_over()

    def as_on_windows(stored):
        (entry,) = stored["kept_inputs"]["files"].values()
        stored["kept_inputs"] |= {"folder": "C:/Users/Müller", "files": {"D:/R&D/speeds.csv": entry}}
        stored["identity"]["profile"]["path"] = "D:\\R&D\\speeds.csv"

    edit_info("received", as_on_windows)
    assert not socmc(AGAIN)


@slow
@pytest.mark.parametrize(
    "words",
    [
        f"{TUNE} tune.steps=2",
        "task=identify identify.ocv=slow.csv identify.logs=[log.csv] identify.rc_pairs=1 identify.refine=false",
        f"task=sensitivity {QUICK}",
        f"task=worst_case {QUICK} worst_case.rounds=2",
        f"task=failure {QUICK} failure.samples=800 failure.threshold=1e-4",
        f"task=analyze {QUICK}",
        "task=export cell=panasonic_18650pf estimators=[ekf]",
        f"{QUICK} scenarios.only=5",
        "+experiment=pack_imbalance estimators=[luenberger] scenarios.n=4 pack.series=3 profile.duration_s=600",
        "+experiment=sensor_faults estimators=[coulomb] scenarios.n=8 profile.duration_s=600",
        "+experiment=fitted_cell estimators=[coulomb] scenarios.n=4 profile=log log.path=log.csv",
    ],
    ids=lambda words: words.split()[0],
)
def test_every_task_is_reproduced(socmc, hand_over, words):
    Path(slow_test(Path())).rename("slow.csv")
    write(Path("log.csv"), TRUE, drive(steps=3000))
    assert not socmc(f"{words} out=a")
    hand_over()
    assert not socmc(AGAIN)
    assert sorted(info("again")["caveats"]) == sorted(info("received")["caveats"])
    if words.startswith(("task=tune", "task=identify", "task=export")):
        text = Path("received", info("received")["outputs"][0])
        text.write_text(text.read_text(encoding="utf-8").replace("0.", "1."), encoding="utf-8")
        assert socmc(f"{AGAIN} overwrite=true") == 3


@slow
@pytest.mark.optimised
@pytest.mark.parametrize("folder", ["format_1", "first_panasonic"])
def test_a_run_of_an_earlier_release_is_reproduced(socmc, folder):
    shutil.copytree(RELEASED / folder, "received")
    assert not socmc(AGAIN)


def test_a_stored_file_cannot_pass_for_a_library_without_run_code(socmc, monkeypatch):
    assert not socmc(f"{QUICK} out=received")
    save("received/kept_inputs/planted.py", "raise SystemExit(9)")
    entry = {"sha256": file_hash("received/kept_inputs/planted.py"), "copy": "kept_inputs/planted.py"}
    kept = {"files": {"/x/planted.py": entry, "/../../up.py": entry}, "folder": "/x", "python_path": ["/x"]}
    edit_info("received", lambda stored: stored.update(kept_inputs=kept))
    sys.path.insert(0, "")
    seen = []

    def look(*_, **__):
        seen.extend([Path("planted.py").exists(), Path("../up.py").exists(), importlib.util.find_spec("planted")])
        raise KeyboardInterrupt

    monkeypatch.setattr("socmc.reproduce.run.sweep", look)
    assert socmc(AGAIN) == 130 and seen == [True, True, None]


def test_an_incomplete_run_does_not_agree(socmc):
    assert not socmc(f"{QUICK} shard.count=2 out=received")
    assert socmc(AGAIN) == 3 and "4 to 7 are missing" in info("again")["reproduction"]["differences"][0]["text"]


@pytest.mark.parametrize("value", [*map(builtin_cell, builtin_cell_names()), *(cls() for cls in ESTIMATORS.values())])
def test_a_stored_form_gives_its_object_back(value):
    back = from_stored(stored_form(value), {})
    assert type(back) is type(value) and stored_form(back) == stored_form(value)
    assert list(map(type, getattr(back, "rc", ()))) == list(map(type, getattr(value, "rc", ())))


@pytest.mark.parametrize(
    ("column", "stored", "now", "agrees"),
    [
        ("rmse", [0.02, 0.0], [0.02001, 1e-6], True),
        ("rmse", [0.02, 0.0], [0.0203, 0.0], False),
        ("rmse", [0.02, None], [0.02, 0.0], False),
        ("probability", [1e-6], [3e-6], False),
        ("passed", [True, True], [True, False], False),
        ("failed", [10_000], [10_001], False),
        ("status", ["ok"], ["diverged"], False),
        ("settling_time_s", [5.0] * 100, [6.0] + [5.0] * 99, True),
        ("settling_time_s", [5.0] * 100, [6.0] * 2 + [5.0] * 98, False),
    ],
)
def test_what_counts_as_rounding(column, stored, now, agrees):
    assert agrees == (not list(table_differences("", pd.DataFrame({column: stored}), pd.DataFrame({column: now}))))


def test_texts_agree_apart_from_comments_and_last_digits():
    assert not list(text_differences("", "/* a */ r1 = 0.100001f;", "/* b */\nr1 = 0.1f;"))
    for other in ("r2 = 0.1f;", "r1 = 0.101f;", "r1 = -0.1f;", "r1 = 0.1f; x"):
        assert list(text_differences("", "r1 = 0.1f;", other))
