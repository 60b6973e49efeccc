"""The filters that estimate parameters, against EKFs in matrix form whose Jacobians come from autodiff."""

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from socmc.cell import Cell, Hysteresis, Model, PolynomialOcv, RcPair, builtin_cell
from socmc.estimators import EnhancedEkf, JointEkf, RobustEkf, TwoStageEkf
from socmc.profiles import Dst

pytestmark = pytest.mark.usefixtures("float64")
OCV = (3.2, 1.2, -0.6, 0.4)
R, LEAK = np.array([0.02, 0.01]), 1 - np.exp(-1 / np.array([20.0, 200.0]))


def cell(capacity=2.0, r0=0.03, hysteresis=Hysteresis(0.03, 2e-3)):  # noqa: B008
    return Cell(capacity, PolynomialOcv(OCV), r0, (RcPair(0.02, 1000), RcPair(0.01, 20000)), hysteresis)


def measured(true, steps, c_rate=2.0):
    current = Dst(c_rate=c_rate, duration_s=steps).current(2.0, 1.0, 0.9)
    return current, *harness.simulate(true, current, 1.0, 0.9)


def ocv(z):
    return jnp.polyval(jnp.array(OCV[::-1]), z)


def paper_d(x, t, i):
    b = jnp.exp(-2e-3 * t[5] * abs(i))
    v = (1 - LEAK * t[1:3]) * x[1:3] + R * LEAK * t[3:5] * i
    following = jnp.r_[x[0] - t[0] * i / 7200, v, b * x[3] - (1 - b) * jnp.sign(i) * 0.03 * (1 - x[0])]
    return following, ocv(x[0]) - x[1] - x[2] + x[3] - 0.03 * t[6] * i


def matrix_ekf(equations, n, q, r):
    """A step of the EKF on (x, constants), where `equations(x, constants, input)` gives the next x and the voltage."""

    @jax.jit
    def step(s, p, u, y, valid):
        predicted, h = jax.value_and_grad(lambda s: equations(s[:n], s[n:], u)[1])(s)
        k = valid * p @ h / (h @ p @ h + r)
        s, p = s + k * (y - predicted), p - jnp.outer(k, h @ p)
        f = jax.jacobian(lambda s: jnp.r_[equations(s[:n], s[n:], u)[0], s[n:]])(s)
        return jnp.r_[equations(s[:n], s[n:], u)[0], s[n:]], f @ p @ f.T + jnp.diag(jnp.array(q)), (s[0], p[0, 0])

    return step


def assert_agrees(estimate, expected):
    np.testing.assert_allclose(estimate.soc, np.array(expected)[:, 0], atol=1e-9)
    np.testing.assert_allclose(estimate.soc_variance, np.array(expected)[:, 1], rtol=1e-6)


VALID = np.arange(400) % 7 != 3


@pytest.mark.parametrize("kind", [JointEkf, TwoStageEkf])
def test_joint_and_two_stage_equal_the_matrix_form(kind):
    (current, _, voltage), model = measured(cell(1.8, 0.036), 400), Model(cell(), 1.0)
    f = kind(theta_q=1e-5).design(model)
    step, expected = matrix_ekf(paper_d, 4, f.q + f.theta_q, f.r), []
    s, p = np.r_[0.8, 0, 0, 0, np.ones(7)], np.diag(f.p0 + f.theta_p0)
    for inputs in zip(current, voltage, VALID):
        s, p, out = step(s, p, *inputs)
        expected.append(out)
    assert_agrees(harness.run(f, model, 0.8, current, voltage, VALID), expected)


def test_two_stage_equals_joint_on_tables():
    true = builtin_cell("samsung_29e")
    (current, _, voltage), model = measured(true, 2000), Model(true, 1.0)
    joint, staged = (harness.run(k().design(model), model, 0.7, current, voltage) for k in (JointEkf, TwoStageEkf))
    np.testing.assert_allclose(jax.tree.leaves(staged), jax.tree.leaves(joint), rtol=1e-7)


def test_enhanced_equals_two_matrix_filters_with_a_slow_hand_over():
    (current, _, voltage), model = measured(cell(1.8, 0.036), 400), Model(cell(), 1.0)
    f = EnhancedEkf(window=50).design(model)
    q, p0 = f.theta_q, f.theta_p0
    step_a = matrix_ekf(lambda x, t, i: paper_d(x, jnp.r_[t[0], jnp.ones(5), t[1]], i), 4, f.q + q[::6], f.r)
    step_b = matrix_ekf(lambda x, t, u: paper_d(x, jnp.r_[u[1], t, u[2]], u[0]), 4, f.q + q[1:6], f.r)
    a, b = (np.r_[0.8, 0, 0, 0, 1, 1], np.diag(f.p0 + p0[::6])), (np.r_[0.8, 0, 0, 0, [1] * 5], np.diag(f.p0 + p0[1:6]))
    handed, history, expected = np.ones(2), [], []
    for i, y, valid in zip(current, voltage, VALID):
        *a, _ = step_a(*a, i, y, valid)
        *b, out = step_b(*b, np.r_[i, handed], y, valid)
        expected.append(out)
        history.append(a[0][4:])
        if len(history) % 50 == 0:
            handed = np.mean(history[-50:], axis=0)
    assert_agrees(harness.run(f, model, 0.8, current, voltage, VALID), expected)


def test_robust_equals_the_matrix_form():
    def equations(x, t, seen):
        i = seen - t[1]
        following = jnp.r_[x[0] - t[3] * i / 7200, (1 - LEAK) * x[1:] + R * LEAK * i]
        return following, ocv(x[0]) - x[1] - x[2] - 0.03 * t[0] * i + t[2]

    (current, _, voltage), model = measured(cell(1.8, 0.036, None), 400), Model(cell(hysteresis=None), 1.0)
    f = RobustEkf(capacity=True).design(model)
    step, expected = matrix_ekf(equations, 3, f.q + f.extra_q, f.r), []
    s, p = np.r_[0.8, 0, 0, 1, 0, 0, 1], np.diag(f.p0 + f.extra_p0)
    for inputs in zip(current, voltage, VALID):
        s, p, out = step(s, p, *inputs)
        expected.append(out)
    assert_agrees(harness.run(f, model, 0.8, current, voltage, VALID), expected)


def test_joint_recovers_r0_and_capacity():
    (current, _, voltage), model = measured(cell(1.7, 0.036), 8000), Model(cell(), 1.0)
    found = harness.run(JointEkf(q=1e-10).design(model), model, 0.7, current, voltage).parameters
    assert (found["r0_ohm"][-1], found["capacity_ah"][-1]) == pytest.approx((0.036, 1.7), rel=0.02)


def test_robust_recovers_a_current_bias():
    (current, _, voltage), model = measured(cell(hysteresis=None), 9000), Model(cell(hysteresis=None), 1.0)
    found = harness.run(RobustEkf(q=1e-10).design(model), model, 0.7, current + 0.05, voltage).parameters
    assert found["current_bias_a"][-1] == pytest.approx(0.05, rel=0.1)
