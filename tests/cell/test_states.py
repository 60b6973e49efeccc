"""The layout of the state: what it says, and that no other code knows the order."""

from dataclasses import replace

import harness
import jax
import numpy as np
import pytest

from socmc.algebra import as_floats
from socmc.cell import Model
from socmc.cell.states import StateLayout
from socmc.estimators import ESTIMATORS, Sample
from socmc.estimators.base import named_gains
from socmc.estimators.gain_fields import describe_gain

SHUFFLED = StateLayout(rc=(3, 2), hysteresis=1, size=4)
"""Another order for the states of `harness.RICH`."""


@pytest.mark.parametrize(
    ("changes", "names", "vector"),
    [
        ({}, ("SOC", "v1", "v2", "hysteresis"), (1, 2, 2, 3)),
        ({"hysteresis": None}, ("SOC", "v1", "v2"), (1, 2, 2)),
        ({"rc": ()}, ("SOC", "hysteresis"), (1, 3)),
        ({"rc": (), "hysteresis": None}, ("SOC",), (1,)),
    ],
)
def test_the_state_is_soc_then_the_rc_voltages_then_hysteresis(changes, names, vector):
    model = Model(replace(harness.RICH, **changes), 1.0)
    assert model.states.names == names and model.size == len(names)
    assert model.states.vector(soc=1, rc=2, hysteresis=3) == vector
    assert model.states.rc_of(vector) == (2,) * model.pairs
    assert model.states.hysteresis_of(vector) == (3 if "hysteresis" in names else 0)


def test_a_vector_needs_a_value_for_each_pair():
    assert SHUFFLED.vector(soc=1, rc=(2, 3)) == (1, 0, 3, 2)
    with pytest.raises(ValueError):
        SHUFFLED.vector(rc=(2,))


def in_both_orders(monkeypatch, function):
    usual = function(Model(harness.RICH, 10.0))
    monkeypatch.setattr(StateLayout, "of", lambda cell: SHUFFLED)
    shuffled = Model(harness.RICH, 10.0)
    assert shuffled.states == SHUFFLED
    return usual, function(shuffled)


def test_the_equations_do_not_depend_on_the_order(monkeypatch, float64):
    def voltages_and_heat(model):
        x, p = model.settled(0.5, 3.0), model.parameters(0.5)
        stepped = model.advance(x, 0.0, -2.0, p)[0]
        states = (x, stepped, model.relaxed(stepped, 30.0))
        return [(model.voltage(x, 1.0, p), model.heat_w(x, 1.0, p)) for x in states]

    np.testing.assert_allclose(*in_both_orders(monkeypatch, voltages_and_heat), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_does_not_depend_on_the_order(name, monkeypatch, float64):
    def estimates_and_gains(model):
        estimator = ESTIMATORS[name]().design(model)
        state, estimates = as_floats(estimator.init(model, 0.6)), []
        for k, current_a in enumerate(as_floats((3.0, 3.0, -2.0, 1.0))):
            if k == 2:
                state = as_floats(estimator.wake(model, state, as_floats(30.0)))
            state, estimate = as_floats(estimator.step(model, state, Sample(current_a, 3.75)))
            estimates.append(jax.tree.leaves(estimate))
        gains = {describe_gain(estimator, model, gain): value for gain, value in named_gains(estimator).items()}
        signed = {describe_gain(estimator, model, gain) for gain in estimator.signed_gains(model)}
        return estimates, (gains, signed)

    (usual, usual_gains), (shuffled, shuffled_gains) = in_both_orders(monkeypatch, estimates_and_gains)
    np.testing.assert_allclose(shuffled, usual, rtol=1e-9, atol=1e-15)
    assert shuffled_gains == usual_gains
