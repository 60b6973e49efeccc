"""The true cell's model error, where the cell's coverage has regions."""

from dataclasses import replace

import numpy as np
import pytest
from covered import cell_of, drive_log
from harness import RICH
from traced import Traced

from socmc import Study, simulate
from socmc.cell import Pack
from socmc.cell.growth import HELD_GROWTH, HELD_REACH_C_RATE
from socmc.profiles import Duty
from socmc.scenarios import Grid

DRAWN = {"estimators": {"c": "coulomb"}, "uncertainty": {"model_error_v": 0.004}, "initial_soc": 0.3, "scenarios": 4}


def growth_in(**keys):
    """The same random errors are drawn with regions and without any coverage, so their ratio is the growth."""
    cell = replace(cell_of(drive_log()), load_error=None)

    def errors_v(cell):
        traced = Traced(Study(cell=cell, **DRAWN | keys | {"uncertainty": {"model_error_v": Grid((0.0, 0.004))}}))
        exact, erring = (traced.trace("c", scenario).set_index("time_s").voltage_v for scenario in (0, 1))
        return erring - exact

    plain_v, grown_v = errors_v(replace(cell, coverage=None)), errors_v(cell)
    is_clear = abs(plain_v) > 0.001
    assert is_clear.mean() > 0.3
    return plain_v.index[is_clear].to_numpy(), (grown_v / plain_v)[is_clear].to_numpy()


def expected_in_a_charge(since_s, c_rate=0.5):
    covered = -cell_of(drive_log()).coverage.regions[0].held_current_a[0] / 2.0
    return 1 + HELD_GROWTH * np.clip((c_rate * -np.expm1(-(since_s + 1) / 300) - covered) / HELD_REACH_C_RATE, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("pack", [None, pytest.param(Pack(series=2), marks=pytest.mark.exhaustive)])
def test_the_error_grows_as_a_charge_goes_on_and_begins_again_after_a_sleep(pack):
    duty = Duty(steps=["Charge at 0.5C for 10 minutes", "Sleep for 50 minutes"] * 2)
    time_s, growth = growth_in(profile=duty, pack=pack)
    is_charging = (time_s % 3600 < 600) & (time_s < 7200)
    assert (time_s[is_charging] > 3600).any()
    np.testing.assert_allclose(growth[is_charging], expected_in_a_charge(time_s[is_charging] % 3600), rtol=0.01)


@pytest.mark.slow
def test_far_outside_the_data_a_charge_still_ends_and_its_hold_is_steady():
    cell = cell_of(drive_log(down_to=0.3), cell=RICH)
    duty = Duty(steps=["Charge at 0.5C until 4.15 V", "Hold at 4.15 V until C/20"])
    rows = simulate(
        Study(cell=cell, profile=duty, temperature_c=0.0, **DRAWN | {"scenarios": 256, "initial_soc": 0.05})
    )
    assert (rows.stopped_step == 0).all() and rows.duration_s.max() < 8 * 3600
    assert rows.most_soc.between(0.7, 1.02).all()
    assert rows.least_current_a.min() > -cell.capacity_ah and rows.most_current_a.max() < 0.01


def test_a_cell_that_starts_below_full_may_still_be_relaxing():
    """At rest, the same random error is drawn for each start, so its ratio to that at full is the growth."""
    cell = cell_of(drive_log())

    def errors_v(soc):
        keys = DRAWN | {"initial_soc": soc, "uncertainty": {"model_error_v": Grid((0.0, 0.004))}, "dt_s": 60}
        traced = Traced(Study(cell=cell, profile=Duty(steps=["Rest for 2 hours"]), **keys))
        exact, erring = (traced.trace("c", scenario).set_index("time_s").voltage_v for scenario in (0, 1))
        return erring - exact

    at_full, at_forty = errors_v(1.0), errors_v(0.4)
    is_clear = abs(at_full) > 0.001
    overpotential_v = 2.0 * (0.03 + 0.015 + 0.02)
    left_v = 0.11 * 0.6 * overpotential_v * np.exp(-(at_full.index[is_clear] + 60) / 3600)
    assert is_clear.sum() > 20
    np.testing.assert_allclose((at_forty / at_full)[is_clear], 1 + left_v / 0.004, rtol=0.01)
