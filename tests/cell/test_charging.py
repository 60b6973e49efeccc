"""The terms that tell a charge from a discharge, against closed forms and automatic derivatives."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from charging import assert_rises_while_charging, charge_curves
from harness import ONE_WAY, simulate

from socmc import InputError
from socmc.cell import (
    Cell,
    ChargeResistance,
    Hysteresis,
    Model,
    PolynomialOcv,
    Table,
    TauPair,
    builtin_cell,
    load_cell,
    save_cell,
)
from socmc.cell.model import HYSTERESIS_ERROR_TIME_S, Deviation
from socmc.estimators.parts.augmented import AugmentedModel
from socmc.identify.model.charging import rises_while_charging

LINE = PolynomialOcv((3.0, 1.0))
FALLING = Table(((0.09, 0.01),), (0.0, 1.0))
"""0.09 - 0.08 z."""
TIME_S = 4.0 * np.arange(80)


def test_a_charge_meets_the_scaled_resistances_of_one_soc(float64):
    pair = TauPair(FALLING, 40.0, soc_per_v=2.0)
    cell = Cell(2.0, LINE, FALLING, (pair,), charge_resistance=ChargeResistance(0.75, 1.5, 2.0, diffusion_scale=0.25))
    pair_v = -3 * 0.03 * 2.0 * (1 - np.exp(-TIME_S / 40))
    expected = 3 + (0.1 + 3 * TIME_S / 7200 - 0.5 * pair_v) - pair_v + 3 * 0.03 * 1.5
    np.testing.assert_allclose(simulate(cell, np.full(80, -3.0), 4.0, 0.1)[1], expected, atol=1e-12)

    discharge = np.full(80, 3.0)
    two_way = replace(cell, charge_resistance=None)
    np.testing.assert_array_equal(simulate(cell, discharge, 4.0, 0.5), simulate(two_way, discharge, 4.0, 0.5))


def test_r0_can_be_read_at_the_surface(float64):
    cell = Cell(2.0, LINE, FALLING, (TauPair(0.02, 40.0, soc_per_v=2.0),), r0_at_surface=True)
    pair_v = 3 * 0.02 * (1 - np.exp(-TIME_S / 40))
    surface = 0.6 - 3 * TIME_S / 7200 - 2 * pair_v
    expected = 3 + surface - pair_v - 3 * (0.09 - 0.08 * surface)
    np.testing.assert_allclose(simulate(cell, np.full(80, 3.0), 4.0, 0.6)[1], expected, atol=1e-12)


def test_ageing_scales_the_resistances_to_a_charge_too():
    def drop_v(deviation):
        model = Model(ONE_WAY, 1.0, deviation=deviation)
        return model.overpotential(model.settled(0.2, -3.0), -3.0, model.parameters(0.2))

    assert drop_v(Deviation(r0=1.5, r=(1.5, 1.5))) == pytest.approx(1.5 * drop_v(Deviation()))


def hysteresis_v(law, current):
    flat = Table(((0.02, 0.02),), (0.0, 1.0))
    cell = Cell(2.0, LINE, 0.01, hysteresis=Hysteresis(flat, 0.004), hysteresis_law=law)
    soc, voltage = simulate(cell, current, 1.0, 0.8)
    return voltage - (3 + soc - 0.01 * current)


def test_linear_hysteresis_follows_the_net_charge_until_its_limit(float64):
    expected = np.r_[np.maximum(-0.004 * np.arange(400), -1), np.minimum(-1 + 0.004 * np.arange(600), 1)]
    np.testing.assert_allclose(hysteresis_v("linear", np.repeat([1.0, -1.0], [400, 600])), 0.02 * expected, atol=1e-12)


def test_regenerative_pulses_do_not_turn_linear_hysteresis_back(float64):
    drive = np.tile(np.repeat([3.0, -2.0], 5), 200)
    assert hysteresis_v("linear", drive)[-500:].max() < -0.019
    assert hysteresis_v("exponential", drive)[-500:].min() > -0.005


@pytest.mark.parametrize(("amps", "polarity"), [(5.0, 1), (-3.0, 1), (-3.0, -1)])
def test_the_filters_jacobians_match_autodiff(float64, amps, polarity):
    """The filters hold each resistance and the size of the hysteresis constant over SOC, so these are constant."""
    cell = replace(ONE_WAY, r0_at_surface=False, hysteresis=Hysteresis(Table(((0.02, 0.02),), (0.0, 1.0)), 0.003))
    model, x = Model(cell, 2.0, 5.0), jnp.array([0.33, 0.02 * polarity, 0.04 * polarity, -0.01])
    augmented = AugmentedModel(model, ("soc_per_a", "leak", "rc_gain", "r0"), 0.33, amps)
    theta = jnp.array(augmented.start()) + 0.05
    at = augmented.circuit(tuple(theta))

    def outputs(x, theta):
        at = augmented.circuit(tuple(theta))
        return jnp.array([*model.advance(tuple(x), 0.0, at.current_a, at.p)[0], augmented.voltage(tuple(x), at)])

    by_state, by_theta = jax.jacfwd(outputs, (0, 1))(x, theta)
    x = tuple(x)
    by_state = by_state.at[3, 3].multiply(np.exp(-2.0 / HYSTERESIS_ERROR_TIME_S))
    np.testing.assert_allclose([*model.transition(amps, at.p), model.voltage_gradient(x)], by_state, atol=1e-13)
    np.testing.assert_allclose(
        [*augmented.state_sensitivity(x, at), augmented.voltage_sensitivity(x, at)], by_theta, atol=1e-13
    )


def test_in_a_steady_charge_the_heat_is_the_drop_times_the_current(float64):
    model = Model(ONE_WAY, 1.0)
    x, p = model.settled(0.2, -7.0), model.parameters(0.2)
    assert model.heat_w(x, -7.0, p) == pytest.approx(-7 * model.overpotential(x, -7.0, p))


@pytest.mark.parametrize("name", ["panasonic_18650pf", "a123_26650"])
def test_the_voltage_of_a_built_in_fit_rises_in_every_steady_charge(name):
    assert_rises_while_charging(builtin_cell(name))


def test_a_hump_in_a_charge_is_found():
    earlier = builtin_cell("panasonic_18650pf_v2")
    assert np.diff(charge_curves(earlier, 0.0, [1.0])).min() < 0 and not rises_while_charging(earlier)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("soc: 0.6", "soc: 60", "charge_resistance.soc"),
        ("r0_scale: 0.9", "r0_scale: 0", "charge_resistance.r0_scale must be above 0"),
        ("r0_scale: 0.9", "r0_scal: 0.9", "Did you mean 'r0_scale'"),
        ("diffusion_scale: 0.5", "diffusion_scale: -1", "charge_resistance.diffusion_scale must be at least 0"),
        ("hysteresis_law: linear", "hysteresis_law: liner", "hysteresis_law.*linear"),
        ("r0_at_surface: true", "r0_at_surface: 2", "r0_at_surface must be true or false"),
    ],
)
def test_the_file_reads_back_and_names_what_is_wrong(tmp_path, old, new, message):
    save_cell(ONE_WAY, path := tmp_path / "cell.yaml")
    assert load_cell(path) == ONE_WAY
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_cell(path)
