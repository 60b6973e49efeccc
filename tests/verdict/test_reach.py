"""A verdict says how far its scenarios went, and says no more than they can show."""

from dataclasses import replace

import caveats
import numpy as np
import pandas as pd
import pytest
from synthetic_logs import TRUE, drive, write

from socmc import Study, simulate, summarize, sweep
from socmc.cell import Cell, Pack, PolynomialOcv, TableOcv, builtin_cell
from socmc.logs import LogSource
from socmc.profiles import Constant, Dst, Duty, Pulse
from socmc.report.document import view_of
from socmc.results import check_requirements
from socmc.results.intervals import wilson_interval
from socmc.results.memory import as_run
from socmc.scenarios import Fault
from socmc.support.caveat import Code, caveats_in
from socmc.verdict.full_charges import interval_groups, last_safe

STUDY = Study(
    cell="samsung_pgf_20c",
    profile=Constant(duration_s=900),
    estimators=["coulomb"],
    uncertainty=["current_bias_a"],
    initial_guess=0.9,
    scenarios=128,
)


def view(**keys):
    return view_of(as_run("run", simulate(replace(STUDY, **keys))))


def test_the_reach_is_that_of_the_closed_form():
    rows = simulate(replace(STUDY, uncertainty={"capacity_scale": (0.7, 1.0), "load_scale": (0.5, 1.0)}))
    assert rows.least_soc.to_numpy() == pytest.approx(0.9 - 0.25 * rows.load_scale / rows.capacity_scale, abs=1e-3)
    assert rows.most_current_a.to_numpy() == pytest.approx(5 * rows.load_scale, rel=1e-5)
    assert "The run reached SOC 65 to 90%, 25 °C, 1 C in discharge and no charge." in view().answer


@pytest.mark.parametrize(
    ("keys", "code", "key"),
    [
        ({"profile": Dst(duration_s=1200)}, Code.NARROW_SOC, "initial_soc"),
        ({"cell": TRUE}, Code.NO_MODEL_ERROR, "uncertainty.model_error_v"),
        ({"cell": replace(TRUE, capacity_ah=0.03)}, Code.IMPLAUSIBLE, "uncertainty.current_bias_a"),
        ({"cell": Cell(2.0, TableOcv((0, 1), (3000, 4200)), 0.03)}, Code.IMPLAUSIBLE, "cell.ocv"),
        ({"cell": Cell(2.0, PolynomialOcv((0.3, 0.0, 0.6, 3.3)), 0.03)}, Code.IMPLAUSIBLE, "cell.ocv"),
        ({"cell": replace(TRUE, r0_ohm=30.0)}, Code.IMPLAUSIBLE, "cell.r0_ohm"),
        (
            {
                "cell": replace(TRUE, r0_ohm=1e-3, rc=()),
                "profile": Pulse(c_rate=69, pulse_s=1, rest_s=120, duration_s=900),
            },
            Code.READINGS_SET_ASIDE,
            "guard.current_a",
        ),
        ({"pack": Pack(series=2, balancing_a=0.1, balancing_above_v=0.5)}, Code.NO_EFFECT, "pack.balancing_a"),
    ],
)
def test_a_pass_that_shows_little_is_doubted(keys, code, key):
    assert key in caveats.keys(view(**keys).caveats, code)


def test_a_papers_cell_says_as_a_condition_that_it_is_its_own_model():
    shown = view()
    assert not shown.caveats and "the estimators have an exact model of it" in shown.conditions["Cell"]
    assert "current_bias_a (-0.05 to 0.05 A)" in shown.conditions["Factors"]


def test_a_week_of_a_biased_count_neither_passes_the_counter_nor_blames_the_filter(tmp_path):
    path, cell = tmp_path / "week.csv", replace(TRUE, rc=())
    write(path, cell, np.tile(np.repeat([0.1, 0, -0.1, 0], 36), 7), dt_s=600.0, soc=0.9)
    log = pd.read_csv(path)
    current = next(name for name in log if name.startswith("Current"))
    log.assign(**{current: log[current] - 0.0012}).to_csv(path, index=False)  # It is 10 points in the week.
    study = replace(
        STUDY,
        cell=cell,
        profile=None,
        log=LogSource(path, sign="charge_positive"),
        initial_soc=0.9,
        dt_s=600,
        uncertainty={},
        scenarios=1,
    )
    summary = sweep(replace(study, estimators=["coulomb", "ekf"]), tmp_path / "out")
    shown = view_of(as_run("run", tmp_path / "out"))
    assert list(summary.failed) == [0, 1] and "holds" not in shown.answer and "does not hold" not in shown.answer
    assert Code.CIRCULAR_REFERENCE in caveats.codes(shown.caveats) and "RMSE" in shown.table
    assert not check_requirements(tmp_path / "out", {"failed": 0}).met.any()


def test_a_log_without_a_temperature_is_doubted_unless_one_is_given(tmp_path):
    cell = builtin_cell("samsung_pgf")
    write(tmp_path / "log.csv", cell, 2.0 + drive(steps=1500))
    log = pd.read_csv(tmp_path / "log.csv")
    log.drop(columns=log.filter(like="Temp").columns).to_csv(tmp_path / "log.csv", index=False)
    for keys, count in (({}, 1), ({"temperature_c": 25}, 0)):
        study = Study(cell=cell, log=tmp_path / "log.csv", initial_soc=1.0, estimators=["ekf"], **keys)
        assert caveats.codes(caveats.of_study(study)).count(Code.TEMPERATURE_NOT_LOGGED) == count


def test_a_fault_is_judged_against_the_same_scenario_without_it():
    noisy = replace(STUDY, estimators=["luenberger"], uncertainty=["voltage_noise_v", "r0_scale"])
    rows = simulate(replace(noisy, fault=Fault("voltage_spike", time_s=700, duration_s=60)))
    error = "max_abs_error_after_deadline"
    assert rows[f"{error}_without_fault"].to_numpy() == pytest.approx(simulate(noisy)[error], rel=1e-4)
    lost = view(initial_guess=0.5, fault=["voltage_stuck", "voltage_spike"])
    assert "not measured, since it fails without the fault too" in lost.findings[0] and "stuck" not in lost.findings[0]
    assert "inside the band as soon as the fault is over" in view(fault=["voltage_stuck", "voltage_spike"]).findings[0]


def test_a_recovery_is_not_measured_if_the_fault_outlasts_the_run():
    rows = simulate(replace(STUDY, fault=Fault("reboot", time_s=890, duration_s=200, reboot_from="guess")))
    (check,) = check_requirements(rows, {"worst_recovery_time_s": 0}).itertuples()
    assert rows.passed.all() and not check.met and "not measured" in check.finding
    assert Code.FAULT_MISSED in caveats.codes(caveats_in(summarize(rows).attrs))


def test_the_bound_on_failures_holds_at_the_stated_interval_between_full_charges():
    def rate(days):
        return np.clip(0.02 * (days - 3), 0, 1)

    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        days = rng.uniform(1, 30, 1000)
        if safe := last_safe(interval_groups(days, rng.random(1000) > rate(days), False, 20.0)):
            held.append(rate(safe.shortest_days) <= wilson_interval(0, safe.scenarios)[1])
    assert len(held) > 50 and np.mean(held) >= 0.95
    assert last_safe(interval_groups(days, days > 0, False, 20.0)).shortest_days < 20.2


@pytest.mark.parametrize(
    ("step", "current_a"),
    [
        ("Discharge at 0.000004 MW for 10 minutes (1 minute period)", (4 - np.sqrt(16 - 4 * 0.1 * 4)) / 0.2),
        ("Discharge at 4 Ohm for 10 minutes", 4.0 / 4.1),
        ("Charge at 4.1 V for 10 minutes or until 1 mA", -0.1 / 0.1),
    ],
)
def test_steps_mean_what_they_do_in_pybamm(step, current_a):
    """The cell is a source of 4 V behind 0.1 ohm."""
    cell = Cell(1000.0, TableOcv((0, 1), (3.5, 4.5)), 0.1)
    duty = Duty(steps=[step])
    row = simulate(replace(STUDY, cell=cell, profile=duty, initial_soc=0.5, uncertainty={}, scenarios=1)).iloc[0]
    assert max(row.least_current_a, row.most_current_a, key=abs) == pytest.approx(current_a, rel=1e-3)
