from dataclasses import replace

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from socmc import Study
from socmc.analysis import analyze
from socmc.analysis.model.cramer_rao import SensorNoise, cramer_rao_bound
from socmc.analysis.model.identifiability import identifiability
from socmc.analysis.model.observability import observability, observability_matrices
from socmc.analysis.model.stability import eigenvalues, guarantees
from socmc.cell import Cell, Model, PolynomialOcv, RcPair, TableOcv, builtin_cell
from socmc.estimators import AdaptiveGain, Ekf, Luenberger
from socmc.profiles import Dst
from socmc.scenarios import Fixed

LINEAR = Cell(1.0, TableOcv((0, 1), (3.2, 4.0)), 0.05, (RcPair(0.02, 1000),))
LOAD = Dst(duration_s=600).current(1.0, 1.0, 0.9)


def test_the_bound_is_the_kalman_covariance_on_a_linear_cell(float64):
    a, current_a, voltage_v = np.exp(-1 / 20), 0.3, 0.004
    # The current's noise is a third state, new at each step.
    kalman = KalmanFilter(3, 1)
    kalman.F = np.array([[1, 0, -1 / 3600], [0, a, 0.02 * (1 - a)], [0, 0, 0]])
    kalman.H, kalman.R = np.array([[0.8, -1, -0.05]]), np.array([[voltage_v**2]])
    kalman.P, kalman.Q, expected = np.diag([0.04, 0, current_a**2]), np.diag([0, 0, current_a**2]), []
    for _ in LOAD:
        kalman.update(0.0)
        expected.append(kalman.P[0, 0])
        kalman.predict()
    found = cramer_rao_bound(Model(LINEAR, 1.0), LOAD, np.array([0.9]), 0.04, SensorNoise(current_a, voltage_v))
    np.testing.assert_allclose(found**2, expected, rtol=1e-8)


def test_a_matched_filter_attains_the_bound_and_an_observer_does_not():
    estimators = {"ekf": Ekf(q=0.0, r=0.01**2, p0=(0.04, 1e-12)), "observer": Luenberger()}
    study = Study(
        cell=LINEAR, profile=Dst(duration_s=900), estimators=estimators, uncertainty={"voltage_noise_v": Fixed(0.01)}
    )
    matched, observer = analyze(study)["efficiency"].ratio
    assert matched == pytest.approx(1, abs=0.15) and observer > 1.5


@pytest.mark.slow
def test_lie_derivatives_match_repeated_differentiation(float64):
    coefficients, current = (3.0, 1.2, -0.9, 0.8), 2.0

    def flow(s):
        return jnp.array([-s[2] * current / 3600, (0.02 * current - s[1]) / 20, 0, 0])

    functions = [lambda s: jnp.polyval(jnp.array(coefficients[::-1]), s[0]) - s[1] - 0.05 * s[3] * current]
    for _ in range(3):
        functions.append(lambda s, h=functions[-1]: jax.grad(h)(s) @ flow(s))
    expected = [jax.jit(jax.grad(h))(jnp.array([0.4, 0, 1, 1])) for h in functions]
    ocv = [np.polynomial.Polynomial(coefficients).deriv(k)(0.4) for k in range(1, 5)]
    model = Model(replace(LINEAR, ocv=PolynomialOcv(coefficients)), 1.0)
    np.testing.assert_allclose(
        observability_matrices(model, ("soc_per_a", "r0"), 0.4, current, ocv)["lie"], expected, rtol=1e-6, atol=1e-20
    )


def test_hysteresis_is_unobservable_at_rest(float64):
    plain = observability(Model(builtin_cell("hysteresis_18650"), 1.0)).query("model == 'plain'")
    assert set(plain["rank"][plain.c_rate == 0]) == {2} and set(plain["rank"][plain.c_rate == 2]) == {3}


def test_output_sensitivity_matches_a_changed_cell(float64):
    table = identifiability(Model(LINEAR, 1.0), LOAD, 0.9, 0.001).set_index("parameter")
    voltage = harness.simulate(LINEAR, LOAD, 1.0, 0.9)[1]
    for name, cell in (("r0", replace(LINEAR, r0_ohm=0.055)), ("capacity", replace(LINEAR, capacity_ah=1 / 1.1))):
        change = harness.simulate(cell, LOAD, 1.0, 0.9)[1] - voltage
        assert table.effect_v[name] == pytest.approx(np.sqrt(np.mean(change**2)))
    assert table.identifiable["r0"] and not table.identifiable["leak1"]
    assert not identifiability(Model(LINEAR, 1.0), 0 * LOAD, 0.9, 0.001).identifiable.any()


def test_eigenvalues_are_the_poles_placed_and_paper_a_has_its_printed_bound():
    model = Model(LINEAR, 1.0)
    found = eigenvalues({"l": Luenberger(poles=(-0.01, -0.2)).design(model)}, model).query("soc == 0.5")
    np.testing.assert_allclose(sorted(found.magnitude), np.exp([-0.2, -0.01]))
    model = Model(builtin_cell("samsung_pgf_20c"), 1.0)
    values = guarantees({"a": AdaptiveGain.from_paper("A").design(model)}, model).set_index("quantity").value
    assert values["Paper A's bound on g1"] == pytest.approx(1 / (0.052 * 4542))
    assert 0 < values["Paper E's ellipsoid, half-width in SOC"] < 1
