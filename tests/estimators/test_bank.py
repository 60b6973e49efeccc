"""`bank_ekf` through a battery's life: what it learns, what it holds, and how it finds out that it is lost."""

from dataclasses import replace

import harness
import jax
import numpy as np
import pandas as pd
import pytest

from socmc import InputError, Study, simulate, trace
from socmc.algebra import as_floats
from socmc.cell import Model, Pack, builtin_cell
from socmc.estimators import BankEkf, Sample
from socmc.profiles import Charge, Constant, Duty
from socmc.scenarios import Grid, Uniform

pytestmark = pytest.mark.optimised

NMC, LFP = builtin_cell("samsung_22f"), builtin_cell("a123_26650")
DAY_S = 86_400


def run(cell, guess, current, voltage, valid=None, dt_s=1.0, **gains):
    model = Model(cell, dt_s)
    found = harness.run(BankEkf(**gains).design(model), model, guess, current, voltage, valid)
    return jax.tree.map(np.asarray, found)


def worn(cell, capacity, resistance):
    pairs = tuple(pair._replace(r_ohm=resistance * pair.r_ohm) for pair in cell.rc)
    return replace(cell, capacity_ah=capacity * cell.capacity_ah, r0_ohm=resistance * cell.r0_ohm, rc=pairs)


def partial_cycles(cell, count):
    """Each takes 30% of the model's capacity, with a rest at both ends."""
    half = np.r_[np.full(2160, 0.5 * cell.capacity_ah), np.zeros(600)]
    return np.r_[np.zeros(10), np.tile(np.r_[half, -half], count)]


def at_rest_v(cell, soc, samples):
    return np.full(samples, float(Model(cell, 1.0).ocv(soc)[0]))


@pytest.mark.parametrize(("capacity", "resistance"), [(0.8, 1.5), (0.85, 1.0), (1.0, 2.0), (1.1, 0.8)])
def test_it_learns_capacity_and_resistance_from_partial_cycles(capacity, resistance):
    true, current = worn(NMC, capacity, resistance), partial_cycles(NMC, 5)
    soc, voltage = harness.simulate(true, current, 1.0, 0.85)
    found = run(NMC, 0.5, current, voltage)
    last = {name: values[-1] for name, values in found.parameters.items()}
    assert last["capacity_ah"] == pytest.approx(true.capacity_ah, rel=0.02)
    assert abs(last["capacity_ah"] - true.capacity_ah) < 3 * last["capacity_std_ah"] < 0.12 * NMC.capacity_ah
    assert abs(last["r0_ohm"] - true.r0_ohm) < 0.15 * true.r0_ohm
    assert (abs(found.soc - soc) < 3 * np.sqrt(found.soc_variance)).mean() > 0.95
    assert abs(found.soc - soc)[-5000:].max() < 0.015


def test_a_week_of_noise_at_rest_changes_neither_them_nor_their_uncertainty():
    rng, cycles = np.random.default_rng(0), partial_cycles(NMC, 3)
    current = np.r_[cycles, np.zeros(7 * DAY_S)]
    voltage = harness.simulate(worn(NMC, 0.85, 1.4), current, 1.0, 0.85)[1]
    found = run(NMC, 0.85, current + rng.normal(0.003, 0.005, len(current)), rng.normal(voltage, 0.002))
    for name, values in found.parameters.items():
        assert values[-1] == pytest.approx(values[len(cycles) + 7200], rel=0.05 if "std" in name else 0.01), name


def test_a_standard_deviation_of_zero_holds_a_parameter():
    current = partial_cycles(NMC, 1)
    voltage = harness.simulate(worn(NMC, 0.8, 1.5), current, 1.0, 0.85)[1]
    found = run(NMC, 0.85, current, voltage, capacity_std=0.0, resistance_std=0.0).parameters
    np.testing.assert_allclose(found["capacity_ah"], NMC.capacity_ah, rtol=1e-6)
    np.testing.assert_allclose(found["r0_ohm"], NMC.r0_ohm, rtol=1e-6)


@pytest.mark.parametrize("members", [2, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("c_rate", [-1.0, 1.0])
def test_the_voltage_decides_whether_the_load_began_with_the_estimator(c_rate, members):
    """The pairs hold 59 mV under this load, which is worth about seven points."""
    current = np.full(1300, c_rate * NMC.capacity_ah)
    soc, voltage = harness.simulate(NMC, current, 1.0, 0.5 + 0.2 * c_rate)
    for first in (0, 700):
        rows = slice(first, first + 600)
        error = run(NMC, 0.5, current[rows], voltage[rows], members=members).soc - soc[rows]
        assert abs(error[300:]).max() < 0.025, first


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["panasonic_18650pf", "panasonic_18650pf_v2"])
def test_a_cold_charge_from_a_right_guess_stays_right(cell):
    start = {"initial_soc": 0.3, "initial_guess": 0.3, "temperature_c": 0.0}
    row = simulate(Study(cell=cell, profile=Charge(c_rate=0.5), estimators=["bank_ekf"], scenarios=1, **start)).iloc[0]
    assert row.max_abs_error_after_deadline < 0.02 and row.rmse < 0.02


@pytest.mark.slow
def test_it_is_not_held_at_a_low_soc_whose_resistance_explains_a_charge():
    """In this fit, a cold charge's voltage fits two SOCs. A filter that stays at the lower ends 86 points off."""
    start = {"initial_soc": 0.3, "initial_guess": 0.0, "temperature_c": 0.0, "scenarios": 1}
    study = Study(cell="panasonic_18650pf_v2", profile=Charge(c_rate=0.6), estimators=["bank_ekf"], **start)
    assert abs(simulate(study).final_error.item()) < 0.2


@pytest.mark.parametrize("cell", [NMC, LFP], ids=["nmc", "lfp"])
@pytest.mark.parametrize("spike_v", [-1.3, 0.9])
@pytest.mark.parametrize("place", [0, 1, 600])
def test_no_single_sample_ruins_it(cell, spike_v, place):
    clean_v = at_rest_v(cell, 0.6, 1200)
    clean, spoilt = (
        run(cell, 0.6, np.zeros(1200), v) for v in (clean_v, clean_v + spike_v * (np.arange(1200) == place))
    )
    later = slice(place + 60, None)
    assert abs(spoilt.soc - 0.5).max() <= 0.521
    assert (abs(spoilt.soc - 0.6) < 3 * np.sqrt(spoilt.soc_variance))[later].all()
    if cell is NMC or place == 600:  # At its start on a plateau, the filter knows SOC only to about 15 points.
        assert abs(spoilt.soc - clean.soc)[later].max() < 0.01
    assert abs(spoilt.soc[-1] - 0.6) < 0.1


@pytest.mark.parametrize("soc_after", [0.5, 0.72, 0.95])
@pytest.mark.parametrize("dt_s", [1.0, 60.0])
def test_it_notices_a_charge_or_a_discharge_while_it_was_off(soc_after, dt_s):
    model = Model(NMC, dt_s)
    bank = BankEkf().design(model)

    def rested(state, soc, samples):
        def step(state, voltage_v):
            return as_floats(bank.step(model, state, Sample(0.0, voltage_v)))

        return jax.lax.scan(step, as_floats(state), as_floats(at_rest_v(NMC, soc, samples)))

    state, _ = rested(bank.init(model, 0.8), 0.8, 600)
    _, found = rested(bank.wake(model, state, 3600.0), soc_after, 600)
    assert abs(found.soc[-1] - soc_after) < 0.01
    assert (abs(found.soc - soc_after) < 3 * np.sqrt(found.soc_variance))[10:].all()


def test_the_end_of_a_held_voltage_means_full_even_above_the_models_ocv():
    """On the plateau before it, the filter has been made sure of a SOC that is 25 points too low."""
    current = -np.r_[np.full(600, 0.5), 0.5 * np.exp(-np.arange(900) / 250)] * LFP.capacity_ah
    voltage = np.r_[harness.simulate(LFP, current[:600], 1.0, 0.88)[1], np.full(900, 3.65)]
    found = run(LFP, 0.63, current, voltage, p0=1e-5)
    assert found.soc[500] < 0.8
    assert abs(found.soc[-1] - 1) < 0.01 and found.soc_variance[-1] < 0.01**2


@pytest.mark.parametrize("c_rate", [-2.0, 2.0])
def test_without_a_voltage_the_count_stops_near_the_ends(c_rate):
    found = run(NMC, 60.0, np.full(4000, c_rate * NMC.capacity_ah), np.zeros(4000), np.full(4000, False))
    assert abs(found.soc - 0.5).max() <= 0.521


@pytest.mark.slow
def test_each_cell_of_a_pack_gets_its_own_capacity():
    cycle = Duty(
        steps=["Rest for 10 minutes", "Discharge at 0.5C for 40 minutes", "Charge at 0.5C for 40 minutes"], repeat=4
    )
    pack, weak = Pack(series=11, method="each"), {"weak_capacity_scale": 0.8}
    study = Study(cell=NMC, profile=cycle, estimators=["bank_ekf"], pack=pack, uncertainty=weak, scenarios=1)
    last = trace(study, 0, "bank_ekf").filter(like="estimated_cell_").iloc[-1]
    assert list(last.index) == [f"estimated_cell_{number}_capacity_ah" for number in range(1, 12)]
    np.testing.assert_allclose(last / NMC.capacity_ah, [0.8] + 10 * [1.0], atol=0.015)


@pytest.mark.slow
def test_the_trace_has_the_true_capacity_that_the_results_are_scored_by():
    wear = {"soh": Grid((0.8, 0.9)), "capacity_ramp": Uniform(-0.1, -0.05)}
    study = Study(cell=NMC, profile=Constant(duration_s=1800), estimators=["bank_ekf"], uncertainty=wear, scenarios=2)
    row, last = simulate(study).iloc[1], trace(study, 1, "bank_ekf").iloc[-1]
    assert last.true_capacity_ah == pytest.approx(NMC.capacity_ah * row.soh * (1 + row.capacity_ramp), rel=1e-4)
    assert last.estimated_capacity_ah / last.true_capacity_ah - 1 == pytest.approx(row.capacity_error, abs=1e-5)


@pytest.mark.slow
def test_the_preset_shows_the_capacity_being_learnt(socmc):
    assert not socmc("+experiment=worn_cell scenarios.n=16 profile.duration_s=1728000 estimators=[bank_ekf] out=run")
    rows = pd.read_parquet("run/results")
    assert rows.capacity_error.abs().max() < 0.06 and (rows.soh * (1 + rows.capacity_ramp)).max() < 0.9


@pytest.mark.parametrize("key", ["capacity_std", "capacity_drift", "resistance_std", "resistance_drift"])
def test_a_negative_size_is_named(key):
    with pytest.raises(InputError, match=f"{key} must be at least 0"):
        BankEkf(**{key: -0.1}).design(Model(NMC, 1.0))


def test_the_first_sample_does_not_move_a_right_guess():
    cell = builtin_cell("panasonic_18650pf")
    for soc in (0.05, 0.2, 0.5, 0.8):
        found = run(cell, soc, np.zeros(2), at_rest_v(cell, soc, 2))
        assert found.soc[0] == pytest.approx(soc, abs=0.001)
