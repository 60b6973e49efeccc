"""The adaptive filters, against a matrix-form EKF whose Jacobians are complex-step derivatives of the equations."""

from dataclasses import replace

import numpy as np
import pytest
from harness import run, simulate

from socmc.cell import Cell, Hysteresis, Model, PolynomialOcv, RcPair, builtin_cell
from socmc.errors import InputError
from socmc.estimators.enhanced_ekf import EnhancedEkf
from socmc.estimators.joint_ekf import JointEkf
from socmc.estimators.robust_ekf import RobustEkf
from socmc.estimators.two_stage_ekf import TwoStageEkf

OCV, DT = (3.2, 1.5, -1.4, 0.9), 2.0
R, C = np.array([0.02, 0.01]), np.array([900.0, 12000.0])
CELL = Cell(2.0, PolynomialOcv(OCV), 0.03, tuple(map(RcPair, R.tolist(), C.tolist())), Hysteresis(0.04, 0.003), 0.97)
# The reference's vector is (z, v1, v2, h), the multipliers, then the two biases.
STATE, CAPACITY, WEAK, R0, BIASES = [0, 1, 2, 3], [4], [5, 6, 7, 8, 9], [10], [11, 12]


def pulses(steps, one_c):
    return one_c * np.resize(np.repeat([0.1, 0.5, 1.0, -0.5, 0.25, 0.0, 0.8, -0.3], 25), steps)


def advance(y, measured):
    i, leak = measured - y[11], 1 - np.exp(-DT / (R * C))
    sign = np.sign(i.real)
    b = np.exp(-0.003 * DT * y[9] * sign * i)
    z = y[0] - y[4] * DT / 7200 * i * (0.97 if sign < 0 else 1)
    v = (1 - leak * y[5:7]) * y[1:3] + y[7:9] * R * leak * i
    return np.array([z, *v, b * y[3] - (1 - b) * sign * 0.04 * (1 - y[0]), *y[4:]])


def output(y, measured):
    return np.polyval(OCV[::-1], y[0]) + y[3] - y[1] - y[2] - 0.03 * y[10] * (measured - y[11]) + y[12]


class Reference:
    """An EKF on the `free` entries of the vector."""

    def __init__(self, free, q, p0, r):
        self.y, self.free = np.array([0.6, 0, 0, 0, *[1] * 7, 0, 0]), free
        self.q, self.p, self.r = np.diag(q), np.diag(p0), r

    def jacobian(self, function, i):
        return np.array([function(self.y + 1e-30j * np.eye(13)[k], i).imag * 1e30 for k in self.free]).T

    def step(self, i, voltage, valid):
        predicted, h = output(self.y, i), self.jacobian(output, i)
        if valid:
            gain = self.p @ h / (h @ self.p @ h + self.r)
            self.y[self.free] += gain * (voltage - predicted)
            self.p = self.p - np.outer(gain, h @ self.p)
        row = self.y[0], predicted, self.p[0, 0], 0.03 * self.y[10]
        f = self.jacobian(advance, i)[self.free]
        self.y, self.p = advance(self.y, i), f @ self.p @ f.T + self.q
        return row


def reference(designed, unknowns, kinds):
    q = [*designed.q, *np.array(designed.q_theta)[kinds]]
    return Reference(STATE + unknowns, q, [*designed.p0, *np.array(designed.p0_theta)[kinds]], designed.r)


def designed_and_run(estimator):
    current, model = pulses(400, 2.0) + 0.013, Model(CELL, DT)
    voltage = simulate(replace(CELL, r0_ohm=0.036, capacity_ah=1.8), current, DT, 0.7)[1]
    valid = np.arange(400) % 7 != 3
    inputs = current, np.where(valid, voltage, 0.0), valid
    designed = estimator.design(model)
    got = run(designed, model, 0.6, *inputs)
    return designed, zip(*inputs), np.array([got.soc, got.voltage_v, got.soc_variance, got.parameters["r0_ohm"]]).T


Q_THETA = (1e-6, 2e-6, 3e-6, 4e-6, 5e-6)


@pytest.mark.parametrize(
    ("estimator", "unknowns", "kinds"),
    [
        (JointEkf(q_theta=Q_THETA), CAPACITY + WEAK + R0, [0, 1, 1, 2, 2, 3, 4]),
        (TwoStageEkf(q_theta=Q_THETA), CAPACITY + WEAK + R0, [0, 1, 1, 2, 2, 3, 4]),
        (RobustEkf(), R0 + BIASES, [0, 1, 2]),
        (RobustEkf(estimate_capacity=True), R0 + BIASES + CAPACITY, [0, 1, 2, 3]),
    ],
)
def test_equals_the_matrix_form_joint_filter(float64, estimator, unknowns, kinds):
    designed, samples, got = designed_and_run(estimator)
    expected = reference(designed, unknowns, kinds)
    np.testing.assert_allclose(got, [expected.step(*sample) for sample in samples], rtol=1e-8)


def test_enhanced_equals_two_matrix_form_filters_in_cascade(float64):
    designed, samples, got = designed_and_run(EnhancedEkf(window=90))
    a, b = reference(designed, CAPACITY + R0, [0, 4]), reference(designed, WEAK, [1, 1, 2, 2, 3])
    expected, history = [], []
    for k, sample in enumerate(samples, 1):
        a.step(*sample)
        expected.append(b.step(*sample))
        history.append(a.y[CAPACITY + R0])
        if k < 90 or k % 90 == 0:
            b.y[CAPACITY + R0] = history[-1] if k < 90 else np.mean(history[-90:], axis=0)
    np.testing.assert_allclose(got, expected, rtol=1e-8)


@pytest.mark.parametrize(("kind", "tolerance"), [(JointEkf, 0.02), (TwoStageEkf, 0.02), (EnhancedEkf, 0.06)])
def test_recovers_soc_r0_and_capacity_with_every_parameter_wrong(kind, tolerance):
    cell = builtin_cell("hysteresis_18650")
    wrong = replace(
        cell,
        capacity_ah=cell.capacity_ah / 0.8,
        r0_ohm=0.8 * cell.r0_ohm,
        rc=(RcPair(0.8 * cell.rc[0].r_ohm, 0.8 * cell.rc[0].c_f),),
        hysteresis=cell.hysteresis._replace(rate_per_as=0.8 * cell.hysteresis.rate_per_as),
    )
    current, model = pulses(12000, cell.capacity_ah), Model(wrong, 1.0)
    soc, voltage = simulate(cell, current, 1.0, 0.95)
    got = run(kind(r=1e-4).design(model), model, 0.75, current, voltage)  # Paper D's r.
    assert np.abs(got.soc - soc)[1800:].max() < 0.01
    assert got.parameters["r0_ohm"][-1] == pytest.approx(cell.r0_ohm, rel=0.03)
    assert got.parameters["capacity_ah"][-1] == pytest.approx(cell.capacity_ah, rel=tolerance)


def test_robust_recovers_a_current_bias():
    current, model = pulses(6000, 2.0), Model(CELL, DT)
    soc, voltage = simulate(CELL, current, DT, 0.95)
    got = run(RobustEkf().design(model), model, 0.75, current + 0.05, voltage)
    assert got.parameters["current_bias_a"][-1] == pytest.approx(0.05, rel=0.25)
    assert abs(got.soc[-1] - soc[-1]) < 0.005


@pytest.mark.parametrize(
    ("estimator", "key"),
    [
        (JointEkf(q_theta=(1e-8, 1e-8)), "q_theta"),
        (TwoStageEkf(p0_theta=0), "p0_theta"),
        (EnhancedEkf(window=0), "window"),
        (RobustEkf(estimate_capacity="no"), "estimate_capacity"),
    ],
)
def test_bad_settings_are_named(estimator, key):
    with pytest.raises(InputError, match=f"^{key} "):
        estimator.design(Model(CELL, DT))
