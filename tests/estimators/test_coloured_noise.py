"""`bank_ekf` and `particle`: against FilterPy on a linear cell, and on what their error bars claim."""

from dataclasses import replace

import harness
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import stats

from socmc import InputError, Study, simulate
from socmc.cell import Cell, Model, PolynomialOcv, TableOcv, builtin_cell
from socmc.estimators import BankEkf, Particle
from socmc.estimators.parts.random_numbers import uniforms
from socmc.profiles import Dst
from socmc.scenarios import Fixed, Uniform, fitted_factors

pytestmark = pytest.mark.optimised

both = pytest.mark.parametrize("cls", [BankEkf, Particle])

SLOPE_V, R0_OHM, CAPACITY_AH, DT_S = 0.9, 0.03, 2.0, 1.0
LINEAR = Cell(CAPACITY_AH, PolynomialOcv((3.2, SLOPE_V)), R0_OHM)
GAUSSIAN = {
    "p0": 0.05**2,
    "count_error": 0.02,
    "current_bias_a": 0.1,
    "rest_error_v": 0.01,
    "rest_error_soc": 0.0,
    "rest_error_time_s": 500.0,
    "load_error": 0.2,
    "load_error_time_s": 900.0,
    "r": 0.02**2,
    "r_load": 0.1,
    "r_residual": 0.0,
    "q_residual": 0.0,
}
"""Gains with which the filters' model of `LINEAR` is linear and Gaussian."""
PLATEAU = Cell(1.0, TableOcv((0, 0.2, 0.8, 1), (3.0, 3.3, 3.3006, 3.6)), 0.01)


def kalman(current, voltage, soc, variance, least_q):
    """The mean and standard deviation of SOC, for the states SOC, bias, error at rest and error under load."""
    g, soc_per_a, found = GAUSSIAN, DT_S / 3600 / CAPACITY_AH, []
    decays = np.exp(-DT_S / np.array([g["rest_error_time_s"], g["load_error_time_s"]]))
    sizes = np.array([g["rest_error_v"], g["load_error"]])
    kf = KalmanFilter(4, 1)
    kf.x, kf.P = np.array([soc, 0, 0, 0]), np.diag([variance, g["current_bias_a"] ** 2, *sizes**2])
    kf.F = np.diag([1, 1, *decays])
    kf.F[0, 1] = soc_per_a
    for k, (i, v) in enumerate(zip(current, voltage), start=1):
        r = (g["r"] + g["r_load"] * (R0_OHM * i) ** 2) * k * DT_S / (k * DT_S + 4)
        kf.update(v - 3.2 + R0_OHM * i, R=r, H=np.array([[SLOPE_V, 0, 1, R0_OHM * i]]))
        found.append((kf.x[0], kf.P[0, 0] ** 0.5))
        kf.predict(Q=np.diag([least_q + g["count_error"] ** 2 * soc_per_a * abs(i), 0, *(sizes**2 * (1 - decays**2))]))
        kf.x[0] -= soc_per_a * i
    return np.transpose(found)


def biased_log():
    current = Dst(c_rate=1.0, duration_s=4000).current(CAPACITY_AH, DT_S, 0.6)
    voltage = harness.simulate(LINEAR, current, DT_S, 0.6)[1]
    return current + 0.1, voltage + np.random.default_rng(0).normal(0, 0.02, len(current))


def test_the_particle_filter_approaches_kalmans_on_a_linear_cell():
    model, (current, voltage) = Model(LINEAR, DT_S), biased_log()
    mean, sigma = kalman(current, voltage, 0.55, GAUSSIAN["p0"], least_q=1e-8)
    found = harness.run(Particle(**GAUSSIAN, q=1e-8, particles=8192).design(model), model, 0.55, current, voltage)
    assert abs((found.soc - mean) / sigma).max() < 0.2
    np.testing.assert_allclose(np.sqrt(found.soc_variance), sigma, rtol=0.12)


def test_the_bank_is_kalmans_filter_on_a_linear_cell(float64):
    """FilterPy has SOC, the count's error, the bias, and the lasting and the passing error. The resistance is held."""
    model, (current, voltage) = Model(LINEAR, DT_S), biased_log()
    g, soc_per_a = GAUSSIAN | {"capacity_std": 0.05, "capacity_drift": 0.0}, DT_S / 3600 / CAPACITY_AH
    found = harness.run(BankEkf(**g, q_jump=0.0, resistance_std=0.0).design(model), model, 0.55, current, voltage)

    kf, slow_v, expected = KalmanFilter(5, 1), 0.0, []
    kf.x = np.array([0.55, 0, 0, 0, 0])
    kf.P = np.diag([g["p0"], g["capacity_std"] ** 2, g["current_bias_a"] ** 2, 1, 1])
    for k, (i, v) in enumerate(zip(current, voltage)):
        passing_v = -g["load_error"] * (R0_OHM * i + 0.75 * slow_v)
        h = np.array([[SLOPE_V, 0, 0, g["rest_error_v"], passing_v]])
        kf.update(v - 3.2 + R0_OHM * i, R=g["r"] * (k + 10) / (k + 250), H=h)
        expected.append((kf.x[0], kf.P[0, 0] ** 0.5, CAPACITY_AH / (1 + kf.x[1])))
        counted = -soc_per_a * i
        kept = np.exp(-DT_S / np.array([g["rest_error_time_s"], g["load_error_time_s"]])) / [1, 1 + abs(counted) / 0.02]
        kf.F = np.diag([1, 1, 1, *kept])
        kf.F[0, 1:3] = counted, soc_per_a
        kf.predict(Q=np.diag([g["count_error"] ** 2 * abs(counted), 0, 0, *(1 - kept**2)]))
        kf.x[0] += counted
        slow_v += (R0_OHM * i - slow_v) / 3601
    soc, sigma, capacity_ah = np.transpose(expected)
    # The bank gives a large residual less weight, and widens the sigma that it reports.
    assert abs((found.soc - soc) / sigma).max() < 0.5
    np.testing.assert_allclose(found.parameters["capacity_ah"], capacity_ah, rtol=0.01)
    assert 0.98 < np.min(np.sqrt(found.soc_variance) / sigma) < 1.2


@both
def test_on_a_plateau_it_says_that_it_does_not_know_and_locks_on_at_the_knee(cls):
    model, current = Model(PLATEAU, 1.0), np.full(2200, 1.0)
    soc, voltage = harness.simulate(PLATEAU, current, 1.0, 0.7)
    found = harness.run(cls().design(model), model, 0.4, current, voltage)
    error, sigma = abs(found.soc - soc), np.sqrt(found.soc_variance)
    assert sigma[60] > 0.1 and error[60] > 0.1
    assert (error < 3 * sigma).mean() > 0.9
    assert error[-1] < 0.01 and sigma[-1] < 0.02


@pytest.mark.slow
@both
def test_the_truth_is_within_three_sigma_under_a_fits_uncertainty(cls):
    cell = builtin_cell("panasonic_18650pf")
    starts = {"initial_guess": Uniform(0, 1), "initial_soc": Uniform(0.5, 1), "prior_load": Uniform(0, 0.5)}
    uncertainty = fitted_factors(cell) | starts | {"current_bias_a": Uniform(-0.02, 0.02)}
    rows = simulate(Study(cell=cell, profile=Dst(), estimators={"e": cls()}, uncertainty=uncertainty, scenarios=64))
    assert rows.within_3_sigma.mean() > 0.95 and rows.passed.all()


def test_charge_that_the_sensor_missed_frees_the_estimate():
    cell, current = builtin_cell("samsung_22f"), np.zeros(7200)
    model, hidden = Model(cell, 1.0), np.where(abs(np.arange(7200) - 1800) < 300, cell.capacity_ah, 0.0)
    soc, voltage = harness.simulate(cell, hidden, 1.0, 0.9)
    freed, stuck = (
        abs(harness.run(bank.design(model), model, 0.9, current, voltage).soc - soc)[3000]
        for bank in (BankEkf(), BankEkf(q_residual=0.0))
    )
    assert freed < 0.02 and stuck > 2 * freed


@pytest.mark.slow
@both
@pytest.mark.parametrize("dt_s", [0.1, 60.0])
def test_the_defaults_suit_short_and_long_steps(cls, dt_s):
    noise = {"voltage_noise_v": Fixed(0.003), "initial_guess": Uniform(0, 1)}
    study = Study(cell=builtin_cell("samsung_22f"), profile=Dst(duration_s=1800), estimators={"e": cls()}, scenarios=8)
    rows = simulate(replace(study, uncertainty=noise, dt_s=min(dt_s, 1), sample_period_s=dt_s))
    assert rows.max_abs_error_after_deadline.max() < 0.04


def test_the_stream_is_uniform_and_independent_across_steps_particles_and_seeds():
    draws = np.array([[uniforms(seed, float(count), 64) for count in range(200)] for seed in (0, 1)])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    for axis in range(4):
        a, b = np.delete(draws, 0, axis), np.delete(draws, -1, axis)
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.025


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (BankEkf(members=0), "members must be at least 1"),
        (BankEkf(r=0), "r must be above 0"),
        (BankEkf(load_error=-1), "load_error must be at least 0"),
        (Particle(particles=101), "particles must be even"),
        (Particle(q=0), "q must be above 0"),
    ],
)
def test_a_wrong_setting_is_named(estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.design(Model(LINEAR, 1.0))
