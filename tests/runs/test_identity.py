"""A run's identity covers everything that decides its results."""

import importlib
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import caveats
import pandas as pd
import pytest
import yaml
from runs_of import ESTIMATOR, FIRMWARE, OWN, QUICK, SHORT, as_an_earlier_release_stored_it, info, rows, save

from socmc import InputError, SocmcWarning, Study, summarize, sweep
from socmc.cell import builtin_cell, load_cell, save_cell
from socmc.foreign.dependencies import without_toolchains
from socmc.profiles import Dst
from socmc.results import RunFolder, Shard
from socmc.results.identity import differences_from, run_id
from socmc.scenarios import Grid
from socmc.support import provenance
from socmc.support.caveat import Code
from socmc.verdict.findings import rows_of_another_socmc

DIFFERENT = "holds a different run"
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def study_of(estimator):
    return Study(cell="samsung_pgf_20c", profile=Dst(duration_s=30), estimators={"mine": estimator}, scenarios=2)


@pytest.mark.parametrize(
    ("head", "body", "file"),
    [
        ("from helper import OFFSET", "offset = OFFSET", "helper.py"),
        ("", "import helper; offset = helper.OFFSET", "helper.py"),
        ("from package.outer import OFFSET", "offset = OFFSET", "package/inner.py"),
        ("OFFSET = __import__('hel' + 'per').OFFSET", "offset = OFFSET", "helper.py"),
        ("", "offset = __import__('hel' + 'per').OFFSET", "helper.py"),
        ("OFFSET = float(open('table.txt').read()[9:])", "offset = OFFSET", "table.txt"),
    ],
)
def test_an_edit_to_anything_that_an_estimator_uses_makes_another_run(socmc, head, body, file):
    save("mine.py", ESTIMATOR.format(head=head, body=body))
    save("package/outer.py", "from .inner import OFFSET")
    save(file, "OFFSET = 0.0")
    command = f"{OWN} require.failed=0 shard.count=2"
    assert not socmc(f"{command} out=a")
    save(file, "OFFSET = 0.3")  # As long as before, and within the same second, which __pycache__ would miss.
    complaint = socmc(f"{command} shard.index=1 out=a")
    assert DIFFERENT in complaint and file in complaint


def test_the_edited_code_is_what_runs_and_an_unrelated_file_changes_nothing(socmc):
    save("mine.py", ESTIMATOR.format(head="from helper import OFFSET", body="offset = OFFSET"))
    save("helper.py", "OFFSET = 0.0")
    assert not socmc(f"{OWN} require.failed=0 out=a")
    save("unrelated.py", "")
    assert not socmc(f"{OWN} require.failed=0 out=a")
    assert set(info("a")["identity"]["files"]) == {"mine.py", "helper.py"}
    save("helper.py", "OFFSET = 0.3")
    assert socmc(f"{OWN} require.failed=0 out=b") == 3


def test_a_module_that_is_edited_after_its_import_is_not_taken_for_the_new_version(socmc):
    save("mine.py", ESTIMATOR.format(head="from helper import OFFSET", body="offset = OFFSET"))
    save("helper.py", "OFFSET = 0.0")
    sys.path.append(os.getcwd())
    mine = importlib.import_module("mine")
    study_of(mine.Mine())
    save("helper.py", "OFFSET = 0.25")
    with pytest.warns(SocmcWarning, match="helper.py has changed since it was read"):
        sweep(study_of(mine.Mine()), "a")
    for name in ("helper", "mine"):
        importlib.reload(sys.modules[name])
    with pytest.raises(InputError, match=DIFFERENT):
        sweep(study_of(mine.Mine()), "a")


def test_a_class_from_a_notebook_is_known_by_its_code_and_the_variables_that_it_uses(socmc):
    def typed(head):
        exec(ESTIMATOR.format(head=head, body="offset = helper()"), names := {"__name__": "notebook"})
        return study_of(names["Mine"]())

    sys.modules["notebook"] = type(sys)("notebook")
    try:
        for _ in range(2):
            sweep(typed("OFFSET = 0.0\ndef helper(): return OFFSET"), "a")
        for head in ("OFFSET = 0.1\ndef helper(): return OFFSET", "OFFSET = 0.0\ndef helper(): return 1 - OFFSET"):
            with pytest.raises(InputError, match="code.estimators.mine"):
                sweep(typed(head), "a")
    finally:
        del sys.modules["notebook"]


def test_a_python_functions_import_on_a_late_branch_counts(socmc, studies):
    save("net.py", "def f(X, z):\n    if X[1] < 0:\n        import late\n    return 0.5, z\n")
    save("late.py", "")
    assert not socmc("estimators=[] +estimators.f={method:python,function:net.f}")
    assert set(studies[0].plan.inputs) == {"net.py", "late.py"}


def build(name, value):
    save("offset.c", f"float offset(void) {{ return {value}; }}")
    Path("lib").mkdir(exist_ok=True)
    subprocess.run(["cc", "-fPIC", "-c", "offset.c", "-o", "lib/offset.o"], check=True)
    Path("lib/liboffset.a").unlink(missing_ok=True)
    commands = {
        "archive": ["ar", "rc", "lib/liboffset.a", "lib/offset.o"],
        "thin": ["ar", "rcT", "lib/liboffset.a", "lib/offset.o"],
        "shared": ["cc", "-shared", "lib/offset.o", "-o", "lib/liboffset.so"],
    }
    subprocess.run(commands[name], check=True)


@needs_cc
@pytest.mark.parametrize(
    ("flags", "variable", "file"),
    [
        ("-isystem,inc", None, "inc/offset.h"),
        ("-idirafter,inc", None, "inc/offset.h"),
        ("", "C_INCLUDE_PATH", "inc/offset.h"),
        ("@flags.txt", None, "flags.txt"),
        ("-Iinc,-MP,-Xlinker,-Map=out.map", None, "inc/offset.h"),
    ],
)
def test_every_header_of_the_users_counts_and_none_of_the_toolchains(
    socmc, studies, monkeypatch, flags, variable, file
):
    save("soc.c", FIRMWARE.format(head="#include <math.h>\n#include <offset.h>", offset="OFFSET"))
    save("inc/offset.h", "#define OFFSET 0")
    save("flags.txt", "-Iinc")
    save("out.map", "of the last build")
    if variable:
        monkeypatch.setenv(variable, "inc")
    assert not socmc(f"estimators=[] +estimators.c={{method:c,sources:[soc.c],flags:[{flags}]}}")
    assert set(studies[0].plan.inputs) == {"soc.c", "inc/offset.h", file}


@needs_cc
@pytest.mark.parametrize("kind", ["archive", *(pytest.param(k, marks=pytest.mark.slow) for k in ("thin", "shared"))])
def test_a_library_that_is_linked_by_name_counts(socmc, kind):
    save("soc.c", FIRMWARE.format(head="float offset(void);", offset="offset()"))
    flags = f"-Llib,-loffset,'-Wl,-rpath,{Path('lib').absolute()}'"
    command = f'estimators=[] "+estimators.c={{method:c,sources:[soc.c],flags:[{flags}]}}" {SHORT} out=a'
    build(kind, "0.0f")
    assert not socmc(f"{command} require.failed=0")
    build(kind, "0.3f")
    complaint = socmc(f"{command} require.failed=0")
    assert DIFFERENT in complaint and "files.lib/" in complaint


@needs_cc
def test_flags_in_the_compilers_variable_count(socmc, monkeypatch):
    save("soc.c", FIRMWARE.format(head="", offset="OFFSET"))
    command = f"estimators=[] +estimators.c={{method:c,sources:[soc.c]}} {SHORT} shard.count=2 out=a"
    monkeypatch.setenv("CC", "cc -DOFFSET=0")
    assert not socmc(command)
    monkeypatch.setenv("CC", "cc -DOFFSET=1")
    assert "code.CC" in socmc(command)


def test_a_moved_file_is_the_same_file_but_two_that_change_places_are_not():
    stored = {"identity_version": 2, "identity": {"files": {"C:\\a\\x.h": "1", "b/x.h": "2", "c/x.h": "3"}, "n": 1}}
    moved = {"files": {"/mnt/x.h": "1", "b/x.h": "2", "c/x.h": "3"}, "n": 1.0, "later": None}
    assert not differences_from(stored, moved) and run_id(moved) == run_id(stored["identity"])
    assert len(differences_from(stored, moved | {"files": {"/mnt/x.h": "1", "b/x.h": "3", "c/x.h": "2"}})) == 2
    assert differences_from(stored, moved | {"files": moved["files"] | {"d/x.h": "1"}})


@pytest.mark.slow
def test_an_earlier_releases_run_resumes_unless_its_rows_show_that_the_code_has_changed(socmc, said):
    save("mine.py", ESTIMATOR.format(head="from helper import OFFSET", body="offset = OFFSET"))
    save("helper.py", "OFFSET = 0.0")
    command = f"{OWN} require.failed=0 shard.count=2"
    assert not socmc(f"{command} out=a")
    as_an_earlier_release_stored_it("a", ["mine.py"])
    shutil.copytree("a", "b")
    assert not socmc(f"{command} shard.index=1 out=a") and len(rows("a")) == 8
    assert caveats.codes(caveats.of_folder("a"))[0] == Code.INPUTS_NOT_RECORDED
    assert rows_of_another_socmc(RunFolder("a"))[0] in said()
    save("helper.py", "OFFSET = 0.3")
    for out in "ab":
        assert DIFFERENT in socmc(f"{command} shard.index=1 out={out}")


def test_a_run_records_its_socmc_and_says_which_rows_are_from_another(socmc, said, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "source_hash", lambda: "0123456789ab")
        patch.setattr(provenance, "_commit", lambda: "f" * 40)
        assert not socmc(f"{QUICK} shard.count=4 out=a")
    assert info("a")["socmc"] == {"version": "0.1.0", "commit": "f" * 40, "source": "0123456789ab"}
    assert not socmc(f"{QUICK} out=a")
    (note,) = rows_of_another_socmc(RunFolder("a"))
    assert "2 scenarios" in note and "commit ffffffffffff" in note and note in said()
    assert note in Path("a/report.html").read_text(encoding="utf-8") and note in summarize("a")._repr_html_()
    assert not socmc(f"{QUICK} out=a overwrite=true") and not rows_of_another_socmc(RunFolder("a"))


@pytest.mark.parametrize("name", ["panasonic_18650pf", "a123_26650"])
def test_a_cell_is_the_same_with_its_keys_sorted(tmp_path, name):
    cell, path = builtin_cell(name), tmp_path / "cell.yaml"
    save_cell(cell, path)
    document = yaml.safe_load(path.read_text(encoding="utf-8"))
    path.write_text(yaml.safe_dump(document, sort_keys=True))
    assert load_cell(path) == cell
    path.write_text(yaml.safe_dump(document | {"correlation_order": document["correlation_order"][1:]}))
    with pytest.raises(InputError, match="correlation_order must list each factor"):
        load_cell(path)

    earlier = {key: value for key, value in document.items() if key != "correlation_order"} | {"format_version": 3}
    path.write_text(yaml.safe_dump(earlier, sort_keys=False))
    assert load_cell(path) == cell
    path.write_text(yaml.safe_dump(earlier, sort_keys=True))
    with pytest.warns(SocmcWarning, match="look sorted"):
        load_cell(path)


def test_shards_whose_factors_and_estimators_are_in_another_order_give_the_unsplit_run(socmc):
    factors = {"r0_scale": Grid((0.9, 1.1)), "soh": Grid((0.8, 1.0)), "current_bias_a": (-0.1, 0.1)}
    study = replace(study_of("coulomb"), estimators=["coulomb", "luenberger"], uncertainty=factors, scenarios=8)
    backwards = replace(study, estimators=["luenberger", "coulomb"], uncertainty=dict(reversed(factors.items())))
    sweep(study, "whole")
    for index, each in enumerate((study, backwards)):
        sweep(each, "split", shard=Shard(index, 2))
    found, whole = (rows(out).sort_values(["scenario", "estimator"], ignore_index=True) for out in ("split", "whole"))
    pd.testing.assert_frame_equal(found, whole)


def test_a_folder_that_the_user_names_inside_the_toolchains_is_the_users(tmp_path):
    root = str(tmp_path.resolve())
    files = [f"{root}/math.h", f"{root}/vendor/soc.h", "soc.c"]
    assert without_toolchains(files, [root], ["-I", root, f"-I{root}/vendor"]) == files[1:]


def test_a_resumed_run_keeps_the_files_that_it_last_read(socmc):
    for comment in ("first", "second"):
        save("gains.yaml", f"estimators: {{coulomb: {{}}}}  # {comment}")
        assert not socmc(f"{QUICK} gains_file=gains.yaml out=a")
    assert "second" in Path("a/kept_inputs/gains.yaml").read_text() and not Path("a/moved_aside").exists()
