from dataclasses import replace

import harness
import numpy as np
import pandas as pd
import pytest
from charging import assert_rises_while_charging
from synthetic_logs import OCV, PULSES, TRUE, balanced, slow_test, write

from socmc import InputError, Study, simulate
from socmc.cell import (
    ArrheniusTable,
    Cell,
    ChargeResistance,
    Hysteresis,
    RcPair,
    Table,
    TauPair,
    builtin_cell,
    load_cell,
    save_cell,
)
from socmc.cell.file import builtin_cell_names
from socmc.estimators import Ekf
from socmc.identify import DynamicLog, Identification, fit_cell
from socmc.identify.ocv.slow_test import ocv_from_slow_test
from socmc.logs import LogSource, read_log
from socmc.profiles import Dst
from socmc.scenarios import fitted


def circuit_values(cell):
    return [np.ravel(getattr(p, "values", p)) for p in (cell.r0_ohm, *(p for pair in cell.rc for p in pair))]


def test_known_parameters_come_back_within_two_percent_and_feed_a_sweep(tmp_path):
    logs = [
        write(tmp_path / "a.csv", TRUE, balanced(0)),
        DynamicLog(write(tmp_path / "b.csv", TRUE, PULSES[:6000], soc=0.7), "rest"),
    ]
    validation = write(tmp_path / "<script>.csv", TRUE, balanced(3))
    fit = fit_cell(Identification(ocv=slow_test(tmp_path), logs=logs, validation=validation), tmp_path / "out")
    assert len(fit.cell.rc) == 2 and fit.cell.hysteresis is None and fit.cell.varies_with_soc
    assert fit.cell.capacity_ah == pytest.approx(2.0, rel=2e-3)
    for found, true in zip(circuit_values(fit.cell), circuit_values(TRUE)):
        np.testing.assert_allclose(found, true[0], rtol=0.02)
    assert max(abs(fit.cell.ocv(z)[0] - OCV(z)[0]) for z in np.linspace(0.2, 1, 33).tolist()) < 0.002
    np.testing.assert_allclose(fit.errors.rmse_v, 0.001, rtol=0.1)

    cell = load_cell(tmp_path / "out" / "cell.yaml")
    assert cell == fit.cell
    assert cell.r0_exchange_a is None and not any(pair.exchange_a or pair.soc_per_v for pair in cell.rc)
    np.testing.assert_allclose(fit.errors.cv_rmse_v[:2], 0.001, rtol=0.1)
    assert cell.coverage.current_a == pytest.approx((balanced(0).min(), balanced(0).max()), abs=0.01)
    start, charging = fit.notes
    assert start == "b.csv starts at SOC 0.700, as found from its voltage." and "sustained charge" in charging
    assert_rises_while_charging(cell)
    spread = fitted(cell, "r0_scale")
    assert abs(np.mean(cell.r0_ohm.values) / 0.03 - 1) < 4 * spread.std < 0.01
    report = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;script&gt;.csv" in report and "<script>" not in report
    factors = {name: fitted(cell, name) for name in ("r0_scale", "model_error_v")}
    study = Study(cell=cell, profile=Dst(duration_s=900), estimators={"ekf": Ekf()}, uncertainty=factors, scenarios=8)
    assert simulate(study).passed.all()


def test_pulses_and_rest_points_alone_give_the_cell(tmp_path):
    log = write(tmp_path / "a.csv", TRUE, PULSES, noise_v=1e-4)
    settings = Identification(logs=log, method="pulses", refine=False, over_soc=False, rc_pairs=2, capacity_ah=2.0)
    cell = fit_cell(settings).cell
    np.testing.assert_allclose(circuit_values(cell), circuit_values(TRUE), rtol=0.03)
    assert cell.ocv(0.6)[0] == pytest.approx(3.8, abs=0.001)


@pytest.mark.slow
def test_tables_over_temperature_and_hysteresis_come_back(tmp_path):
    warm = Cell(2.0, OCV, 0.03, (RcPair(0.02, 1500),), Hysteresis(0.04, 0.003))
    cold = replace(warm, r0_ohm=0.06, rc=(RcPair(0.035, 1200),))
    logs = [write(tmp_path / "warm.csv", warm, balanced(0), **{"Temperature (C)": 20})]
    logs.append(DynamicLog(write(tmp_path / "cold.csv", cold, balanced(1)), temperature_c=10))
    cell = fit_cell(
        Identification(ocv=slow_test(tmp_path, warm), logs=logs, rc_pairs=1, hysteresis=True, over_soc=False)
    ).cell
    assert cell.r0_ohm.temperature_c == (10, 20)
    np.testing.assert_allclose(circuit_values(cell), [[0.06, 0.03], [0.035, 0.02], [1200, 1500]], rtol=0.02)
    size, rate = cell.hysteresis
    settled = np.linspace(0.3, 0.7, 5)  # Nearer the ends, the slow test's hysteresis is still turning over.
    np.testing.assert_allclose(size(settled, 25.0), 0.04 * (1 - settled), rtol=0.02)
    assert rate == pytest.approx(0.003, rel=0.02) and cell.hysteresis_law == "exponential"
    assert_rises_while_charging(cell)


@pytest.mark.slow
def test_kinetics_diffusion_and_efficiency_come_back(tmp_path):
    pairs = (TauPair(0.015, 12.0, exchange_a=3.0), TauPair(0.02, 150.0, soc_per_v=1.5))
    true = Cell(2.0, OCV, 0.03, pairs, charge_efficiency=0.985, r0_exchange_a=8.0)
    there_and_back = np.r_[balanced(0), -balanced(1)[:9000]]
    log = write(tmp_path / "a.csv", true, there_and_back, noise_v=3e-4)
    cell = fit_cell(Identification(ocv=slow_test(tmp_path, true, 1 / 0.985), logs=log, over_soc=False)).cell
    fast, slow = cell.rc
    found = [cell.r0_ohm, cell.r0_exchange_a, fast.r_ohm, fast.tau_s, fast.exchange_a, slow.r_ohm, slow.tau_s]
    np.testing.assert_allclose([*found, slow.soc_per_v], [0.03, 8, 0.015, 12, 3, 0.02, 150, 1.5], rtol=0.02)
    assert cell.charge_efficiency == pytest.approx(0.985, abs=5e-4)


@pytest.mark.slow
def test_arrhenius_and_the_ocv_over_temperature_come_back_and_extrapolate(tmp_path):
    def law(at_25, kelvin):
        return ArrheniusTable(((at_25 * np.exp(kelvin * (1 / 273.15 - 1 / 298.15)),), (at_25,)), (), (0, 25))

    shift = Table(((-0.006,), (0.0,)), (), (0, 25))
    true = Cell(2.0, OCV, law(0.03, 2000), (TauPair(law(0.02, 4000), law(40, 1000)),), ocv_shift_v=shift)
    logs = [
        DynamicLog(write(tmp_path / f"{t}.csv", true, 0.8 * balanced(seed), degrees=t), temperature_c=t)
        for seed, t in enumerate((0.0, 25.0))
    ]
    cell = fit_cell(Identification(ocv=slow_test(tmp_path, true), logs=logs)).cell
    (pair,) = cell.rc
    for degrees in (-20.0, 10.0, 45.0):
        found = [table(0.5, degrees) for table in (cell.r0_ohm, pair.r_ohm, pair.tau_s)]
        expected = [table(0.5, degrees) for table in (true.r0_ohm, true.rc[0].r_ohm, true.rc[0].tau_s)]
        np.testing.assert_allclose(found, expected, rtol=0.02)
    assert cell.ocv_shift_v(0.5, 0.0) == pytest.approx(-0.006, abs=5e-4)
    assert cell.coverage.temperature_c == (0, 25)
    assert_rises_while_charging(cell)


STEEP_NEAR_EMPTY = Cell(
    2.0,
    OCV,
    Table(((0.09, 0.05, 0.035, 0.03),), (0.12, 0.2, 0.32, 0.55)),
    (TauPair(Table(((0.08, 0.04, 0.025, 0.02),), (0.12, 0.2, 0.32, 0.55)), 40.0),),
    charge_resistance=ChargeResistance(0.55),
)


def largest_error_in_a_charge(cell, true):
    current = np.full(2400, -2.0)
    return abs(np.subtract(*(harness.simulate(each, current, 1.0, 0.15)[1] for each in (cell, true)))).max()


@pytest.mark.slow
def test_a_fit_to_a_discharge_does_not_apply_its_end_to_a_charge(tmp_path):
    log = write(tmp_path / "a.csv", STEEP_NEAR_EMPTY, abs(balanced(0)[:3200]))
    cell = fit_cell(Identification(ocv=slow_test(tmp_path, STEEP_NEAR_EMPTY), logs=log, rc_pairs=1)).cell
    assert cell.r0_ohm(0.2, 25.0) == pytest.approx(0.05, rel=0.1)
    assert largest_error_in_a_charge(cell, STEEP_NEAR_EMPTY) < 0.01
    assert largest_error_in_a_charge(replace(cell, charge_resistance=None), STEEP_NEAR_EMPTY) > 0.1
    assert_rises_while_charging(cell)


@pytest.mark.slow
def test_a_charge_that_is_logged_each_minute_gives_the_resistances_to_a_charge(tmp_path):
    true = replace(STEEP_NEAR_EMPTY, charge_resistance=ChargeResistance(0.55, r0_scale=1.25, rc_scale=1.25))
    charge = write(tmp_path / "charge.csv", true, np.repeat([0.0, -2.0, 0.0], [300, 2700, 600]), soc=0.15)
    pd.read_csv(charge)[60::120].to_csv(charge, index=False)
    logs = [write(tmp_path / "a.csv", true, abs(balanced(0)[:3200])), DynamicLog(charge, 0.15)]
    fit = fit_cell(Identification(ocv=slow_test(tmp_path, true), logs=logs, rc_pairs=1))
    assert largest_error_in_a_charge(STEEP_NEAR_EMPTY, true) > 0.02
    assert largest_error_in_a_charge(fit.cell, true) < 0.008
    assert not any("sustained charge" in note for note in fit.notes) and not fit.cell.poor_fit
    assert_rises_while_charging(fit.cell)


@pytest.mark.slow
def test_hysteresis_that_regenerative_pulses_do_not_turn_back_comes_back(tmp_path):
    true = Cell(2.0, OCV, 0.03, (TauPair(0.02, 30.0),), Hysteresis(0.04, 0.003), hysteresis_law="linear")
    # Without the charge, the log would reach only one of the two limits, and so could not show their distance.
    log = write(tmp_path / "a.csv", true, np.r_[balanced(0), np.full(2400, -2.0)])
    settings = Identification(ocv=slow_test(tmp_path, true), logs=log, rc_pairs=1, hysteresis=True, over_soc=False)
    cell = fit_cell(settings).cell
    assert cell.hysteresis_law == "linear" and cell.hysteresis.rate_per_as == pytest.approx(0.003, rel=0.02)
    assert cell.hysteresis.magnitude_v(0.5, 25.0) == pytest.approx(0.02, rel=0.02)
    assert_rises_while_charging(cell)


@pytest.mark.parametrize("back", [1.0, 0.7])
def test_the_mean_of_the_branches_is_the_ocv_even_if_the_charge_stops_early(tmp_path, back):
    found = ocv_from_slow_test([read_log(LogSource(slow_test(tmp_path, back=back), sign="charge_positive"))], None)
    assert max(abs(found.curve(z)[0] - OCV(z)[0]) for z in np.linspace(0.05, 0.95, 19).tolist()) < 0.001


def test_logs_that_cannot_be_fitted_are_refused_before_anything_is_written(tmp_path):
    slow, good = slow_test(tmp_path), write(tmp_path / "a.csv", TRUE, balanced(0))
    steady = LogSource(write(tmp_path / "cc.csv", TRUE, np.full(500, 1.0)), sign="charge_positive")
    for keys, message in [
        ({"ocv": slow, "logs": steady}, "identify.logs has no excitation: the current in cc.csv"),
        ({"ocv": slow, "logs": DynamicLog(good, 0.3)}, r"identify.logs\[0\]: from 0.3"),
        ({"ocv": slow, "logs": DynamicLog(good, "rest")}, "not at rest"),
        ({"ocv": good, "logs": good}, "identify.ocv (is not a slow test|holds no discharge)"),
        ({"logs": good}, "identify.ocv is not set"),
        ({"ocv": slow, "logs": good, "method": "pulses"}, "no log has a steady pulse"),
        ({"ocv": slow, "logs": good, "over_temperature": True}, "has no temperature"),
        ({"ocv": slow, "logs": tmp_path / "none.csv"}, r"identify.logs\[0\]: .*no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_cell(Identification(**keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", builtin_cell_names())
def test_a_saved_cell_reads_back_the_same(tmp_path, name):
    cell = replace(builtin_cell(name), name="1e3", r0_ohm=Table(((0.1,), (0.2,)), temperature_c=(0, 10)))
    save_cell(cell, tmp_path / "cell.yaml")
    assert load_cell(tmp_path / "cell.yaml") == cell
