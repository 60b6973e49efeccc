"""The words and the unit that each gain's field carries."""

import dataclasses

import harness
import pytest

from socmc.cell import Model
from socmc.estimators import ESTIMATORS, Ekf, gains
from socmc.estimators.gain_fields import describe_gain

MODEL = Model(harness.RICH, 1.0)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_field_that_is_not_static_has_words(name):
    estimator = ESTIMATORS[name]()
    for field in dataclasses.fields(estimator):
        meanings = [describe_gain(estimator, MODEL, gain)[0] for gain in (field.name, f"{field.name}.0")]
        assert any(meanings) != field.metadata.get("static", False), field.name


@pytest.mark.parametrize(
    ("name", "gain", "meaning", "unit"),
    [
        ("ekf", "r", "Variance of the voltage, per sample", "V²"),
        ("ekf", "q.0", "Process noise of SOC, per sample", ""),
        ("ekf", "p0.3", "Starting variance of the hysteresis voltage", "V²"),
        ("particle", "q", "Least process noise of SOC, per sample", ""),
        ("smo", "gain.0", "Correction of SOC by the voltage error", "1/(V s)"),
        ("smo", "switching_gain.2", "Correction of RC voltage 2 by the error's sign", "V/s"),
        ("adaptive_gain", "rc_gain.0", "Correction of RC voltage 1 by the squared error", "1/(V s)"),
        ("joint_ekf", "q_theta.1", "Process noise of the RC decays' multipliers, per sample", ""),
        ("robust_ekf", "p0_theta.1", "Starting variance of the current's bias", "A²"),
    ],
)
def test_an_entry_is_named_after_what_it_acts_on(name, gain, meaning, unit):
    assert describe_gain(ESTIMATORS[name](), MODEL, gain) == (meaning, unit)


def test_a_subclass_keeps_the_words_of_inherited_gains_and_has_none_for_its_own():
    @gains
    class Mine(Ekf):
        r: float = 0.01
        weights: tuple = (1.0, 2.0)

    assert describe_gain(Mine(), MODEL, "r") == ("Variance of the voltage, per sample", "V²")
    assert describe_gain(Mine(), MODEL, "weights.1") == describe_gain(Mine(), MODEL, "q.4") == ("", "")
