"""The Kalman filters against FilterPy and against matrix forms that use every sigma point."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from filterpy import kalman
from harness import run, simulate

from socmc.cell import Cell, Hysteresis, Model, PolynomialOcv, RcPair, Table, TableOcv
from socmc.errors import InputError
from socmc.estimators.aukf import Aukf
from socmc.estimators.ekf import Ekf
from socmc.estimators.srckf import Srckf
from socmc.estimators.ukf import Ukf

DT_S, GUESS, STEPS = 2.0, 0.5, 150
PAIRS = (RcPair(0.02, 1500.0), RcPair(0.01, 20000.0))
LINEAR = Cell(2.0, PolynomialOcv((3.2, 0.9)), 0.03, PAIRS)
CELLS = {
    "polynomial": Cell(2.0, PolynomialOcv((3.2, 1.6, -2.1, 1.5)), 0.03, PAIRS),
    "no_rc": Cell(2.0, PolynomialOcv((3.2, 1.6, -2.1, 1.5)), 0.03),
    "tables_hysteresis": Cell(
        2.0,
        TableOcv((0.0, 0.2, 0.45, 0.7, 1.0), (3.0, 3.5, 3.65, 3.85, 4.2)),
        Table(((0.05, 0.03),), soc=(0.0, 1.0)),
        (RcPair(Table(((0.03, 0.015),), soc=(0.0, 1.0)), 1500.0),),
        Hysteresis(0.05, 0.003),
    ),
}
each_cell = pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
pytestmark = pytest.mark.usefixtures("float64")


class Circuit:
    """x' = F x + u and V = OCV + C x - R0 I in NumPy, with the parameters held at one SOC."""

    def __init__(self, cell, soc, current):
        def value(parameter):
            return np.interp(soc, parameter.soc, parameter.values[0]) if isinstance(parameter, Table) else parameter

        r, c = (np.array([value(pair[k]) for pair in cell.rc]) for k in (0, 1))
        a = np.exp(-DT_S / (r * c))
        decay, u, self.c = [1, *a], [-current * DT_S / 3600 / cell.capacity_ah, *(r * (1 - a) * current)], [-1] * len(a)
        if cell.hysteresis:
            b = np.exp(-cell.hysteresis.rate_per_as * abs(current) * DT_S)
            pull = (1 - b) * np.sign(current) * cell.hysteresis.magnitude_v
            decay, u, self.c = [*decay, b], [*u, -pull], [*self.c, 1]
        self.f, self.u = np.diag(np.array(decay, float)), np.array(u)
        self.ocv, self.drop = cell.ocv, value(cell.r0_ohm) * current
        if cell.hysteresis:
            self.f[-1, 0] = pull

    def step(self, x, dt=None):
        return self.f @ x + self.u

    def voltage(self, x):
        return np.array([float(self.ocv(float(x[0]))[0]) + np.dot(self.c, x[1:]) - self.drop])

    def jacobian(self, x):
        return np.array([(self.voltage(x + d) - self.voltage(x - d)) / 2e-6 for d in 1e-6 * np.eye(len(x))]).T


def check(estimator, cell, reference):
    """`reference(settings, n)` makes an update, which returns (x, P) after the correction and after the step."""
    rng = np.random.default_rng(0)
    current = np.repeat(rng.uniform(-2, 4, STEPS // 10), 10)
    voltage = simulate(cell, current, DT_S, 0.75)[1] + rng.normal(0, 0.005, STEPS)
    valid = rng.random(STEPS) > 0.1
    valid[0] = valid[60:75] = False
    model = Model(cell, DT_S)
    estimator = estimator.design(model)
    got = run(estimator, model, GUESS, current, np.where(valid, voltage, 0.0), valid)

    x, p = np.array(model.at_rest(GUESS)), np.diag(estimator.p0)
    update, expected = reference(estimator, model.size), []
    for i, v, ok in zip(current, voltage, valid):
        circuit = Circuit(cell, x[0], i)
        (corrected, variance), (x, p) = update(circuit, x, p, v if ok else None)
        expected.append((corrected[0], variance[0, 0]))
    np.testing.assert_allclose(np.transpose([got.soc, got.soc_variance]), expected, rtol=1e-7)


def filterpy_linear(settings, n):
    def update(circuit, x, p, v):
        if v is not None:
            h = np.array([[0.9, *circuit.c]])
            x, p = kalman.update(x, p, np.array([v - 3.2 + circuit.drop]), settings.r, h)
        return (x, p), kalman.predict(x, p, circuit.f, np.diag(settings.q), circuit.u, np.eye(n))

    return update


def filterpy_extended(settings, n):
    f = kalman.ExtendedKalmanFilter(n, 1)
    f.Q, f.R, f.B = np.diag(settings.q), np.array([[settings.r]]), np.eye(n)

    def update(circuit, x, p, v):
        f.x, f.P, f.F = x, p, circuit.f
        if v is not None:
            f.update(np.array([v]), circuit.jacobian, circuit.voltage)
        corrected = f.x.copy(), f.P.copy()
        f.predict(circuit.u)
        return corrected, (f.x, f.P)

    return update


def filterpy_unscented(settings, n):
    points = kalman.MerweScaledSigmaPoints(n, settings.alpha, settings.beta, settings.kappa)
    f = kalman.UnscentedKalmanFilter(n, 1, DT_S, None, None, points)
    f.Q, f.R = np.diag(settings.q), np.array([[settings.r]])

    def update(circuit, x, p, v):
        # FilterPy reuses the propagated points, which leave out Q; draw them afresh.
        f.x, f.P, f.sigmas_f = x, p, points.sigma_points(x, p)
        if v is not None:
            f.update(np.array([v]), hx=circuit.voltage)
        corrected = f.x.copy(), f.P.copy()
        f.predict(fx=circuit.step)
        return corrected, (f.x, f.P)

    return update


def transform(function, x, p, spread, mean_weights, covariance_weights):
    """The mean and covariance of `function` over the sigma points, and its covariance with the state."""
    columns = np.linalg.cholesky(spread * p).T
    offsets = np.vstack([np.zeros(len(x)), columns, -columns])
    y = np.array([function(x + offset) for offset in offsets])
    mean = mean_weights @ y
    weighted = covariance_weights[:, None] * (y - mean)
    return mean, (y - mean).T @ weighted, offsets.T @ weighted


def cubature(settings, n):
    weights = np.array([0] + [0.5 / n] * 2 * n)

    def update(circuit, x, p, v):
        if v is not None:
            y, pyy, pxy = transform(circuit.voltage, x, p, n, weights, weights)
            k = pxy / (pyy + settings.r)
            x, p = x + k @ (v - y), p - k @ pxy.T
        moved, covariance, _ = transform(circuit.step, x, p, n, weights, weights)
        return (x, p), (moved, covariance + np.diag(settings.q))

    return update


def adaptive(settings, n):
    points = kalman.MerweScaledSigmaPoints(n, settings.alpha, settings.beta, settings.kappa)
    rule = settings.alpha**2 * (n + settings.kappa), points.Wm, points.Wc
    residuals, r = deque(maxlen=settings.window), settings.r

    def update(circuit, x, p, v):
        nonlocal r
        q = np.diag(settings.q)
        y, pyy, pxy = transform(circuit.voltage, x, p, *rule)
        residuals.append(np.nan if v is None else v - y[0])
        if v is not None:
            k, m = pxy / (pyy + r), np.nanmean(np.square(residuals))
            x, p = x + k @ (v - y), p - k @ pxy.T
            q, r = q + m * k @ k.T, max(m + pyy.item(), settings.r)
        moved, covariance, _ = transform(circuit.step, x, p, *rule)
        return (x, p), (moved, covariance + q)

    return update


@pytest.mark.parametrize("method", [Ekf, Ukf, Srckf])
def test_equals_the_linear_filter_on_a_linear_ocv(method):
    check(method(), LINEAR, filterpy_linear)


@each_cell
def test_ekf_equals_filterpy(cell):
    check(Ekf(), cell, filterpy_extended)


@each_cell
@pytest.mark.parametrize("ukf", [Ukf(), Ukf(alpha=0.4, beta=1.0, kappa=2.0)], ids=["default", "scaled"])
def test_ukf_equals_filterpy(cell, ukf):
    check(ukf, cell, filterpy_unscented)


@each_cell
def test_srckf_equals_a_cubature_filter(cell):
    check(Srckf(), cell, cubature)


@each_cell
@pytest.mark.parametrize("window", [1, 7])
def test_aukf_equals_its_matrix_form(cell, window):
    check(Aukf(window=window, r=2e-5, alpha=0.8), cell, adaptive)


def test_paper_e_fits_two_rc_pairs_only():
    ukf = Ukf.from_paper("E")
    check(ukf, CELLS["polynomial"], filterpy_unscented)
    with pytest.raises(InputError, match="^q must be a list of 2"):
        ukf.design(Model(replace(LINEAR, rc=PAIRS[:1]), DT_S))


@pytest.mark.parametrize(
    ("key", "value"),
    [("alpha", 0), ("beta", -1), ("kappa", -3), ("window", 0), ("window", 2.5), ("r", 0), ("q", -1), ("p0", [1, 1])],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(InputError, match=f"^{key} "):
        Aukf(**{key: value}).design(Model(LINEAR, DT_S))
