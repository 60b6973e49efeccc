"""Drawing what a fit does not know, and predicting a replay."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from harness import RICH
from synthetic_logs import balanced, write

from socmc import Study, simulate
from socmc.analysis.evaluator import MetricEvaluator
from socmc.cell import Cell, Coverage, LoadError, ModelError, PolynomialOcv, save_cell
from socmc.estimators import Coulomb, Ekf
from socmc.logs import LogSource
from socmc.profiles import Constant, Measured
from socmc.scenarios import Fixed, fitted_factors
from socmc.scenarios.sampling import Sampler

SPREADS = (("r0_scale", 0.05), ("r1_scale", 0.3), ("ocv_offset_v", 0.002))
CORRELATION = ((1.0, -0.8, 0.3), (-0.8, 1.0, 0.0), (0.3, 0.0, 1.0))
DOUBT = {
    "model_error": ModelError(0.004, 20.0),
    "load_error": LoadError(0.1, 20.0),
    "coverage": Coverage((0.2, 1.0), (-1.0, 2.0), (20.0, 30.0)),
}
FITTED = replace(RICH, uncertainty=SPREADS, correlation=CORRELATION, cutoff_v=3.7, **DOUBT)


@pytest.mark.parametrize("method", ["random", "sobol", "analysis"])
def test_draws_have_the_fits_spreads_and_correlations(method):
    factors = fitted_factors(FITTED)
    if method == "analysis":
        study = Study(cell=FITTED, profile=Constant(), estimators={"c": Coulomb()}, uncertainty=factors)
        draws = MetricEvaluator(study.plan, "rmse", None, 64).draws_at(np.random.default_rng(0).random((32768, 3)))
    else:
        draws = Sampler(factors, 1, method).draw(0, 32768)
        assert Sampler(factors, 1, method).draw(100, 101)["r1_scale"] == pytest.approx(draws["r1_scale"][100])
    values = np.array([np.log(draws["r0_scale"]), np.log(draws["r1_scale"]), draws["ocv_offset_v"]])
    np.testing.assert_allclose(values.std(axis=1), [0.05, 0.3, 0.002], rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(values), CORRELATION, atol=0.02)


@pytest.mark.parametrize(
    ("amps", "soc", "degrees", "growth"),
    [(0.0, 0.5, 25, 1), (2.0, 0.5, 25, 1), (5.0, 0.5, 25, 2.5), (2.0, 0.5, 10, 3), (0.0, 0.15, 25, 15.5)],
)
def test_the_model_error_grows_with_load_and_beyond_the_data(amps, soc, degrees, growth):
    cell = Cell(1000.0, PolynomialOcv((3.0, 1.0)), 0.05, **DOUBT)
    study = Study(
        cell=cell,
        profile=Constant(c_rate=amps / 1000, duration_s=200),
        estimators={"c": Coulomb()},
        uncertainty={"model_error_v": Fixed(0.004)},
        **{"initial_soc": soc, "initial_guess": soc, "temperature_c": degrees, "scenarios": 2048},
    )
    found = np.sqrt(np.mean(simulate(study).voltage_rmse_v ** 2))
    assert found == pytest.approx(growth * np.hypot(0.004, 0.1 * 0.05 * amps), rel=0.03)


def test_growth_is_the_same_traced_and_plain():
    growth = DOUBT["coverage"].growth
    assert jax.jit(growth)(*jnp.array([0.1, -3.0, 40.0])) == pytest.approx(growth(0.1, -3.0, 40.0))


@pytest.fixture
def cold_log(tmp_path):
    return write(tmp_path / "cold.csv", RICH, balanced(0)[:3000], noise_v=0.0, degrees=0.0, **{"Temperature (C)": 0.1})


def test_without_doubt_a_prediction_is_the_replay(cold_log):
    source, shared = LogSource(cold_log), {"cell": FITTED, "estimators": {"ekf": Ekf(), "c": Coulomb()}, "scenarios": 1}
    real = simulate(Study(log=source, **shared))
    predicted = simulate(Study(profile=Measured(source=source, keep_amperes=True, as_logged=True), **shared))
    for column in ("rmse", "final_error", "max_abs_error_after_deadline"):
        np.testing.assert_allclose(predicted[column], real[column], atol=2e-4)
    assert real.final_error[1] == pytest.approx(-0.3, abs=1e-4), "the reference counts charge at the fit's efficiency"


@pytest.mark.slow
def test_the_preset_draws_all_of_the_fit_and_predicts_a_log(socmc, cold_log):
    def factors(out):
        return set(json.loads(Path(out, "run.json").read_text())["identity"]["uncertainty"])

    spreads = (*SPREADS, ("c1_scale", 0.1), ("hysteresis_scale", 0.1))
    save_cell(replace(FITTED, uncertainty=spreads, correlation=tuple(map(tuple, np.eye(5)))), "cell.yaml")
    preset, known = "+experiment=fitted_cell cell_file=cell.yaml estimators=[coulomb] scenarios.n=8", set(dict(spreads))
    predict = f"{preset} profile=log profile.keep_amperes=true log.path={cold_log}"
    assert not socmc(f"{preset} profile.duration_s=50 out=a") and not socmc(f"{predict} initial_guess=1 out=b")
    assert factors("a") == known | {"model_error_v", "current_bias_a"} and factors("b") == known | {"model_error_v"}
    assert pd.read_parquet("b/results").rmse.max() < 1e-4
    assert "profile.as_logged=false" in socmc(f"{predict} temperature_c=40")
    assert "profile.as_logged=false" in socmc(f"{predict} uncertainty=[temperature_c]")
    assert "keep_amperes" in socmc(f"profile=log log.path={cold_log} profile.as_logged=true")
    assert "has no correlation" in socmc("draw_from_fit=true")
