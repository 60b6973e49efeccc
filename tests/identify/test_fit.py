from dataclasses import replace

import harness
import numpy as np
import pandas as pd
import pytest

from socmc import InputError, Study, simulate
from socmc.cell import Cell, Hysteresis, RcPair, Table, TableOcv, builtin_cell, load_cell, save_cell
from socmc.cell.file import builtin_cell_names
from socmc.estimators import Ekf
from socmc.identify import DynamicLog, Identification, fit_cell, ocv
from socmc.logs import LogSource, read_log
from socmc.profiles import Dst
from socmc.scenarios import fitted

OCV = TableOcv((0, 0.1, 0.3, 0.6, 0.8, 1), (3.1, 3.45, 3.62, 3.8, 3.98, 4.2))
TRUE = Cell(2.0, OCV, 0.03, (RcPair(0.015, 800), RcPair(0.02, 6000)))
PULSES = np.tile(np.r_[np.zeros(900), np.full(360, 2.0)], 10)[:-100]


def write(path, cell, current, dt_s=1.0, soc=1.0, noise_v=0.001, **columns):
    voltage = harness.simulate(cell, current, dt_s, soc)[1] + np.random.default_rng(1).normal(0, noise_v, len(current))
    # Two rows a step, as a cycler logs each side of a change.
    time_s = (np.arange(len(current))[:, None] + [0, 1]).ravel() * dt_s
    rows = {"Time (s)": time_s, "Voltage (V)": voltage.repeat(2), "Current (A)": -np.repeat(current, 2), **columns}
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


def slow_test(folder, cell=TRUE, back=1.0):
    current = np.r_[np.zeros(10), np.full(2400, 0.05), np.zeros(60), np.full(int(2400 * back), -0.05)]
    return write(folder / "slow.csv", cell, current, 60.0, noise_v=0.0002)


def drive(seed=0, steps=12_000):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(0.5, 2.5, steps // 5), rng.integers(2, 30, steps // 5))[:steps]


def balanced(seed):
    current = drive(seed)
    current[:200] = abs(current[:200]) + 1
    return current - current.mean() + 0.5


def circuit_values(cell):
    return [np.ravel(getattr(p, "values", p)) for p in (cell.r0_ohm, *(p for pair in cell.rc for p in pair))]


def test_known_parameters_come_back_within_two_percent_and_feed_a_sweep(tmp_path):
    logs = [
        write(tmp_path / "a.csv", TRUE, balanced(0)),
        DynamicLog(write(tmp_path / "b.csv", TRUE, PULSES[:6000], soc=0.7), "rest"),
    ]
    held_back = write(tmp_path / "<script>.csv", TRUE, balanced(3))
    fit = fit_cell(Identification(ocv=slow_test(tmp_path), logs=logs, validation=held_back), tmp_path / "out")
    assert len(fit.cell.rc) == 2 and fit.cell.hysteresis is None and fit.cell.varies_with_soc
    assert fit.cell.capacity_ah == pytest.approx(2.0, rel=2e-3)
    for found, true in zip(circuit_values(fit.cell), circuit_values(TRUE)):
        np.testing.assert_allclose(found, true[0], rtol=0.02)
    assert max(abs(fit.cell.ocv(z)[0] - OCV(z)[0]) for z in np.linspace(0.2, 1, 33).tolist()) < 0.002
    np.testing.assert_allclose(fit.errors.rmse_v, 0.001, rtol=0.1)

    cell = load_cell(tmp_path / "out" / "cell.yaml")
    assert cell == fit.cell
    spread = fitted(cell, "r0_scale")
    assert abs(np.mean(cell.r0_ohm.values) / 0.03 - 1) < 4 * spread.std < 0.01
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text()
    factors = {name: fitted(cell, name) for name in ("r0_scale", "model_error_v")}
    study = Study(cell=cell, profile=Dst(duration_s=900), estimators={"ekf": Ekf()}, uncertainty=factors, scenarios=8)
    assert simulate(study).passed.all()


def test_pulses_and_rest_points_alone_give_the_cell(tmp_path):
    log = write(tmp_path / "a.csv", TRUE, PULSES, noise_v=1e-4)
    settings = Identification(logs=log, method="pulses", refine=False, over_soc=False, rc_pairs=2, capacity_ah=2.0)
    cell = fit_cell(settings).cell
    np.testing.assert_allclose(circuit_values(cell), circuit_values(TRUE), rtol=0.03)
    assert cell.ocv(0.6)[0] == pytest.approx(3.8, abs=0.001)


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
    np.testing.assert_allclose(cell.hysteresis, warm.hysteresis, rtol=0.02)


@pytest.mark.parametrize("back", [1.0, 0.7])
def test_the_mean_of_the_branches_is_the_ocv_even_if_the_charge_stops_early(tmp_path, back):
    found = ocv.from_slow_test([read_log(LogSource(slow_test(tmp_path, back=back), sign="charge_positive"))], None)
    assert max(abs(found.curve(z)[0] - OCV(z)[0]) for z in np.linspace(0.05, 0.95, 19).tolist()) < 0.001


def test_logs_that_cannot_be_fitted_are_refused_before_anything_is_written(tmp_path):
    slow, good = slow_test(tmp_path), write(tmp_path / "a.csv", TRUE, balanced(0))
    steady = LogSource(write(tmp_path / "cc.csv", TRUE, np.full(500, 1.0)), sign="charge_positive")
    for keys, message in [
        ({"ocv": slow, "logs": [good, steady]}, r"identify.logs\[1\]: cc.csv has no excitation"),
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


def test_the_panasonic_cell_meets_its_targets_on_logs_it_was_not_fitted_to(data):
    def files(*names):
        return [next(data.glob(f"panasonic_18650pf/25degC/*{name}*")) for name in names]

    tests = files("US06", "HWFTa")
    fit = fit_cell(Identification(ocv=files("C20"), logs=files("HPPC", "Cycle_1", "Cycle_2"), validation=tests))
    assert fit.cell.capacity_ah == pytest.approx(2.995, abs=0.005)
    assert fit.errors.rmse_v.max() < 0.016
    for path in tests:
        assert (
            simulate(Study(cell=fit.cell, log=LogSource(path), estimators={"ekf": Ekf()}, scenarios=1)).rmse[0] < 0.005
        )
