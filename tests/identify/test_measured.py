"""Fits of public cells, scored on logs that they did not see."""

import numpy as np
import pandas as pd
import pytest
from charging import assert_rises_while_charging

from socmc import Study, simulate
from socmc.cell import builtin_cell
from socmc.estimators import Ekf
from socmc.identify import DynamicLog, Identification, fit_cell
from socmc.identify.inputs.reader import read_inputs
from socmc.logs import LogSource, read_log
from socmc.profiles import Measured
from socmc.scenarios import fitted_factors
from socmc.validate.voltage import voltage_error


def replayed_and_predicted(cell, path):
    shared, source = {"cell": cell, "estimators": {"ekf": Ekf()}}, LogSource(path)
    load = Measured(source=source, keep_amperes=True, as_logged=True)
    simulated = simulate(Study(profile=load, uncertainty=fitted_factors(cell), scenarios=256, **shared))
    real = simulate(Study(log=source, scenarios=1, **shared)).iloc[0]
    return real, simulated.max_abs_error_after_deadline.quantile(0.95)


@pytest.mark.slow
def test_one_drive_cycle_gives_a_cell_that_holds_on_a_harder_one_and_predicts_its_error(data):
    folder = data / "lg_hg2"
    slow, log = folder / "raw/25degC/549_C20DisCh.csv", folder / "mat/LA92_25degC_LGHG2.mat"
    fit = fit_cell(Identification(ocv=slow, logs=log))
    assert fit.cell.capacity_ah == pytest.approx(2.78, abs=0.005)
    assert fit.errors.cv_rmse_v[0] > fit.errors.rmse_v[0]
    assert_rises_while_charging(fit.cell)
    real, predicted = replayed_and_predicted(fit.cell, folder / "mat/US06_25degC_LGHG2.mat")
    assert real.rmse < 0.01
    assert 1 < predicted / real.max_abs_error_after_deadline < 3


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_built_in_panasonic_cell_holds_in_the_cold_and_its_parameters_are_physical(data):
    cell = builtin_cell("panasonic_18650pf")
    paths = (next(data.glob(f"panasonic_18650pf/n20degC/*{load}*")) for load in ("Cycle_4", "HWFET", "US06"))
    logs = [replayed_and_predicted(cell, path) for path in paths]
    assert np.mean([real.rmse for real, _ in logs]) < 0.025
    assert all(real.max_abs_error_after_deadline < predicted for real, predicted in logs)
    for degrees in (-20.0, 0.0, 25.0):
        ohms = np.array([[pair.r_ohm(soc, degrees) for pair in cell.rc] for soc in np.linspace(0, 1, 21).tolist()])
        assert (ohms.max(axis=1) < 30 * ohms.min(axis=1)).all()
        assert ohms[np.linspace(0, 1, 21) >= cell.coverage.soc[0]].max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("start", [None, 0.8])
def test_a_drive_cycle_from_eighty_percent_leaves_the_ocv_by_the_slow_test(data, start):
    folder = data / "calce_inr18650_20r/25degC"
    log = DynamicLog(LogSource(next(folder.glob("*_DST_*")), step=7), start)
    settings = Identification(ocv=next(folder.glob("*OCV*")), logs=log, rc_pairs=2)
    inputs = read_inputs(settings, 1.0)
    assert inputs.fitted[0].start.soc == pytest.approx(0.8, abs=0.04)
    if start:
        curve, soc = fit_cell(settings).cell.ocv, np.linspace(0.03, 1, 98).tolist()
        away = np.array([curve(z)[0] - inputs.ocv.curve(z)[0] for z in soc])
        assert abs(away).max() < 0.07 and abs(np.diff(away)).max() < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3415_Charge2", "3423_Charge3", "3740_Charge2a"])
def test_the_built_in_panasonic_cell_follows_measured_charges_within_fifty_millivolts(data, name):
    log = LogSource(next(data.glob(f"panasonic_18650pf/*/*{name}.mat")))
    replay = Study(cell="panasonic_18650pf", log=log, initial_soc="peak", estimators=["coulomb"])
    assert voltage_error(replay).largest_v < 0.05


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_small_change_of_the_current_moves_no_resistance_far(data, tmp_path):
    def fitted_ohms(scale):
        paths = [tmp_path / f"{degrees}_{scale}.csv" for degrees in ("25degC", "n10degC")]
        for path in paths:
            log = read_log(LogSource(next(data.glob(f"panasonic_18650pf/{path.name.split('_')[0]}/*Cycle_1*"))))
            columns = {"Time (s)": log.time_s, "Current (A)": -scale * log.current_a, "Voltage (V)": log.voltage_v}
            pd.DataFrame(columns | {"Temperature (C)": log.temperature_c}).to_csv(path, index=False)
        cell = fit_cell(Identification(ocv=next(data.glob("panasonic_18650pf/25degC/*C20*")), logs=paths)).cell
        assert_rises_while_charging(cell)
        tables = (cell.r0_ohm, *(pair.r_ohm for pair in cell.rc))
        return [table(soc, degrees) for table in tables for soc in (0.35, 0.5, 0.7, 0.95) for degrees in (-8.0, 27.0)]

    np.testing.assert_allclose(fitted_ohms(1.002), fitted_ohms(1.0), rtol=0.03)
