"""`method:c`, against closed forms and against the estimators in JAX."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from socmc import InputError, SocmcWarning, Study, simulate, summarize, sweep, trace
from socmc.analysis import analyze, failure_probability, sensitivity, worst_case
from socmc.estimators import Coulomb, Guard
from socmc.export import export_c
from socmc.foreign import Firmware
from socmc.profiles import Constant, Dst
from socmc.results import Shard
from socmc.scenarios import Grid
from socmc.tune import Tuning, tune_gains, with_gains
from socmc.verdict.description import Description

pytestmark = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="needs C and C++ compilers")

COUNTER = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
static double capacity_ah = 5;
static float guess;
HEAD
void socmc_init(float soc_guess, float temperature_c) { guess = soc_guess; }
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c) {
    static double drawn_as;
    static int k;
    const float soc = guess - drawn_as / 3600 / capacity_ah;
    BODY
    drawn_as += current_a * dt_s;
    k++;
    return soc;
}
int socmc_set_parameter(const char *name, float value) { capacity_ah = value; return !strcmp(name, "capacity_ah"); }
"""
STUDY = Study(
    cell="samsung_pgf_20c",
    profile=Dst(duration_s=700),
    estimators=["coulomb"],
    uncertainty={"initial_guess": (0.8, 1.0), "current_bias_a": (-0.2, 0.2)},
    scenarios=150,
)
SHOWN = ["rmse", "final_error", "max_abs_error_after_deadline", "duration_s", "passed"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def counter(body="", head="", name="soc.c", **keys):
    """Its count is in a function's statics, which nothing but a fresh image clears."""
    Path(name).write_text(COUNTER.replace("HEAD", head).replace("BODY", body))
    return Firmware(sources=[name], **keys)


def beside_coulomb(study, **firmware):
    rows = simulate(replace(study, estimators={"coulomb": Coulomb(), **firmware}))
    return {label: each.reset_index(drop=True) for label, each in rows.groupby("estimator")}


def assert_same(found, expected, columns=SHOWN, atol=1e-6):
    pd.testing.assert_frame_equal(found[columns], expected[columns], atol=atol, rtol=0)


@pytest.mark.slow
def test_state_of_any_kind_starts_fresh_and_lasts_through_a_long_run():
    heap = "static double *p; if (!p) p = calloc(1, 8); if (*p != k) abort(); ++*p;"
    vector = "seen.push_back(k); if (seen.size() != k + 4u) abort();"
    firmware = {
        "statics": counter(),
        "heap": counter(heap, name="heap.c"),
        "libc": counter("if (!k && rand() != first) abort();", "static int first = FIRST;", "libc.c"),
        "thread": counter("static __thread int n; if (n++ != k) abort();", name="thread.c"),
        "cpp": counter(vector, "#include <vector>\nstd::vector<int> seen(3);", "soc.cpp"),
    }
    first = subprocess.check_output([sys.executable, "-c", "import ctypes; print(ctypes.CDLL(None).rand())"], text=True)
    firmware["libc"] = replace(firmware["libc"], flags=f"-DFIRST={first}")
    # It spans three requests, and the cell of some scenarios is empty before the end.
    factors = STUDY.uncertainty | {"load_scale": (0.5, 2.0)}
    rows = beside_coulomb(
        replace(STUDY, profile=Constant(c_rate=0.25, duration_s=9000), uncertainty=factors), **firmware
    )
    assert rows["coulomb"].duration_s.nunique() > 10
    for label in firmware:
        assert_same(rows[label], rows["coulomb"])
        assert rows[label].voltage_rmse_v.isna().all()


@pytest.mark.slow
def test_an_export_that_is_fed_back_matches_jax_with_the_same_guard():
    factors = {"voltage_noise_v": (0.001, 0.02), "current_noise_a": (0.01, 0.1), "voltage_dropout": (0, 0.2)}
    factors |= {"temperature_c": (0, 30), "temperature_ramp_c": (-5, 5), "temperature_bias_c": (-3, 3)}
    study = replace(STUDY, cell="samsung_pgf", estimators=["ekf"], uncertainty=factors, sample_period_s=2.0)
    study = replace(study, guard=Guard(voltage_v=(3.6, 4.1), current_a=(-1, 3), temperature_c=(3, 27)))
    export_c(study, "made")
    both = replace(study, estimators={"ekf": "ekf", "c": Firmware(sources="made/*.c")})
    rows = simulate(both).set_index(["estimator", "scenario"])
    assert (rows.set_aside["ekf"] > 10).all() and (rows.status == "ok").all()
    assert_same(rows.loc["c"], rows.loc["ekf"], SHOWN[:-1], atol=1e-4)
    history = trace(both, 131, "c")
    assert history.soc_estimate.iloc[-1] - history.soc_true.iloc[-1] == pytest.approx(
        rows.final_error["c", 131], abs=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("head", ["", "void *(*volatile keep)(size_t) = malloc;"], ids=["swapped", "apart"])
def test_a_crash_or_an_endless_loop_costs_only_its_scenario(head, capfd):
    body = f"""
        static char small[4];
        printf("sample %d\\n", k);
        fprintf(stderr, "noise\\n");
        {"if (!keep) abort();" if head else ""}
        if (k == 4500) switch (lroundf(100 * guess)) {{
            case 81: *(volatile int *)0 = 1;
            case 82: for (;;) small[0]++;
            case 83: exit(0);
            case 84: for (volatile char *p = small;; p++) *p = 77;
            case 85: return NAN;
        }}
    """
    guesses = Grid((0.9, 0.81, 0.91, 0.82, 0.83, 0.92, 0.84, 0.85, 0.93))
    study = replace(STUDY, profile=Dst(duration_s=5000), uncertainty={"initial_guess": guesses}, scenarios=9)
    study = replace(study, estimators={"coulomb": Coulomb(), "mine": counter(body, head, timeout_s=0.05)})
    summary = sweep(study, "run")
    rows = pd.read_parquet("run/results").set_index(["estimator", "initial_guess"])
    failed = {0.81: "crashed", 0.82: "timed_out", 0.83: "crashed", 0.84: "crashed", 0.85: "diverged"}
    assert dict(rows.status["mine"]) == dict.fromkeys(guesses.points, "ok") | failed
    assert_same(rows.loc["mine"].drop(list(failed)), rows.loc["coulomb"].drop(list(failed)))
    assert summary.loc[1, ["failed", "diverged", "crashed", "timed_out", "first_timed_out"]].tolist() == [5, 5, 3, 1, 3]
    assert "sample" not in "".join(capfd.readouterr())
    assert "sample 4500\n" in Path("run/output.txt").read_text() and Path("run/output.txt").stat().st_size < 200_000
    page = Path("run/report.html").read_text()
    assert "In scenario 1 it got signal 11" in page and "In scenario 3 it did not return at 4,500 s" in page


def test_code_that_waits_for_ever_times_out(monkeypatch):
    monkeypatch.setattr("socmc.foreign.firmware._LEAST_PATIENCE_S", 1.0)
    study = replace(STUDY, uncertainty={"initial_guess": Grid((0.9, 0.8, 0.91, 0.92))}, scenarios=4)
    rows = beside_coulomb(
        study, mine=counter("while (k == 9 && guess > 0.7f && guess < 0.85f) pause();", timeout_s=0.05)
    )
    assert list(rows["mine"].status) == ["ok", "timed_out", "ok", "ok"]
    assert_same(rows["mine"].drop(1), rows["coulomb"].drop(1))


@pytest.mark.slow
def test_the_command_that_is_printed_reproduces_a_crash_and_the_sanitizers_find_its_line(socmc, capsys):
    counter("static float past[N]; past[guess > 0.95f ? k : 0] = soc; if (k == 650 && past[0] > 0.95f) abort();")
    words = "estimators=[] '+estimators.mine={method:c,sources:[soc.c],flags:[-DN=600]}' uncertainty=[initial_guess]"
    assert socmc(f"{words} scenarios.n=40 profile.duration_s=700 require.diverged=0") == 3
    (note,) = (line for line in capsys.readouterr().out.splitlines() if "Reproduce: " in line)
    advice = note.partition("To find the line, add ")[2].partition(". ")[0]
    assert not socmc(f"{note.partition('Reproduce: python -m socmc ')[2]} {advice}")
    text = " ".join(capsys.readouterr().out.split())
    assert "crashed in 1 scenario" in text and "at 600 s: soc.c:15:" in text and "index 600 out of bounds" in text


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("int x = ;", {}, r"mine.sources: soc.c does not compile:\n(.*\n)?soc.c:1:9: error"),
        ("void socmc_init(float a, float b) {}", {}, "does not define socmc_step. Add `float socmc_step"),
        ("double socmc_step(double a, double b, double c, double d) { return 0; }", {}, "conflicting types"),
        (COUNTER.replace("BODY", "void hal_read(void); hal_read();"), {}, "undefined symbol: hal_read. Add the file"),
        (COUNTER.replace("BODY", "hal_read();"), {}, "implicit declaration of function 'hal_read'"),
        (COUNTER, {"parameters": {"gain": 1}}, "returned 0 for gain"),
        (COUNTER.rpartition("int socmc_set")[0], {"parameters": {"gain": 1}}, "does not define socmc_set_parameter"),
        (COUNTER.replace("HEAD", "__attribute__((constructor)) void boot(void) { abort(); }"), {}, "as it was loaded"),
        ("", {"parameters": {"gain": "high"}}, "mine.parameters.gain must be a finite number"),
        ("", {"sources": ["gone.c"]}, "mine.sources: there is no file gone.c"),
        ("", {"sources": []}, "mine.sources is not set"),
        ("", {"include": ["inc"]}, "mine.include: there is no folder inc"),
        ("", {"library": "soc.c"}, "sources cannot apply to a library"),
        ("", {"compiler": "no-such-cc"}, "mine.compiler: 'no-such-cc' cannot be run"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_mistake_is_named(source, keys, message):
    Path("soc.c").write_text(source.replace("HEAD", "").replace("BODY", ""))
    with pytest.raises(InputError, match=message):
        replace(STUDY, estimators={"mine": Firmware(**{"sources": ["soc.c"]} | keys)})


def test_a_percentage_draws_a_warning():
    with pytest.warns(SocmcWarning, match="mine: it gives 50 for a half-full cell"):
        replace(STUDY, estimators={"mine": counter("return 100 * soc;")})


def test_a_built_library_and_firmware_with_names_of_libc_and_unused_hardware_calls():
    names = "float step(float soc) { return soc; }\nint time;"
    source = COUNTER.replace("#include <unistd.h>", "").replace("BODY", "if (step(soc) != soc || time++ != k) abort();")
    Path("built.c").write_text(source.replace("HEAD", names))
    subprocess.run(["cc", "-shared", "-fPIC", "-w", "built.c", "-o", "built.so"], check=True)
    Path("my soc.c").write_text(source.replace("HEAD", f"{names}\nvoid uart(void); void report(void) {{ uart(); }}"))
    rows = beside_coulomb(STUDY, built=Firmware(library="built.so"), mine=Firmware(sources="my soc.c", flags="-w"))
    assert_same(rows["built"], rows["coulomb"])
    assert_same(rows["mine"], rows["coulomb"])


@pytest.mark.slow
def test_shards_resume_to_the_same_run_until_a_header_changes():
    Path("my inc").mkdir()
    Path("my inc/cell.h").write_text("#define BIAS 0\n")
    firmware = counter("current_a += BIAS;", '#include "cell.h"', include=["my inc"])
    study = replace(STUDY, estimators={"mine": firmware})
    assert sweep(study, "run", shard=Shard(index=1, count=2)).empty
    sweep(study, "run")
    assert_same(pd.read_parquet("run/results"), simulate(study), atol=0)
    assert list(json.loads(Path("run/run.json").read_text())["identity"]["files"]) == ["soc.c", "my inc/cell.h"]
    Path("my inc/cell.h").write_text("#define BIAS 9\n")
    with pytest.raises(InputError, match="cell.h has changed since"):
        simulate(study)
    changed = replace(study)
    with pytest.raises(InputError, match="different run:\n.*cell.h"):
        sweep(changed, "run")
    assert summarize(simulate(changed)).pass_rate[0] == 0


def test_a_replay_gives_it_the_log_from_where_each_scenario_joins():
    time_s, current_a = np.arange(1500), 2.0
    voltage_v = 3.8 - time_s * 1e-4
    pd.DataFrame({"Time (s)": time_s, "Current (A)": -current_a, "Voltage (V)": voltage_v}).to_csv(
        "log.csv", index=False
    )
    factors = {"join_share": (0, 0.5), "current_gain": (0.9, 1.1)}
    study = Study(
        cell=STUDY.cell, log="log.csv", initial_soc=0.9, estimators=["coulomb"], uncertainty=factors, scenarios=20
    )
    rows = beside_coulomb(study, mine=counter("if (voltage_v < 3.6f || voltage_v > 3.81f) abort();"))
    assert_same(rows["mine"], rows["coulomb"])
    unreached = replace(study, estimators={"mine": counter()}, uncertainty=["r0_scale"], guard=Guard(current_a=(-9, 9)))
    caveats = " ".join(Description(unreached).stored()["caveats"])
    assert "uncertainty.r0_scale cannot affect mine" in caveats and "guard has no effect" in caveats


@pytest.mark.slow
def test_the_analyses_find_what_they_do_for_the_same_estimator_in_jax():
    study = replace(STUDY, estimators={"coulomb": Coulomb(), "mine": counter()}, scenarios=64, band=0.1)
    tables = [
        sensitivity(study)[["estimator", "first_order", "total"]],
        worst_case(study, rounds=2).worst[["estimator", "initial_guess", "max_abs_error_after_deadline"]],
        failure_probability(study, samples=800)[["estimator", "largest"]],
        analyze(study)["efficiency"],
    ]
    for table in tables:
        coulomb, mine = (rows.drop(columns="estimator").to_numpy() for _, rows in table.groupby("estimator"))
        np.testing.assert_allclose(mine, coulomb, atol=1e-3)
    with pytest.raises(InputError, match="no predicted voltage from mine"):
        sensitivity(study, metric="voltage_rmse_v")


@pytest.mark.slow
@pytest.mark.optimised
def test_the_swarm_finds_the_capacity_and_its_file_cannot_choose_code():
    study = replace(
        STUDY,
        profile=Constant(duration_s=900),
        estimators={"mine": counter(parameters={"capacity_ah": 3.0})},
        uncertainty={"current_noise_a": 0.01},
        initial_guess=0.9,
    )
    tuning = Tuning(swarm_rounds=12, batch=64, test_scenarios=64, vary_start=False, check_elsewhere=False)
    assert tune_gains(study, tuning, "tuned").scores.improved[0]
    assert with_gains(study, "tuned/gains.yaml").designed["mine"].parameters["capacity_ah"] == pytest.approx(
        5, rel=0.03
    )
    Path("gains.yaml").write_text("format_version: 1\nestimators: {mine: {compiler: other}}")
    with pytest.raises(InputError, match="unknown name 'compiler'"):
        with_gains(study, "gains.yaml")


def is_running(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and status.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("victim", ["socmc", "firmware"])
def test_a_kill_from_outside_is_no_crash_and_leaves_nothing_running(victim):
    wait = 'if (guess > 0.6f) { FILE *f = fopen("pid", "w"); fprintf(f, "%d\\n", getpid()); fclose(f); pause(); }'
    counter(wait)
    words = "estimators=[] +estimators.mine={method:c,sources:[soc.c],timeout_s:60} scenarios.n=1 profile.duration_s=9"
    command = subprocess.Popen([sys.executable, "-m", "socmc", *words.split()], stdout=subprocess.DEVNULL, stderr=-1)
    while not (Path("pid").exists() and Path("pid").read_text().endswith("\n")):
        assert command.poll() is None
        time.sleep(0.05)
    pid = int(Path("pid").read_text())
    os.kill(pid if victim == "firmware" else command.pid, signal.SIGKILL)
    complaint = command.communicate(timeout=60)[1].decode()
    assert victim == "socmc" or "from outside" in complaint
    deadline = time.monotonic() + 30
    while is_running(pid):
        assert time.monotonic() < deadline
        time.sleep(0.05)
