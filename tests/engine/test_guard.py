"""The guard in simulation."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from socmc import Engine, InputError, Study, simulate, summarize, sweep
from socmc.engine.batch import Batch
from socmc.estimators import Coulomb, Estimate, Guard, gains
from socmc.profiles import Constant
from socmc.scenarios import Grid

STUDY = Study(cell="samsung_pgf_20c", profile=Constant(duration_s=700), estimators=["ekf", "coulomb"], scenarios=1)


def test_on_sound_samples_it_changes_nothing():
    noisy = replace(STUDY, uncertainty=["voltage_noise_v", "current_noise_a", "voltage_dropout"], scenarios=50)
    guarded, bare = simulate(noisy), simulate(replace(noisy, guard=Guard(enabled=False)))
    assert not guarded.pop("set_aside").any()
    pd.testing.assert_frame_equal(guarded.drop(columns="iae"), bare.drop(columns="iae"), atol=1e-6)


@pytest.mark.slow
def test_without_a_plausible_voltage_a_filter_counts_and_without_a_current_it_stands_still(tmp_path):
    study = replace(STUDY, uncertainty={"voltage_bias_v": Grid((0.0, 60.0)), "current_bias_a": Grid((0.0, 300.0))})
    assert list(sweep(study, tmp_path).set_aside) == [3, 3]
    assert "rejected implausible readings in 3 scenarios" in (tmp_path / "report.html").read_text()
    rows = pd.read_parquet(tmp_path / "results").set_index(["estimator", "voltage_bias_v", "current_bias_a"])
    assert rows.final_error["ekf", 60.0, 0.0] == pytest.approx(-0.2, abs=1e-6)
    assert rows.final_error["ekf", 0.0, 300.0] == pytest.approx(-0.2 + 699 / 3600, abs=1e-6)
    assert list(rows.set_aside["ekf"].sort_index()) == [0, 700, 700, 700]
    last = pd.read_parquet(tmp_path / "traces.parquet").query("time_s == 698").set_index(["estimator", "scenario"])
    errors = rows.reset_index().set_index(["estimator", "scenario"]).final_error
    assert dict(last.soc_estimate - last.soc_true) == pytest.approx(dict(errors), abs=1e-3)


@pytest.mark.slow
def test_readings_after_the_cut_off_need_no_second_program_and_a_dead_thermometer_does():
    emptied = replace(STUDY, profile=Constant(duration_s=9000), uncertainty={"load_scale": Grid((0.1, 1.0))})
    batch = Batch(emptied.plan, Engine(), 2)
    batch.totals(["ekf"], np.arange(2), batch.sampler.draw(0, 2))
    assert "_guarded" not in vars(batch)
    rows = simulate(replace(STUDY, cell="samsung_pgf", uncertainty={"temperature_bias_c": Grid((0.0, -152.0))}))
    assert list(rows.set_aside) == [0, 700] * 2 and rows.rmse[0] == pytest.approx(rows.rmse[1], abs=1e-6)


def test_a_scenario_fails_where_the_export_would_restart_although_it_recovers():
    @gains
    class Leaping(Coulomb):
        def step(self, model, state, sample):
            after, estimate = super().step(model, state, sample)
            return after, Estimate(jnp.where(estimate.soc > 0.899, 11.0, estimate.soc), estimate.voltage_v)

    study = replace(STUDY, estimators=[Leaping()], initial_guess=0.9)
    assert simulate(study).status[0] == "diverged"
    assert summarize(simulate(replace(study, guard=Guard(enabled=False)))).pass_rate[0] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"voltage_v": 4.2}, "guard.voltage_v must be a list"),
        ({"voltage_v": (4.2, 2.5)}, "second entry must be above 4.2"),
        ({"voltage_v": (2500, 4200)}, "must include the cell's 3.797 V"),
        ({"current_a": (1, 9)}, "guard.current_a must include"),
        ({"current_a": (-9, 9), "enabled": False}, "does nothing while"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        replace(STUDY, guard=Guard(**keys))
