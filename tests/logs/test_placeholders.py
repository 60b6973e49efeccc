"""Rows in which a logger writes 0 V, or some other code, because it has no reading."""

import numpy as np
import pandas as pd
import pytest

from socmc.errors import SocmcWarning
from socmc.logs import LogSource, read_log
from socmc.logs.signals.resample import resample
from socmc.support.caveat import Code

TIME, AMPS, VOLTS = "Time (s)", "Current (A)", "Voltage (V)"
SIGN = {"sign": "discharge_positive"}


def trip(start_s=0, rows=200):
    current_a = np.r_[np.zeros(10), np.random.default_rng(0).uniform(0, 3, rows - 20), np.zeros(10)]
    voltage_v = 4 - current_a.cumsum() / 3600 - 0.03 * current_a
    return pd.DataFrame({TIME: start_s + np.arange(rows), AMPS: current_a, VOLTS: voltage_v})


def asleep(start_s, voltage_v, current_a=0.0):
    """There are more of these rows than of all others."""
    return pd.DataFrame({TIME: start_s + 10 * np.arange(500), AMPS: current_a, VOLTS: np.resize(voltage_v, 500)})


def assert_same(found, expected):
    for name in ("time_s", "voltage_v", "current_a", "discharged_ah", "gaps"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("voltage_v", [0.0, (0.002, -0.001, 0.0), -1.0, 6.5535, 65535.0, (0.0, 65.535)])
@pytest.mark.parametrize(("start_s", "first_row"), [(0, 2), (5200, 202), (10_400, 402)])
@pytest.mark.parametrize("current_a", [0.0, 1.5])
def test_a_log_reads_as_without_its_placeholders(read, voltage_v, start_s, first_row, current_a):
    trips = pd.concat([trip(5000), trip(10_200)])
    table = pd.concat([trips, asleep(start_s, voltage_v, current_a)]).sort_values(TIME)
    with pytest.warns(SocmcWarning, match=rf"500 rows \(the first is row {first_row}\) with a voltage that is no"):
        log = read(table, **SIGN)
    assert [caveat.code for caveat in log.caveats] == [Code.ROWS_LEFT_OUT]
    assert_same(log, read(trips, **SIGN))


def test_the_charge_is_still_counted_where_only_the_voltage_is_lost(read, tmp_path):
    whole = pd.concat([trip(), trip(200)], ignore_index=True)
    broken = whole.assign(**{VOLTS: whole[VOLTS].mask(whole[TIME].between(250, 299), 0)})
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    broken[:200].to_csv(paths[0], index=False)
    broken[200:].to_csv(paths[1], index=False)
    with pytest.warns(SocmcWarning, match="second.csv: left out 50 rows"):
        log = read_log(LogSource(paths, **SIGN))
    assert log.discharged_ah[-1] == pytest.approx(read(whole, **SIGN).discharged_ah[-1])
    assert list(np.flatnonzero(np.isnan(resample(log, 1.0).voltage_v))) == list(range(249, 300))


def test_a_placeholder_in_one_cell_of_a_pack_is_found(read):
    table = trip().rename(columns={VOLTS: "V1"})
    table = table.assign(V2=table.V1, V3=table.V1.mask(table[TIME] == 5, 0))
    with pytest.warns(SocmcWarning, match="row 7 with a voltage that is no reading"):
        log = read(table, cell_columns=["V1", "V2", "V3"], **SIGN)
    assert log.cells_v.shape == (199, 3)
    assert log.cells_v.min() > 3


FALL = np.r_[np.linspace(4, 3, 50), 2.5, 1.2, 0.3, np.zeros(20)]


@pytest.mark.parametrize("voltage_v", [FALL, FALL[::-1], np.r_[FALL, 2.4, 2.6], np.linspace(2.7, 0, 200)])
def test_a_cell_that_really_reaches_0_v_keeps_its_rows(read, voltage_v):
    log = read(pd.DataFrame({TIME: np.arange(len(voltage_v)), AMPS: 1.0, VOLTS: voltage_v}), **SIGN)
    np.testing.assert_allclose(log.voltage_v, voltage_v)
    assert not log.caveats
