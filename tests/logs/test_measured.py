"""Public cycler files, against their published capacities and line counts."""

import numpy as np
import pytest

from socmc.errors import InputError, SocmcWarning
from socmc.logs import LogSource, read_log
from socmc.support.caveat import Code


def read(data, pattern, **keys):
    (path,) = data.glob(pattern)
    return read_log(LogSource(path, **keys))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "keys", "net_ah"),
    [
        ("panasonic*/25degC/*HPPC*", {}, 2.77),
        ("panasonic*/25degC/*C20*", {}, 2.995 - 2.62),
        ("panasonic*/25degC/*Charge2*", {}, -2.68),
        ("panasonic*/0degC/*Cycle_1*", {}, 2.61),
        ("lg_hg2/raw/25degC/549*", {}, 2.78 - 2.97),
        ("lg_hg2/raw/25degC/551_HWFET*", {}, 0),
        ("a123*/*OCV*", {"struct": "script3"}, -2.58),
        ("a123*/*DYN*", {"struct": "script1"}, 2.05),
        ("calce*/25degC/*FUDS*", {"step": 7}, 1.6),
    ],
)
def test_net_charge(data, pattern, keys, net_ah):
    log = read(data, pattern, **keys)
    assert log.counter_ah[-1] == pytest.approx(net_ah, abs=0.01)
    assert log.discharged_ah[-1] == pytest.approx(net_ah, abs=0.03)


@pytest.mark.parametrize(
    ("pattern", "rows", "row", "time_s", "voltage_v", "current_a"),
    [
        ("field*/*.csv", 8808, 0, 0, 386.6, 2.6),
        ("formats/arbin/*", 13, -1, 301.214, 3.5996, -2.6501),
        ("formats/maccor/*.010", 2165, 0, 1804441.3, 4.1001, -6.9579),
        ("formats/maccor/*.csv", 15, -1, 13.06, 3.716, -28.798),
        ("formats/neware/*uio*", 2999, 1998, 108300, 0.0599, 0.00024868),
        ("formats/neware/nw*", 2964, 1, 2, 4.3186, 0),
        ("formats/neware/*.xlsx", 105, -1, 104, 3.7284, -0.004),
        ("formats/biologic/*.txt", 1397, 1, 0.1, 3.518, 0),
    ],
)
def test_vendor_formats(data, pattern, rows, row, time_s, voltage_v, current_a):
    log = read(data, pattern)
    assert log.time_s.size == rows
    assert log.time_s[row] == pytest.approx(time_s)
    assert (log.voltage_v[row], log.current_a[row]) == pytest.approx((voltage_v, current_a), rel=1e-4)


@pytest.mark.parametrize("pattern", ["formats/neware/*.nda", "formats/neware/*.ndax"])
def test_neware_binary_current_agrees_with_its_counter(data, pattern):
    log = read(data, pattern)
    assert np.ptp(log.counter_ah) > 0
    np.testing.assert_allclose(log.discharged_ah, log.counter_ah, atol=0.01 * np.ptp(log.counter_ah))


def test_time_running_backwards(data):
    with pytest.raises(InputError, match="row 724.*19 such.*log.backwards"):
        read(data, "formats/bdf/SINTEF*")
    with pytest.warns(SocmcWarning, match="19 rows"):
        log = read(data, "formats/bdf/SINTEF*", backwards="drop")
    assert np.ptp(log.time_s) == pytest.approx(125628.17)
    assert [caveat.code for caveat in log.caveats] == [Code.ROWS_LEFT_OUT]


def test_unsigned_current(data):
    with pytest.raises(InputError, match="no sign"):
        read(data, "formats/bdf/faraday*")
    log = read(data, "formats/bdf/faraday*", sign="unsigned")
    assert np.ptp(log.discharged_ah) == pytest.approx(5, abs=0.15)  # Five cycles of a 5 Ah cell.
