"""The parts of the Kalman filters that float32 could spoil."""

import jax
import numpy as np
import pytest

from socmc.estimators.parts.moving_average import MovingAverage
from socmc.numerics.factorization import triangularise

pytestmark = pytest.mark.optimised


def test_the_moving_average_forgets_a_large_value_completely():
    values = np.random.default_rng(0).uniform(1e-9, 2e-9, 200).astype(np.float32)
    values[:5] = 0.7

    def push(window, value):
        window = window.push(value, True)
        return window, window.mean()

    means = jax.lax.scan(push, MovingAverage.empty(10), values)[1]
    expected = np.convolve(values.astype(float), np.full(10, 0.1))[: len(values)]
    np.testing.assert_allclose(means[20:], expected[20:], rtol=1e-5)


def test_triangularise_keeps_what_the_product_would_round_away():
    a, weights = np.array([[1.0, 0.0, 0.0], [1.0, 1e-5, 2e-5]]), (4.0, 1.0, 2.0)
    factor = triangularise(tuple(tuple(row) for row in jax.numpy.asarray(a)), weights)
    np.testing.assert_allclose(factor, np.linalg.cholesky(a * weights @ a.T), rtol=1e-5)
