"""Faults and reboots against closed forms, in sweeps and replays; and a log's gaps as sleep."""

from dataclasses import replace

import caveats
import harness
import numpy as np
import pandas as pd
import pytest
import synthetic_logs
from traced import Traced

from socmc import InputError, Study, simulate, summarize
from socmc.cell import Cell, Table, TableOcv
from socmc.estimators import Coulomb, Luenberger
from socmc.logs import LogSource
from socmc.profiles import Constant, Duty, Pulse
from socmc.results import check_requirements
from socmc.results.memory import as_run
from socmc.scenarios import Fault, Grid
from socmc.scenarios.faults import KINDS
from socmc.support.caveat import Code
from socmc.verdict.description import Description
from socmc.verdict.view import sweep_view

RINT = Cell(2.0, TableOcv((0, 1), (3.0, 4.0)), 0.05, ())
GAIN = 0.01
STUDY = Study(
    cell=RINT,
    profile=Pulse(pulse_s=1000, rest_s=2600),
    estimators={"coulomb": Coulomb(), "observer": Luenberger(gain=(GAIN,))},
    initial_soc=0.9,
    initial_guess=0.9,
    scenarios=1,
    band=0.02,
)


def test_a_stuck_current_and_a_spike_leave_the_errors_and_recovery_times_of_their_closed_forms():
    lengths_s = np.array([0, 150, 400])
    factors = {"fault_duration_s": Grid(tuple(lengths_s))}
    fault = Fault(["current_stuck", "voltage_spike"], time_s=900, spike_v=0.2)
    rows = simulate(replace(STUDY, fault=fault, uncertainty=factors, scenarios=6))
    found = dict(list(rows.groupby(["estimator", "fault_kind"])))
    assert list(rows.faulted[:3]) == [False, True, True]

    # The sensor goes on reading 1 C for as long as the fault outlasts the pulse.
    counted = found["coulomb", 0]
    np.testing.assert_allclose(counted.final_error, -np.maximum(lengths_s - 100, 0) / 3600, atol=1e-6)
    np.testing.assert_array_equal(counted.recovery_time_s, [np.nan, 0, np.nan])

    # With an OCV of 1 V over the whole range, the observer's error relaxes to the voltage's by 1 - gain a step.
    spiked, peak = found["observer", 1][1:], 0.2 * (1 - (1 - GAIN) ** lengths_s[1:])
    np.testing.assert_allclose(spiked.max_abs_error, peak, rtol=1e-4)
    np.testing.assert_allclose(spiked.max_jump, 0.2 * GAIN, rtol=1e-3)
    np.testing.assert_array_equal(spiked.recovery_time_s, np.floor(np.log(0.02 / peak) / np.log(1 - GAIN)))

    summary = summarize(rows)
    assert "In 33.3% of the scenarios (2 of 6) the fault affects no sample" in " ".join(summary.attrs["caveats"])
    assert list(summary.worst_recovery_time_s) == [np.inf, spiked.recovery_time_s.max()]
    finding = sweep_view(as_run("rows", rows), summary).findings[0]
    assert (
        "coulomb is still outside the band at the run's end in 25.0% of 4 scenarios, most often after current_stuck"
        in finding
    )
    assert "observer is settled back in the band within 3.8 minutes, slowest after voltage_spike" in finding
    met = check_requirements(rows, {"worst_recovery_time_s": 300, "worst_capacity_error": 0.1})
    assert list(met.met) == [False, False, True, False] and "reports no such estimate" in met.finding[3]


def test_each_fault_spoils_its_own_reading_for_just_its_time():
    cell = replace(RINT, r0_ohm=Table(((0.15,), (0.05,)), (), (0, 40)))
    steps = ["Drive dst for 10 minutes", "Sleep for 200 s", "Drive dst for 10 minutes"]
    keys = {"cell": cell, "profile": Duty(steps=steps), "temperature_c": 0, "uncertainty": {"temperature_ramp_c": 40.0}}
    found = Traced(replace(STUDY, fault=Fault(KINDS[:5], time_s=500, duration_s=500), **keys))
    traces = [found.trace("observer", scenario).set_index("time_s") for scenario in range(5)]
    sound, during = traces[4], traces[0].index.isin(range(500, 1000))
    assert during.sum() == 300 and (sound.faulty == during).all()
    spoiled = [sound.current_a[499], sound.voltage_v[499], sound.voltage_v + 0.5, 0.0]
    for trace, name, value in zip(traces, ["current_a"] + ["voltage_v"] * 3, spoiled):
        expected = sound[["current_a", "voltage_v"]].assign(**{name: sound[name].mask(during, value)})
        np.testing.assert_allclose(trace[list(expected)], expected, atol=1e-6)
    assert list(found["observer"].set_aside) == [0, 0, 0, 300, 0]
    assert abs(traces[3].error).max() < 1e-5  # The guard keeps the open wire from it.
    assert abs(sound.error[:499]).max() < 1e-5 < 1e-3 < abs(sound.error[during]).max()


@pytest.mark.parametrize(
    ("source", "error"),
    [("saved", (1030 - 600) / 7200), ("guess", 1030 / 7200 - 0.01), ("voltage", -0.5 * 0.05 * 1.0)],
)
def test_a_reboot_restarts_from_its_source_and_shows_the_last_soc_while_it_is_down(source, error):
    fault = Fault("reboot", time_s=1000, duration_s=30, reboot_from=source)
    keys = {"profile": Constant(c_rate=0.5, duration_s=2000), "uncertainty": {"r0_scale": 1.5}, "initial_guess": 0.89}
    found = Traced(replace(STUDY, fault=fault, estimators=["coulomb"], **keys))
    trace, error = found.trace("coulomb"), error - 0.01 * (source == "saved")
    assert (trace.soc_estimate[1000:1030] == trace.soc_estimate[999]).all()
    np.testing.assert_allclose(trace.error[1030:], error, atol=2e-6)
    assert found["coulomb"].max_jump[0] == pytest.approx(abs(error + 0.01 - 30 / 7200), abs=2e-6)


def test_the_state_is_saved_before_a_sleep_but_not_once_the_power_is_out():
    steps = ["Discharge at 1C for 500 s", "Sleep for 1 hour", "Discharge at 1C for 100 s"]
    fault, times = Fault("reboot", duration_s=200), {"fault_time_s": Grid((400, 2000))}
    rows = simulate(replace(STUDY, profile=Duty(steps=steps), fault=fault, uncertainty=times, estimators=["coulomb"]))
    np.testing.assert_allclose(rows.final_error, [500 / 3600, 0], atol=1e-6)
    assert rows.faulted.all()


@pytest.fixture
def parked(tmp_path):
    """Three trips of 600 s, which the logger leaves and rejoins under load, with two hours between them."""
    trip = np.tile(np.repeat([2.0, 0.5], 30), 10)
    current = np.r_[trip, np.zeros(7200), trip, np.zeros(7200), trip]
    rows = pd.read_csv(synthetic_logs.write(tmp_path / "log.csv", synthetic_logs.TRUE, current, noise_v=0))
    rows[rows["Current (A)"] != 0].to_csv(tmp_path / "log.csv", index=False)
    return LogSource(tmp_path / "log.csv", sign="charge_positive", gaps="sleep")


def test_a_replay_sleeps_through_its_gaps_as_the_same_duty_does(parked):
    keys = {
        "cell": synthetic_logs.TRUE,
        "estimators": ["ekf"],
        "initial_soc": 1.0,
        "initial_guess": 0.8,
        "scenarios": 1,
    }
    keys |= {"fault": Fault("current_stuck", time_s=7850, duration_s=100), "uncertainty": {"current_bias_a": 0.1}}
    replay = Traced(Study(log=parked, **keys))
    trip = {"repeat": 10, "steps": ["Discharge at 2A for 30 s", "Discharge at 0.5A for 30 s"]}
    simulated = Traced(Study(profile=Duty(steps=[trip, "Sleep for 2 hours"] * 2 + [trip]), **keys))
    shown = ["time_s", "slept_s", "soc_true", "soc_estimate"]
    np.testing.assert_allclose(replay.trace("ekf")[shown], simulated.trace("ekf")[shown], atol=1e-5)
    assert tuple(replay["ekf"].loc[0, ["duration_s", "asleep_s", "faulted"]]) == (16200, 14400, True)
    described = Description(replay.study).stored()
    assert "asleep for 14,400 s in 2 gaps" in described["conditions"]["Load"] and not described["caveats"]


def test_a_replay_that_would_join_in_a_sleep_joins_on_waking(parked):
    keys = {"cell": synthetic_logs.TRUE, "estimators": ["ekf"], "initial_soc": 1.0, "sample_period_s": 7}
    rows = simulate(Study(log=parked, uncertainty={"join_share": Grid((0.2, 0.7))}, scenarios=2, **keys))
    np.testing.assert_allclose(rows[["duration_s", "asleep_s"]], [[8400, 7200], [600, 0]], atol=7)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"fault": "current_stuk"}, "Did you mean 'current_stuck'"),
        ({"fault": ["reboot", "reboot"]}, "each of its kinds once"),
        ({"uncertainty": ["fault_time_s"]}, "no fault is set"),
        ({"fault": "reboot", "uncertainty": ["fault_spike_v"]}, "does not list voltage_spike"),
        ({"fault": KINDS[:2], "uncertainty": {"fault_kind": 2}}, "can be 1 at most"),
        ({"uncertainty": ["trip_scale"]}, "this is for profile=steps"),
        ({"profile": Duty(steps="Drive dst until 50%"), "uncertainty": ["trip_scale"]}, "no step drives for a length"),
        ({"profile": Duty(steps="Drive dst"), "uncertainty": ["full_charge_days"]}, "must have an every_days"),
    ],
)
def test_what_cannot_act_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        replace(STUDY, **keys)


@pytest.mark.parametrize(
    ("keys", "code", "words"),
    [
        ({"fault": "temperature_stuck", "cell": harness.RICH}, Code.NO_EFFECT, "the temperature never changes"),
        ({"fault": Fault("voltage_open", reboot_from="guess")}, Code.NO_EFFECT, "reboot_from has no effect"),
        (
            {"fault": Fault("reboot", time_s=5), "uncertainty": ["fault_time_s"]},
            Code.NO_EFFECT,
            "fault_time_s has no effect",
        ),
        (
            {"fault": Fault("reboot", time_s=4000)},
            Code.FAULT_MISSED,
            "In 100% of the scenarios the fault affects no sample",
        ),
        (
            {"fault": "voltage_open", "profile": Duty(steps=["Drive dst", "Sleep for 1 day"])},
            Code.FAULT_MISSED,
            "affects no sample",
        ),
        ({"profile": Duty(steps="Rest for 1 hour", c_rate=2)}, Code.NO_EFFECT, "profile.c_rate has no effect"),
        (
            {"profile": Duty(steps=["Rest for 15 s", "Drive dst"]), "dt_s": 10},
            Code.STEP_ROUNDED,
            '"Rest for 15 s" is rounded',
        ),
    ],
)
def test_what_does_not_go_as_written_is_a_caveat(keys, code, words):
    found = caveats.of_study(replace(STUDY, estimators=["coulomb"], **keys))
    assert any(caveat.code == code and words in caveat.text for caveat in found)
