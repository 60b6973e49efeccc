"""The caveat for a run that stays within the ranges of a cell's data, and leaves the regions where its logs were."""

import re

import caveats
import pandas as pd
import pytest
from covered import cell_of, drive_log, steady_log, three_temperatures
from synthetic_logs import TRUE, write

from socmc import Study
from socmc.identify.results.further_tests import ranked_tests
from socmc.logs import LogSource
from socmc.profiles import Charge, Constant, Dst, Duty, Nedc
from socmc.report.pages.further_tests import next_tests_section
from socmc.support.caveat import Code

CELL = three_temperatures()
WITH_WARM_CHARGE = cell_of(drive_log(0.0), drive_log(25.0), steady_log(-1, between=(0.3, 1.0)))
CHARGE = {"profile": Charge(c_rate=1, duration_s=1200), "initial_soc": 0.4}
TO_SOC_20 = Constant(c_rate=0.5, final_soc=0.2)


def outside(**keys):
    study = Study(**{"cell": CELL, "estimators": ["coulomb"], "uncertainty": ["r0_scale"]} | keys)
    return [caveat.text for caveat in caveats.of_study(study) if caveat.code == Code.OUTSIDE_MODEL]


@pytest.mark.parametrize(
    "keys",
    [
        {"profile": Dst()},
        {"profile": Nedc(), "temperature_c": -5},
        {"profile": TO_SOC_20, "temperature_c": 20},
        {"profile": Charge(c_rate=0.05, duration_s=3600), "initial_soc": 0.4},
        {"profile": Charge(c_rate=1, duration_s=60), "initial_soc": 0.4},
        CHARGE | {"cell": WITH_WARM_CHARGE},
    ],
)
def test_a_run_within_the_regions_has_no_caveat(keys):
    assert outside(**keys) == []


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        (CHARGE, "100% of the scenarios go outside .*charged with about 2 A at 25 °C.*not fitted to any charging\\."),
        (CHARGE | {"cell": WITH_WARM_CHARGE, "temperature_c": 0}, "at 0 °C.*not fitted to any charging near that temp"),
        (CHARGE | {"cell": WITH_WARM_CHARGE, "initial_soc": 0.1}, "reaches SOC 1\\d% .*SOC 30 to 100% in charge"),
        (CHARGE | {"cell": WITH_WARM_CHARGE, "profile": Charge(c_rate=2, duration_s=900)}, "is charged .*at most 2 A"),
        (CHARGE | {"cell": cell_of(drive_log(float("nan")))}, "about 2 A, and cell"),
        ({"profile": TO_SOC_20, "temperature_c": -10}, "reaches SOC 20% at -10 °C.*only SOC 50 to 100%"),
        ({"profile": Dst(), "temperature_c": 12}, "is at 12 °C.*nothing between 0 and 25 °C"),
        ({"profile": Constant(c_rate=3, duration_s=900)}, "discharged with about 5.7 A for minutes.*at most 1.\\d A"),
        ({"profile": TO_SOC_20, "uncertainty": {"temperature_ramp_c": -15.0}}, "nothing between 0 and 25 °C"),
    ],
)
def test_each_way_of_leaving_the_regions_is_named(keys, pattern):
    (text,) = outside(**keys)
    assert re.search(pattern, text), text


def test_the_share_of_the_scenarios_is_that_of_their_draws():
    """The middle 10 °C of the gap are further than 7.5 °C from both of its ends."""
    (text,) = outside(profile=Dst(), uncertainty={"temperature_c": (0, 25)})
    assert float(re.search(r"^([\d.]+)% of the scenarios go outside", text)[1]) == pytest.approx(40, abs=5)


@pytest.mark.slow
def test_a_duty_that_charges_in_the_cold_is_named():
    duty = Duty(steps=["Discharge at 0.5C for 1 hour", "Sleep for 8 hours", "Charge at 1C for 20 minutes"], repeat=2)
    (text,) = outside(cell=WITH_WARM_CHARGE, profile=duty, uncertainty={"temperature_c": (0, 5)}, initial_soc=0.95)
    assert "100% of the scenarios" in text and "not fitted to any charging near that temperature" in text


def test_a_replay_has_the_caveat_unless_such_a_log_was_fitted(tmp_path):
    charge = steady_log(-1, between=(0.4, 0.9))
    source = LogSource(write(tmp_path / "charge.csv", TRUE, charge.current_a, soc=0.4), sign="charge_positive")
    replay = {"log": source, "initial_soc": 0.4, "uncertainty": []}
    (text,) = outside(**replay)
    assert re.search("For (29|30) minutes, this log is outside.*not fitted to any charging", text)
    assert outside(cell=cell_of(drive_log(), charge), **replay) == []


@pytest.mark.parametrize(
    ("logs", "advice"),
    [
        ([drive_log(), steady_log(1)], "A steady charge"),
        ([drive_log(), steady_log(-0.5)], "A steady discharge"),
        ([log for c in (10.0, 45.0) for log in (drive_log(c), steady_log(1, c), steady_log(-0.5, c))], "at 28 °C"),
    ],
)
def test_the_test_to_run_next_is_what_the_logs_lack(logs, advice):
    tests = ranked_tests(cell_of(*logs))
    section = next_tests_section({"temperature_range_c": None}, tests)
    assert list(tests) == ["test", "doubt_now_v", "doubt_after_v"]
    assert len(section.table) and all(advice in test for test in section.table["Test"])


def test_no_test_is_advised_where_none_would_help():
    complete = ranked_tests(cell_of(drive_log(), steady_log(1), steady_log(-0.5)))
    earlier = pd.DataFrame({"test": ["A", "B"], "doubt_now_v": 0.0016, "doubt_after_v": [0.0015, 0.0016]})
    for tests in (complete, earlier):
        assert next_tests_section({"temperature_range_c": (0, 25)}, tests).table is None
