import os
import subprocess
import sys
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax

from socmc import Engine, Study, simulate, trace
from socmc.cell import builtin_cell
from socmc.engine.batch import Batch
from socmc.estimators import Coulomb, Ekf, Estimate, Luenberger
from socmc.estimators.base import gains
from socmc.profiles import Constant, Dst
from socmc.scenarios import Fixed, Grid, Uniform
from socmc.support.xla_settings import merged_flags

pytestmark = pytest.mark.optimised

CELL = builtin_cell("samsung_pgf_20c")
NOISY = Study(
    cell=CELL,
    profile=Dst(duration_s=701),
    estimators={"ekf": Ekf(), "luenberger": Luenberger()},
    uncertainty={"r0_scale": Uniform(0.5, 1.5), "voltage_noise_v": Fixed(0.01), "initial_soc": Uniform(0.02, 1)},
    scenarios=203,
    deadline_s=300,
    precision="float64",
)


def ordered(frame):
    return frame.sort_values(["estimator", "scenario"], ignore_index=True)


def test_metrics_match_numpy_on_traces():
    study = replace(NOISY, dt_s=0.5, estimators={"ekf": Ekf()})
    results = simulate(study)
    kinds = results.groupby([results.passed, results.settling_time_s.isna(), results.duration_s < 701]).head(1)
    assert len(kinds) >= 3
    for _, row in kinds.iterrows():
        frame = trace(study, row.scenario, "ekf")
        error, t = (frame.soc_estimate - frame.soc_true).to_numpy(), frame.time_s.to_numpy()
        inside = abs(error) <= 0.05
        since = pd.Series(error[np.maximum.accumulate(inside)])
        stays = np.minimum.accumulate(inside[::-1])[::-1]
        expected = {
            "rmse": np.sqrt(np.mean(error**2)),
            "mae": abs(error).mean(),
            "max_abs_error": abs(error).max(),
            "final_error": error[-1],
            "iae": abs(error).sum() * 0.5,
            "ise": (error**2).sum() * 0.5,
            "convergence_time_s": pd.Series(t[inside]).min(),
            "settling_time_s": pd.Series(t[stays]).min(),
            "rmse_converged": np.sqrt((since**2).mean()),
            "max_abs_error_converged": since.abs().max(),
            "max_abs_error_after_deadline": abs(error[t >= min(300, t[-1])]).max(),
            "within_3_sigma": np.mean(abs(error) <= 3 * frame.soc_std),
            "duration_s": len(t) * 0.5,
            "passed": inside[t >= min(300, t[-1])].all(),
        }
        assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-8, nan_ok=True)


def test_voltage_rmse_leaves_out_missing_samples():
    uncertainty = {"voltage_bias_v": Fixed(0.02), "voltage_dropout": Fixed(0.5)}
    study = replace(NOISY, estimators={"c": Coulomb()}, uncertainty=uncertainty, initial_guess=0.9, scenarios=3)
    np.testing.assert_allclose(simulate(study).voltage_rmse_v, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [Engine(chunk=37), Engine(chunk=64, devices=1)])
def test_chunks_and_devices_change_nothing(engine):
    pd.testing.assert_frame_equal(ordered(simulate(NOISY, engine)), ordered(simulate(NOISY)), rtol=1e-9)


@pytest.mark.slow
def test_eight_devices_without_the_loop_flag_change_nothing(tmp_path):
    flags = (
        "--xla_force_host_platform_device_count=8 --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=0"
    )
    command = [sys.executable, "-m", "socmc", "estimators=[ekf]", "uncertainty=[voltage_noise_v]", "scenarios.n=203"]
    command += ["profile.duration_s=701", "precision=float64", f"out={tmp_path}"]
    printed = subprocess.run(command, env=os.environ | {"XLA_FLAGS": flags}, check=True, capture_output=True).stdout
    assert b"8 x cpu" in printed
    uncertainty = {"voltage_noise_v": Uniform(0.001, 0.01)}
    here = simulate(replace(NOISY, estimators={"ekf": Ekf()}, uncertainty=uncertainty))
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "results").rmse, here.rmse, rtol=1e-9)


def test_the_users_xla_flags_survive():
    merged = merged_flags("--xla_dump_to=x --xla_backend_extra_options=a=1")
    assert merged.startswith("--xla_dump_to=x ") and merged.endswith("threshold=100000000,a=1")
    assert merged_flags(merged) == merged


def test_any_number_of_chunks_compiles_once():
    traced = []

    @gains
    class Counting(Coulomb):
        def init(self, model, soc):
            traced.append(1)
            return super().init(model, soc)

    study = replace(NOISY, estimators={"c": Counting()})
    traced.clear()
    simulate(study, Engine(chunk=30))
    assert len(traced) == 1


@pytest.mark.slow
@pytest.mark.parametrize("bias_a", [0.005, 0.05])
def test_coulomb_drift_in_float32_at_small_steps(bias_a):
    study = Study(
        cell=CELL,
        profile=Constant(c_rate=0.001, duration_s=36000),
        estimators={"coulomb": Coulomb()},
        uncertainty={"current_bias_a": Fixed(bias_a)},
        dt_s=0.1,
        initial_guess=0.9,
        scenarios=1,
    )
    row, drift = simulate(study).iloc[0], bias_a * 10 / 5
    assert [row.final_error, row.mae, row.rmse] == pytest.approx([-drift, drift / 2, drift / 3**0.5], rel=1e-4)
    assert trace(study, 0, "coulomb").soc_true.iloc[-1] == pytest.approx(0.89, abs=1e-6)


@pytest.mark.slow
def test_precisions_agree_on_a_long_slow_run():
    uncertainty = {"r0_scale": Uniform(0.8, 1.2), "current_bias_a": Uniform(-0.01, 0.01)}
    slow = Constant(c_rate=0.02, duration_s=20000)
    study = replace(NOISY, profile=slow, dt_s=0.1, uncertainty=uncertainty, scenarios=4)
    double, single = simulate(study), simulate(replace(study, precision="float32"))
    assert (single.rmse.dtype, double.rmse.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(single[["rmse", "final_error"]], double[["rmse", "final_error"]], atol=2e-5)


def test_a_diverged_scenario_harms_no_other():
    @gains
    class Fragile(Ekf):
        def init(self, model, soc):
            return super().init(model, jnp.where(soc < 0.3, jnp.nan, soc))

    estimators = {"fragile": Fragile(), "ekf": Ekf()}
    results = simulate(replace(NOISY, estimators=estimators, uncertainty={"initial_guess": Uniform(0, 1)}))
    fragile, sound = (results[results.estimator == label].reset_index(drop=True) for label in estimators)
    broken = fragile.initial_guess < 0.3
    assert 0 < broken.sum() < 203
    assert (fragile.status == np.where(broken, "diverged", "ok")).all()
    assert not fragile.passed[broken].any() and fragile.rmse[broken].isna().all()
    np.testing.assert_allclose(fragile.rmse[~broken], sound.rmse[~broken])


@pytest.mark.parametrize("variance", [lambda soc: soc - 0.699, lambda soc: 0.6999999 - soc], ids=["late", "at first"])
def test_a_negative_variance_is_a_status(variance):
    @gains
    class Negative(Coulomb):
        def step(self, model, state, sample):
            state, estimate = super().step(model, state, sample)
            return state, estimate._replace(soc_variance=variance(estimate.soc))

    assert set(simulate(replace(NOISY, estimators={"n": Negative()}, uncertainty={})).status) == {"invalid_covariance"}


def test_metrics_stop_when_the_cell_is_empty_or_cut_off():
    uncertainty = {"initial_soc": Grid((0.1001,)), "r0_scale": Grid((0.01, 5))}
    study = replace(NOISY, profile=Constant(), estimators={"c": Coulomb()}, uncertainty=uncertainty, scenarios=2)
    cell = replace(CELL, cutoff_v=2.0)
    assert list(simulate(replace(study, cell=cell)).duration_s) == [361, 1]


def test_memory_grows_neither_with_time_nor_with_scenarios():
    def held(duration_s, scenarios):
        study = replace(NOISY, profile=Dst(duration_s=duration_s), precision="float32")
        memory = Batch(study.plan, Engine(chunk=scenarios), scenarios).traced().lower().compile().memory_analysis()
        return memory.temp_size_in_bytes + memory.argument_size_in_bytes

    assert held(256_000, 10**7) == held(4096, 65_536) < 16e6  # A call records up to 4,096 samples of one block.


@gains
class Counting(Coulomb):
    """Reports the count of its samples, as a loop of its own has read it."""

    def init(self, model, soc):
        return jnp.zeros(4), 0.0

    def step(self, model, state, sample):
        seen = lax.map(lambda last: 0 * last * sample.voltage_v + state[1], state[0])
        return (seen, state[1] + 1), Estimate(1e-3 * seen[0], 3.5)


def test_a_loop_within_a_step_reads_the_state_from_before_that_step():
    study = replace(NOISY, estimators={"c": Counting()}, scenarios=1, profile=Dst(duration_s=9), sample_period_s=3)
    np.testing.assert_allclose(trace(study, 0, "c").soc_estimate, [0, 1e-3, 2e-3])
