"""From a failing scenario to the line of C: the samples, the program that replays them, and the simplest failure."""

import io
import json
import shlex
import shutil
import subprocess
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import pytest

from socmc import Study, sweep, trace
from socmc.cell import Pack, builtin_cell
from socmc.foreign import Firmware, PythonFunction
from socmc.profiles import Charge, Dst, Duty
from socmc.scenarios import Fault, Mismatch

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STEPS = [
    "Discharge at 1C for 10 minutes",
    "Sleep for 1 hour",
    "Sleep for 2 hours",
    "Charge at 0.3C until 4.17 V",
    "Hold at 4.17 V until C/20",
    "Rest for 5 minutes",
    "Discharge at 1C for 5 minutes",
]
NOISY = {"current_noise_a": 0.02, "voltage_noise_v": 0.003, "voltage_dropout": 0.1, "temperature_ramp_c": 5.0}
COUNTER = """
#include <math.h>
#include <string.h>
static float soc, gain;
static int calls = 7; /* socmc_init does not set it, so only a fresh image does. */
int socmc_set_parameter(const char *name, float value) { gain = value; return strcmp(name, "a \\"gain\\"") == 0; }
void socmc_init(float guess, float temperature_c) { soc = guess + 1e-5f * temperature_c; }
static float step(float dt_s, float current_a, float voltage_v, float temperature_c) {
    soc -= dt_s * current_a / 7920 + 1e-9f * (float)calls++ + 1e-8f * temperature_c + 1e-8f * dt_s;
    return soc += isnan(voltage_v) ? 0 : gain * (voltage_v - 4);
}
void socmc_charger(int state) { soc = state == 3 ? 1 : soc + 1e-3f * (float)state; }
"""
ONE_CELL = "float socmc_step(float dt, float i, float v, float t) { return step(dt, i, v, t); }\n"
PACK = """
float socmc_pack_step(float dt, float i, const float *v, float t, float *socs, int n) {
    return step(dt, i, v[n - 1], t);
}
"""
HOOKS = """
void socmc_wake(float slept_s, float temperature_c) { soc -= 1e-7f * slept_s + 1e-6f * temperature_c; }
size_t socmc_save(void *buffer, size_t size) { memcpy(buffer, &calls, 4); return 4; }
void socmc_restore(const void *buffer, size_t size) { memcpy(&calls, buffer, size); }
"""


def firmware_of(folder, text):
    (folder / "my gauge.c").write_text(COUNTER + text)
    return Firmware(sources=[folder / "my gauge.c"], parameters={'a "gain"': 1e-5})


def study_of(estimators, **keys):
    keys = {"profile": Duty(steps=STEPS), "uncertainty": NOISY, "dt_s": 5.0, "scenarios": 300} | keys
    return Study(cell="samsung_pgf", estimators=estimators, **keys)


def replayed(folder, *words):
    subprocess.run(["sh", folder / "replay_mine" / "build.sh", "-Wall", "-Werror"], check=True, cwd="/")
    return subprocess.run([folder / "replay_mine" / "replay", *words], capture_output=True, text=True)


def read_exactly(source):
    return pd.read_csv(source).astype(np.float32)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        pytest.param(ONE_CELL + HOOKS, {"fault": Fault("reboot", time_s=12_000, reboot_from="saved")}, id="saved"),
        pytest.param(
            ONE_CELL,
            {"fault": Fault("reboot", time_s=300, reboot_from="voltage")},
            marks=pytest.mark.slow,
            id="voltage",
        ),
        pytest.param(
            PACK,
            {"pack": Pack(series=3), "uncertainty": NOISY | {"soc_spread": 0.02}},
            marks=pytest.mark.slow,
            id="pack",
        ),
        pytest.param(PACK, {"profile": Dst(duration_s=6000), "dt_s": 1.0}, marks=pytest.mark.slow, id="plain"),
    ],
)
def test_the_program_gives_the_same_estimates_bit_for_bit(text, keys, tmp_path):
    study = study_of({"mine": firmware_of(tmp_path, text)}, **keys)
    sweep(study, tmp_path / "run", only=200)
    done = replayed(tmp_path / "run")
    samples, printed = read_exactly(tmp_path / "run" / "samples.csv"), read_exactly(io.StringIO(done.stdout))
    assert done.returncode == 0 and "bit for bit" in done.stderr
    assert printed["soc"].equals(samples["soc_estimate_mine"]) and printed["soc"].notna().all()
    assert printed["soc"].iloc[-1] == trace(study, 200, "mine")["soc_estimate"].iloc[-1]
    assert ("cell_3_v" in samples) == ("pack" in keys) and ("reboot" in samples) == ("fault" in keys)

    stopped = replayed(tmp_path / "run", "--stop")
    error = abs(samples["soc_estimate_mine"] - samples["soc_true"])
    first = samples["time_s"][(error > 0.05) & (samples["time_s"] >= 600) & (samples.get("slept_s", 0) == 0)].iloc[0]
    assert stopped.returncode == 1 and read_exactly(io.StringIO(stopped.stdout))["time_s"].iloc[-1] == first
    if shutil.which("gdb") and "fault" in keys:
        words = [
            "gdb",
            "-batch",
            "-ex",
            "break outside_band",
            "-ex",
            "run",
            tmp_path / "run" / "replay_mine" / "replay",
        ]
        printed = subprocess.run(words, capture_output=True, text=True)
        assert "outside_band (" in printed.stdout or "ptrace" in printed.stderr


def test_the_samples_are_what_a_built_in_estimator_got(tmp_path):
    study = study_of(
        ["ekf"], profile=Dst(duration_s=700), dt_s=1.0, model=Mismatch(cell=builtin_cell("samsung_pgf_20c"))
    )
    sweep(study, tmp_path, only=131)
    samples = read_exactly(tmp_path / "samples.csv")
    assert list(samples)[1:5] == ["dt_s", "current_a", "voltage_v", "temperature_c"] and len(samples) == 700
    assert samples["temperature_c"].iloc[-1] == pytest.approx(30) and 30 < samples["voltage_v"].isna().sum() < 110
    valid = samples["voltage_v"].notna().to_numpy()
    readings = samples["current_a"].to_numpy(), samples["voltage_v"].fillna(0).to_numpy()
    expected = harness.run(study.designed["ekf"], study.estimator_model, 0.7, *readings, valid).soc
    assert abs(samples["soc_estimate_ekf"] - expected).max() < 1e-5


LISTENER = """
heard = []
def socmc_charger(state):
    heard.append(state)
def by_hook(X, z):
    return float("0." + "".join(map(str, heard)) + "9"), None
def by_keyword(X, z, charger):
    return charger / 4, None
"""


def states_in(study, label="keyword"):
    states = (4 * trace(study, 0, label)["soc_estimate"]).round().astype(int)
    return states[states.diff() != 0].tolist()


@pytest.fixture
def listeners(tmp_path, monkeypatch):
    (tmp_path / "listener.py").write_text(LISTENER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return {name: PythonFunction(function=f"listener.by_{name}") for name in ("hook", "keyword")}


def test_a_python_function_hears_of_the_charger(listeners):
    study = study_of(listeners)
    assert states_in(study) == [0, 1, 2, 3, 0]
    assert trace(study, 0, "hook")["soc_estimate"].iloc[-1] == pytest.approx(0.12309)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "states"),
    [
        (Duty(steps=["Charge at 1C until 95%", "Rest for 1 minute"]), [1, 0]),
        (Duty(steps=["Discharge at 1C until 50%", "Hold at 3.95 V until C/20", "Rest for 1 minute"]), [0, 2, 0]),
        (Duty(steps=["Hold at 4.17 V until C/20", "Discharge at 1C for 1 minute"]), [2, 3, 0]),
        (Charge(c_rate=0.2, duration_s=600), [1]),
        (Dst(duration_s=900), [0]),
    ],
)
def test_only_a_full_charge_finishes(profile, states, listeners):
    assert states_in(study_of({"keyword": listeners["keyword"]}, profile=profile)) == states


@pytest.mark.slow
def test_the_charger_is_inferred_from_a_log(listeners, tmp_path):
    rows = trace(study_of(["coulomb"], uncertainty={}, profile=Duty(steps=[STEPS[0], *STEPS[3:]])), 0, "coulomb")
    columns = {"Time (s)": rows["time_s"], "Current (A)": -rows["current_a"], "Voltage (V)": rows["voltage_v"]}
    pd.DataFrame(columns).to_csv(tmp_path / "log.csv", index=False)
    replay = study_of(listeners, profile=None, log=tmp_path / "log.csv", uncertainty={}, initial_soc=0.9)
    assert states_in(replay) == [0, 1, 2, 3, 0]


def test_a_failure_is_shrunk_to_what_it_needs(socmc, capsys):
    command = (
        "estimators=[coulomb] 'uncertainty=[r0_scale,voltage_noise_v,current_bias_a]' initial_guess=0.9 "
        "cell=samsung_22f uncertainty.current_bias_a.low=0.3 uncertainty.current_bias_a.high=0.4 "
        "profile.duration_s=3000"
    )
    assert not socmc(f"{command} scenarios.only=5 out=a")
    found = json.loads(Path("a/run.json").read_text())["debugging"]["simplest"]["coulomb"]
    assert list(found["needed"]) == ["current_bias_a"]
    expected_s = (
        0.05
        * 3600
        * Study(cell="samsung_22f", estimators=["coulomb"]).cell.capacity_ah
        / found["needed"]["current_bias_a"]
    )
    assert found["first_failure_s"] == pytest.approx(expected_s, abs=2)

    printed = capsys.readouterr().out.splitlines()[-1]
    assert not socmc(f"{shlex.join(shlex.split(printed)[3:])} out=b")
    row = pd.read_parquet("b/results").iloc[0]
    assert not row["passed"] and row["duration_s"] == pytest.approx(expected_s, abs=4) and row["r0_scale"] == 1
    assert "simplest scenario" in Path("a/report.html").read_text()
