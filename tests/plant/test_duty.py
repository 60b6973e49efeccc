"""Loads that respond to the cell, and sleep: against thevenin, prescribed loads and closed forms."""

from dataclasses import replace

import caveats
import harness
import numpy as np
import pandas as pd
import pytest
from traced import Traced

from socmc import InputError, Study, simulate, summarize
from socmc.cell import Cell, RcPair, TableOcv, builtin_cell
from socmc.engine.layout import STYLES
from socmc.estimators import Coulomb, Estimate, Estimator, gains
from socmc.profiles import Charge, Constant, Dst, Duty, Sequence
from socmc.scenarios import Grid
from socmc.support.caveat import Code, caveats_in

LINEAR = Cell(2.0, TableOcv((0, 1), (3.0, 4.0)), 0.05, (RcPair(0.02, 1000),))
HOUR_S, DAY_S = 3600, 86400


def study(*steps, cell=LINEAR, repeat=None, duration_s=None, **keys):
    keys = {"estimators": ["coulomb"], "scenarios": 1, "initial_soc": 0.9, "initial_guess": 0.9, **keys}
    return Study(cell=cell, profile=Duty(steps=steps, repeat=repeat, duration_s=duration_s), **keys)


def test_cc_cv_and_constant_power_match_thevenin():
    import thevenin

    cell = builtin_cell("samsung_pgf_20c")
    settings = {"num_RC_pairs": 2, "soc0": 0.5, "capacity": 5.0, "ce": 1.0, "gamma": 0.0, "M_hyst": lambda soc: 0 * soc}
    settings |= {"mass": 1.0, "isothermal": True, "Cp": 1.0, "T_inf": 298.0, "h_therm": 1.0, "A_therm": 1.0}
    settings["ocv"] = lambda soc: np.polynomial.polynomial.polyval(soc, cell.ocv.coefficients)
    circuit = {
        "R0": cell.r0_ohm,
        "R1": cell.rc[0].r_ohm,
        "C1": cell.rc[0].c_f,
        "R2": cell.rc[1].r_ohm,
        "C2": cell.rc[1].c_f,
    }
    settings |= {name: lambda soc, _, value=value: value + 0 * soc for name, value in circuit.items()}
    experiment = thevenin.Experiment(rtol=1e-9, atol=1e-9, max_step=0.5)  # Its limits are only as exact as its steps.
    experiment.add_step("current_A", -1.0, (30_000.0, 1.0), limits=("voltage_V", 4.1))
    experiment.add_step("voltage_V", 4.1, (30_000.0, 1.0), limits=("current_A", -0.1))
    experiment.add_step("power_W", 8.0, (30_000.0, 1.0), limits=("voltage_V", 3.3))
    experiment.add_step("power_W", -4.0, (600.0, 1.0))
    solution = thevenin.Simulation(settings).run(experiment)

    steps = (
        "Charge at 0.2C until 4.1V",
        "Hold at 4.1V until C/50",
        "Discharge at 8W until 3.3V",
        "Charge at 4W for 10 min",
    )
    trace = Traced(study(*steps, cell=cell, initial_soc=0.5)).trace("coulomb")
    assert trace.voltage_v[trace.step < 3].max() <= 4.1 + 1e-6
    for number, rows in trace.groupby("step"):
        expected, time_s = solution.get_steps(number - 1).vars, np.arange(len(rows))
        assert len(rows) == pytest.approx(expected["time_s"][-1] - expected["time_s"][0], abs=3)
        for ours, theirs, tolerance in (
            ("soc_true", "soc", 2e-4),
            ("voltage_v", "voltage_V", 3e-4),
            ("current_a", "current_A", 2e-3),
        ):
            along = np.interp(time_s, expected["time_s"] - expected["time_s"][0], expected[theirs])
            np.testing.assert_allclose(rows[ours], along, atol=tolerance, err_msg=f"{ours} in step {number}")


@pytest.mark.parametrize("cell", [harness.RICH, harness.ONE_WAY], ids=["two_way", "one_way"])
def test_a_hold_and_a_power_are_met_on_a_stiff_cell_with_every_term_and_coarse_steps(cell):
    steps = ("Discharge at 20W for 2 minutes", "Hold at 4.15V until C/50")
    factors = {"parasitic_a": 0.02, "model_error_v": 0.002}
    trace = Traced(study(*steps, cell=cell, dt_s=30, temperature_c=0, uncertainty=factors)).trace("coulomb")
    power, hold = trace[trace.step == 1], trace[trace.step == 2]
    np.testing.assert_allclose(power.current_a * power.voltage_v, 20, rtol=2e-3)
    assert abs(hold.voltage_v[8:] - 4.15).max() < 0.006 and (np.diff(hold.current_a[:8]) > 0).all()
    assert -0.06 < hold.current_a.iloc[-1] < -0.04


@pytest.mark.slow
@pytest.mark.parametrize("period_s", [None, 5])
def test_timed_steps_give_the_results_of_the_same_prescribed_load(period_s):
    factors = {
        "r0_scale": (0.5, 1.5),
        "load_scale": (0.5, 1),
        "r0_ramp": 0.3,
        "voltage_lag_s": (0, 2),
        "parasitic_a": 0.1,
    }
    keys = {"estimators": ["ekf"], "uncertainty": factors, "scenarios": 5, "initial_guess": 0.6, "deadline_s": 100}
    steps = ("Drive dst at 2C for 500 s", "Rest for 45 s", "Charge at 1C for 100 s")
    duty = study(*steps, precision="float64", sample_period_s=period_s, **keys)
    parts = (Dst(c_rate=2, duration_s=500), Constant(c_rate=0, duration_s=45), Charge(duration_s=100))
    expected = simulate(replace(duty, profile=Sequence(parts=parts)))
    pd.testing.assert_frame_equal(simulate(duty)[list(expected)], expected, rtol=1e-9)


def test_each_scenario_ends_its_steps_by_its_own_cell():
    scales = np.array([0.5, 1.0, 1.5])
    steps = ("Discharge at 1C until 30%", "Charge at 2C until 10%", "Charge at 2C until 90%")
    rows = simulate(study(*steps, repeat=3, uncertainty={"capacity_scale": Grid(tuple(scales))}))
    np.testing.assert_array_equal(rows.duration_s, 3 * scales * (2160 + 1080))
    np.testing.assert_allclose(rows[["least_soc", "most_soc"]], [[0.3, 0.9]] * 3, atol=1e-6)
    np.testing.assert_allclose(rows[["least_current_a", "most_current_a"]], [[-4, 2]] * 3)


@pytest.mark.slow
def test_a_sleep_leaves_the_cell_as_a_rest_of_that_length_does():
    factors = {"parasitic_a": 0.01, "self_heating_c_per_w": 20.0, "temperature_daily_c": 5.0, "r1_ramp": 0.1}

    def after(pause):
        steps = ("Discharge at 1C for 5 minutes", f"{pause} for 90 minutes", "Discharge at 1C for 1 minute")
        found = Traced(study(*steps, cell=harness.RICH, uncertainty=factors, precision="float64"))
        return found["coulomb"].iloc[0], found.trace("coulomb")

    (row, slept), (_, rested) = after("Sleep"), after("Rest")
    assert (len(slept), row.duration_s, row.asleep_s, slept.slept_s[300]) == (360, 5760, 5400, 5400)
    for name, tolerance in (("time_s", 0), ("soc_true", 1e-12), ("voltage_v", 1e-4)):
        np.testing.assert_allclose(slept[name][-60:], rested[name][-60:], atol=tolerance)


@gains
class Timekeeper(Estimator):
    """Reports its count of samples, and the time that it has been told of."""

    def init(self, model, soc):
        return 0.0, 0.0

    def step(self, model, state, sample):
        return (state[0] + 1, state[1]), Estimate(0.5, 3.5, parameters={"samples": state[0], "slept_s": state[1]})

    def wake(self, model, state, slept_s):
        return state[0], state[1] + slept_s


def test_years_of_sleep_take_one_step_and_lose_no_second():
    steps = ("Rest for 7 s", "Sleep for 34560001 seconds")
    found = Traced(study(*steps, repeat=3, estimators={"t": Timekeeper()}))
    trace = found.trace("t")
    assert found.study.nominal.ticks < 1000 and found["t"].duration_s[0] == 3 * 34_560_008
    np.testing.assert_array_equal(trace.time_s[::7], np.arange(4) * 34_560_008)  # The last closes the run.
    np.testing.assert_array_equal(trace.estimated_samples, np.arange(22))
    np.testing.assert_allclose(trace.estimated_slept_s[::7], np.arange(4) * 34_560_001, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_month_of_drift_dead_band_and_drain_matches_its_closed_form_in_both_precisions():
    steps = (
        "Discharge at 0.5A for 1 hour",
        "Discharge at 15 mA for 2 hours",
        "Charge at 0.53A for 1 hour",
        "Sleep until 0:00",
    )
    factors = {
        "current_bias_a": Grid((-0.002, 0.002)),
        "current_deadband_a": Grid((0, 0.02)),
        "parasitic_a": Grid((0, 1e-4)),
    }
    month = study(*steps, duration_s=30 * DAY_S, uncertainty=factors, estimators=["coulomb", "ekf"], scenarios=8)
    single, double = simulate(month), simulate(replace(month, precision="float64"))
    assert (single.duration_s == 30 * DAY_S).all() and (single.asleep_s == 30 * 20 * HOUR_S).all()
    rows = single[single.estimator == "coulomb"]
    low_load_ah = np.where(rows.current_deadband_a > 0, 2 * 0.015, -2 * rows.current_bias_a)
    daily_ah = -2 * rows.current_bias_a + low_load_ah + 24 * rows.parasitic_a
    np.testing.assert_allclose(rows.final_error, 30 * daily_ah / 2.0, atol=2e-5)
    for name in ("final_error", "rmse", "max_abs_error"):
        np.testing.assert_allclose(single[name], double[name], atol=5e-5)


LIVES = study(
    "Sleep until 7:00 to 9:00",
    "Rest for 5 s",
    "Drive dst or nedc at 1 to 2C from anywhere for 2 to 6 minutes",
    {"chance": 0.3, "steps": ["Sleep for 1 hour", "Discharge at 1W for 1 minute"]},
    {"every_days": 4, "steps": ["Charge at 2C until 95%"]},
    {"below_soc": 0.8, "steps": [{"repeat": 2, "steps": ["Charge at 2C for 40 s", "Rest for 10 s"]}]},
    duration_s=10 * DAY_S,
    estimators=["coulomb_ocv", "ekf"],
    uncertainty={"current_bias_a": (-0.03, 0.03), "voltage_noise_v": 0.003, "trip_scale": Grid((1, 2))},
    scenarios=128,
    band=0.004,
    deadline_s=DAY_S,
    initial_guess=0.85,
)


@pytest.fixture(scope="module")
def lives():
    return Traced(LIVES)


@pytest.mark.slow
def test_each_scenario_draws_its_own_life(lives):
    trace = lives.trace("ekf", range(128)).assign(day=lambda rows: rows.time_s // DAY_S)
    visits = trace.groupby(["step", "scenario", "day"]).agg(
        begins=("time_s", "min"), n=("time_s", "size"), soc=("soc_true", "first")
    )
    woke_h = visits.begins[2] % DAY_S / HOUR_S
    assert woke_h.between(7, 9).all() and woke_h.std() == pytest.approx(2 / 12**0.5, rel=0.05)
    by_day = woke_h.unstack()
    assert (
        abs(np.corrcoef(by_day[0], by_day[1])[0, 1]) < 0.3 and abs(np.corrcoef(woke_h[:10], woke_h[10:20])[0, 1]) < 0.9
    )
    trips = visits.n[3].groupby(lambda key: key[0] % 2).agg(["min", "max"])
    np.testing.assert_allclose(trips, [[120, 360], [240, 720]], rtol=0.02)
    assert len(visits.loc[5]) / 1280 == pytest.approx(0.3, abs=0.04)
    assert set(visits.loc[6].index.get_level_values("day")) == {4, 8} and len(visits.loc[6]) == 256
    assert visits.soc[7].max() < 0.8 and (visits.n[7] == 80).all() and 0 < len(visits.loc[7]) < 1280


def test_metrics_over_sleep_match_numpy_on_traces(lives):
    for label, results in lives.results.items():
        traces = lives.trace(label, range(128))
        for scenario, row in results.groupby([results.passed, results.settling_time_s.isna()]).head(2).iterrows():
            trace = traces[traces.scenario == scenario]
            error, t = trace.error.to_numpy(float), trace.time_s.to_numpy()
            inside = abs(error) <= LIVES.band
            since, stays = pd.Series(error[np.maximum.accumulate(inside)]), np.minimum.accumulate(inside[::-1])[::-1]
            expected = {
                "rmse": np.sqrt(np.mean(error**2)),
                "final_error": error[-1],
                "convergence_time_s": 0 if inside[0] else pd.Series(t[inside]).min(),
                "settling_time_s": 0 if stays[0] else pd.Series(t[stays]).min(),
                "rmse_converged": np.sqrt((since**2).mean()),
                "max_abs_error_after_deadline": abs(error[t >= DAY_S]).max(),
                "max_jump": abs(np.diff(error))[t[1:] > DAY_S].max(),
                "passed": inside[t >= DAY_S].all(),
                "asleep_s": trace.slept_s.sum(),
                "duration_s": t[-1],
            }
            assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-4, abs=1e-7, nan_ok=True)
    assert 0 < pd.concat(lives.results.values()).passed.mean() < 1


def test_an_envelope_has_every_scenario_at_each_time_and_the_waking_values_in_a_sleep(lives):
    whole, thin = lives.trace("ekf", range(128)), lives.trace("ekf", range(128), every=1800, common_times=True)
    assert (thin.groupby("time_s").size() == 128).all() and thin.time_s.nunique() == 481
    by_time = (rows.sort_values("time_s") for rows in (thin, whole.assign(sampled_s=whole.time_s)))
    both = pd.merge_asof(*by_time, on="time_s", by="scenario", direction="forward")
    assert (both.error_x == both.error_y).all() and (both.asleep_x == (both.sampled_s > both.time_s)).all()


def test_a_life_is_the_same_in_a_wide_block_and_alone(lives):
    wide = Traced(replace(LIVES, estimators=["ekf"], scenarios=6), STYLES["wide"])["ekf"]
    pd.testing.assert_frame_equal(wide, lives["ekf"][:6], rtol=1e-3, atol=1e-5)
    draws = lives.batch.sampler.draw(77, 78)
    alone = lives.batch.columns(lives.batch.totals(["ekf"], np.array([77]), draws)["ekf"])
    assert (alone["rmse"][0], alone["asleep_s"][0]) == tuple(lives["ekf"].loc[77, ["rmse", "asleep_s"]])


def test_steps_that_find_no_end_are_stopped_and_named():
    steps = (
        "Discharge at 1C until 2.5V",
        "Charge at 1C until 4.5V",
        "Rest until above 4.3V",
        "Discharge at 2C for 1 hour",
    )
    ends = {"load_scale": Grid((0.2, 1.0))}
    rows = simulate(study(*steps, uncertainty=ends, scenarios=2, dt_s=10))
    assert (list(rows.stopped_step), list(rows.cut_off_step)) == ([3, 3], [0, 4])
    np.testing.assert_allclose(rows.duration_s, [5 * 2 * HOUR_S + DAY_S + HOUR_S, 2 * HOUR_S + DAY_S + 1980], atol=30)
    summary = summarize(rows)
    assert {Code.CUT_OFF, Code.STEP_NOT_ENDED} <= set(caveats.codes(caveats_in(summary.attrs)))
    texts = " ".join(summary.attrs["caveats"])
    assert summary.cut_off[0] == 1 and '"Rest until above 4.3V" did not reach its end' in texts
    assert '(1 of 2) the cell is empty or at its cut-off in "Discharge at 2C for 1 hour"' in texts


def test_a_cell_that_drains_in_its_last_sleep_does_not_pass():
    rows = simulate(study("Rest for 20 minutes", "Sleep for 52 weeks", uncertainty={"parasitic_a": Grid((1e-4, 0.1))}))
    np.testing.assert_allclose(rows.final_error, [1e-4 * (52 * 168 + 1 / 3) / 2, 0.9], rtol=1e-5)
    assert not rows.passed.any() and rows.least_soc[1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [({}, "nothing would run"), ({"initial_soc": 0.5, "duration_s": DAY_S}, "after 18 minutes .* would never end")],
)
def test_a_duty_that_takes_no_time_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        study("Charge at 1C until 80%", **keys)


@gains
class Believer(Coulomb):
    def step(self, model, state, sample):
        state, estimate = super().step(model, state, sample)
        return state, estimate._replace(parameters={"capacity_ah": 2.0, "r0_ohm": 0.05})


def test_estimates_of_capacity_and_resistance_are_scored_against_the_faded_cell():
    factors = {"capacity_ramp": -0.2, "soh": 0.9, "r0_scale": 1.2}
    steps = ("Discharge at 1C for 1 minute", "Sleep for 1 day", "Charge at 1C for 1 minute")
    rows = simulate(study(*steps, repeat=10, uncertainty=factors, estimators={"b": Believer(), "c": Coulomb()}))
    expected = [1 / (0.8 * 0.9) - 1, 1 / (1.2 * 1.25) - 1]
    np.testing.assert_allclose(rows[["capacity_error", "r0_error"]], [expected, [np.nan] * 2], rtol=1e-5)
    worst = summarize(rows)[["worst_capacity_error", "worst_r0_error"]]
    np.testing.assert_allclose(worst, [np.abs(expected), [np.nan] * 2], rtol=1e-5)


@pytest.mark.parametrize(("charge", "count"), [("Charge at 2C until 4V", 1), ("Charge at 0.2C until 3.9V", 0)])
def test_a_load_that_never_runs_is_a_caveat(charge, count):
    # At 85% the cell rests at 3.85 V. Across R0, 2 C adds 0.2 V, and 0.2 C adds 0.02 V.
    seldom = {"below_soc": 0.1, "steps": ["Charge at 1C until 50%"]}
    found = caveats.of_study(study(seldom, "Discharge at 1C until 85%", "Sleep for 1 hour", charge), sweep=True)
    texts = [caveat.text for caveat in found if caveat.code == Code.STEP_NEVER_RUN]
    assert len(texts) == count and all(f'never runs "{charge}"' in text for text in texts)
