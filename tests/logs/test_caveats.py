"""Each caveat of the reader, by its code. A log has exactly the caveats named, and warns once of each."""

import re
import warnings

import numpy as np
import pytest
from known_log import CURRENT, TIME, VOLTAGE, assert_known, frame

from socmc.errors import SocmcWarning
from socmc.support.caveat import Code

CSV = frame().to_csv(index=False)


@pytest.fixture
def read_with_caveat(read):
    """Read a log that must have one caveat, with this code and key, and with a text that matches the pattern."""

    def checked(code, key, pattern, content, **keys):
        with pytest.warns(SocmcWarning) as warned:
            log = read(content, **keys)
        (caveat,) = log.caveats
        assert (caveat.code, caveat.key) == (code, key)
        assert re.search(pattern, caveat.text)
        assert [str(each.message) for each in warned] == list(log.doubts) == [caveat.text]
        return log

    return checked


@pytest.fixture
def read_without_caveat(read):
    def checked(content, **keys):
        with warnings.catch_warnings(action="error"):
            log = read(content, **keys)
        assert log.caveats == ()
        return log

    return checked


def test_rows_left_out(read_with_caveat):
    left_out = Code.ROWS_LEFT_OUT, "log.path"
    log = read_with_caveat(*left_out, "row 4 with an empty", CSV.replace("\n180.0,3.875", "\n180.0,"))
    assert log.time_s[2] == 270
    totals = ",".join(map(str, frame().sum()))
    assert_known(read_with_caveat(*left_out, "row 42, which holds totals", CSV + totals))
    assert_known(read_with_caveat(*left_out, "row 42 with an empty", CSV + "3600,3."))
    assert_known(
        read_with_caveat(*left_out, "row 42 whose time lies in the past", CSV + "90,3.875,0\n", backwards="drop")
    )


def test_a_counter_that_disagrees_is_used_only_if_named(read_with_caveat, read_without_caveat):
    disagrees = Code.COUNTER_DISAGREES, "log.counter_column"
    content = frame(Ah=0.7 * CURRENT.cumsum() / 40)
    assert read_with_caveat(*disagrees, "disagrees with the current by .*is ignored", content).counter_ah is None
    named = read_with_caveat(*disagrees, "only because log.counter_column", content, counter_column="Ah")
    assert named.net_ah[-1] == pytest.approx(0.7 * 7.5 / 40)
    assert read_with_caveat(*disagrees, "never moves", frame(Ah=0)).counter_ah is None
    assert read_without_caveat(content, counter_column="none").counter_ah is None


def test_a_given_sign_that_the_voltage_contradicts_is_still_used(read_with_caveat, read_without_caveat):
    log = read_with_caveat(Code.SIGN_CONTRADICTED, "log.sign", "Set log.sign=auto", CSV, sign="discharge_positive")
    np.testing.assert_array_equal(log.current_a, -CURRENT)
    assert_known(read_without_caveat(CSV, sign="charge_positive"))


def test_charge_that_is_only_assumed_to_flow_in_a_gap(read_with_caveat, read_without_caveat):
    content = frame(TIME + 5000 * (np.arange(40) >= 15), VOLTAGE - 0.1 * (np.arange(40) >= 15))
    assumed = read_with_caveat(Code.CHARGE_IN_GAPS, "log.gap_s", "row 16.*assumed to flow in gaps", content)
    asleep = read_without_caveat(content, gaps="sleep")
    assert assumed.net_ah[-1] - asleep.net_ah[-1] == pytest.approx(1.25 * 5090 / 3600)


def test_a_recharge_in_a_gap(read_with_caveat):
    twice = frame(TIME + 9000 * (np.arange(40) >= 20), np.tile(np.linspace(4.1, 2.7, 20), 2), -0.87)
    log = read_with_caveat(Code.CURRENT_NOT_LOGGED, "log.path", "row 21: the cell was recharged", twice)
    assert (log.current_a == 0.87).all()


def test_a_load_in_a_gap_is_distinguished_from_relaxation(read_with_caveat, read_without_caveat):
    late = np.arange(40) >= 22
    read_without_caveat(frame(TIME + 9000 * late, VOLTAGE + 0.05 * late))
    content = frame(TIME + 9000 * late, VOLTAGE - 0.05 * late)
    read_with_caveat(Code.CURRENT_NOT_LOGGED, "log.path", "row 23: the cell was discharged.*log.end_s=1890", content)
    assert read_without_caveat(content, end_s=1890).time_s.size == 22
