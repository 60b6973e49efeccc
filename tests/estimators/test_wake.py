"""A sleep against that many samples of rest without a voltage."""

import harness
import jax
import numpy as np
import pytest

from socmc import Study
from socmc.algebra import as_floats
from socmc.estimators import ESTIMATORS, Sample
from socmc.profiles import Constant

SLEPT_S = 200


def after_a_rest_and_after_a_sleep(name, cell):
    study = Study(cell=cell, profile=Constant(duration_s=100), estimators=[name])
    estimator, model = study.designed[name], study.estimator_model
    voltage = harness.simulate(study.cell, study.load, 1.0, 0.8)[1]
    rest = Sample(np.zeros(SLEPT_S), np.zeros(SLEPT_S), np.full(SLEPT_S, False))

    @jax.jit
    def run(state, samples):
        return jax.lax.scan(lambda state, sample: as_floats(estimator.step(model, state, sample)), state, samples)

    loaded = Sample(np.resize(study.load, SLEPT_S), np.resize(voltage, SLEPT_S), np.arange(SLEPT_S) < 100)
    state = run(as_floats(estimator.init(model, 0.8)), loaded)[0]
    states = run(state, rest)[0], as_floats(estimator.wake(model, state, as_floats(SLEPT_S)))
    return (jax.tree.map(lambda values: float(values[0]), run(each, rest)[1]) for each in states)


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_sleep_relaxes_the_model_as_a_rest_does(name):
    rested, slept = after_a_rest_and_after_a_sleep(name, "samsung_22f")
    assert slept.soc == pytest.approx(rested.soc, abs=1e-4)
    assert slept.voltage_v == pytest.approx(rested.voltage_v, abs=5e-4)
    if name in ("ekf", "ukf", "aukf", "srckf"):
        assert slept.soc_variance == pytest.approx(rested.soc_variance, rel=1e-3)
