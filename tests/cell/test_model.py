from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import simulate
from scipy.interpolate import RegularGridInterpolator

from socmc.cell import Cell, Model, PolynomialOcv, RcPair, Table, builtin_cell
from socmc.cell.file import builtin_cell_names


@pytest.mark.parametrize("pairs", range(4))
@pytest.mark.parametrize("dt_s", [0.5, 60.0])
def test_constant_current_matches_the_closed_form_at_any_step(float64, pairs, dt_s):
    rc = (RcPair(0.01, 1000), RcPair(0.02, 9000), RcPair(0.005, 90))[:pairs]
    t = np.arange(50) * dt_s
    soc, voltage = simulate(Cell(2.0, PolynomialOcv((3.0, 1.0)), 0.05, rc), np.full(50, 1.5), dt_s, 0.9)
    expected = 0.9 - 1.5 * t / 7200
    np.testing.assert_allclose(soc, expected, atol=1e-13)
    drop = sum(1.5 * r * (1 - np.exp(-t / (r * c))) for r, c in rc)
    np.testing.assert_allclose(voltage, 3 + expected - 0.075 - drop, atol=1e-12)


def test_hysteresis_matches_its_closed_form(float64):
    cell, t = builtin_cell("hysteresis_18650"), np.arange(4000) * 0.1
    with_it, without = (simulate(c, np.full(4000, 5.0), 0.1, 0.5)[1] for c in (cell, replace(cell, hysteresis=None)))
    rate, fall = 2.47e-3 * 5, 5 / (3600 * 4.9302)
    expected = -0.0755 * ((0.5 - fall / rate) * (1 - np.exp(-rate * t)) + fall * t)
    np.testing.assert_allclose(with_it - without, expected, atol=2e-6)


def test_efficiency_applies_on_charge_only(float64):
    cell = Cell(1.0, PolynomialOcv((3.0, 1.0)), 0.05, charge_efficiency=0.9)
    np.testing.assert_allclose(simulate(cell, [1, -1, 0], 360, 0.5)[0], [0.5, 0.4, 0.49])


@pytest.mark.parametrize("name", ["samsung_pgf_20c", "samsung_29e"])
def test_matches_thevenin(float64, name):
    import thevenin

    cell = builtin_cell(name)

    def function(parameter):
        if isinstance(parameter, Table):
            return lambda soc, _: np.interp(soc, parameter.soc, parameter.values[0])
        return lambda soc, _: parameter + 0 * soc

    def ocv(soc):
        if isinstance(cell.ocv, PolynomialOcv):
            return np.polynomial.polynomial.polyval(soc, cell.ocv.coefficients)
        return np.interp(soc, cell.ocv.soc, cell.ocv.voltage_v)

    settings = {"num_RC_pairs": 2, "soc0": 0.85, "capacity": cell.capacity_ah, "ce": 1.0, "gamma": 0.0, "ocv": ocv}
    settings |= {"mass": 1.0, "isothermal": True, "Cp": 1.0, "T_inf": 298.0, "h_therm": 1.0, "A_therm": 1.0}
    settings |= {"M_hyst": lambda soc: 0 * soc, "R0": function(cell.r0_ohm)}
    for j, pair in enumerate(cell.rc, 1):
        settings |= {f"R{j}": function(pair.r_ohm), f"C{j}": function(pair.c_f)}
    experiment, amps = thevenin.Experiment(rtol=1e-9, atol=1e-9), (3.0, 0.0, -2.0)
    for value in amps:
        experiment.add_step("current_A", value, (600.0, 1.0))
    solution = thevenin.Simulation(settings).run(experiment)
    expected = np.concatenate([solution.get_steps(j).vars["voltage_V"][:600] for j in range(3)])
    np.testing.assert_allclose(simulate(cell, np.repeat(amps, 6000), 0.1, 0.85)[1][::10], expected, atol=5e-5)


def test_a_table_is_bilinear_and_holds_its_ends(float64):
    random = np.random.default_rng(0)
    soc, temperature, values = (0.1, 0.3, 0.9), (0.0, 25.0), random.uniform(1, 2, (2, 3))
    z, t = random.uniform(-0.2, 1.2, 200), random.uniform(-20, 45, 200)
    expected = RegularGridInterpolator((temperature, soc), values)(np.c_[t.clip(0, 25), z.clip(0.1, 0.9)])
    table = Table(tuple(map(tuple, values.tolist())), soc, temperature)
    np.testing.assert_allclose(table(jnp.array(z), jnp.array(t)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", builtin_cell_names())
def test_jacobians_match_autodiff_and_the_ocv_goes_on_straight(float64, name):
    # The Jacobians hold R0 constant, and are not exact for linear hysteresis.
    model = Model(replace(builtin_cell(name), r0_at_surface=False, hysteresis_law="exponential"), 2.0)
    for soc in (-0.3, 0.43, 1.3):
        x, p = jnp.array([soc, 0.01, -0.02, 0.005, 0.01][: model.size]), model.parameters(0.5)
        gradient = jax.grad(lambda x, p=p: model.voltage(tuple(x), 2.0, p))(x)
        np.testing.assert_allclose(np.array(model.voltage_gradient(tuple(x))), gradient)
        jacobian = jax.jacobian(lambda x, p=p: jnp.array(model.advance(tuple(x), 0.0, 2.0, p)[0]))(x)
        np.testing.assert_allclose(np.array(model.transition(2.0, p)), jacobian, atol=1e-14)
    top, slope = model.ocv(1.0)
    assert slope > 0
    assert model.ocv(1.3)[0] == pytest.approx(top + 0.3 * slope)


@pytest.mark.parametrize("temperature", [10, 20, 40])
def test_the_temperature_table_holds_the_three_cells(temperature):
    tabled, single = (
        Model(builtin_cell("samsung_pgf"), 1, temperature),
        Model(builtin_cell(f"samsung_pgf_{temperature}c"), 1),
    )
    assert jax.tree.leaves(tabled.parameters(0.5)) == pytest.approx(jax.tree.leaves(single.parameters(0.5)))
    assert tabled.ocv(0.3) == pytest.approx(single.ocv(0.3))
