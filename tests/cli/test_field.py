"""Duties and faults through the command: its keys, its reports, and the other tasks."""

import html
import json
import re
import shlex
from pathlib import Path

import caveats
import jax
import numpy as np
import pandas as pd
import pytest

from socmc import Study, load_runs, simulate
from socmc.analysis import analyze
from socmc.profiles import Duty
from socmc.report import figure
from socmc.support.caveat import Code
from socmc.tune.objective import PARTS
from socmc.tune.scorer import Scorer
from socmc.tune.space import Space

DAILY = [
    "Sleep until 7:00",
    "Discharge at 0.5C for 5 minutes",
    "{every_days:7,steps:[Charge at 0.2C until 4.179V,Hold at 4.179V until 5mA]}",
]
STEPS = shlex.quote(f"profile.steps=[{','.join(DAILY)}]")


@pytest.mark.slow
def test_the_report_says_how_often_to_charge_to_full_and_marks_the_days(socmc, said):
    # 1 mA takes 0.48 points a day from 5 Ah, so a band of 2 points lasts for four days.
    factors = "uncertainty=[full_charge_days,parasitic_a] uncertainty.parasitic_a={low:0.0009,high:0.001}"
    grid = "uncertainty.full_charge_days.dist=grid uncertainty.full_charge_days.points=[1,3,6]"
    keys = "initial_soc=1 initial_guess=1 band=0.02 dt_s=10 scenarios.n=12 estimators=[coulomb_ocv,coulomb] out=run"
    keys += " estimators.coulomb_ocv.rest_s=1e9 estimators.coulomb_ocv.tail_current_a=0.01"
    assert not socmc(f"profile=steps {STEPS} profile.duration_s=864000 {factors} {grid} {keys}")
    sentence = (
        "with coulomb_ocv, every 3 days (all 8 up to that interval pass; every 6 days, it fails in 4 of 4); with "
        "coulomb, not even every day is enough (it fails in 4 of 4 at that interval). With 4 scenarios per interval, "
        "a failure rate of up to 49.0% could be missed."
    )
    assert sentence in said() and sentence in Path("run/report.html").read_text(encoding="utf-8")
    assert json.loads(Path("run/run.json").read_text())["caveats"] == [] and len(load_runs("run")) == 24
    for name in ("load", "envelopes", "worst_coulomb_ocv"):
        drawn = figure("run", name)
        assert {ax.get_xlabel() for ax in drawn.axes} == {"Time (days)"}
        assert [text.get_text() for text in drawn.legends[0].get_texts()] == ["asleep", "charging"]
    slept = [path.get_extents().width for path in drawn.axes[0].collections[0].get_paths()]
    worst = pd.read_parquet("run/results").query("estimator == 'coulomb_ocv'").nlargest(1, "max_abs_error").iloc[0]
    assert sum(slept) == pytest.approx(worst.asleep_s / 86400)


@pytest.mark.slow
def test_the_worst_fault_is_found_and_its_command_runs_it_again(socmc):
    steps = shlex.quote("profile.steps=[Drive dst from anywhere for 10 to 15 minutes,Sleep for 1 hour,Drive dst]")
    faults = "fault=[voltage_spike,current_stuck] fault_time_s=300 uncertainty=[fault_duration_s] metric=max_jump"
    keys = "deadline_s=0 estimators=[coulomb] task=worst_case worst_case.rounds=2 out=worst"
    assert not socmc(f"profile=steps {steps} {faults} {keys}")
    worst = pd.read_parquet("worst/worst_case.parquet").iloc[0]
    assert worst.fault_kind == 1 and worst.max_jump == pytest.approx(1.25 / 3600, rel=0.25)
    command = re.search(r'class="command">python -m socmc (.*?)</pre>', Path("worst/report.html").read_text("utf-8"))[1]
    assert not socmc(f"{html.unescape(command)} out=again")
    again = pd.read_parquet("again/results").iloc[0]
    assert (again.max_jump, again.duration_s) == pytest.approx((worst.max_jump, worst.duration_s), rel=1e-4)
    assert "Each fault" in Path("again/report.html").read_text(encoding="utf-8")


LIVES = Study(
    cell="samsung_22f",
    profile=Duty(steps=["Discharge at 4C until 50%", "Sleep for 1 to 2 hours", "Charge at 4C for 1 to 2 minutes"]),
    estimators=["luenberger"],
    uncertainty={"parasitic_a": (0, 0.05), "r0_scale": (0.9, 1.1)},
    deadline_s=100,
    scenarios=64,
    precision="float64",
)


@pytest.mark.slow
def test_tuning_scores_whole_lives_as_a_sweep_does_and_has_their_gradient():
    space = Space("luenberger", LIVES.designed["luenberger"], LIVES.estimator_model)
    scorer, start = Scorer(LIVES.plan, space, jax.devices()), np.zeros((1, len(space.names)))
    scenarios, expected = scorer.scenarios(0, 64), simulate(LIVES)
    parts = scorer.parts(start, scenarios)[0]
    for name in ("rmse", "max_abs_error_after_deadline"):
        np.testing.assert_allclose(parts[:, PARTS.index(name)], expected[name], rtol=1e-6)
    _, gradients = scorer.gradients(start, scenarios, np.arange(64)[None], np.eye(len(PARTS))[PARTS.index("rmse")])
    higher, lower = scorer.parts(start + [[1e-5], [-1e-5]], scenarios)[..., PARTS.index("rmse")]
    np.testing.assert_allclose(gradients[0].sum(axis=1), (higher - lower) / 2e-5, rtol=1e-3, atol=1e-8)


@pytest.mark.slow
def test_the_bound_is_for_the_nominal_life_awake(tmp_path):
    tables = analyze(LIVES, tmp_path)
    assert tables["cramer_rao"].time_s.max() == LIVES.samples - 1
    first = caveats.of_folder(tmp_path)[0]
    assert first.code == Code.SLEEP_LEFT_OUT and "sleeps left out" in first.text


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("profile=steps", "profile.steps must list"),
        (STEPS, "It is for profile=steps"),
        (f"+experiment=rint_mc profile=steps {STEPS}", "drop it with '~profile.final_soc'"),
        ("fault_time_s=5", "Add fault=KIND"),
        ("fault=reboot reboot_from=flash", "reboot_from: unknown name"),
        ("task=replay log.path=a.csv log.gaps=true", "log.gaps: unknown name"),
    ],
)
def test_a_mistake_is_named(socmc, words, complaint):
    assert complaint in socmc(words)


def test_typed_keys_take_the_place_of_a_preset_s(socmc, studies, said, warned):
    plain = "+experiment=sensor_faults estimators=[coulomb] cell=samsung_22f uncertainty=[] draw_from_fit=false"
    assert not socmc(f"{plain} fault=voltage_open profile.repeat=5")
    assert studies[0].duration_s > 4 * 86400 and not warned
    assert not socmc(f"{plain} fault=voltage_open save_every_s=5")
    assert [warning.caveat[:2] for warning in warned] == [(Code.NO_EFFECT, "save_every_s")]
    assert "save_every_s has no effect: fault does not list reboot" in said()
