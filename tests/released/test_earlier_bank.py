"""What was stored by the `bank_ekf` that did not learn the capacity: states on devices, gains and unfinished sweeps.

The released exports saved the states in earlier_bank_states.json, after 900 s of rest at SOC 0.62.
Never write them anew.
"""

import ctypes
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from c_library import DAMAGED, OK, OTHER_VERSION, Library

from socmc import Study, simulate, summarize, sweep
from socmc.cell import Pack
from socmc.estimators import BankEkf
from socmc.profiles import Dst
from socmc.results import RunFolder
from socmc.tune import with_gains

STATES = json.loads(Path(__file__).with_name("earlier_bank_states.json").read_text())
needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
RELEASED_GAINS = """
format_version: 1
tuned_for: {cell: samsung_22f, dt_s: 1.0}
estimators:
  bank_ekf: {method: bank_ekf, p0: 0.25, count_error: 0.004, current_bias_a: 0.011, prior_load_a: 0.55,
    prior_load_share: 0.9, rest_error_v: 0.002, rest_error_soc: 0.001, hysteresis_error: 0.7,
    rest_error_time_s: 14400.0, load_error: 0.152, load_error_time_s: 3600.0, r: 0.01176, r_load: 1.244,
    r_residual: 18.0, q_residual: 6.0e-06, q_jump: 250.0, members: 2}
"""


def library_for(key, folder):
    bank = BankEkf(members=3 if "three members" in key else 2)
    pack = Pack(series=3, method="bar_delta") if "pack" in key else None
    study = Study(cell=key.split()[0], profile=Dst(duration_s=60), estimators={"e": bank}, pack=pack)
    return study, Library(study, folder)


def restored(library, function, saved, size=None):
    buffer = np.frombuffer(saved, np.uint8)
    return getattr(library.c, function)(library.state.ctypes, buffer.ctypes, ctypes.c_size_t(size or len(saved)))


@needs_gcc
@pytest.mark.parametrize(
    "key",
    [
        "samsung_pgf",
        pytest.param("panasonic_18650pf", marks=pytest.mark.slow),
        pytest.param("hysteresis_18650 with three members", marks=pytest.mark.slow),
    ],
)
def test_a_device_restores_the_state_that_the_released_export_saved(key, tmp_path):
    study, library = library_for(key, tmp_path)
    saved = bytes.fromhex(STATES[key]["bytes"])
    assert restored(library, "e_restore", saved[:20] + b"\xff" + saved[21:]) == DAMAGED
    assert restored(library, "e_restore", saved, len(saved) - 1) == DAMAGED
    assert restored(library, "e_restore", bytes.fromhex(STATES["samsung_22f in a pack"]["bytes"])) == OTHER_VERSION
    assert not library.state.any()

    assert restored(library, "e_restore", saved) == OK and library("wake", 60.0) == OK
    found = library("step", 0.0, 0.0, False)
    assert found.soc == pytest.approx(STATES[key]["soc"], abs=1e-5) and found.status == OK
    assert found.estimated_capacity_ah == pytest.approx(study.cell.capacity_ah)
    soc, status = library.run(np.zeros(300), np.full(300, float(study.estimator_model.ocv(0.62)[0])))
    assert abs(soc - 0.62).max() < 0.01 and not status.any()
    if "members" not in key:  # A program that passes the new size passes all of the earlier state.
        assert len(saved) <= library.code.state_bytes + 12


@pytest.mark.slow
@needs_gcc
def test_a_pack_keeps_the_differences_between_its_cells(tmp_path):
    key = "samsung_22f in a pack"
    study, library = library_for(key, tmp_path)
    assert restored(library, "e_pack_restore", bytes.fromhex(STATES[key]["bytes"])) == OK
    library.c.e_pack_cell_soc.restype = ctypes.c_float
    socs = [library.c.e_pack_cell_soc(library.state.ctypes, cell) for cell in range(3)]
    ocvs_v = [float(study.estimator_model.ocv(soc)[0]) for soc in (*socs, 0.62)]
    assert np.subtract(ocvs_v[:3], ocvs_v[3]) == pytest.approx([-0.02, 0.0, 0.02], abs=0.001)


def test_released_gains_load_and_find_the_truth(tmp_path):
    (tmp_path / "gains.yaml").write_text(RELEASED_GAINS)
    study = Study(cell="samsung_22f", profile=Dst(duration_s=900), estimators=["bank_ekf"], scenarios=1)
    tuned = with_gains(study, tmp_path / "gains.yaml")
    assert tuned.designed["bank_ekf"].q_jump == 250 and abs(simulate(tuned).final_error.item()) < 0.01


@pytest.mark.slow
def test_an_unfinished_sweep_keeps_its_rows_aside_and_computes_them_anew(socmc, said):
    stored = Path(__file__).with_name("second_panasonic")
    command = (
        "+experiment=fitted_cell scenarios.n=8 engine.chunk=4 profile.duration_s=120 estimators=[ekf,bank_ekf] "
        "model.cell=panasonic_18650pf out=a"
    )
    shutil.copytree(stored, "a")
    first, kept = sorted(Path("a/results").iterdir())
    first.unlink()
    assert not socmc(command)
    text = said()
    assert "bank_ekf gave other results then" in text and "moved_aside/1" in text and "earlier fit" in text
    assert Path("a/moved_aside/1/results", kept.name).read_bytes() == (stored / "results" / kept.name).read_bytes()

    now, then = (pd.read_parquet(path / "results").set_index(["estimator", "scenario"]) for path in (Path("a"), stored))
    np.testing.assert_allclose(now.rmse["ekf"], then.rmse["ekf"], atol=2e-5)
    assert now.capacity_error["bank_ekf"].notna().all() and len(now) == len(then)
    assert not socmc(command) and "other results" not in said()
    assert not Path("a/moved_aside/2").exists()


def test_rows_of_another_revision_are_never_merged_and_a_finished_run_stays_whole(tmp_path, monkeypatch):
    study = Study(cell="samsung_22f", profile=Dst(duration_s=20), estimators=["coulomb"], scenarios=2)
    before = sweep(study, tmp_path)
    monkeypatch.setattr(type(study.estimators["coulomb"]), "_REVISION", 2)
    with pytest.warns(UserWarning, match="coulomb gave other results"):
        sweep(study, tmp_path)
    aside = tmp_path / "moved_aside" / "1"
    assert (aside / "report.html").exists() and summarize(aside).pass_rate.equals(before.pass_rate)

    shutil.copytree(aside / "results", tmp_path / "results", dirs_exist_ok=True)  # As from a shard's folder.
    assert RunFolder(tmp_path).gaps(2) == [(0, 2)]
