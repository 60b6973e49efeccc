"""A replay finds its start as a fit does, and no fault hides behind the start that it finds."""

import json
from dataclasses import replace

import caveats
import numpy as np
import pandas as pd
import pytest
from synthetic_logs import TRUE, drive, write

from socmc import InputError, Study, sweep
from socmc.cell import TableOcv
from socmc.profiles import Measured
from socmc.support.caveat import Code
from socmc.verdict.conditions import conditions

LOAD = 1.0 + 0.4 * drive(steps=3000)
RESTED = np.r_[np.zeros(30), LOAD]
TAPERING = np.r_[np.zeros(30), np.full(2400, -2.0), -2.0 * np.exp(-np.arange(1500) / 300)]
FLAT = replace(TRUE, ocv=TableOcv((0, 0.05, 0.95, 1), (2.8, 3.25, 3.27, 3.6)))
pytestmark = pytest.mark.filterwarnings("ignore::socmc.SocmcWarning")


def replay(path, cell=TRUE, **keys):
    return Study(cell=cell, log=path, estimators=["coulomb"], scenarios=1, **keys)


def start_of(study):
    return study.plan.situation.plant.recording.soc[0]


@pytest.mark.parametrize(
    ("current", "soc", "given", "said"),
    [
        (RESTED, 0.8, None, "found from the voltage"),
        (RESTED, 0.98, "rest", "found from the voltage"),
        (TAPERING, 1 + TAPERING.sum() / 7200, None, "fullest point"),
        (TAPERING[:2430], 1 / 3, "peak", "fullest point"),
        (TAPERING, -0.001, -0.001, "as initial_soc says"),
    ],
)
def test_the_start_is_found_and_said_in_a_replay_and_in_its_prediction(tmp_path, current, soc, given, said):
    log = write(tmp_path / "log.csv", TRUE, current, soc=soc)
    study = replay(log, initial_soc=given)
    assert start_of(study) == pytest.approx(soc, abs=0.002) and said in conditions(study)["Reference SOC"]
    assert not study.plan.situation.plant.recording.caveats
    predicted = replace(study, log=None, profile=Measured(source=log, keep_amperes=True, as_logged=True))
    assert predicted.plan.situation.sampling.constants["initial_soc"] == pytest.approx(max(soc, 0), abs=0.002)


def test_a_start_that_is_found_under_load_has_a_caveat(tmp_path):
    study = replay(write(tmp_path / "log.csv", TRUE, np.r_[2.0, LOAD], soc=0.7))
    assert start_of(study) == pytest.approx(0.7, abs=0.02)
    assert caveats.codes(study.plan.situation.plant.recording.caveats) == [Code.START_FROM_VOLTAGE]


def test_on_a_plateau_the_start_is_asked_for(tmp_path):
    log = write(tmp_path / "log.csv", FLAT, RESTED[:1500], soc=0.6)
    with pytest.raises(InputError, match="^initial_soc: .*initial_soc=0.8; or initial_soc=peak"):
        replay(log, FLAT)


def test_a_full_log_starts_full_even_if_a_later_charge_ends_fuller(tmp_path):
    current = np.r_[np.zeros(30), np.full(2650, 2.0), TAPERING]
    assert start_of(replay(write(tmp_path / "log.csv", TRUE, current))) == 1


@pytest.mark.parametrize("first_a", [0.0, 2.0])
def test_a_wrong_capacity_or_sign_is_not_hidden_by_another_start(tmp_path, first_a):
    log = write(tmp_path / "log.csv", TRUE, np.r_[first_a, LOAD])
    study = replay(log, replace(TRUE, capacity_ah=4.0))
    assert start_of(study) == 1 and Code.REFERENCE_CONTRADICTED in caveats.codes(caveats.of_study(study))
    rows = pd.read_csv(log)
    rows.assign(**{"Current (A)": -rows["Current (A)"]}).to_csv(log, index=False)
    with pytest.raises(InputError, match="initial_soc: from 1,"):
        replay({"path": log, "sign": "charge_positive"})


def test_a_sweep_has_no_log_to_take_its_start_from():
    for start, message in (("peak", "is for a measured log"), (-0.001, "at least 0")):
        with pytest.raises(InputError, match=message):
            Study(cell=TRUE, estimators=["coulomb"], initial_soc=start)


@pytest.mark.slow
def test_a_stored_replay_that_took_the_log_as_full_is_not_resumed_from_another_start(tmp_path):
    study = replay(write(tmp_path / "log.csv", TRUE, RESTED[:900], soc=0.8))
    for _ in range(2):
        sweep(study, tmp_path / "run")
    info = json.loads((tmp_path / "run" / "run.json").read_text())
    del info["study"]["found_soc"]
    (tmp_path / "run" / "run.json").write_text(json.dumps(info))
    with pytest.raises(InputError, match="taken to start full there, and is found to start at SOC 0.800"):
        sweep(study, tmp_path / "run")
