from dataclasses import replace

import harness
import numpy as np
import pandas as pd
import pytest

from socmc import InputError, SocmcWarning, Study, simulate, sweep, trace
from socmc.cell import builtin_cell
from socmc.estimators import Coulomb, Ekf
from socmc.logs import LogSource, read_log
from socmc.logs.signals.resample import resample
from socmc.profiles import Dst
from socmc.profiles.measured import Measured
from socmc.scenarios import Fixed, Grid

CELL = builtin_cell("samsung_22f")
CURRENT = Dst(c_rate=3, duration_s=3600).current(2.2, 0.1, 1.0)
TIME = np.arange(len(CURRENT)) / 10


def write(path, cell=CELL, keep=slice(None)):
    """A 10 Hz log of a simulated cell that starts full, with a counter; and its SOC each second."""
    soc, voltage = harness.simulate(cell, CURRENT, 0.1, 1.0)
    counter = (soc.astype(float) - 1) * cell.capacity_ah
    columns = {
        "Test Time / s": TIME + 1.7e9,
        "Voltage / V": voltage,
        "Current / A": -CURRENT,
        "Net Capacity / Ah": counter,
    }
    pd.DataFrame(columns)[keep].to_csv(path, index=False)
    return soc[::10][:3599]


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "log.csv")
    return Study(cell=CELL, log=LogSource(tmp_path / "log.csv"), estimators={"ekf": Ekf(), "c": Coulomb()}, scenarios=1)


def test_the_reference_is_the_counter_and_a_filter_finds_it(study):
    frame = trace(study, 0, "ekf")
    np.testing.assert_allclose(frame.soc_true, write(study.log.path), atol=1e-6)
    assert abs(frame.soc_estimate - frame.soc_true)[600:].max() < 0.005


def test_a_window_takes_its_soc_from_the_counter(study):
    window = replace(study, log=replace(study.log, start_s=1.7e9 + 1000, end_s=1.7e9 + 2000))
    np.testing.assert_allclose(trace(window, 0, "c").soc_true, write(study.log.path)[1000:2000], atol=1e-6)


def test_joining_partway_with_a_bias(study):
    uncertainty = {"join_soc": Grid((0.9, 0.7)), "current_bias_a": Fixed(0.22)}
    results = simulate(replace(study, uncertainty=uncertainty, estimators={"c": Coulomb()}))
    soc = write(study.log.path)
    for row in results.itertuples():
        first = np.argmax(soc <= row.join_soc)
        assert row.duration_s == 3599 - first
        assert row.final_error == pytest.approx(0.7 - soc[first] - 0.1 * (3598 - first) / 3600, abs=1e-4)


def test_joining_late_is_no_cut_off(study, tmp_path):
    late = replace(study, uncertainty={"join_soc": Fixed(0.9)}, estimators={"c": Coulomb()})
    assert list(sweep(late, tmp_path / "out").cut_off) == [0]


def test_a_factor_is_still_true_over_model(study):
    write(study.log.path, replace(CELL, r0_ohm=2 * CELL.r0_ohm))
    study = replace(
        study, uncertainty={"r0_scale": Grid((0.5, 1.0, 2.0))}, estimators={"c": Coulomb()}, initial_guess=1.0
    )
    errors = simulate(study).voltage_rmse_v
    # The model's R0 is the cell's over the factor, so 0.5 matches a log made with twice the resistance.
    assert errors[0] < 0.002 and errors[1] > 0.03 and errors[2] > errors[1]


def test_across_a_gap_the_counter_gives_the_charge_and_the_voltage_is_missing(study):
    soc = write(study.log.path, keep=(TIME <= 1000) | (TIME >= 1500))
    series = resample(read_log(study.log), 1.0)
    assert list(np.flatnonzero(np.isnan(series.voltage_v))) == list(range(1000, 1500))
    assert series.current_a[:3598].sum() / 3600 == pytest.approx((1 - soc[-1]) * 2.2, abs=1e-4)
    assert abs(simulate(replace(study)).final_error[0]) < 0.005


def test_a_log_as_the_load_of_a_simulated_cell(study):
    load = Measured(source=study.log, keep_amperes=True).current(2.2, 1.0, 1.0)[:3599]
    np.testing.assert_allclose(np.cumsum(load), np.cumsum(CURRENT)[9::10][:3599] / 10, atol=0.4)
    scaled = Measured(source=study.log, c_rate=1.0, duration_s=5000).current(5.0, 1.0, 1.0)
    assert (len(scaled), scaled.max()) == (5000, pytest.approx(5.0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertainty": {"load_scale": Fixed(2)}}, "uncertainty.load_scale: a replay cannot"),
        ({"uncertainty": {"join_soc": Fixed(0.1)}}, "uncertainty.join_soc: the log's SOC falls only to"),
        ({"initial_soc": 0.1}, "initial_soc: from 0.1"),
    ],
)
def test_refusals(study, changes, message):
    with pytest.raises(InputError, match=message):
        replace(study, **changes)


def test_a_doubtful_start_draws_a_warning(study):
    with pytest.warns(SocmcWarning, match="initial_soc: the log starts at 4.12"):
        replace(study, initial_soc=0.5)
