import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from socmc import InputError, SocmcWarning, Study, simulate, summarize
from socmc.analysis import GainAxis, gain_map
from socmc.analysis.gain_maps import summaries
from socmc.cell import Cell, PolynomialOcv
from socmc.engine import layout
from socmc.estimators import Ekf, Estimate, Estimator, Luenberger, gains
from socmc.profiles import Constant, Dst
from socmc.report import figure
from socmc.report.document import view_of
from socmc.results import Shard
from socmc.results.memory import as_run
from socmc.scenarios import Fault, Situations, SituationSteps
from socmc.support.caveat import Code

NOISY = Study(
    cell="samsung_22f",
    profile=Dst(duration_s=400),
    estimators=["pi"],
    uncertainty=["r0_scale", "voltage_noise_v"],
    scenarios=150,
    deadline_s=200,
)
LINEAR_CELL = Cell(capacity_ah=2.0, ocv=PolynomialOcv((3.0, 1.0)), r0_ohm=0.01, rc=())
LINEAR = Study(
    cell=LINEAR_CELL,
    profile=Constant(duration_s=300),
    estimators={"l": Luenberger(gain=(0.1,))},
    scenarios=1,
    deadline_s=100,
)
SMALL = "task=gain_map cell=samsung_22f profile.duration_s=400 deadline_s=200 scenarios.n=20"
AXES = "'gain_map.axes=[{gain:pi.kp.0,low:1e-3,high:10,points:5},{gain:ki,values:[1e-5,0]}]'"


def assert_is_the_sweep(row, study):
    expected = summarize(simulate(study)).drop(columns="worst_scenario")
    pd.testing.assert_frame_equal(row[list(expected)].reset_index(drop=True), expected, rtol=1e-3, check_dtype=False)


@pytest.mark.parametrize("style", ["narrow", "wide"])
def test_each_point_is_the_sweep_with_those_gains(style, monkeypatch):
    monkeypatch.setitem(layout._STYLE_OF, "cpu", style)
    own = NOISY.plan.estimators["pi"]
    rows = gain_map(NOISY, [GainAxis("pi.kp.0", 1e-3, 1e-1, 3), {"gain": "kp.1", "values": [1e-3, 0]}])
    assert list(zip(rows["pi.kp.0"], rows["kp.1"])) == [(a, b) for a in (0.001, 0.01, 0.1) for b in (0, 1e-3)]
    assert_is_the_sweep(rows[3:4], replace(NOISY, estimators=[replace(own, kp=(0.01, 1e-3, *own.kp[2:]))]))


def test_the_guard_and_situations_act_at_every_point():
    steps = {"up": SituationSteps(("Charge at 1C for 200 s",)), "down": SituationSteps(("Discharge at 1C for 300 s",))}
    spike = Fault("voltage_spike", time_s=150, spike_v=5.0)
    for changes in ({"profile": Situations(by_name=steps), "initial_soc": 0.5, "scenarios": 20}, {"fault": spike}):
        study = replace(NOISY, estimators=["ekf"], deadline_s=100, **changes)
        rows = gain_map(study, [GainAxis("r", values=[1e-4, 1e-2])])
        tried = replace(study, estimators=[replace(study.plan.estimators["ekf"], r=1e-2)])
        assert_is_the_sweep(rows[rows["r"] == 1e-2], tried)
    assert (rows["set_aside"] == 150).all()


def test_more_points_compile_nothing_more(monkeypatch):
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **__: compiled.append("backend_compile" in name)
    )
    counts = []
    for points in (2, 2, 40):
        compiled.clear()
        monkeypatch.setattr("socmc.engine.programs._kept", {})
        gain_map(LINEAR, [GainAxis("gain.0", 1e-3, 1, points)])
        counts.append(sum(compiled))
    assert counts[1] == counts[2] > 0


def test_stability_and_margins_follow_the_closed_form():
    """With a slope of 1 V, each step multiplies the error of 0.2 by 1 - gain. The 101st is the first that is judged."""
    values = np.geomspace(1e-3, 4, 60)
    result = gain_map(LINEAR, [GainAxis("l.gain.0", values=values)])
    np.testing.assert_array_equal(result["stable"].astype(bool), values < 2)
    holds = (values < 2) & (0.2 * abs(1 - values) ** 101 <= 0.05)
    np.testing.assert_array_equal(result["met"], holds)
    (margin,) = as_run("map", result).read_table("margins").itertuples()
    first, last = np.flatnonzero(holds)[[0, -1]]
    assert (margin.misses_below, margin.least, margin.most, margin.misses_above) == tuple(
        values[[first - 1, first, last, last + 1]]
    )
    assert (margin.centre, margin.value) == ("own", 0.1)


def test_unstable_gains_meet_nothing_although_their_errors_have_not_grown_yet():
    study = replace(LINEAR, initial_guess=0.9)
    rows = gain_map(study, [GainAxis("gain.0", values=[-1e-3, 0.1])])
    assert list(rows["failed"]) == [0, 0] and list(rows["met"]) == [False, True]


@gains
class Derived(Estimator):
    bandwidth: float = 0.01
    gain: np.ndarray = None
    idle: float = 1.0

    def design(self, model):
        return replace(self, gain=np.array([2 * self.bandwidth, 0.0]))

    def init(self, model, soc):
        return soc

    def step(self, model, soc, sample):
        predicted = model.ocv(soc)[0]
        soc = soc + self.gain[0] * sample.residual(predicted)
        return soc, Estimate(soc, predicted)


def test_a_users_design_acts_at_each_point_and_a_gain_without_effect_is_named():
    study = replace(LINEAR, estimators={"mine": Derived(), "ekf": Ekf()})
    with pytest.warns(SocmcWarning, match="ekf left out"):
        rows = gain_map(study, [GainAxis("bandwidth", values=[0.003, 0.1]), GainAxis("idle", 1, 2, 2)])
    assert_is_the_sweep(rows[:1], replace(LINEAR, estimators={"mine": Derived(bandwidth=0.003)}))
    caveats = view_of(as_run("map", rows)).caveats
    assert [each.text.split()[0] for each in caveats if each.code == Code.NO_EFFECT] == ["idle"]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([], "gain_map.axes is empty"),
        (["pi.ki"], r"gain_map.axes\[0\] must be a gain with its range"),
        ([{"gain": "pi.k", "values": 1}], "no gain 'pi.k'. They have: pi.kp.0"),
        ([{"gain": "pi.kp", "values": 1}], "several numbers.*pi.kp.0, pi.kp.1"),
        ([{"gain": "ki", "lo": 1}], "Did you mean 'low'"),
        ([{"gain": "ki", "low": 0, "high": 1}], "cannot reach or cross 0"),
        ([{"gain": "ki", "low": 2, "high": 1}], "low must be below high"),
        ([{"gain": "ki", "low": 1, "values": [1]}], "either values"),
        ([{"gain": "ki", "values": [1, 1]}], "none twice"),
        ([{"gain": "ki", "values": 1}, {"gain": "pi.ki", "values": 2}], "pi.ki twice"),
        ([{"gain": "ki", "values": 1}, {"gain": "r", "values": 2}], "A map is of one estimator"),
        ([{"gain": "r", "values": [-1]}], "ekf refuses r=-1"),
        ([GainAxis(name, 1, 2, 300) for name in ("ki", "kp.0")], "90,000 points"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out")
def test_mistakes_are_named_before_anything_is_written(axes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gain_map(replace(NOISY, estimators=["pi", "ekf"]), axes, tmp_path / "map")
    assert not (tmp_path / "map" / "run.json").exists()


def test_shards_and_a_resumed_map_give_the_whole_one(tmp_path, monkeypatch):
    axes = [GainAxis("gain.0", 1e-3, 4, 7)]
    whole = gain_map(LINEAR, axes)
    assert gain_map(LINEAR, axes, tmp_path, shard=Shard(2, 3), require={"worst_rmse": 0.001}).empty
    with pytest.raises(InputError, match="not finished"):
        view_of(as_run("map", tmp_path))
    with pytest.raises(InputError, match="different run"):
        gain_map(LINEAR, [GainAxis("gain.0", 1e-3, 5, 7)], tmp_path)
    run, usual = [], summaries.PointRunner.summaries
    monkeypatch.setattr(summaries.PointRunner, "summaries", lambda *given: run.extend(given[1]) or usual(*given))
    resumed = gain_map(LINEAR, axes, tmp_path)
    assert run == [0, 1, 2, 3, 4]
    pd.testing.assert_frame_equal(resumed.drop(columns="met"), whole.drop(columns="met"))
    assert resumed["met"].sum() < whole["met"].sum()  # The shard's requirement stands.


def test_the_command_marks_tuned_gains_judges_anew_and_is_reproduced(socmc, said):
    Path("gains.yaml").write_text("tuned_for: {dt_s: 1.0}\nestimators: {pi: {ki: 2.0e-6}}")
    assert not socmc(f"{SMALL} {AXES} gains_file=gains.yaml out=map")
    assert "With its tuned gains it does" in said()
    rows = pd.read_parquet("map/gain_map.parquet")
    assert len(rows) == 10 and not rows["stable"].all()
    legend = {text.get_text() for text in figure("map", "maps").legends[0].get_texts()}
    assert {"default gains", "tuned gains", "unstable"} <= legend

    assert socmc("task=report out=map require.worst_jitter=1e-9") == 3
    assert not pd.read_parquet("map/gain_map.parquet")["met"].any() and Path("map/junit.xml").exists()
    assert not socmc("task=reproduce reproduce.run=map out=again")


@pytest.mark.slow
def test_an_envelope_gives_the_situations_of_a_qualification(socmc):
    words = "task=gain_map cell=samsung_22f scenarios.n=24 'envelope.soc=[0.4,0.6]'"
    assert not socmc(f"{words} 'gain_map.axes=[{{gain:pi.ki,values:[1e-6,1e-5]}}]' out=map")
    situations = [each["name"] for each in json.loads(Path("map/run.json").read_text())["study"]["situations"]]
    assert len(situations) > 5 and list(pd.read_parquet("map/gain_map.parquet")["situation"]) == 2 * situations
