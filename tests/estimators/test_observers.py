"""The observers against their equations in matrix form, and against what theory says of their errors."""

from dataclasses import replace

import numpy as np
import pytest
from harness import run, simulate

from socmc.cell import Cell, Model, PolynomialOcv, RcPair, builtin_cell
from socmc.estimators import AdaptiveGain, Aesmo, Asmo, Luenberger, Pi, Pid, Smo
from socmc.estimators.base import Sample
from socmc.profiles import Dst

pytestmark = pytest.mark.filterwarnings("error::socmc.errors.SocmcWarning")

R0, R, C, CAPACITY = 0.03, np.array([0.02, 0.01]), np.array([1500.0, 20000.0]), 2.5
CURVED = (3.2, 1.6, -2.0, 1.4)
CELL = Cell(CAPACITY, PolynomialOcv(CURVED), R0, tuple(map(RcPair, R.tolist(), C.tolist())))
SOC = np.array([1.0, 0.0, 0.0])


def dst(cell, dt, duration):
    return Dst(duration_s=duration).current(cell.capacity_ah, dt, 1.0)


def law(o, dt):
    """The observer's correction per second, as a function of the voltage error."""
    integral = filtered = rho = 0.0

    def correction(e):
        nonlocal integral, filtered, rho
        if isinstance(o, Pi):
            limit = o.windup_c_rate / 3600 / o.ki
            integral = np.clip(integral + e * dt, -limit, limit)
            u = np.array(o.kp) * e + SOC * o.ki * integral
            if isinstance(o, Pid):
                before, filtered = filtered, e + (filtered - e) * np.exp(-dt / o.filter_s)
                u += SOC * o.kd * (filtered - before) / dt
            return u
        if isinstance(o, AdaptiveGain):
            return np.array([o.soc_gain, *o.rc_gain]) * min(abs(e), o.error_limit_v) * e
        u = np.array(o.gain) * e
        if isinstance(o, Smo):
            u += np.array(o.switching_gain) * e / max(abs(e), o.boundary_v)
        if isinstance(o, Asmo):
            u += rho * np.array(o.direction) * e / (abs(e) + o.boundary_v)
            rho = min(rho + o.adaptation * abs(e) * dt, o.rho_limit)
        if isinstance(o, Aesmo):
            u += o.mu / 2 * np.array(o.direction) * np.sign(e)
        return u

    return correction


@pytest.mark.parametrize(
    "observer",
    [
        Luenberger(poles=(-0.01, -0.05, -0.004)),
        Smo(rule="lq"),
        Smo(boundary_v=0.01),
        Pi(rule="lq"),
        Pid(),
        AdaptiveGain(rc_gain=(0.001, 0.002), error_limit_v=0.1),
        Asmo(),
        Aesmo(),
    ],
    ids=lambda observer: type(observer).__name__,
)
def test_agrees_with_the_matrix_form(observer, float64):
    dt, rng = 2.0, np.random.default_rng(0)
    model, current = Model(CELL, dt), dst(CELL, dt, 1200)
    voltage = simulate(CELL, current, dt, 0.85)[1] + rng.normal(0, 0.005, len(current))
    valid, observer = rng.random(len(current)) > 0.1, observer.design(model)
    decay = np.exp(-dt / (R * C))
    a, b = np.diag([1, *decay]), np.array([-dt / 3600 / CAPACITY, *(R * (1 - decay))])
    x, correction, expected = 0.6 * SOC, law(observer, dt), []
    for i, v, seen in zip(current, voltage, valid):
        predicted = np.polyval(CURVED[::-1], x[0]) - x[1:].sum() - R0 * i
        if seen:
            x = x + dt * correction(v - predicted)
        expected.append((x[0], predicted))
        x = a @ x + b * i
    estimate = run(observer, model, 0.6, current, voltage, valid)
    np.testing.assert_allclose(np.column_stack(estimate[:2]), expected, atol=1e-10, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dt", "soc", "guess"),
    [("samsung_pgf_20c", 10, 0.5, 0.3), ("samsung_29e", 1, 0.8, 1.0), ("hysteresis_18650", 0.1, 0.9, 0.7)],
)
@pytest.mark.parametrize("kind", [Luenberger, Smo, Pi, Pid, AdaptiveGain, Asmo, Aesmo])
def test_defaults_recover_from_twenty_points(kind, name, dt, soc, guess):
    cell = builtin_cell(name)
    model, current = Model(cell, dt), dst(cell, dt, 1800)
    truth, voltage = simulate(cell, current, dt, soc)
    assert abs(run(kind().design(model), model, guess, current, voltage).soc[-1] - truth[-1]) < 0.03


def test_integral_action_removes_the_drift_of_a_current_bias(float64):
    slope, bias, dt = 0.8, 0.1, 5.0
    cell = replace(CELL, ocv=PolynomialOcv((3.3, slope)))
    model, current = Model(cell, dt), np.full(4000, 0.2)
    truth, voltage = simulate(cell, current, dt, 0.9)
    floor = (R0 + R.sum()) * bias / slope

    pi = run(Pi().design(model), model, 0.9, current + bias, voltage)
    assert voltage[-1] - pi.voltage_v[-1] == pytest.approx(0, abs=1e-9)
    assert pi.soc[-1] - truth[-1] == pytest.approx(floor, abs=1.01 * bias * dt / 3600 / CAPACITY)

    plain = run(Luenberger(gain=(0.002, 0, 0)).design(model), model, 0.9, current + bias, voltage)
    residual = bias / 3600 / CAPACITY / 0.002
    assert voltage[-1] - plain.voltage_v[-1] == pytest.approx(residual, rel=1e-6)
    assert plain.soc[-1] - truth[-1] == pytest.approx(floor - residual / slope, abs=1e-4)


@pytest.mark.parametrize("mu", [None, 0.0])
def test_aesmo_stays_in_its_ellipsoid_under_the_worst_disturbances(mu, float64):
    """At each step the disturbances take whichever extremes push the error furthest out."""
    dt = 10.0
    model = Model(CELL, dt)
    observer = Aesmo(mu=mu).design(model)
    ellipsoid, p = observer.ellipsoid(model), model.parameters(0.5)
    corners = [(i * observer.current_bound_a, v * observer.voltage_bound_v) for i in (-1, 1) for v in (-1, 1)]

    def level(state):
        error = np.array(state.x, dtype=float) - x
        return error @ ellipsoid @ error

    x, state, levels = model.at_rest(0.6), observer.init(model, 0.6), []
    for current in dst(CELL, dt, 2000).tolist():
        voltage, x = model.voltage(x, current, p), model.advance(x, 0.0, current, p)[0]
        state = max((observer.step(model, state, Sample(current + i, voltage + v))[0] for i, v in corners), key=level)
        levels.append(level(state))
    assert 0.3 < max(levels) <= 1


def test_aesmo_can_hold_its_parameters_at_one_soc():
    model = Model(builtin_cell("samsung_29e"), 1.0)
    held, free = (run(o.design(model), model, 0.5, [2.0], [3.6]).voltage_v[0] for o in (Aesmo.from_paper("E"), Aesmo()))
    assert (held, free) == pytest.approx((3.681 - 2 * 0.0355, 3.681 - 2 * 0.0306), abs=1e-5)
