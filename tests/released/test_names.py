"""The names that users' programs import or read, wherever their code is now."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from socmc import InputError, Study
from socmc.profiles import Constant, Drive, Duty
from socmc.scenarios import Grid

RELEASED = {
    "socmc": "Engine InputError SocmcWarning Study check_estimator load_runs simulate summarize sweep trace",
    "socmc.algebra": "add diagonal dot downdate matmul matrix_add matvec pack sandwich scale select shared subtract "
    "transpose unpack",
    "socmc.analysis": "Comparison WorstCase analyze check_gpu compare failure_probability sensitivity worst_case",
    "socmc.cell": "ArrheniusTable Cell Coverage Hysteresis LoadError Model ModelError OcvOverTemperature Pack "
    "PolynomialOcv RcPair Table TableOcv TauPair builtin_cell load_cell save_cell",
    "socmc.cli.gate": "MultirunGate",
    "socmc.cli.local_gpus": "NoteGpus",
    "socmc.cli.main": "main",
    "socmc.estimators": "ESTIMATORS AdaptiveGain Aesmo Asmo Aukf BankEkf Coulomb CoulombOcv Ekf EnhancedEkf Estimate "
    "Estimator Guard JointEkf Luenberger Particle Pi Pid RobustEkf Sample Smo Srckf TwoStageEkf Ukf gains static",
    "socmc.estimators.adaptive_gain": "gain_bounds",
    "socmc.export": "Exported export_c",
    "socmc.foreign": "Firmware PythonFunction",
    "socmc.identify": "DynamicLog Fit Identification fit_cell",
    "socmc.logs": "Log LogSource read_log",
    "socmc.profiles": "PROFILES Charge Constant Drive Dst Duty Hppc Measured Nedc Profile Pulse RandomDrive Sequence "
    "profile_from_mapping",
    "socmc.report": "figure figures print_summary write_report",
    "socmc.results": "FORMAT_VERSION RunFolder Shard check_requirements summarize",
    "socmc.scenarios": "Fault Fixed Grid LogUniform Mismatch Normal Shapes Uniform fitted fitted_factors",
    "socmc.tune": "Tuned Tuning tune_gains with_gains",
}
OF_A_STUDY = (
    "constants total steps_per_sample period_s samples duration_s duty schedule is_paced sleeps draws_in_time "
    "is_random rig nominal pilot lag_steps load recording predicted logged_temperature_c true_cell files inputs "
    "foreign in_jax model_cell estimator_model heats_or_cools senses_temperature limits load_name describe designed"
)


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_imports(module):
    exec(f"from {module} import {', '.join(RELEASED[module].split())}", {})


@pytest.mark.slow
@pytest.mark.parametrize("module", RELEASED)
def test_each_module_can_be_the_first_that_is_imported(module):
    subprocess.run([sys.executable, "-c", f"from {module} import {', '.join(RELEASED[module].split())}"], check=True)


def test_a_study_still_gives_what_it_derived(tmp_path):
    study = Study(
        cell="samsung_pgf",
        profile=Constant(duration_s=100),
        estimators=["ekf"],
        uncertainty={"soh": Grid((0.8, 0.9, 1.0)), "voltage_lag_s": (0, 2.5)},
        scenarios=10,
        sample_period_s=4,
    )
    assert pickle.loads(pickle.dumps(study)).total == 12
    assert [name for name in OF_A_STUDY.split() if not hasattr(study, name)] == []
    assert (study.total, study.steps_per_sample, study.period_s, study.samples, study.duration_s) == (12, 4, 4, 25, 100)
    assert (study.lag_steps, study.load_name, study.senses_temperature, study.is_paced) == (3, "constant", True, False)
    np.testing.assert_array_equal(study.load, np.full(100, study.cell.capacity_ah))
    assert study.estimators["ekf"].r is None and study.designed["ekf"].r > 0 and study.estimator_model.dt_s == 4
    assert study.describe()["estimators"] == ["ekf"] and study.in_jax("for a reason") is study
    assert not hasattr(study, "never_a_member")

    speeds = Path(tmp_path, "speeds.csv")
    speeds.write_text("time_s,speed_kmh\n0,0\n20,50\n40,0\n")
    driven = Study(cell="samsung_22f", profile=Drive(path=speeds), estimators=["coulomb"])
    assert driven.files == driven.inputs == (speeds,)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"log": "missing.csv"}, "no such file"),
        ({"profile": Duty(steps="Charge at 1C until 10%")}, "nothing would run"),
        ({"uncertainty": {"voltage_lag_s": (0, 100)}}, "voltage_lag_s can reach"),
        ({"sample_period_s": 1.5}, "whole multiple"),
    ],
)
def test_a_mistake_that_only_the_plan_shows_is_raised_when_the_study_is_made(keys, message):
    with pytest.raises(InputError, match=message):
        Study(cell="samsung_22f", estimators=["coulomb"], **keys)
