"""States that devices saved before the export had a display. Never write version_1_states.json anew.

Each was saved after 300 s near SOC 0.62. `socs` are the released export's next estimates, or its cells' SOCs.
"""

import ctypes
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from c_library import KEPT_SOC, OK, OTHER_VERSION, Library

from socmc import Study
from socmc.cell import Pack, builtin_cell
from socmc.profiles import Dst

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STATES = json.loads(Path(__file__).with_name("version_1_states.json").read_text())
PACK = "ekf on samsung_22f in a pack"


def library_for(key, folder, **changes):
    method, _, cell, *pack = key.split()
    pack = Pack(series=3, method="bar_delta") if pack else None
    study = Study(
        cell=replace(builtin_cell(cell), **changes), profile=Dst(duration_s=60), estimators={"e": method}, pack=pack
    )
    return study, Library(study, folder)


@pytest.mark.parametrize(
    "key",
    [
        "ekf on samsung_pgf",
        "coulomb_ocv on samsung_22f",
        pytest.param("bank_ekf on panasonic_18650pf", marks=pytest.mark.slow),
    ],
)
def test_it_goes_on_as_the_released_export_did(key, tmp_path):
    study, library = library_for(key, tmp_path)
    assert library.restore(bytes.fromhex(STATES[PACK]["bytes"])) == OTHER_VERSION
    assert library.restore(bytes.fromhex(STATES[key]["bytes"])) == OK
    soc, status = library.run(np.full(100, 1.0), np.full(100, float(study.estimator_model.ocv(0.62)[0]) - 0.06))
    assert soc[::33] == pytest.approx(STATES[key]["socs"], abs=2e-6) and not status.any()
    assert library("step", 1.0, 0.0, False).soc_display == pytest.approx(min(soc[0], soc[-1]), abs=0.01)


def test_on_a_recalibrated_cell_its_soc_goes_on(tmp_path):
    key = "ekf on samsung_pgf"
    library = library_for(key, tmp_path, capacity_ah=2.0)[1]
    assert library.restore(bytes.fromhex(STATES[key]["bytes"])) == KEPT_SOC
    assert library("step", 0.0, 0.0, False).soc == pytest.approx(STATES[key]["socs"][0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "status"), [({}, OK), ({"capacity_ah": 2.0}, KEPT_SOC)])
def test_a_pack_keeps_its_cells(changes, status, tmp_path):
    library = library_for(PACK, tmp_path, **changes)[1]
    assert library.restore(bytes.fromhex(STATES[PACK]["bytes"]), "e_pack_restore") == status
    library.c.e_pack_cell_soc.restype = ctypes.c_float
    socs = [library.c.e_pack_cell_soc(library.state.ctypes, cell) for cell in range(3)]
    assert socs == pytest.approx(STATES[PACK]["socs"], abs=1e-6)
