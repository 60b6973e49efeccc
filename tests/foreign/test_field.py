"""C and Python through sleep and reboots, against the estimators in JAX."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
import pytest
from traced import Traced

from socmc import InputError, Study
from socmc.estimators import Coulomb
from socmc.export import export_c
from socmc.foreign import Firmware, PythonFunction
from socmc.profiles import Duty
from socmc.scenarios import Fault
from socmc.verdict.description import Description

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STEPS = ["Drive dst at 2C from anywhere for 5 to 15 minutes", "Sleep for 1 to 30 minutes", "Rest for 5 s"]
STUDY = Study(
    cell="samsung_pgf_20c",
    profile=Duty(steps=STEPS, repeat=8),  # It takes two spans.
    estimators=["coulomb"],
    uncertainty={"current_bias_a": (-0.05, 0.05), "fault_time_s": (0, 9000), "fault_duration_s": (0, 300)},
    fault="reboot",
    initial_soc=0.95,
    scenarios=12,
)
SHOWN = ["rmse", "final_error", "max_jump", "duration_s", "asleep_s", "faulted"]
COUNTER = """
#include <math.h>
#include <stdlib.h>
static double soc;
static int starts;
void socmc_init(float soc_guess, float temperature_c) { soc = starts++ ? NAN : soc_guess; HEAP }
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c) {
    const float now = soc;
    soc -= current_a * dt_s / 3600 / 5;
    BODY
    return now;
}
"""
FUNCTIONS = """
def told(X, z, slept_s=0.0):
    return 1e-5 * ((z or 0.0) + slept_s), (z or 0.0) + slept_s

def counter(X, z):
    z = z or [0.7]
    soc, z[0] = z[0], z[0] + X[0] / 3600 / 5
    return soc, z
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])


def counter(name, heap="", body="", more=""):
    Path(f"{name}.c").write_text(COUNTER.replace("HEAP", heap).replace("BODY", body) + more)
    return Firmware(sources=[f"{name}.c"])


def assert_alike(found, label, reference, atol):
    np.testing.assert_allclose(found[label][SHOWN].astype(float), found[reference][SHOWN].astype(float), atol=atol)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["saved", "voltage"])
def test_exports_wake_and_reboot_as_the_simulated_estimators_do(source):
    factors = {**STUDY.uncertainty, "temperature_ramp_c": (-20, 0), "r0_scale": (0.9, 1.1)}
    names = ["ekf", "coulomb_ocv"] if source == "saved" else ["ekf"]
    keys = {
        "cell": harness.RICH,
        "estimators": names,
        "uncertainty": factors,
        "fault": Fault("reboot", reboot_from=source),
    }
    study = replace(STUDY, **keys)
    export_c(study, "out")
    shipped = {f"c_{name}": Firmware(sources=[f"out/{name}.c", f"out/{name}_adapter.c"]) for name in names}
    found = Traced(replace(study, estimators={**study.estimators, **shipped}))
    for name in names:
        assert_alike(found, f"c_{name}", name, 2e-5)
    assert found["ekf"].max_jump.max() > 0.005
    np.testing.assert_allclose(*(found.trace(label, 3)[["time_s", "error"]] for label in ("ekf", "c_ekf")), atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["guess", "saved"])
def test_a_reboot_gives_a_fresh_image_whether_globals_are_swapped_or_not(source):
    Path("own.py").write_text(FUNCTIONS)
    own = {"swapped": counter("a"), "forked": counter("b", heap="void *volatile p = malloc(8); free(p);")}
    own["python"] = PythonFunction(function="own.counter")
    study = replace(STUDY, fault=Fault("reboot", reboot_from=source), estimators={"coulomb": Coulomb(), **own})
    assert [study.foreign[label].launch.arguments[2] for label in ("swapped", "forked")] == ["1", "0"]
    found = Traced(study)
    for label in own:  # Without socmc_save, the SOC that is saved is one sample old.
        assert_alike(found, label, "coulomb", 6e-4 if source == "saved" and label != "python" else 1e-6)
    described = Description(study).stored(sweep=True)
    assert "python is not told when the BMS has slept" in " ".join(described["caveats"])
    assert ("only its SOC is saved" in described["conditions"]["Own code"]) == (source == "saved")


@pytest.mark.slow
def test_each_kind_of_code_is_told_how_long_it_slept():
    Path("own.py").write_text(FUNCTIONS)
    own = {
        "hook": counter("a", body="soc = now;", more="void socmc_wake(float s, float t) { soc += 1e-5 * s; }"),
        "step": counter("b", body="soc = now + (isnan(voltage_v) && current_a == 0 ? 1e-5 * dt_s : 0);"),
        "python": PythonFunction(function="own.told"),
        "crash": counter("c", more="void socmc_wake(float s, float t) { abort(); }"),
    }
    found = Traced(replace(STUDY, fault=None, uncertainty={}, estimators=own, initial_guess=0.0))
    for label in ("hook", "step", "python"):
        trace = found.trace(label, 5)
        np.testing.assert_allclose(trace.soc_estimate, 1e-5 * trace.slept_s.cumsum(), atol=1e-6)
    assert (found["crash"].status == "crashed").all()
    assert found.batch.output_of("crash", 5).time_s == trace.time_s[trace.slept_s > 0].iloc[0]


def test_half_of_the_pair_that_saves_is_refused():
    lone = counter("a", more="size_t socmc_save(void *buffer, size_t size) { return 1; }")
    with pytest.raises(InputError, match="Beside socmc_save, add `void socmc_restore"):
        replace(STUDY, estimators={"lone": lone})
