"""Each perturbation against a known value, seen through the engine by an estimator that reports what it is given."""

from dataclasses import replace

import numpy as np
import pytest

from socmc import Study, trace
from socmc.cell import Cell, Hysteresis, PolynomialOcv, RcPair, Table, builtin_cell
from socmc.errors import InputError
from socmc.estimators.base import Estimate, Estimator, gains
from socmc.profiles import Charge, Constant
from socmc.scenarios import Fixed, Mismatch
from socmc.scenarios.factors import FACTORS

RC = (RcPair(0.01, 1000), RcPair(0.02, 5000), RcPair(0.03, 10000))
CELL = Cell(2.0, PolynomialOcv((3.0, 1.0)), Table(((0.1,), (0.0001,)), temperature_c=(0, 99.9)), RC)
T = np.arange(1200.0)
SOC = 0.9 - T / 3600
SWING = np.exp(-T / 1800) * np.sin(2 * np.pi * T / 600)


@gains
class Spy(Estimator):
    def init(self, model, soc):
        return soc

    def step(self, model, state, sample):
        seen = {"i": sample.current_a, "v": sample.voltage_v, "valid": sample.valid, "t": model.temperature_c}
        return state, Estimate(state, 0.0, parameters=seen)


def seen(keys=None, **factors):
    settings = {"cell": CELL, "profile": Constant(duration_s=1200), "precision": "float64"} | (keys or {})
    study = Study(estimators={"spy": Spy()}, uncertainty={k: Fixed(v) for k, v in factors.items()}, **settings)
    return trace(study, 0, "spy").rename(columns=lambda name: name.removeprefix("estimated_"))


def voltage(soc=SOC, r0=0.075, r=(1, 1, 1), c=(1, 1, 1), current=2.0, v0=0.0):
    """The circuit stepped in NumPy; `r` and `c` are multipliers, and any argument can vary in time."""
    result, current = 3 + soc - r0 * current, current + 0 * T
    for (ohm, farad), kr, kc in zip(RC, r, c):
        ohms, v = ohm * kr + 0 * T, v0 * ohm
        for k, a in enumerate(np.exp(-1 / (ohms * farad * kc))):
            result[k] -= v
            v = a * v + ohms[k] * (1 - a) * current[k]
    return result


def counted(amps):
    return 0.9 - np.r_[0, np.cumsum(amps + 0 * T)[:-1]] / 7200


def scaled(**k):
    """With these multipliers on the circuit."""
    r, c = ([k.get(f"{part}{j}", 1) for j in (1, 2, 3)] for part in "rc")
    return voltage(counted(2 / k.get("capacity", 1)), 0.075 * k.get("r0", 1), r, c)


V, U = voltage(), 2 * SOC - 1
WAVE = 2 + 0.1 * np.sin(2 * np.pi * 2.7e-4 * T)
DRIFTS = {"scale": lambda x: x, "ramp": lambda x: 1 + x * T / 1199, "swing": lambda x: 1 + x * SWING}
CIRCUIT = ("r0", "r1", "c1", "r2", "c2", "r3", "c3", "capacity")
EFFECTS = [
    ("initial_soc", 0.6, "soc_true", SOC - 0.3),
    ("initial_guess", 0.25, "soc_estimate", 0.25),
    ("current_bias_a", 0.1, "i", 2.1),
    ("voltage_bias_v", 0.1, "v", V + 0.1),
    ("current_gain", 1.1, "i", 2.2),
    ("voltage_gain", 1.1, "v", 1.1 * V),
    ("current_drift_a_per_h", 0.36, "i", 2 + 1e-4 * T),
    ("voltage_drift_v_per_h", 0.36, "v", V + 1e-4 * T),
    ("current_quantum_a", 0.3, "i", 2.1),
    ("voltage_quantum_v", 0.0173, "v", np.round(V / 0.0173) * 0.0173),
    ("voltage_quantum_v", 0.0, "v", V),
    ("voltage_lag_s", 2.25, "v", np.interp(T - 2.25, T, V)),
    ("ocv_offset_v", 0.01, "v", V + 0.01),
    ("ocv_tilt_v", 0.01, "v", V + 0.01 * U),
    ("ocv_shape_v", 0.01, "v", V + 0.01 * (U**3 - U) / (2 / 27**0.5)),
    ("soh", 0.8, "v", voltage(counted(2.5), 0.075 * 1.5, (1.5,) * 3)),
    ("temperature_c", 50, "v", voltage(r0=0.05)),
    ("temperature_c", 50, "t", 50),
    ("model_temperature_c", 50, "v", V),
    ("model_temperature_c", 50, "t", 50),
    ("temperature_bias_c", 3, "t", 28),
    ("temperature_ramp_c", 10, "v", voltage(r0=0.075 - 0.01 * T / 1199)),
    ("temperature_step_c", 10, "t", 25 + 10 * (T >= 600)),
    ("disturbance", 0.05, "v", voltage(counted(WAVE), current=WAVE)),
    ("disturbance", 0.05, "i", 2.0),
    ("load_scale", 0.5, "v", voltage(counted(1.0), current=1.0)),
    ("prior_load", 0.5, "v", voltage(v0=1.0)),
]


@pytest.mark.parametrize(("factor", "value", "column", "expected"), EFFECTS, ids=[f"{e[0]}-{e[2]}" for e in EFFECTS])
def test_effect(factor, value, column, expected):
    np.testing.assert_allclose(seen(**{factor: value})[column], expected, atol=1e-9)


@pytest.mark.parametrize("kind", DRIFTS)
def test_each_part_of_the_circuit_moves_by_its_own_factor(kind):
    sizes = dict(zip(CIRCUIT, np.linspace(0.1, 0.8, len(CIRCUIT))))
    found = seen(**{f"{part}_{kind}": size for part, size in sizes.items()})
    np.testing.assert_allclose(found.v, scaled(**{part: DRIFTS[kind](size) for part, size in sizes.items()}), atol=1e-9)


@pytest.mark.parametrize(
    ("factor", "column", "clean", "size"),
    [
        ("current_noise_a", "i", 2.0, 1),
        ("current_noise_relative", "i", 2.0, 2),
        ("voltage_noise_v", "v", V, 1),
        ("voltage_noise_relative", "v", V, V),
        ("voltage_noise_damped_v", "v", V, np.exp(-T / 1800)),
    ],
)
def test_noise_has_the_size_asked_for(factor, column, clean, size):
    assert np.std((seen(**{factor: 0.02})[column] - clean) / size) == pytest.approx(0.02, rel=0.07)


def test_dropouts_come_at_the_rate_asked_for():
    frame = seen(voltage_dropout=0.2, current_dropout=0.4, current_drift_a_per_h=1.0)
    assert frame.valid.mean() == pytest.approx(0.8, abs=0.04)
    assert (frame.i.diff() == 0).mean() == pytest.approx(0.4, abs=0.04)
    assert (frame.v[frame.valid == 0] == 0).all()


def test_a_walk_has_its_size_after_an_hour():
    r0 = 0.075 - (seen(r0_walk=0.3).v - V) / 2
    assert np.diff(np.log(r0)).std() * 60 == pytest.approx(0.3, rel=0.07)


def test_only_the_target_swings():
    np.testing.assert_allclose(seen(r0_swing=0.8, c1_swing=0.8, swing_target=2).v, scaled(c1=1 + 0.8 * SWING))


def test_self_heating_follows_the_thermal_model():
    cell = replace(CELL, r0_ohm=Table(((0.1,), (0.1,)), temperature_c=(0, 100)), rc=())
    np.testing.assert_allclose(seen({"cell": cell}, self_heating_c_per_w=10).t, 25 + 4 * (1 - np.exp(-T / 600)))


def test_efficiency_scale_slows_charging():
    frame = seen({"profile": Charge(duration_s=1200), "initial_soc": 0.1}, efficiency_scale=0.9)
    np.testing.assert_allclose(frame.soc_true, 0.1 + 0.9 * T / 3600)


@pytest.mark.parametrize(
    ("factor", "same"), [("hysteresis_scale", (0.1, 1e-3)), ("hysteresis_rate_scale", (0.05, 2e-3))]
)
def test_hysteresis_factors_equal_a_changed_cell(factor, same):
    drawn = seen({"cell": replace(CELL, hysteresis=Hysteresis(0.05, 1e-3))}, **{factor: 2.0}).v
    np.testing.assert_allclose(drawn, seen({"cell": replace(CELL, hysteresis=Hysteresis(*same))}).v)
    assert drawn.iloc[-1] < V[-1] - 0.01


def test_slow_sampling_sees_every_tenth_step_of_the_plant():
    frame = seen({"sample_period_s": 10}, r0_swing=0.8, voltage_lag_s=3)
    np.testing.assert_allclose(frame.time_s, T[::10])
    np.testing.assert_allclose(frame.v, np.interp(T[::10] - 3, T, scaled(r0=1 + 0.8 * SWING)))


def test_mismatch_simplifies_the_model():
    model = Mismatch(rc_pairs=1, ocv_segments=2, frozen_soc=0.1).apply(builtin_cell("samsung_29e"))
    assert model.ocv.voltage_v == pytest.approx((3.043, 3.681, 4.2))
    assert [p(0.9, 25.0) for p in (model.r0_ohm, *model.rc[0])] == pytest.approx([0.0355, 0.0182, 1601])
    assert len(model.rc) == 1
    assert Mismatch(hysteresis=False).apply(builtin_cell("hysteresis_18650")).hysteresis is None


@pytest.mark.parametrize("factor", ["r3_scale", "hysteresis_scale", "temperature_ramp_c"])
def test_a_factor_that_cannot_act_is_refused(factor):
    with pytest.raises(InputError, match=f"uncertainty.{factor}: cell 'samsung_22f' has no"):
        seen({"cell": builtin_cell("samsung_22f")}, **{factor: 1.0})


def test_default_ranges_are_valid():
    assert all(f.valid[0] <= f.default[0] < f.default[1] <= f.valid[1] for f in FACTORS.values())
