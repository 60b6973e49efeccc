"""From any guess, every closed-loop estimator finds the truth; and the papers' filters still lock up as they do."""

from dataclasses import replace
from functools import cache

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from socmc import Study, simulate
from socmc.cell import Model, builtin_cell
from socmc.cell.file import builtin_cell_names
from socmc.estimators import ESTIMATORS, Ekf, JointEkf
from socmc.profiles import Charge, Duty, Nedc
from socmc.scenarios import Fixed, Grid
from socmc.tune import with_gains

SOCS = np.array([0.2, 0.35, 0.5, 0.75, 1.0])
GUESSES = np.array([0.0, 0.03, 0.2, 0.5, 0.8, 0.97, 0.99, 1.0])
NOT_LFP = [name for name in builtin_cell_names() if "lfp" not in name and "a123" not in name]
MOST_UNLIKE = ("panasonic_18650pf", "samsung_29e", "hysteresis_18650")
CLOSED_LOOP = [name for name in ESTIMATORS if not name.startswith("coulomb")]
RELEASED_GAINS = """
format_version: 1
tuned_for: {cell: panasonic_18650pf, fingerprint: xfa9c14456bce, dt_s: 1.0}
estimators:
  ekf:
    method: ekf
    q: [1.0077160493827162e-09, 1.0e-08, 1.0e-08, 1.0e-08]
    r: 0.00016601077933892328
    p0: [0.1, 0.00019921306082122447, 0.0003732782580244281, 0.0027587029780260924]
    r_load: 1.0
"""


@cache
def drives(cell_name):
    cell = builtin_cell(cell_name)
    currents = np.array([Nedc(duration_s=5400).current(cell.capacity_ah, 1.0, soc) for soc in SOCS])
    socs, voltages = zip(*(harness.simulate(cell, current, 1.0, soc) for current, soc in zip(currents, SOCS)))
    return Model(cell, 1.0), currents, np.array(voltages), np.array(socs)[:, -1]


def final_errors(estimator, cell_name):
    """Indexed [true SOC, guess]."""
    model, currents, voltages, final_soc = drives(cell_name)
    designed = estimator.design(model)

    def final(guess, drive):
        return harness.run(designed, model, guess, jnp.asarray(currents)[drive], jnp.asarray(voltages)[drive]).soc[-1]

    guess, drive = np.meshgrid(GUESSES, range(len(SOCS)))
    finals = jax.jit(jax.vmap(final))(guess.ravel(), drive.ravel())
    return abs(np.reshape(finals, guess.shape) - final_soc[:, None])


def marked(values, mark, applies):
    return [pytest.param(value, marks=[mark] if applies(value) else []) for value in values]


@pytest.mark.slow
@pytest.mark.parametrize("name", marked(CLOSED_LOOP, pytest.mark.optimised, lambda name: name == "particle"))
@pytest.mark.parametrize("cell", marked(NOT_LFP, pytest.mark.exhaustive, lambda name: name not in MOST_UNLIKE))
def test_default_gains_recover_from_any_guess_in_ninety_minutes(name, cell):
    assert final_errors(ESTIMATORS[name](), cell).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ekf", "robust_ekf"])
def test_recovery_costs_nothing_under_heavy_noise(name):
    study = Study(cell=builtin_cell("samsung_29e"), profile=Nedc(), estimators={"default": ESTIMATORS[name]()})
    estimators = {**study.designed, "textbook": replace(study.designed["default"], q_jump=None)}
    rows = simulate(replace(study, estimators=estimators, uncertainty={"voltage_noise_v": Fixed(0.05)}, scenarios=64))
    late = rows.groupby("estimator").max_abs_error_after_deadline.mean()
    assert study.designed["default"].q_jump and late["default"] < 1.15 * late["textbook"]


def test_given_gains_mean_the_textbook_filter_which_locks_up():
    textbook = replace(JointEkf().design(drives("panasonic_18650pf_v1")[0]), q_jump=None)
    assert final_errors(textbook, "panasonic_18650pf_v1").max() > 0.3
    assert Ekf.from_paper("D").design(drives("samsung_29e")[0]).q_jump is None


@pytest.mark.optimised
def test_a_released_gains_file_gives_the_result_that_it_gave(tmp_path):
    path = tmp_path / "gains.yaml"
    path.write_text(RELEASED_GAINS)
    study = Study(
        cell=builtin_cell("panasonic_18650pf_v1"),
        profile=Nedc(),
        initial_guess=0.0,
        estimators={"ekf": Ekf()},
        scenarios=1,
    )
    assert simulate(with_gains(study, path)).final_error.item() == pytest.approx(-0.036316, abs=1e-4)


@pytest.mark.slow
def test_days_on_a_plateau_with_linear_hysteresis_do_not_lose_the_filter(socmc):
    """If the filter never forgot an error in h, it would be 40 points off here."""
    fortnight = "+experiment=home_storage scenarios.n=48 profile.duration_s=1296000"
    assert not socmc(f"{fortnight} estimators=[ekf] ~estimators.coulomb_ocv out=run")
    assert pd.read_parquet("run/results").max_abs_error_after_deadline.max() < 0.15


@pytest.mark.slow
def test_a_slow_pair_does_not_take_up_the_error_of_asmo_and_luenberger_follows_a_charge():
    starts = {"initial_soc": Grid((0.1, 0.35)), "initial_guess": Grid((0.0, 1.0))}
    study = Study(cell="panasonic_18650pf", estimators=["asmo", "luenberger"], uncertainty=starts, scenarios=4)
    for profile in (Nedc(duration_s=1200), Charge(c_rate=0.6, duration_s=1200)):
        assert simulate(replace(study, profile=profile, temperature_c=15.0)).final_error.abs().max() < 0.005


@pytest.mark.slow
def test_an_adaptive_filter_that_starts_in_a_cold_discharge_does_not_lock_up():
    steps = Duty(steps=["Discharge at 0.5C for 20 minutes or until 2.5V", "Rest for 2 hours"])
    start = {"temperature_c": Fixed(-20.0), "prior_load": Fixed(0.45)}
    study = Study(cell="panasonic_18650pf", profile=steps, estimators=["robust_ekf"], uncertainty=start, scenarios=1)
    assert abs(simulate(replace(study, initial_soc=0.46, initial_guess=0.46)).final_error.item()) < 0.1
