"""The regions that logs cover, and the growth of the model error with the distance from them."""

import re
import shutil
from dataclasses import replace

import harness
import jax
import numpy as np
import pytest
from c_library import Library
from covered import CAPACITY_AH, cell_of, drive_log, log_of, steady_log, three_temperatures
from scipy.signal import lfilter

from socmc import InputError, Study
from socmc.cell import Model, load_cell, save_cell
from socmc.cell.growth import MOST_GROWTH, OperatingPoint, error_growth, growth_by_distance
from socmc.estimators import BankEkf, Particle
from socmc.identify.inputs.samples import joined, with_thinned_rests
from socmc.identify.results.coverage import coverage_of
from socmc.profiles import Dst
from socmc.study.from_stored import from_stored
from socmc.study.stored_form import stored_form

CELL = three_temperatures()


def points_of(log):
    """The held current comes from SciPy's filter, and not from the code under test."""
    kept = np.exp(-log.held_s[0] / 300)
    return OperatingPoint(log.soc, log.current_a, lfilter([1 - kept], [1, -kept], log.current_a), log.temperature_c)


def random_logs(rng, count):
    def one():
        degrees, low = rng.uniform(-20, 45), rng.uniform(0.05, 0.6)
        if rng.random() < 0.5:
            log = drive_log(degrees, low, rng.integers(1000))
        else:
            log = steady_log(rng.choice([-1, -0.5, -0.05, 0.05, 1, 2]), degrees, (low, 1.0), dt_s=10.0)
        return log._replace(temperature_c=log.temperature_c + np.linspace(0, rng.uniform(0, 30), len(log.soc)))

    return [one() for _ in range(count)]


def random_points(rng, count=500):
    return OperatingPoint(*(rng.uniform(*limits, count) for limits in ((-0.1, 1.1), (-12, 12), (-6, 6), (-40, 60))))


@pytest.mark.parametrize("seed", range(6))
def test_growth_is_one_on_the_data_and_bounded_everywhere(seed):
    rng = np.random.default_rng(seed)
    logs = random_logs(rng, 1 + 3 * seed)
    cell = cell_of(*logs)
    assert len(cell.coverage.regions) <= 10
    for log in logs:
        np.testing.assert_allclose(growth_by_distance(cell, points_of(log)), 1, atol=1e-9)
        np.testing.assert_allclose(error_growth(cell, points_of(log))[log.soc > 0.25], 1, atol=1e-9)
    growth = error_growth(cell, random_points(rng))
    assert 1 <= growth.min() < growth.max() <= 14


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize("direction", [-1, 1])
def test_growth_rises_along_every_way_out_of_the_data(seed, axis, direction):
    rng = np.random.default_rng(seed)
    (log,) = random_logs(rng, 1)
    row = rng.integers(len(log.soc))
    path = [np.full(200, values[row]) for values in points_of(log._replace(temperature_c=0 * log.soc))]
    path[axis] += direction * np.linspace(0, (1.2, 30, 10, 40)[axis], 200)
    growth = growth_by_distance(cell_of(log._replace(temperature_c=0 * log.soc)), OperatingPoint(*path))
    assert growth[0] == pytest.approx(1) and np.diff(growth).min() >= 0 and growth[-1] >= 1.5


def test_growth_is_the_same_in_python_numpy_and_compiled():
    points = random_points(np.random.default_rng(0))
    expected = error_growth(CELL, points)
    assert isinstance(expected, np.ndarray)
    plain = [error_growth(CELL, OperatingPoint(*map(float, point))) for point in zip(*points)]
    np.testing.assert_allclose(plain, expected, rtol=1e-12)
    np.testing.assert_allclose(jax.jit(jax.vmap(lambda point: error_growth(CELL, point)))(points), expected, rtol=1e-4)


def steady(cell, c_rate, soc=0.6, degrees=25.0):
    return error_growth(cell, OperatingPoint(soc, c_rate * CAPACITY_AH, c_rate * CAPACITY_AH, degrees))


def test_pulses_and_slow_tests_do_not_cover_a_steady_current():
    slow = [steady_log(c_rate, between=(0.0, 1.0), dt_s=60.0) for c_rate in (0.05, -0.05)]
    cell = cell_of(drive_log(), *slow)
    assert cell.coverage.growth(0.6, -CAPACITY_AH, 25.0) == 1, "the ranges alone hold a 1 C charge"
    assert 1.5 <= steady(cell, -1) <= 2 and 1.5 <= steady(cell, 3) <= 2
    assert steady(cell_of(drive_log(), steady_log(-1)), -1) == pytest.approx(1, abs=1e-3)
    assert steady(cell, 0.5, soc=0.05) > 10, "a slow test does not show where a loaded cell's voltage collapses"


def test_cold_and_empty_and_a_gap_are_outside_the_data():
    assert steady(CELL, 0.5, 0.2, 25.0) == steady(CELL, 0.5, 0.6, -10.0) == 1
    assert steady(CELL, 0.5, 0.2, -10.0) > 2.5
    assert 1.5 < steady(CELL, 0.5, 0.6, 12.0) < 2


def test_the_end_of_a_discharge_is_not_applied_to_a_charge():
    assert steady(CELL, -1, soc=0.02) < MOST_GROWTH < steady(CELL, 0.5, soc=0.02)


def test_one_log_that_cools_as_it_empties_does_not_cover_warm_and_empty():
    log = drive_log()
    cell = cell_of(log._replace(temperature_c=np.linspace(35, -20, len(log.soc))))
    assert steady(cell, 0.5, 0.2, -15.0) == 1 and steady(cell, 0.5, 0.2, 35.0) > 2


def test_like_logs_share_a_region_and_one_without_temperature_is_at_room_temperature():
    assert len(cell_of(*(drive_log(24.0 + seed, seed=seed) for seed in range(4))).coverage.regions) == 1
    assert cell_of(drive_log(np.nan)).coverage.regions[0].temperature_c is None
    mixed = cell_of(drive_log(np.nan), drive_log(0.0))
    assert [region.temperature_c for region in mixed.coverage.regions] == [(0, 0), (25, 25)]


def numbers_of(coverage):
    return np.array([np.ravel(list(vars(region).values())) for region in coverage.regions])


@pytest.mark.parametrize("seed", range(4))
def test_the_regions_are_stable_against_a_small_change_of_the_current(seed):
    logs = random_logs(np.random.default_rng(seed), 5)
    changed = [
        log._replace(current_a=1.002 * log.current_a, soc=log.soc + 0.002 * (log.soc - log.soc[0])) for log in logs
    ]
    before, after = (numbers_of(coverage_of(joined(each))) for each in (logs, changed))
    np.testing.assert_allclose(after, before, rtol=0.015, atol=0.004)


def test_a_slowly_logged_or_thinned_log_covers_what_the_whole_one_does():
    whole = log_of(np.r_[np.full(2400, -1.0), np.zeros(1800)], soc=0.2)
    sparse = whole._replace(voltage_v=np.where(whole.time_s % 60 == 0, whole.voltage_v, np.nan))
    for log in (sparse, sparse.measured(), with_thinned_rests(whole)):
        np.testing.assert_allclose(numbers_of(coverage_of(log)), numbers_of(coverage_of(whole)), atol=0.02)
    unmeasured = whole._replace(voltage_v=np.where(whole.soc < 0.5, np.nan, whole.voltage_v))
    assert coverage_of(unmeasured).regions[0].soc[0] == pytest.approx(0.5, abs=0.002)


def test_regions_survive_the_file_and_the_stored_form(tmp_path):
    save_cell(CELL, tmp_path / "cell.yaml")
    assert load_cell(tmp_path / "cell.yaml") == from_stored(stored_form(CELL), {}) == CELL
    save_cell(replace(CELL, coverage=replace(CELL.coverage, regions=())), tmp_path / "cell.yaml")
    assert "regions" not in (tmp_path / "cell.yaml").read_text()


@pytest.mark.parametrize(
    ("pattern", "wrong", "message"),
    [
        (r"held_current_a: .*", "held_current_a: [2, 1]", r"regions\[0\].held_current_a must be at least 2"),
        (r"held_current_a: .*", "held_current_a: 2", r"regions\[0\].held_current_a must be a list"),
        (r" *held_current_a: .*\n", "", r"regions\[0\].held_current_a is missing"),
        (r"held_current_a", "held_a", r"a key of coverage.regions\[0\]"),
        (r"regions:", "regions:\n  - 3", r"regions\[0\] must be a mapping"),
    ],
)
def test_a_wrong_region_is_named(pattern, wrong, message, tmp_path):
    path = tmp_path / "cell.yaml"
    save_cell(CELL, path)
    path.write_text(re.sub(pattern, wrong, path.read_text(), count=1))
    with pytest.raises(InputError, match=message):
        load_cell(path)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("estimator", [BankEkf(), pytest.param(Particle(particles=16), marks=pytest.mark.exhaustive)])
def test_a_filter_is_less_sure_in_a_charge_that_was_not_fitted_and_so_is_its_c(estimator, tmp_path):
    current = np.full(1500, -CAPACITY_AH)
    voltage = harness.simulate(harness.RICH, current, 1.0, 0.3)[1] + 0.03

    def estimates(cell):
        study = Study(cell=cell, profile=Dst(duration_s=60), estimators={"e": estimator})
        return study, harness.run(study.designed["e"], Model(cell, 1.0), 0.3, current, voltage)

    study, unfitted = estimates(three_temperatures(harness.RICH))
    _, fitted = estimates(cell_of(drive_log(), steady_log(-1), cell=harness.RICH))
    # `bank_ekf` expects only a fifth of the error's growth, and learns the rest as resistance.
    least_ratio = 1.1 if isinstance(estimator, BankEkf) else 1.3
    assert unfitted.soc_variance[-1] > least_ratio * fitted.soc_variance[-1]
    library = Library(study, tmp_path)
    assert library.c.e_selftest() == 0
    library("init", 0.3)
    soc, _ = library.run(current, voltage, np.ones(len(current), bool))
    assert abs(soc - unfitted.soc).mean() < 0.1 * abs(fitted.soc - unfitted.soc).mean()
