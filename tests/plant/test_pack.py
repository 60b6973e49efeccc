"""Cells in series: the true pack against single cells and closed forms, and the methods against plain references."""

from dataclasses import replace

import caveats
import harness
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from traced import Traced

from socmc import Engine, InputError, Study, simulate, summarize
from socmc.cell import Cell, Model, Pack, TableOcv
from socmc.engine.batch import Batch
from socmc.engine.layout import STYLES
from socmc.estimators import Coulomb, gains
from socmc.estimators.parts.gain_source import gain_source_of
from socmc.profiles import Constant, Dst, Duty
from socmc.scenarios import Fault, Grid
from socmc.scenarios.noise import Noise
from socmc.scenarios.spread import cell_draws
from socmc.support.caveat import Code
from socmc.tune import with_gains

ALL = ("mean", "each", "bar_delta")
RINT = Cell(2.0, TableOcv((0, 1), (3.0, 4.0)), 0.05, ())
SPREADS = {
    "soc_spread": 0.03,
    "capacity_spread": 0.04,
    "r0_spread": 0.1,
    "temperature_spread_c": 3.0,
    "leak_spread_a": 0.02,
}


def cells_of(study, scenario):
    """The factors with which each cell would run alone."""
    draw = study.constants | {name: each.value for name, each in study.uncertainty.items()}
    own = pd.DataFrame(cell_draws(draw, Noise(None, study.seed, scenario, 0), study.pack.series))
    if "temperature_offset_c" in own:
        own["temperature_c"] = draw["temperature_c"] + own.pop("temperature_offset_c")
    return own


@pytest.mark.slow
def test_a_pack_of_identical_cells_gives_the_single_cells_results():
    steps = ["Drive dst at 2C until 70%", "Sleep for 1 hour", "Hold at 4.0V until C/4", "Discharge at 6W for 5 minutes"]
    factors = {"r0_scale": (0.8, 1.2), "current_noise_a": 0.02, "voltage_bias_v": (-0.01, 0.01), "voltage_lag_s": 0.5}
    factors |= {"model_error_v": 0.003, "self_heating_c_per_w": 5.0, "capacity_ramp": -0.1}
    keys = {"profile": Duty(steps=steps), "uncertainty": factors, "fault": ["voltage_stuck", "reboot"], "scenarios": 4}
    single = Study(cell=harness.RICH, estimators=["ekf"], precision="float64", initial_soc=0.75, **keys)
    single = replace(single, fault=Fault(single.fault.kinds, time_s=200))
    expected, found = simulate(single), simulate(replace(single, pack=Pack(series=3, method=ALL)))
    shown = expected.columns.drop("estimator")
    for _, rows in found.groupby("estimator"):
        pd.testing.assert_frame_equal(rows[shown].reset_index(drop=True), expected[shown], rtol=1e-7, atol=1e-10)
        np.testing.assert_allclose(rows.max_cell_error, expected.max_abs_error_after_deadline, rtol=1e-7)


@pytest.mark.slow
def test_the_true_pack_and_each_estimator_are_those_of_separate_single_cell_runs(float64):
    keys = {"cell": harness.RICH, "profile": Dst(c_rate=3, duration_s=900), "precision": "float64", "deadline_s": 100}
    factors = SPREADS | {
        "weak_capacity_scale": 0.8,
        "weak_r0_scale": 1.3,
        "weak_soc_offset": -0.05,
        "weak_leak_a": 0.01,
    }
    keys |= {"estimators": ["ekf"], "model_temperature_c": 25.0}
    study = Study(pack=Pack(series=5, method="each"), uncertainty=factors, scenarios=2, **keys)
    pack, own = Traced(study), cells_of(study, 1)
    alone = Traced(Study(uncertainty=dict.fromkeys(own, (0.5, 1)), scenarios=1, **keys))
    traces = [alone.trace("ekf", draw=draw) for draw in own.to_dict("records")]
    true, estimated = (np.array([trace[name] for trace in traces]) for name in ("soc_true", "soc_estimate"))
    capacity, trace = own.capacity_scale.to_numpy()[:, None], pack.trace("ekf", 1)
    to_empty, to_full = capacity * true, capacity * (1 - true)
    expected = {
        "soc_true": to_empty.min(0) / (to_empty.min(0) + to_full.min(0)),
        "least_soc": true.min(0),
        "most_soc": true.max(0),
        "empties_first": 1 + to_empty.argmin(0),
        "fills_first": 1 + to_full.argmin(0),
        "soc_estimate": estimated.min(0) / (estimated.min(0) + 1 - estimated.max(0)),
        "estimated_empties_first": 1 + estimated.argmin(0),
    }
    np.testing.assert_allclose(trace[list(expected)], pd.DataFrame(expected), atol=1e-9)
    assert pack["ekf"].max_cell_error[1] == pytest.approx(abs(estimated - true)[:, 100:].max())
    assert own.initial_soc.nunique() == 5 and own.capacity_scale[0] < own.capacity_scale[1:].min()


def test_spreads_are_standard_deviations_between_cells_and_differ_between_scenarios():
    study = Study(cell=harness.RICH, estimators=["coulomb"], pack=512, uncertainty=SPREADS, initial_soc=0.5)
    first, second = cells_of(study, 0), cells_of(study, 1)
    sizes = first.assign(capacity_scale=np.log(first.capacity_scale), r0_scale=np.log(first.r0_scale)).std()
    np.testing.assert_allclose(
        sizes[["initial_soc", "capacity_scale", "r0_scale", "temperature_c", "parasitic_a"]],
        list(SPREADS.values()),
        rtol=0.15,
    )
    correlations = np.corrcoef(np.c_[first, second].T)
    assert abs(correlations - np.eye(10)).max() < 0.15 and first.parasitic_a.min() > 0


def test_the_first_cell_to_reach_a_limit_ends_a_discharge_and_limits_a_charge():
    steps = [
        "Discharge at 1C until 3.1V",
        "Charge at 1C until 3.95V",
        "Hold at 3.95V until C/100",
        "Discharge at 4W for 1 min",
    ]
    factors = {"weak_capacity_scale": 0.75, "weak_soc_offset": -0.1}
    found = Traced(
        Study(cell=RINT, pack=4, profile=Duty(steps=steps), uncertainty=factors, estimators=["coulomb"], scenarios=1)
    )
    by_step = dict(list(found.trace("coulomb").groupby("step")))
    # The weak cell is at 3.1 V under 1 C at 20%, from 80%. The others then have 45%, and are the first back at 3.95 V.
    assert (len(by_step[1]), len(by_step[2])) == pytest.approx((0.6 * 0.75 * 3600, 0.4 * 3600), abs=2.5)
    np.testing.assert_allclose(by_step[3].most_voltage_v, 3.95, atol=3e-4)
    assert by_step[3].most_soc.iloc[-1] == pytest.approx(0.949, abs=1e-4)
    np.testing.assert_allclose(by_step[4].voltage_v * by_step[4].current_a, 4, rtol=1e-5)
    assert (found["coulomb"].least_soc[0], found["coulomb"].most_soc[0]) == pytest.approx((0.2, 0.949), abs=4e-4)


def test_a_prescribed_load_ends_when_the_weakest_cell_is_empty():
    keys = {"profile": Constant(), "uncertainty": {"weak_capacity_scale": Grid((0.5, 0.8))}, "scenarios": 2}
    rows = simulate(Study(cell=RINT, pack=3, estimators=["coulomb"], **keys))
    np.testing.assert_allclose(rows.duration_s, 0.9 * 3600 * np.array([0.5, 0.8]), atol=1)


def test_balancing_bleeds_the_high_cells_unseen_and_only_while_no_load_discharges():
    steps = ["Discharge at 0.1A for 100 s", "Sleep for 1 hour", "Rest for 2 hours"]
    pack = Pack(series=3, score="mean", balancing_a=0.1, balancing_above_v=0.01)
    keys = {
        "profile": Duty(steps=steps),
        "uncertainty": {"weak_soc_offset": -0.06},
        "initial_guess": 0.88,
        "scenarios": 1,
    }
    trace = Traced(Study(cell=replace(RINT, r0_ohm=1e-4), pack=pack, estimators=["coulomb"], **keys)).trace("coulomb")
    expected = np.clip(0.06 - (trace.time_s - 3701).clip(0) * 0.1 / 7200, 0.01, None)
    np.testing.assert_allclose(trace.most_soc - trace.least_soc, expected, atol=3e-5)
    assert trace.error.iloc[-1] == pytest.approx(0.05 * 2 / 3, abs=3e-5) and (trace.current_a[100:] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 3])
def test_bar_delta_matches_a_plain_reference(every, float64):
    pack = Pack(series=4, method="bar_delta", delta_every=every, score="min")
    factors = {"soc_spread": 0.05, "capacity_spread": 0.03}
    study = Study(
        cell="samsung_22f",
        pack=pack,
        profile=Dst(duration_s=400),
        estimators=["ekf"],
        uncertainty=factors,
        scenarios=1,
        precision="float64",
        initial_soc=0.7,
    )
    model, current, own = Model(study.cell, 1.0), study.load, cells_of(study, 0)
    cells = (replace(study.cell, capacity_ah=study.cell.capacity_ah * scale) for scale in own.capacity_scale)
    voltages = np.array([harness.simulate(cell, current, 1.0, soc)[1] for cell, soc in zip(cells, own.initial_soc)]).T
    bar = np.asarray(harness.run(study.designed["ekf"], model, 0.7, current, voltages.mean(axis=1)).soc).tolist()

    delta, variance, lowest = np.zeros(4), np.full(4, 0.05**2), []
    for k, (soc, amps, cells_v) in enumerate(zip(bar, current, voltages)):
        above_ocv_v = cells_v.mean() - model.ocv(soc)[0]
        for j in range(k % every, 4, every):
            variance[j] += every * (1e-10 + 100 * (0.03 * amps / 3600 / study.cell.capacity_ah) ** 2)
            ocv_v, slope = model.ocv(soc + float(delta[j]))
            gain = variance[j] * slope / (slope**2 * variance[j] + 0.002**2 + 100 / every * (0.05 * above_ocv_v) ** 2)
            delta[j] += gain * (cells_v[j] - ocv_v - above_ocv_v)
            variance[j] *= 1 - gain * slope
        lowest.append(soc + delta.min())
    trace = Traced(study).trace("ekf")
    np.testing.assert_allclose(trace.soc_estimate, lowest, atol=1e-9)
    assert abs(trace.error.iloc[-1]) < 0.003 < own.initial_soc.mean() - own.initial_soc.min() - 0.02


def test_each_cells_sensor_has_its_own_bias_and_noise_in_any_block():
    factors = {"voltage_spread_v": Grid((0.0, 0.01)), "voltage_noise_v": 0.004}
    study = Study(
        cell=RINT,
        pack=16,
        profile=Constant(c_rate=0, duration_s=1000),
        estimators=["ekf"],
        uncertainty=factors,
        scenarios=2,
    )
    found = Traced(study)
    noisy, biased = (found.trace("ekf", scenario) for scenario in range(2))
    assert (noisy.most_voltage_v - noisy.least_voltage_v).mean() == pytest.approx(3.53 * 0.004, rel=0.05)
    assert (biased.most_voltage_v - biased.least_voltage_v).mean() > 0.025
    assert found["ekf"].voltage_rmse_v[0] < 0.007
    pd.testing.assert_frame_equal(Traced(study, STYLES["wide"])["ekf"], found["ekf"], rtol=1e-4, atol=1e-6)


def test_every_cells_estimate_stands_still_while_the_estimator_is_down():
    keys = {"profile": Constant(duration_s=900), "initial_soc": 0.9, "initial_guess": 0.9, "deadline_s": 0}
    fault = Fault("reboot", time_s=101, duration_s=360, reboot_from="voltage")
    rows = simulate(
        Study(cell=RINT, pack=Pack(series=2, method=ALL), estimators=["ekf"], fault=fault, scenarios=1, **keys)
    )
    assert list(rows.max_cell_error) == pytest.approx([360 / 3600] * 3, abs=1e-4)


def test_the_program_is_no_longer_for_more_cells():
    def operations(series):
        study = Study(cell=RINT, pack=Pack(series=series, method=ALL), estimators=["ekf"], uncertainty=["soc_spread"])
        return str(Batch(study.plan, Engine(), 1).traced().jaxpr).count(" = ")

    assert operations(12) == operations(192)


@gains
class Wild(Coulomb):
    def step(self, model, state, sample):
        state, estimate = super().step(model, state, sample)
        return state, estimate._replace(soc=jnp.where(sample.voltage_v < 3.65, jnp.nan, estimate.soc))


def test_one_cell_that_diverges_fails_the_scenario():
    rows = simulate(
        Study(
            cell=RINT,
            pack=Pack(series=3, method="each"),
            estimators={"wild": Wild()},
            uncertainty={"weak_soc_offset": -0.2},
            scenarios=1,
        )
    )
    assert rows.status[0] == "diverged" and summarize(rows).diverged[0] == 1


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"pack": Pack(method="each")}, "pack.method is for several cells"),
        ({"uncertainty": ["soc_spread"]}, "Set pack.series"),
        ({"pack": 4, "uncertainty": ["temperature_spread_c"]}, "no tables over temperature"),
        ({"pack": Pack(series=2, method=ALL), "estimators": {"a": "ekf", "a_each": "ukf"}}, "makes that label too"),
    ],
)
def test_what_cannot_act_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        Study(**{"cell": RINT, "estimators": ["ekf"], **keys})


def test_identical_cells_and_unused_keys_are_caveats():
    found = caveats.of_study(Study(cell=RINT, estimators=["ekf"], pack=Pack(series=4, delta_every=4)))
    assert Code.CELLS_ALIKE in caveats.codes(found) and caveats.keys(found, Code.NO_EFFECT) == ["pack.delta_every"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "is_unused"),
    [
        (Constant(duration_s=300), True),
        (Dst(duration_s=300), False),
        (Duty(steps=["Discharge at 1W for 100 s", "Sleep for 1 hour"], repeat=2), True),
        (Duty(steps=["Discharge at 1A for 100 s", "Rest for 100 s"]), False),
        (Duty(steps=["Drive dst"]), False),
        (Duty(steps=["Hold at 3.95V for 100 s"]), False),
    ],
)
def test_balancing_is_said_to_be_unused_just_where_it_changes_nothing(load, is_unused):
    keys = {"cell": RINT, "profile": load, "estimators": ["coulomb"], "uncertainty": {"weak_soc_offset": -0.06}}
    without, bled = (Study(pack=Pack(series=3, balancing_a=amps), scenarios=1, **keys) for amps in (0, 0.5))
    assert ("pack.balancing_a" in caveats.keys(caveats.of_study(bled), Code.NO_EFFECT)) == is_unused
    assert (abs(simulate(bled).final_error[0] - simulate(without).final_error[0]) < 1e-6) == is_unused


def test_gains_that_were_tuned_for_each_method_find_theirs_and_the_advice_works(tmp_path):
    path = tmp_path / "gains.yaml"
    nodes = "{ekf_each: {r: 0.25}, ekf_bar_delta: {r: 0.5}}"
    path.write_text(f"format_version: 1\ntuned_for: {{unchanged: [ekf_each]}}\nestimators: {nodes}")
    single = Study(cell=RINT, estimators=["ekf"])
    with pytest.raises(InputError, match=r"'estimators=\[ekf\]' pack.method=each, with a pack.series above 1"):
        with_gains(single, path)
    each = with_gains(replace(single, pack=Pack(series=2, method="each")), path).estimators["ekf"]
    assert each.r == 0.25 and "as before tuning" in str(gain_source_of(each))
    together = with_gains(replace(single, pack=Pack(series=2, method=ALL)), path)
    assert [estimator.r for estimator in together.estimators.values()] == [None, 0.25, 0.5]
