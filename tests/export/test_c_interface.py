"""What an export does beside the step: bad samples, restarts, other rates, sleep, saving, and the target."""

import ctypes
import shutil
import subprocess
import zlib
from dataclasses import replace

import harness
import jax.numpy as jnp
import numpy as np
import pytest
from c_library import (
    BAD_CURRENT,
    BAD_TEMPERATURE,
    BAD_TIME,
    BAD_VOLTAGE,
    DAMAGED,
    OK,
    OTHER_VERSION,
    RESTARTED,
    STRICT,
    Library,
)

from socmc import Study
from socmc.estimators import Estimate, Estimator, gains
from socmc.export import export_c
from socmc.profiles import Dst

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STUDY = Study(cell="panasonic_18650pf", profile=Dst(duration_s=1500), estimators={"e": "ekf"}, temperature_c=15.0)
NAMES = ["coulomb", "coulomb_ocv", "pid", "ekf", "aukf", "joint_ekf", "bank_ekf"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    libraries = {}

    def library(name):
        if name not in libraries:
            libraries[name] = Library(replace(STUDY, estimators={"e": name}), tmp_path_factory.mktemp(name))
        libraries[name]("init", 0.9)
        return libraries[name]

    return library


@pytest.fixture(scope="module")
def drive():
    """The true SOC, the current and the voltage."""
    soc, voltage = harness.simulate(STUDY.cell, STUDY.load, 1.0, 0.9, STUDY.temperature_c)
    return soc, STUDY.load, voltage


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_bad_sample_is_flagged_and_a_bad_state_restarts(name, built, drive):
    truth, current, voltage = drive
    clean = built(name).run(current, voltage)[0]
    faults = [(0, value, BAD_CURRENT) for value in (np.nan, -np.inf, 655.35)]
    faults += [(1, value, BAD_VOLTAGE) for value in (np.nan, np.inf, 0.0, 65.535, -3.7)]
    for channel, value, flag in faults:
        readings = np.array([current, voltage])
        readings[channel, [0, 700]] = value
        soc, status = built(name).run(*readings)
        assert dict(zip(np.flatnonzero(status), status[status > 0])) == {0: flag, 700: flag}
        assert abs(soc - clean)[60:].max() < 0.002

    for member in range(list(built(name).state).index(np.float32(STUDY.temperature_c)) - 1):
        library = built(name)
        library.run(current[:50], voltage[:50])
        library.state[member] = np.nan
        soc, status = library.run(current[50:80], voltage[50:80])
        assert np.isfinite(library.state).all() and abs(soc - truth[50:80]).max() < 0.1, member
        assert set(status) <= {OK, RESTARTED} and (status > 0).sum() <= 1

    library.state.view(np.uint8)[:] = 0xFF
    soc, status = library.run(current[:300], voltage[:300])
    assert list(status) == [RESTARTED] + [OK] * 299 and soc[-1] == pytest.approx(truth[299], abs=0.01)
    library("init_from_voltage", current[0], voltage[0])
    assert list(library.run(current[:300], voltage[:300])[0]) == list(soc)


def test_a_dead_current_sensor_counts_one_sample_and_a_dead_thermometer_holds(built):
    library = built("coulomb")
    soc = library.run([3.0, *[np.nan] * 50], [3.9] * 51)[0]
    assert soc[-1] == pytest.approx(0.9 - 2 * 3.0 / 3600 / STUDY.cell.capacity_ah, abs=1e-6)
    expected = built("coulomb")("step", 3.0, 3.9, True)
    for dead_c in (np.nan, -127.0):
        found = built("coulomb")("step", 3.0, 3.9, True, temperature_c=dead_c)
        assert (found.status, found.voltage_v) == (BAD_TEMPERATURE, expected.voltage_v)


@pytest.mark.parametrize(
    "function", [lambda x: jnp.maximum(x, 0.0), lambda x: jnp.minimum(x, 9), jnp.sign, lambda x: jnp.clip(x, 0, 1)]
)
def test_a_nan_inside_an_estimator_shows(function, tmp_path):
    @gains
    class Rooting(Estimator):
        def init(self, model, soc):
            return soc

        def step(self, model, state, sample):
            return state, Estimate(function(jnp.sqrt(sample.current_a)), 3.7)

    library = Library(replace(STUDY, cell="samsung_22f", estimators={"e": Rooting()}), tmp_path)
    library("init", 0.5)
    bad, good = library("step", -1.0, 3.7, True), library("step", 1.0, 3.7, True)
    assert (bad.status, bad.soc_clamped, good.status, good.soc) == (RESTARTED, 0, OK, 1) and np.isnan(bad.soc)


def test_soc_is_clamped_beside_the_raw_one(built):
    for guess, clamped in ((-0.25, 0), (0.5, 0.5), (1.25, 1)):
        (library := built("coulomb"))("init", guess)
        found = library("step", 0.0, 3.7, True)
        assert (found.soc, found.soc_clamped) == (guess, clamped)


def test_a_start_from_the_voltage_inverts_the_cell(built):
    library, model = built("coulomb"), STUDY.estimator_model
    for soc in (0.0, 0.03, 0.5, 0.97, 1.0):
        for current_a in (0.0, 1.0, -1.0):
            voltage_v = model.voltage(model.at_rest(soc), current_a, model.parameters(soc))
            assert library("init_from_voltage", current_a, voltage_v) == OK
            assert library("step", 0.0, 3.7, False).soc == pytest.approx(soc, abs=1e-4)
    assert library("init_from_voltage", 0.0, 0.0) == BAD_VOLTAGE and library("step", 0.0, 3.7, False).soc == 0.5


def test_any_rate_counts_every_coulomb_and_the_filter_still_converges(built, drive):
    rng, library = np.random.default_rng(0), built("coulomb")
    elapsed_s, current_a = rng.choice([0.0, 0.013, 0.1, 0.97, 1.0, 2.5, 40.0], 400), rng.uniform(-2, 3, 400)
    for sample in zip(elapsed_s, current_a):
        assert library("step_elapsed", *sample, 3.8, True).status == OK
    counted = 0.9 - elapsed_s @ current_a / 3600 / STUDY.cell.capacity_ah
    assert library("step_elapsed", 3.0, 0.0, 3.8, True).soc == pytest.approx(counted, abs=2e-6)
    for bad_s in (np.nan, -1.0, 1e9):
        found = library("step_elapsed", bad_s, 9.0, 3.8, True)
        assert found.status == BAD_TIME and found.soc == pytest.approx(counted, abs=2e-6)

    truth, current, voltage = drive
    steady = built("ekf").run(current, voltage)[0]
    library = built("ekf")
    assert [library("step_elapsed", 1.0, *sample, True).soc for sample in zip(current, voltage)] == list(steady)
    for period_s in (0.25, 3):
        library("init", 0.6)
        for k in np.arange(0, 1500, period_s).astype(int):
            found = library("step_elapsed", period_s, current[k], voltage[k], True)
        assert found.soc == pytest.approx(truth[k], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coulomb_ocv", "ekf", "bank_ekf"])
def test_after_a_month_asleep_it_finds_the_charge_that_leaked(name, built, drive):
    truth, current, voltage = drive
    library = built(name)
    library.run(current, voltage)
    assert [library("wake", slept_s) for slept_s in (np.nan, -1.0, 30 * 86400.0)] == [BAD_TIME, BAD_TIME, OK]
    rested_v = STUDY.estimator_model.ocv(float(truth[-1]) - 0.08)[0]
    soc, status = library.run(np.zeros(120), np.full(120, rested_v))
    assert soc[-1] == pytest.approx(truth[-1] - 0.08, abs=0.01) and not status.any()


def test_a_saved_state_goes_on_alike_and_any_damage_is_refused(built, drive):
    _, current, voltage = drive
    library = built("ekf")
    whole = library.run(current[:200], voltage[:200])[0]
    built("ekf").run(current[:100], voltage[:100])
    saved = np.zeros(library.state.nbytes + 12, np.uint8)

    def call(function, buffer, size=saved.size, of=library):
        return getattr(of.c, function)(of.state.ctypes, buffer.ctypes, ctypes.c_size_t(size))

    assert call("e_save", saved, len(saved) - 1) == 0 and call("e_save", saved) == len(saved)
    assert saved[-4:].view(np.uint32)[0] == zlib.crc32(saved[:-4])
    fresh = built("ekf").state.copy()
    for byte in range(len(saved)):
        damaged = saved ^ (16 * (np.arange(len(saved)) == byte)).astype(np.uint8)
        assert call("e_restore", damaged) == (OTHER_VERSION if byte < 8 else DAMAGED)
    assert {call("e_restore", saved, size) for size in (0, 7, len(saved) - 1)} == {DAMAGED}
    assert call("e_restore", saved, of=built("pid")) == OTHER_VERSION
    assert (library.state == fresh).all() and call("e_restore", saved) == OK
    assert list(library.run(current[100:200], voltage[100:200])[0]) == list(whole[100:])


FUZZ = """
#include <stdlib.h>
#include <string.h>
#include "e.h"
static float any(float usual) {
    const uint32_t bits = (uint32_t)rand() * 2654435761u;
    float wild;
    memcpy(&wild, &bits, sizeof wild);
    return rand() % 4 ? usual * (float)(rand() % 1000) / 500.0f : wild;
}
int main(void) {
    e_state state;
    e_init(&state, any(0.5f), any(25));
    for (int k = 0; k < 20000; k++) {
        if (k % 50 == 0) ((uint8_t *)&state)[(size_t)rand() % sizeof state] = (uint8_t)rand();
        if (k % 97 == 0) e_wake(&state, any(1e4f), any(25));
        if (k % 999 == 0) e_init_from_voltage(&state, any(1), any(3.7f), any(25));
        if (k % 7 == 0) e_step_elapsed(&state, any(1) / 100, any(1), any(3.7f), true, any(25));
        const e_estimate found = e_step(&state, any(1), any(3.7f), rand() % 9 > 0, any(25));
        if (!(found.soc_clamped >= 0 && found.soc_clamped <= 1 && found.soc >= -10 && found.soc <= 10)) return 1;
    }
    return e_selftest();
}
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aukf", "bank_ekf"])
def test_it_is_clean_under_the_sanitizers_whatever_it_is_given(name, tmp_path):
    export_c(replace(STUDY, cell=harness.RICH, estimators={"e": name}), tmp_path)
    (tmp_path / "main.c").write_text(FUZZ)
    flags = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run(["gcc", *STRICT, *flags, "main.c", "e.c", "e_selftest.c", "-lm"], cwd=tmp_path, check=True)
    subprocess.run(["./a.out"], cwd=tmp_path, check=True, env={"ASAN_OPTIONS": "detect_leaks=0"})


@pytest.mark.skipif(not shutil.which("cppcheck"), reason="needs cppcheck")
@pytest.mark.parametrize(
    ("name", "cell"), [("aukf", harness.RICH), ("coulomb_ocv", "samsung_pgf"), ("smo", "samsung_22f")]
)
def test_cppcheck_has_nothing_to_say(name, cell, tmp_path):
    export_c(replace(STUDY, cell=cell, estimators=[name]), tmp_path)
    checks = ["--enable=warning,style,performance,portability", "--inconclusive", "--std=c99", "--error-exitcode=1"]
    subprocess.run(["cppcheck", "--quiet", *checks, "."], cwd=tmp_path, check=True)


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi and libnewlib-arm-none-eabi")
@pytest.mark.parametrize(("name", "most"), [("ekf", 1500), pytest.param("coulomb_ocv", 1000, marks=pytest.mark.slow)])
def test_on_an_emulated_cortex_m4_it_passes_its_self_test_and_follows_jax(name, most, tmp_path):
    from experiments.export.costs import measure, study_of

    costs = measure(study_of("panasonic_18650pf", name), name, tmp_path)
    assert costs.difference < 1e-5 and 300 < costs.usual < most < costs.moved < 8000
    assert costs.flash < 11_000
