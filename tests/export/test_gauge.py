"""The export as a whole fuel gauge: the display, what the application knows, recalibration, packs and compilers."""

import ctypes
import re
import shutil
import subprocess
from dataclasses import replace

import harness
import numpy as np
import pandas as pd
import pytest
from c_library import BAD_ARGUMENT, BAD_CELL, BAD_VOLTAGE, KEPT_CAPACITY, KEPT_SOC, OK, OTHER_VERSION, STRICT, Library

from socmc import Study, simulate, trace
from socmc.cell import Pack, builtin_cell
from socmc.estimators import ESTIMATORS, Guard
from socmc.export import export_c
from socmc.foreign import Firmware
from socmc.profiles import Dst, Duty

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
CYCLE = ["Discharge at 1C until 40%", "Charge at 1C until 4.19 V", "Hold at 4.19 V until C/20", "Rest for 10 minutes"]


def study_of(estimator="ekf", cell="samsung_22f", **keys):
    return Study(cell=cell, estimators={"e": estimator}, **{"profile": Dst(duration_s=60)} | keys)


def to_cut_off(cell, estimator, **keys):
    """A worn cell goes down, up to full, and down to its cut-off."""
    full_v = float(study_of(cell=cell).estimator_model.ocv(1.0)[0])
    steps = [step.replace("4.19", f"{full_v:.3f}") for step in CYCLE]
    last = f"Discharge at 1C until {builtin_cell(cell).cutoff_v + 0.01} V"
    uncertainty = {"soh": 0.85, "current_noise_a": 0.01, "voltage_noise_v": 0.002}
    return study_of(estimator, cell, profile=Duty(steps=[*steps, last]), uncertainty=uncertainty, scenarios=1, **keys)


@pytest.mark.parametrize(
    ("cell", "estimator", "temperature_c"),
    [
        ("panasonic_18650pf", "coulomb", 0.0),
        pytest.param("panasonic_18650pf", "bank_ekf", 25.0, marks=pytest.mark.slow),
        pytest.param("a123_26650", "coulomb_ocv", 25.0, marks=pytest.mark.slow),
    ],
)
def test_the_display_is_smooth_and_reaches_both_ends(cell, estimator, temperature_c):
    rows = trace(to_cut_off(cell, estimator, score="display", temperature_c=temperature_c), 0, "e")
    shown, current_a = rows["soc_estimate"].to_numpy(), rows["current_a"].to_numpy()
    change = np.diff(shown)
    assert abs(change).max() < 0.0081 and shown.min() >= 0 and shown.max() <= 1
    assert (change[current_a[1:] > 0.05] <= 0).all() and (change[current_a[1:] < -0.07] >= 0).all()
    end_of_charge = np.flatnonzero(current_a < -0.08)[-1]
    assert shown[end_of_charge + 60] == 1 and shown[end_of_charge - 900] < 1
    reaches_cut_off = cell != "a123_26650"  # That cell's model is empty at 2.44 V, where the count is 15 points high.
    assert shown[-1] < (0.01 if reaches_cut_off else 0.06) < shown[-400]


@pytest.mark.parametrize("pack", [None, pytest.param(Pack(series=3, method="bar_delta"), marks=pytest.mark.slow)])
def test_the_c_shows_what_is_simulated(pack, tmp_path):
    study = to_cut_off("samsung_22f", "ekf", score="display", pack=pack)
    if pack:
        study = replace(study, uncertainty={**study.uncertainty, "soc_spread": 0.02})
    export_c(study, tmp_path)
    both = replace(study, estimators={"e": "ekf", "c": Firmware(sources=[tmp_path / "e.c", tmp_path / "e_adapter.c"])})
    simulated, in_c = (trace(both, 0, label)["soc_estimate"] for label in ("e", "c"))
    assert abs(simulated - in_c).max() < 2e-4
    assert abs(simulated - trace(replace(study, score="estimate"), 0, "e")["soc_estimate"]).max() > 0.05


def test_the_display_does_not_hide_a_divergence():
    unstable = ESTIMATORS["luenberger"](gain=(30.0, 0.0, 0.0))
    with pytest.warns(UserWarning, match="unstable"):
        study = study_of(unstable, "samsung_pgf_20c", score="display", scenarios=1)
    assert simulate(study)["status"].item() == "diverged"


@pytest.mark.parametrize(
    "name", [name if name == "ekf" else pytest.param(name, marks=pytest.mark.slow) for name in ESTIMATORS]
)
def test_set_full_and_set_capacity(name, tmp_path):
    library = Library(study_of(ESTIMATORS[name](**{"particles": 16} if name == "particle" else {})), tmp_path)
    library("init", 0.6)
    library.run(np.zeros(20), np.full(20, 3.85))
    library.c.e_set_full(library.state.ctypes)
    assert library("step", 0.0, 0.0, False).soc == pytest.approx(1, abs=0.01)
    assert [library.set_capacity(each) for each in (np.nan, 0.0, 2200.0, 1.5)] == [BAD_ARGUMENT] * 3 + [OK]
    soc = library.run(np.full(361, 1.5), np.zeros(361), np.zeros(361, bool))[0]
    assert soc[0] - soc[-1] == pytest.approx(0.1, abs=0.002)
    last = library("step", 0.0, 0.0, False)
    if hasattr(last, "soh"):
        assert (last.estimated_capacity_ah, last.soh * builtin_cell("samsung_22f").capacity_ah) == pytest.approx(
            [1.5] * 2, rel=0.01
        )


def test_under_a_standby_current_the_display_finds_a_charge_that_it_slept_through(tmp_path):
    study = study_of()
    library, rested_v = Library(study, tmp_path), float(study.estimator_model.ocv(0.9)[0])
    library("init", 0.5)
    library("wake", 7200.0)
    shown = [library("step", 0.01, rested_v, True).soc_display for _ in range(3000)]
    assert shown[-1] == pytest.approx(0.9, abs=0.01) and np.diff(shown).max() < 2e-4


def test_a_percentage_as_the_guess_is_flagged(tmp_path):
    study = study_of("coulomb")
    library = Library(study, tmp_path)
    for guess in (60.0, np.nan):
        library("init", guess)
        assert library("step_elapsed", 0.0, 0.0, 3.9, True).status == BAD_ARGUMENT
        first, second = (library("step", 0.0, float(study.estimator_model.ocv(0.8)[0]), True) for _ in range(2))
        assert (first.status, second.status) == (BAD_ARGUMENT, OK)
        assert (first.soc, first.soc_display) == pytest.approx([0.8, 0.8], abs=1e-4)


def test_a_state_survives_a_recalibration_as_far_as_it_has_a_meaning(tmp_path):
    def library_of(name, method="ekf", cell="samsung_22f", **changes):
        (tmp_path / name).mkdir()
        return Library(study_of(method, replace(builtin_cell(cell), **changes)), tmp_path / name)

    first = library_of("first")
    first("init", 0.37)
    first.set_capacity(1.8)
    saved = first.saved()
    refitted = library_of("refitted", cell="samsung_pgf", capacity_ah=2.1)
    assert refitted.restore(saved) == KEPT_SOC | KEPT_CAPACITY
    soc = refitted.run(np.full(361, 1.8), np.zeros(361), np.zeros(361, bool))[0]
    assert (soc[0], soc[-1]) == pytest.approx([0.37, 0.27], abs=1e-4)
    assert first.restore(refitted.saved()) == KEPT_SOC | KEPT_CAPACITY  # That state is the longer one.
    assert library_of("larger", capacity_ah=5.0).restore(saved) == KEPT_SOC
    assert first.restore(b"") == first.restore(bytes(400)) == OTHER_VERSION


def test_one_signature_suits_every_cell(tmp_path):
    def signatures(cell):
        study = study_of(cell=cell, pack=Pack(series=2, method="bar_delta"))
        (tmp_path / cell).mkdir()
        library = Library(study, tmp_path / cell, always_temperature=True)
        assert library.c.e_selftest() == 0
        return re.findall(r"^\w+ e_\w+\([^)]*\);", library.code.header, re.M)

    assert signatures("samsung_22f") == signatures("samsung_pgf")


def test_a_moving_temperature_gives_the_results_of_jax(tmp_path):
    uncertainty = {"temperature_ramp_c": -30.0, "voltage_noise_v": 0.002}
    study = study_of("ekf", "panasonic_18650pf", profile=Dst(duration_s=1500), uncertainty=uncertainty, scenarios=1)
    export_c(study, tmp_path)
    both = replace(study, estimators={"e": "ekf", "c": Firmware(sources=[tmp_path / "e.c", tmp_path / "e_adapter.c"])})
    assert abs(trace(both, 0, "e")["soc_estimate"] - trace(both, 0, "c")["soc_estimate"]).max() < 1e-4


RELAXED = """
#include <math.h>
#include "e.h"
int main(void) {
    static e_state state;
    volatile float not_a_number = NAN;
    e_estimate found;
    e_init(&state, 0.8f);
    for (long k = 0; k < 864000; k++) found = e_step(&state, 0.0004f, 0.0f, false);
    if (found.soc < 0.7807f || found.soc > 0.7809f) return 100;
    found = e_step(&state, not_a_number, 3.9f, true);
    if (found.status != E_BAD_CURRENT || e_step(&state, 0.0f, not_a_number, true).status != E_BAD_VOLTAGE) return 101;
    return e_step(&state, 0.0f, 0.0f, false).soc_clamped > 0.78f ? e_selftest() : 102;
}
"""


@pytest.mark.parametrize("name", ["ekf", pytest.param("coulomb_ocv", marks=pytest.mark.slow)])
def test_it_counts_and_guards_under_relaxed_floating_point(name, tmp_path):
    code = export_c(study_of(name, replace(builtin_cell("samsung_22f"), capacity_ah=5.0)), tmp_path)["e"]
    (tmp_path / "main.c").write_text(RELAXED)

    def exit_code(*words):
        subprocess.run(["gcc", *STRICT, *words, "e.c", "e_selftest.c", "-lm"], cwd=tmp_path, check=True)
        return subprocess.run(["./a.out"], cwd=tmp_path).returncode

    for flag in ("-funsafe-math-optimizations", "-ffinite-math-only", "-Ofast"):
        assert exit_code("-O2", flag, "main.c") == 0, flag
    (tmp_path / "e.c").write_text(code.source.replace("volatile ", ""))
    assert exit_code("-Ofast", "-DE_SELFTEST_MAIN") > 0


class PackEstimate(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_float) for name in ("soc", "least_soc", "most_soc", "mean_soc")),
        ("status", ctypes.c_uint32),
        ("soc_display", ctypes.c_float),
        ("bad_cell", ctypes.c_uint32),
    )


def test_a_pack_names_a_wild_or_dead_cell_and_uses_the_others(tmp_path):
    study = study_of(pack=Pack(series=12, method="bar_delta"))
    library = Library(study, tmp_path)
    library.c.e_pack_step.restype = PackEstimate

    def run(changes, steps=1):
        voltages_v = np.full(12, float(study.estimator_model.ocv(0.6)[0]), np.float32)
        voltages_v[list(changes)] += list(changes.values())
        return [
            library.c.e_pack_step(library.state.ctypes, ctypes.c_float(0), voltages_v.ctypes, True)
            for _ in range(steps)
        ][-1]

    library("pack_init", 0.6)
    wild = run({4: 0.6, 5: -0.6})
    assert (wild.status, wild.bad_cell) == (BAD_CELL | BAD_VOLTAGE, 4) and wild.soc == pytest.approx(0.6, abs=0.01)
    sound = run({})
    assert (sound.status, sound.bad_cell) == (OK, 12) and sound.soc == pytest.approx(0.6, abs=0.01)

    library("pack_init", 0.3)
    dead = run({7: np.nan}, 200)
    assert (dead.status, dead.bad_cell) == (BAD_CELL | BAD_VOLTAGE, 7) and dead.soc == pytest.approx(0.6, abs=0.01)
    assert run(dict.fromkeys(range(7), -9.0)).status == BAD_VOLTAGE

    # A cell that really is nearly empty is soon believed.
    empty_v = float(study.estimator_model.ocv(0.02)[0] - study.estimator_model.ocv(0.6)[0])
    assert run({2: empty_v}, 60).least_soc == pytest.approx(0.02, abs=0.03)


@pytest.mark.parametrize("method", ["mean", "each", "bar_delta"])
def test_a_simulated_pack_goes_on_without_a_dead_channel(method, tmp_path):
    cell, load_a = builtin_cell("samsung_22f"), study_of(profile=Dst(duration_s=600)).load
    voltage_v = harness.simulate(cell, load_a, 1.0, 0.9, 25.0)[1]
    cells = {f"Cell {j} Voltage (V)": voltage_v + 0.15 * (j == 3) for j in range(1, 5)}
    pd.DataFrame({"Time (s)": np.arange(600), "Current (A)": -load_a, **cells}).to_csv(
        tmp_path / "pack.csv", index=False
    )
    guard = Guard(voltage_v=(2.0, voltage_v.max() + 0.01))
    pack = Pack(series=4, method=method, score="mean")
    study = study_of(profile=None, log=tmp_path / "pack.csv", initial_soc=0.9, pack=pack, guard=guard, scenarios=1)
    row = simulate(study).iloc[0]
    assert row["set_aside"] > 400 and abs(row["final_error"]) < (0.06 if method == "each" else 0.03)
