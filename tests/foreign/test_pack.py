"""C on a pack, and the exported bar-delta, against the estimators in JAX."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
import pytest
from traced import Traced

from socmc import Study
from socmc.cell import Cell, Pack, TableOcv
from socmc.export import export_c
from socmc.export.costs import pack_costs
from socmc.foreign import Firmware
from socmc.profiles import Dst, Duty
from socmc.verdict.description import Description

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

SHOWN = ["rmse", "final_error", "max_jump", "max_cell_error", "duration_s"]
STUDY = Study(
    cell=harness.RICH,
    pack=Pack(series=7, method="bar_delta", delta_every=3),
    profile=Duty(steps=["Drive dst at 2C for 15 to 25 minutes", "Sleep for 1 to 30 hours", "Rest for 5 s"], repeat=4),
    estimators=["ekf"],
    uncertainty={"soc_spread": 0.02, "capacity_spread": 0.02, "voltage_dropout": 0.1, "fault_time_s": (0, 900)},
    fault=["reboot", "voltage_open"],
    scenarios=4,
)
VOLTMETER = """
void socmc_init(float soc_guess, float temperature_c) {}
float socmc_pack_step(float dt_s, float current_a, const float *voltages_v, float celsius, float *socs, int cells) {
    float least = 9;
    for (int j = 0; j < cells; j++) {
        const float soc = voltages_v[j] + 0.05f * current_a - 3;
        least = soc < least ? soc : least;
        WRITE
    }
    return least;
}
"""
ON_THE_MEAN = """
void socmc_init(float soc_guess, float temperature_c) {}
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c) {
    return voltage_v + 0.05f * current_a - 3;
}
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_exported_bar_delta_passes_its_self_test_and_follows_the_simulated_one():
    (exported,) = export_c(STUDY, "out").values()
    assert "#define EKF_CELLS 7u" in exported.header
    Path("size.c").write_text(
        f'#include "out/ekf.h"\nchar fits[sizeof(ekf_pack_state) == {exported.state_bytes} ? 1 : -1];'
    )
    strict = ["gcc", "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wdouble-promotion", "-Wshadow", "-Werror"]

    def self_test():
        sources = ["out/ekf.c", "out/ekf_selftest.c", "size.c"]
        subprocess.run([*strict, "-DEKF_SELFTEST_MAIN", *sources, "-lm", "-o", "selftest"], check=True)
        return subprocess.run(["./selftest"], check=False).returncode

    assert self_test() == 0
    shipped = Firmware(sources=["out/ekf.c", "out/ekf_adapter.c"])
    found = Traced(replace(STUDY, estimators={"ekf": STUDY.estimators["ekf"], "shipped": shipped}))
    np.testing.assert_allclose(found["shipped"][SHOWN], found["ekf"][SHOWN], atol=2e-5)
    np.testing.assert_allclose(found.trace("shipped", 1).error, found.trace("ekf", 1).error, atol=2e-5)
    Path("out/ekf.c").write_text(exported.source.replace("cell += EKF_DELTA_EVERY", "cell++"))
    assert self_test() > 0


@pytest.mark.slow
def test_c_gets_every_cells_voltage_if_it_asks_and_else_their_mean():
    texts = {
        "all": VOLTMETER.replace("WRITE", "socs[j] = soc;"),
        "least": VOLTMETER.replace("WRITE", ""),
        "mean": ON_THE_MEAN,
    }
    for name, text in texts.items():
        Path(f"{name}.c").write_text(text)
    study = Study(
        cell=Cell(2.0, TableOcv((0, 1), (3.0, 4.0)), 0.05, ()),
        pack=Pack(series=192, method="each", score="min"),
        profile=Dst(duration_s=700),
        estimators={name: Firmware(sources=[f"{name}.c"]) for name in texts},
        uncertainty={"weak_soc_offset": -0.192},
        scenarios=2,
    )
    found = Traced(study)
    errors = [found[name].loc[1, ["max_abs_error", "max_cell_error"]].astype(float) for name in texts]
    np.testing.assert_allclose(errors, [[0, 0], [0, 0.192], [0.191, 0.191]], atol=2e-5)
    assert "pack.method cannot affect mean" in " ".join(Description(study).stored()["caveats"])


def test_for_96_cells_bar_delta_needs_under_a_quarter_of_the_operations_of_each():
    study = Study(
        cell="samsung_pgf_20c", pack=Pack(series=96, method=["mean", "each", "bar_delta"]), estimators=["ekf"]
    )
    mean, each, bar_delta = pack_costs(study.plan)
    single = export_c(replace(study, pack=None, estimators=["ekf"]))["ekf"]
    assert (
        mean["operations"] == sum(single.operations.values()) + 96 and each["state_bytes"] == 96 * mean["state_bytes"]
    )
    assert mean["operations"] < bar_delta["operations"] < each["operations"] / 4
