"""The envelope, the scenarios of a qualification, and all that a sweep can do with them."""

import re
import shlex
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from runs_of import parts, rows

from socmc import InputError, Study, simulate
from socmc.cell import builtin_cell
from socmc.profiles import Dst, Duty
from socmc.qualify import Envelope, over_envelope
from socmc.report.document import view_of
from socmc.results import RunFolder
from socmc.scenarios import Situations, SituationSteps, Uniform
from socmc.tune import tune_gains
from socmc.verdict.situations.boxes import Quantity, boxes_of
from socmc.verdict.situations.places import box_text, round_edges

STUDY = Study(cell="samsung_pgf", profile=Dst(), estimators=["coulomb"], dt_s=10, scenarios=128)
COMMAND = "task=qualify cell=samsung_pgf estimators=[coulomb,luenberger] dt_s=10 scenarios.n=32"
ERROR = "max_abs_error_after_deadline"


def test_the_default_envelope_is_the_cells_own():
    limits = Envelope().limits(builtin_cell("samsung_pgf"))
    assert (limits.temperature_c, limits.soh, limits.discharge_c_rate) == ((10, 40), (0.8, 1), 1)
    assert Envelope().limits(builtin_cell("panasonic_18650pf")).temperature_c == (-20, 30)
    weak = replace(builtin_cell("samsung_pgf_20c"), r0_ohm=0.5)
    assert Envelope().limits(weak).charge_c_rate < 0.25  # 1 C would take 2.5 V.


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"soc": (0.9, 0.1)}, r"low end first.*envelope.soc=\[0.1,0.9\]"),
        ({"soc": (10, 90)}, "envelope.soc"),
        ({"soc": (0.5, 0.5)}, "some width"),
        ({"temperature_c": 25}, "list of its low and its high end"),
        ({"charge_c_rate": -1}, "envelope.charge_c_rate"),
        ({"charge_voltage_v": 4200}, "Give a voltage near"),
    ],
)
def test_a_bad_envelope_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        Envelope(**keys).limits(STUDY.cell)


@pytest.fixture(scope="module")
def drawn():
    return simulate(over_envelope(STUDY, Envelope(soc=(0.2, 0.9), charge_c_rate=0.5)))


def test_every_situation_has_every_corner_from_both_ends_and_from_the_right_guess(drawn):
    assert drawn.situation.value_counts().tolist() == [128] * 10
    for _, own in drawn.groupby("situation"):
        found = set(own[["temperature_c", "initial_soc", "soh", "initial_guess"]].itertuples(index=False, name=None))
        assert {(t, z, h, g) for t in (10, 40) for z in (0.2, 0.9) for h in (0.8, 1) for g in (0.2, 0.9)} <= found
        assert 0.4 < (own.initial_guess == own.initial_soc).mean() < 0.7


def test_the_loads_fill_the_envelope_and_stay_inside_it(drawn):
    of = dict(list(drawn.groupby("situation")))
    assert of["discharge"].least_soc.min() == pytest.approx(0.2, abs=0.005)
    assert of["charge"].most_soc.to_numpy() == pytest.approx(0.9, abs=0.005)
    assert of["charge"].least_current_a.min() == pytest.approx(-0.5 * STUDY.cell.capacity_ah, rel=0.01)
    assert of["shallow_cycling"].duration_s.min() > 2 * 86400 and of["rest"].asleep_s.max() == 0
    assert (drawn.faulted == (drawn.situation == "reboot")).all() and drawn.least_soc.min() > 0.195


def test_a_situation_gives_what_its_steps_give_alone():
    steps = {"out": ("Discharge at 1C for 20 minutes",), "back": ("Rest for 1 minute", "Charge at 0.5C until 80%")}
    own = {"out": {}, "back": {"soh": Uniform(0.9, 0.9)}}
    base = replace(STUDY, estimators=["luenberger"], initial_soc=0.6, uncertainty={}, scenarios=1)
    situations = Situations(by_name={name: SituationSteps(steps[name], own[name]) for name in steps})
    joined = simulate(replace(base, profile=situations, uncertainty={"soh": 1.0})).set_index("situation")
    for name in steps:
        alone = simulate(replace(base, profile=Duty(steps=steps[name]), uncertainty=own[name])).iloc[0]
        assert joined.loc[name, ["rmse", "duration_s"]].tolist() == pytest.approx([alone.rmse, alone.duration_s], 1e-3)
    with pytest.raises(InputError, match="tuning takes one load"):
        tune_gains(replace(base, profile=situations, uncertainty={"soh": 1.0}))


def test_boxes_find_planted_corners_and_none_in_chance():
    rng = np.random.default_rng(0)
    values = {"temperature_c": rng.uniform(-20, 40, 4000), "initial_soc": rng.random(4000), "soh": rng.random(4000)}
    quantities = {name: Quantity(each, round_edges(each.min(), each.max())) for name, each in values.items()}
    cold_and_empty = (values["temperature_c"] < 5) & (values["initial_soc"] < 0.35)
    by_chance = rng.random(4000) < 0.02
    found = boxes_of(cold_and_empty | (values["soh"] < 0.05) | by_chance, quantities)
    assert [box_text(box.limits) for box in found] == [
        "below 5 °C from under 35% SOC",
        "at a state of health of under 5%",
    ]
    assert not list(boxes_of(by_chance, quantities))


@pytest.mark.slow
def test_requirements_are_judged_in_each_situation_and_each_command_reruns_its_worst_case(socmc):
    assert socmc(f"{COMMAND} require.failed=0 out=q") == 3
    names = [case.get("classname") + case.get("name") for case in ElementTree.parse("q/junit.xml").iter("testcase")]
    assert len(set(names)) == 20 and sum("shallow_cycling" in name for name in names) == 2
    summary, failures = pd.read_parquet("q/summary.parquet"), view_of(RunFolder("q")).failures
    drawn_worst = rows("q").groupby(["situation", "estimator"], observed=True)[ERROR].max()
    worst = summary.set_index(["situation", "estimator"])[f"worst_{ERROR}"]
    assert (worst >= drawn_worst[worst.index]).all() and (worst > 1.001 * drawn_worst[worst.index]).any()

    searched = next(each for each in failures if "scenarios.at" in each.command and each.worst.error < 1)
    assert socmc(f"{shlex.join(shlex.split(searched.command)[3:])} out=again") in (None, 0, 3)
    again = rows("again").set_index("estimator").loc[searched.estimator]
    assert (again.situation, again[ERROR]) == (searched.situation, pytest.approx(searched.worst.error, rel=1e-4))
    page = Path("q/report.html").read_text()
    assert re.findall("<h2[^>]*>(.*?)</h2>", page)[0] == "Situations by estimator"


@pytest.mark.slow
def test_shards_a_resumed_run_and_a_reproduction_give_the_same_and_compare_by_situation(socmc, said):
    command = COMMAND.replace("scenarios.n=32", "scenarios.n=128") + " engine.chunk=256"
    assert not socmc(f"{command} out=whole")
    assert not socmc(f"{command} shard.count=2 shard.index=1 out=shared")
    assert not socmc("task=report out=shared") and "Incomplete run" in said()
    assert not socmc(f"{command} shard.count=2 shard.index=0 out=shared")
    whole = pd.read_parquet("whole/summary.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("shared/summary.parquet"), whole)
    parts("shared")[1].unlink()
    assert not socmc(f"{command} out=shared")
    pd.testing.assert_frame_equal(pd.read_parquet("shared/summary.parquet"), whole)
    assert not socmc("task=reproduce reproduce.run=whole out=reproduced")

    assert not socmc(f"{command} envelope.soh=[1,1] out=new")
    assert not socmc("task=compare compare.runs=[whole,new] out=change")
    assert pd.read_parquet("change/changes.parquet").situation.nunique() == 10
