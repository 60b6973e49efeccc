"""The optional terms, against closed forms, thevenin, automatic derivatives and explicit sigma points."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import RICH, simulate

from socmc import InputError
from socmc.cell import ArrheniusTable, Cell, Model, PolynomialOcv, RcPair, Table, TauPair, load_cell, save_cell
from socmc.cell.model import Deviation
from socmc.estimators.parts.augmented import BIASES, CIRCUIT, AugmentedModel
from socmc.estimators.parts.sigma import SigmaPointSettings, surface_variance, voltage_moments
from socmc.scenarios import Mismatch

CURVED = PolynomialOcv((3.0, 0.4, 0.8))


@pytest.mark.parametrize("amps", [6.0, -6.0, 0.01])
def test_kinetics_and_diffusion_match_their_closed_form(float64, amps):
    cell = Cell(2.0, CURVED, 0.05, (TauPair(0.02, 40.0, exchange_a=2.0, soc_per_v=1.5),), r0_exchange_a=5.0)
    t = 4.0 * np.arange(80)
    pair_v = 0.02 * 2 * np.arcsinh(amps / 2) * (1 - np.exp(-t / 40))
    surface = 0.5 - amps * t / 7200 - 1.5 * pair_v
    expected = 3 + 0.4 * surface + 0.8 * surface**2 - pair_v - 0.05 * 5 * np.arcsinh(amps / 5)
    np.testing.assert_allclose(simulate(cell, np.full(80, amps), 4.0, 0.5)[1], expected, atol=1e-12)


def test_an_arrhenius_table_follows_the_law_within_and_beyond_its_temperatures(float64):
    def law(degrees):
        return 0.03 * np.exp(3000 * (1 / (degrees + 273.15) - 1 / 298.15))

    table, degrees = ArrheniusTable(((law(0),), (law(25),)), (), (0, 25)), np.array([-40.0, 0, 12, 60])
    np.testing.assert_allclose(table(0.5, jnp.array(degrees)), law(degrees))
    assert table(0.5, -40.0) == pytest.approx(law(-40))
    assert table(0.5, -127.0) == pytest.approx(law(-50)) and table(0.5, 999.0) == pytest.approx(law(75))


def test_a_time_constant_is_r_times_c_under_scaling_too():
    off, pair = Deviation(r=(1.3,), c=(0.6,)), TauPair(0.02, 40.0)
    by_tau, by_c = (Model(Cell(2.0, CURVED, 0.05, (p,)), 1.0, deviation=off) for p in (pair, RcPair(*pair)))
    assert pair.c_f == 2000
    assert by_tau.parameters(0.5).leak == pytest.approx(by_c.parameters(0.5).leak)


@pytest.mark.parametrize("curve", [RICH.ocv, CURVED])
def test_the_shift_adds_to_any_ocv(curve):
    model = Model(replace(RICH, ocv=curve), 1.0, 15.0)
    assert model.ocv(0.45) == pytest.approx((curve(0.45)[0] - 0.002, curve(0.45)[1] + 0.012 / 0.7))
    assert model.ocv(0.9) == pytest.approx((curve(0.9)[0] + 0.004, curve(0.9)[1]))


def test_a_table_of_hysteresis_matches_thevenin(float64):
    import thevenin

    cell = Cell(2.0, CURVED, 0.03, hysteresis=RICH.hysteresis)
    size = cell.hysteresis.magnitude_v
    settings = {"num_RC_pairs": 0, "soc0": 0.85, "capacity": 2.0, "ce": 1.0, "gamma": 0.003 * 7200}
    settings |= {"mass": 1.0, "isothermal": True, "Cp": 1.0, "T_inf": 298.0, "h_therm": 1.0, "A_therm": 1.0}
    settings |= {"ocv": lambda soc: 3 + 0.4 * soc + 0.8 * soc**2, "R0": lambda soc, _: 0.03 + 0 * soc}
    settings["M_hyst"] = lambda soc: np.interp(soc, size.soc, size.values[0])
    experiment, amps = thevenin.Experiment(rtol=1e-9, atol=1e-9), (7.0, -4.0)
    for value in amps:
        experiment.add_step("current_A", value, (600.0, 1.0))
    solution = thevenin.Simulation(settings).run(experiment)
    expected = np.concatenate([solution.get_steps(j).vars["voltage_V"][:600] for j in range(2)])
    np.testing.assert_allclose(simulate(cell, np.repeat(amps, 6000), 0.1, 0.85)[1][::10], expected, atol=2e-5)


@pytest.mark.parametrize("amps", [5.0, -3.0])
def test_the_filters_jacobians_match_autodiff(float64, amps):
    model, x = Model(RICH, 2.0, 5.0), jnp.array([0.33, 0.02, 0.04, -0.01])
    augmented = AugmentedModel(model, (*CIRCUIT, *BIASES), 0.33, amps)
    theta = jnp.array(augmented.start()) + 0.05
    at = augmented.circuit(tuple(theta))

    def outputs(x, theta):
        at = augmented.circuit(tuple(theta))
        return jnp.array([*model.advance(tuple(x), 0.0, at.current_a, at.p)[0], augmented.voltage(tuple(x), at)])

    by_state, by_theta = jax.jacfwd(outputs, (0, 1))(x, theta)
    x = tuple(x)
    np.testing.assert_allclose([*model.transition(at.current_a, at.p), model.voltage_gradient(x)], by_state, atol=1e-13)
    np.testing.assert_allclose(
        [*augmented.state_sensitivity(x, at), augmented.voltage_sensitivity(x, at)], by_theta, atol=1e-13
    )


def test_the_closed_form_sigma_points_equal_explicit_ones_under_diffusion(float64):
    model, x = Model(RICH, 1.0), np.array([0.33, 0.02, 0.04, -0.01])
    root = np.random.default_rng(0).normal(0, 0.03, (4, 4))
    covariance, p, to_surface = root @ root.T, model.parameters(0.33), np.eye(4)
    to_surface[0] = model.surface_gradient()
    steps = 2 * np.linalg.solve(to_surface, np.linalg.cholesky(to_surface @ covariance @ to_surface.T)).T
    steps = np.r_[steps, -steps]
    volts = np.array([model.voltage(tuple(x + step), 2.0, p) for step in steps])
    variance = surface_variance(model, tuple(x), tuple(map(tuple, covariance)))
    mean, h, scatter = voltage_moments(model, tuple(x), variance, 2.0, p, SigmaPointSettings(1.0, 0.0, 0.0))
    assert mean == pytest.approx(volts.mean(), abs=1e-12)
    np.testing.assert_allclose(covariance @ np.array(h), steps.T @ volts / 8, atol=1e-12)
    assert np.array(h) @ covariance @ np.array(h) + scatter == pytest.approx(volts.var(), abs=1e-12)


def test_in_a_steady_current_the_heat_is_the_drop_times_the_current(float64):
    model = Model(RICH, 1.0)
    x, p = model.settled(0.5, 7.0), model.parameters(0.5)
    assert model.heat_w(x, 7.0, p) == pytest.approx(7 * model.overpotential(x, 7.0, p))


def test_freezing_a_model_keeps_its_terms():
    frozen = Mismatch(frozen_soc=0.5).apply(RICH)
    assert frozen.rc[1] == replace(RICH.rc[1], r_ohm=Table(((pytest.approx(0.015),),)))
    assert frozen.r0_ohm(0.9, -20.0) > frozen.r0_ohm(0.9, 0.0) == pytest.approx(0.07)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau_s: 12.0", "c_f: 800", r"rc\[0\].exchange_a needs the pair's tau_s"),
        ("tau_s: 12.0", "tau_s: 12.0, c_f: 800", "either c_f or tau_s, and has both"),
        ("tau_s: 12.0, ", "", "has neither"),
        ("exchange_a: 3.0", "exchange_a: 0", r"rc\[0\].exchange_a must be above 0"),
        ("exchange_a: 3.0", "exchange_a: {soc: [0, 1], values: [1, 2]}", "not with soc"),
        ("exchange_a: 3.0", "exchange_a: {arrhenius: true, values: [1]}", "needs values at two temperatures"),
        ("arrhenius: true", "arrhenius: 3000", "r0_ohm.arrhenius must be true or false"),
        ("[-0.02, 0.01]", "[0.5, 0.01]", "makes the OCV fall"),
        ("r0_exchange_a: 8.0", "ocv_shift: 8.0", "Did you mean 'ocv_shift_v'"),
        ("name: cell", "coverage: {soc: [1, 0], current_a: [0, 1]}", "coverage.soc must be at least 1"),
        ("name: cell", "load_error: {share: 0.1, time_s: 10}", "needs a model_error"),
        ("name: cell", "correlation: [[1]]", "correlation must have 0 rows"),
        ("name: cell", "uncertainty: {a: 1, b: 1}\ncorrelation: [[1, 2], [2, 1]]", "contradicts itself"),
    ],
)
def test_the_file_reads_back_and_names_what_is_wrong(tmp_path, old, new, message):
    save_cell(RICH, path := tmp_path / "cell.yaml")
    assert load_cell(path) == RICH
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_cell(path)
