"""The Kalman filters' defaults, and their parts that float32 could spoil."""

from functools import partial

import jax
import numpy as np
import pytest
from harness import run, simulate

from socmc.cell import Model, builtin_cell
from socmc.estimators.aukf import Aukf
from socmc.estimators.ekf import Ekf
from socmc.estimators.parts.window import Window
from socmc.estimators.srckf import Srckf
from socmc.estimators.ukf import Ukf
from socmc.factorization import triangularise

DST_C_RATE = np.repeat(
    np.array([0, 1, 2, -1] * 3 + [0, 1, 8, 5, -2, 2, -4, 0]) / 8,
    [16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 24, 8, 32, 8, 44],
)


@pytest.mark.parametrize("name", ["samsung_29e", "samsung_22f", "samsung_pgf", "hysteresis_18650"])
@pytest.mark.parametrize("method", [Ekf, Ukf, Aukf, Srckf])
def test_defaults_recover_from_any_guess_in_half_an_hour(method, name):
    cell = builtin_cell(name)
    model, current = Model(cell, 1.0), np.tile(DST_C_RATE, 5) * cell.capacity_ah
    estimator, guesses = method().design(model), np.linspace(0, 1, 11, dtype=np.float32)
    for start in (1.0, 0.8):
        soc, voltage = simulate(cell, current, 1.0, start)
        estimates = jax.vmap(partial(run, estimator, model, current=current, voltage=voltage))(guesses)
        np.testing.assert_allclose(estimates.soc[:, -1], soc[-1], atol=0.03)


def test_window_forgets_a_large_value_completely():
    values = np.random.default_rng(0).uniform(1e-9, 2e-9, 200).astype(np.float32)
    values[:5] = 0.7

    def push(window, value):
        window = window.push(value, True)
        return window, window.mean()

    means = jax.lax.scan(push, Window.empty(10), values)[1]
    expected = np.convolve(values.astype(float), np.full(10, 0.1))[: len(values)]
    np.testing.assert_allclose(means[20:], expected[20:], rtol=1e-5)


def test_triangularise_keeps_what_the_product_would_round_away():
    a, weights = np.array([[1.0, 0.0, 0.0], [1.0, 1e-5, 2e-5]]), (4.0, 1.0, 2.0)
    factor = triangularise(tuple(tuple(row) for row in jax.numpy.asarray(a)), weights)
    np.testing.assert_allclose(factor, np.linalg.cholesky(a * weights @ a.T), rtol=1e-5)
