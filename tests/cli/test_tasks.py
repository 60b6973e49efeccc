"""Every task by command, with an estimator of the user's own, and every kind of report in a browser."""

import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
LABEL = "<script>console.error(1)</script>"
STUDY = f"--config-dir {EXAMPLES} estimators=[hinf] profile.duration_s=200 deadline_s=100"
STUDY += f" scenarios.n=64 \"title='{LABEL}'\""
QUICK_TUNE = "tune.steps=2 tune.swarm_rounds=2 tune.batch=64 tune.test_scenarios=64 tune.check_elsewhere=false"


def in_browser(page, profile):
    """The page's DOM. Anything that the page logs to the console fails the test."""
    browser = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom enable-logging=stderr" + " no-sandbox" * (os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={profile}",
        page.absolute().as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120)
    assert ":CONSOLE" not in done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("task", ["sweep", "tune", "sensitivity", "worst_case", "failure", "analyze"])
def test_a_users_estimator_runs_in_every_task_and_the_report_rebuilds_and_loads_offline(socmc, tmp_path, task):
    assert not socmc(
        f"{STUDY} task={task} {QUICK_TUNE} failure.samples=800 failure.threshold=0.01 worst_case.rounds=3 out=a"
    )
    page = Path("a/report.html")
    text = page.read_text(encoding="utf-8")
    page.unlink()
    assert not socmc("task=report out=a") and page.read_text(encoding="utf-8") == text
    assert "hinf" in text and set(re.findall(r'(?:src|href)="(\w*)', text)) == {"data"}
    dom = in_browser(page, tmp_path / "profile")
    assert html.escape(LABEL) in dom and "<script" not in dom


def test_the_worst_cases_command_replays_it(socmc):
    assert not socmc(
        "task=worst_case estimators=[ekf] uncertainty=[r0_scale,voltage_noise_v] profile.duration_s=200 "
        "worst_case.rounds=3 out=a"
    )
    command = html.unescape(
        re.search(r'class="command">python -m socmc (.*?)</pre>', Path("a/report.html").read_text())[1]
    )
    assert not socmc(f"{command} out=b")
    found, again = pd.read_parquet("a/worst_case.parquet"), pd.read_parquet("b/results")
    pd.testing.assert_frame_equal(found[again.columns], again, check_dtype=False, rtol=1e-4)


@pytest.mark.slow
def test_tuning_on_a_simulation_and_a_log_together(socmc, capsys):
    rows = [f"{k},{3.95 - 0.6 * (k // 10 % 2)},{-5 * (k // 10 % 2)}" for k in range(200)]
    Path("log.csv").write_text("\n".join(["Time (s),Voltage (V),Current (A)", *rows]))
    logs = "'tune.logs=[{path:log.csv,initial_soc:0.8}]' tune.simulate=true uncertainty=[current_bias_a,soh]"
    assert not socmc(f"{STUDY} task=tune {QUICK_TUNE} tune.steps=0 {logs} out=a")
    assert "soh can act on the simulation only" in capsys.readouterr().out
    assert "dst and log.csv" in Path("a/report.html").read_text()
    assert not socmc(f"{STUDY} task=export gains_file=a/gains.yaml out=b")
    tuned = pd.read_parquet("a/gains.parquet").set_index("gain").after
    assert f"r={tuned['r']:.6g}" in Path("b/hinf.h").read_text()
