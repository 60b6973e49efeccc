"""The rules for settings without effect, against a comparison of the traced programs."""

from dataclasses import replace

import harness
import jax
import numpy as np
import pytest

from socmc.algebra import as_floats
from socmc.cell import Model, builtin_cell
from socmc.estimators import (
    Aesmo,
    Asmo,
    BankEkf,
    Ekf,
    Estimate,
    Estimator,
    Luenberger,
    Pi,
    Pid,
    RobustEkf,
    Sample,
    gains,
    static,
)
from socmc.estimators.unused_settings import is_unused

pytestmark = pytest.mark.filterwarnings("ignore:.*the estimator is unstable")

PLAIN = Model(builtin_cell("samsung_22f"), 1.0)
"""It has two RC pairs, no tables and no hysteresis."""
NO_PAIRS = Model(replace(PLAIN.cell, rc=()), 1.0)
SLOW = Model(PLAIN.cell, 600.0)
RICH = Model(harness.RICH, 1.0)
GAIN = (0.01, 0.0, 0.0)
ROBUST_P0 = RobustEkf().design(PLAIN).p0_theta


@gains
class Mine(Estimator):
    """`time_s` only designs `gain`. `boost` counts only if `boosted`, and `design` hides `offset_v` in an attribute."""

    gain: object = None
    time_s: float = static(100.0)
    boost: float = 1.0
    boosted: bool = static(False)
    offset_v: float = static(0.0)

    def design(self, model):
        designed = replace(self, gain=np.array([1 / self.time_s]) if self.gain is None else self.gain)
        object.__setattr__(designed, "hidden_v", self.offset_v)
        return designed

    def init(self, model, soc):
        return soc

    def step(self, model, state, sample):
        gain = self.gain[0] * self.boost if self.boosted else self.gain[0]
        soc = state + gain * sample.residual(model.ocv(state)[0] + self.hidden_v)
        return soc, Estimate(soc, 3.7)


@gains
class ScaledBank(BankEkf):
    """Its own code reads `prior_load_a`, which the inherited code ignores on a cell without RC pairs."""

    def step(self, model, state, sample):
        return super().step(model, state, sample._replace(current_a=sample.current_a * self.prior_load_a))


@gains
class Summing(Estimator):
    """It reads its gains through JAX, and not by their names."""

    gain: float = 1.0

    def init(self, model, soc):
        return soc

    def step(self, model, state, sample):
        return state * sum(jax.tree.leaves(self)), Estimate(state, 3.7)


def program(estimator, model):
    def first_step(guess, sample):
        state = as_floats(designed.init(model, guess))
        return state, designed.step(model, state, sample)

    designed = estimator.design(model)
    traced = jax.make_jaxpr(first_step)(0.5, Sample(1.0, 3.7, True))
    return str(traced), [np.asarray(constant).tolist() for constant in traced.consts]


@pytest.mark.parametrize(
    ("cls", "model", "name", "value", "others", "expected"),
    [
        (Luenberger, PLAIN, "poles", (-0.1,), {"gain": GAIN}, True),
        (Luenberger, PLAIN, "poles", (-0.1,), {}, False),
        (Luenberger, PLAIN, "rule", "lq", {"gain": GAIN}, True),
        (Pi, PLAIN, "poles", (-0.1, -0.01), {"kp": GAIN}, False),
        (Pi, PLAIN, "poles", (-0.1, -0.01), {"kp": GAIN, "ki": 1e-5}, True),
        (Pid, PLAIN, "filter_s", 5.0, {}, False),
        (Pid, SLOW, "filter_s", 5.0, {}, True),
        (Asmo, PLAIN, "q", (1e-4,) * 3, {"gain": GAIN}, False),
        (Asmo, PLAIN, "q", (1e-4,) * 3, {"gain": GAIN, "direction": GAIN}, True),
        (Aesmo, PLAIN, "direction", GAIN, {}, False),
        (Aesmo, PLAIN, "direction", GAIN, {"mu": 0.0}, True),
        (Aesmo, PLAIN, "alpha", 1e-3, {"gain": GAIN}, False),
        (Aesmo, PLAIN, "alpha", 1e-3, {"gain": GAIN, "mu": 0.0}, True),
        (Aesmo, PLAIN, "boundary_v", 0.0, {}, True),
        (Aesmo, PLAIN, "hold_soc", 0.5, {}, True),
        (Aesmo, RICH, "hold_soc", 0.5, {}, False),
        (Ekf, PLAIN, "q_jump", 9.0, {"r": 0.01}, False),
        (RobustEkf, PLAIN, "p0_theta", (*ROBUST_P0[:3], 0.5), {"r": 0.01}, True),
        (RobustEkf, PLAIN, "p0_theta", (*ROBUST_P0[:3], 0.5), {"r": 0.01, "estimate_capacity": True}, False),
        (BankEkf, PLAIN, "hysteresis_error", 0.1, {"members": 1}, True),
        (BankEkf, RICH, "hysteresis_error", 0.1, {"members": 1}, False),
        (BankEkf, NO_PAIRS, "prior_load_a", 0.1, {"members": 1}, True),
        (BankEkf, PLAIN, "prior_load_a", 0.1, {"members": 1}, False),
        (Mine, PLAIN, "time_s", 50.0, {}, False),
        (Mine, PLAIN, "time_s", 50.0, {"gain": np.array([0.1, 0.2])}, True),
        (Mine, PLAIN, "boost", 2.0, {}, True),
        (Mine, PLAIN, "boost", 2.0, {"boosted": True}, False),
        (Mine, PLAIN, "offset_v", 0.01, {}, False),
        (Summing, PLAIN, "gain", 2.0, {}, False),
        (ScaledBank, NO_PAIRS, "hysteresis_error", 0.1, {"members": 1}, True),
        (ScaledBank, NO_PAIRS, "prior_load_a", 0.1, {"members": 1}, False),
    ],
)
def test_a_setting_is_unused_just_if_the_program_is_the_same_without_it(
    cls, model, name, value, others, expected, float64
):
    estimator, without = cls(**others, **{name: value}), cls(**others)
    assert (program(estimator, model) == program(without, model)) == expected
    assert is_unused(estimator, name, model, without) == expected


def test_a_setting_that_repeats_its_default_or_that_another_needs_is_not_reported():
    assert not is_unused(Luenberger(gain=GAIN, rule="poles"), "rule", PLAIN, Luenberger(gain=GAIN))
    with_weights = Luenberger(gain=GAIN, rule="lq", q=(1e-4,) * 3)
    assert not is_unused(with_weights, "rule", PLAIN, replace(with_weights, rule="poles"))
    assert is_unused(with_weights, "q", PLAIN, replace(with_weights, q=None))


def test_a_setting_is_compared_with_the_papers():
    printed = Aesmo.from_paper("E")
    assert is_unused(Aesmo.from_paper("E", hold_soc=0.3), "hold_soc", PLAIN, printed)
    assert not is_unused(Aesmo.from_paper("E", hold_soc=0.1), "hold_soc", PLAIN, printed)
