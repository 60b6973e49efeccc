"""A user's own estimator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hinf import FastHInfinity, HInfinity

from socmc import InputError, Study, check_estimator, simulate
from socmc.cell import builtin_cell
from socmc.estimators import Coulomb, Ekf, Estimate, Estimator, gains
from socmc.profiles import Dst


def test_the_example_keeps_the_contract_in_both_forms_and_tends_to_the_ekf():
    check_estimator(HInfinity())
    check_estimator(FastHInfinity())
    estimators = {"arrays": HInfinity(), "fast": FastHInfinity(), "zero": HInfinity(theta=0.0)}
    estimators["ekf"] = Ekf(q=(1e-7, 1e-8, 1e-8), r=1e-3, p0=(0.1, 1e-6, 1e-6))
    rmse = simulate(
        Study(cell=builtin_cell("samsung_22f"), profile=Dst(duration_s=600), estimators=estimators, scenarios=1)
    ).rmse
    np.testing.assert_allclose(rmse[[0, 2]], rmse[[1, 3]], rtol=2e-3)


def broken(step, **fields):
    members = {"init": lambda self, model, soc: soc, "step": step, "__annotations__": dict.fromkeys(fields, object)}
    return gains(type("Mine", (Estimator,), members | fields))()


def counted(model, soc, sample):
    return soc - sample.current_a * model.parameters(soc).soc_per_a


class Undeclared(Coulomb):
    pass


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (Undeclared(), "put @socmc.estimators.gains above class Undeclared"),
        (broken(lambda self, m, s, x: s), "step must return a pair"),
        (broken(lambda self, m, s, x: ((s, s), Estimate(s, s))), "a state like the one from init"),
        (broken(lambda self, m, s, x: (s, Estimate(jnp.ones(2), s))), "one number for Estimate.soc"),
        (broken(lambda self, m, s, x: (s if x.valid else s, Estimate(s, s))), "jnp.where for `if`"),
        (broken(lambda self, m, s, x: x.volts), "step raised AttributeError"),
        (broken(lambda self, m, s, x: (s, Estimate(s, s)), mode="a"), r"mode is 'a', not a number"),
        (broken(lambda self, m, s, x: (jax.debug.print("") or s, Estimate(s, s))), "pure"),
        (broken(lambda self, m, s, x: (s, Estimate(jnp.log(s), s))), "finite"),
        (broken(lambda self, m, s, x: (s + 1e-6 * x.voltage_v, Estimate(s, s))), "must be ignored"),
        (broken(lambda self, m, s, x: (2 * s - counted(m, s, x), Estimate(s, s))), "discharge being positive"),
        (Coulomb(), "but is 20.0 off"),
    ],
)
def test_a_violation_gets_a_plain_message(estimator, message):
    with pytest.raises(InputError, match=message):
        check_estimator(estimator)


def test_a_gradient_that_is_not_finite_is_caught():
    estimator = broken(lambda self, m, s, x: (counted(m, s, x) + jnp.sqrt(self.k - 1), Estimate(s, s)), k=1.0)
    with pytest.raises(InputError, match="gradient"):
        check_estimator(estimator, converges=False)
