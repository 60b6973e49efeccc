"""What every estimator must do."""

from dataclasses import replace

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from socmc import Engine, Study, check_estimator
from socmc.cell import Hysteresis, Model, RcPair, builtin_cell
from socmc.engine.batch import Batch
from socmc.engine.layout import STYLES
from socmc.engine.tables import chunk_tables
from socmc.engine.traces import Tracer
from socmc.estimators import ESTIMATORS, Coulomb, gains
from socmc.estimators.parts.kalman import KalmanFilter
from socmc.profiles import Dst
from socmc.scenarios import Fixed, Uniform

every = pytest.mark.parametrize("name", ESTIMATORS)
filters = pytest.mark.parametrize("name", [name for name, cls in ESTIMATORS.items() if issubclass(cls, KalmanFilter)])

PLAIN = builtin_cell("samsung_22f")
UNUSUAL = {
    "no_rc": replace(PLAIN, rc=()),
    "three_rc_and_hysteresis": replace(PLAIN, rc=(*PLAIN.rc, RcPair(0.005, 500)), hysteresis=Hysteresis(0.02, 2e-3)),
    "every_term": harness.RICH,
    "one_way": harness.ONE_WAY,
}
"""test_recovery.py has the built-in cells."""
UNGUARDED = ("ekf", "ukf", "aukf")
"""These use the textbook's update of P, in which rounding can make a variance negative."""


def prepared(name, cell, soc, duration_s, **settings):
    model, current = Model(cell, 1.0), Dst(duration_s=duration_s).current(cell.capacity_ah, 1.0, soc)
    return ESTIMATORS[name](**settings).design(model), model, current, *harness.simulate(cell, current, 1.0, soc)


@every
def test_keeps_the_contract(name):
    check_estimator(ESTIMATORS[name](), builtin_cell("hysteresis_18650"), converges=not name.startswith("coulomb"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ESTIMATORS if not name.startswith("coulomb")])
@pytest.mark.parametrize("cell", UNUSUAL)
def test_recovers_twenty_points_in_thirty_minutes_on_unusual_cells(name, cell):
    estimator, model, current, soc, voltage = prepared(name, UNUSUAL[cell], 0.8, 2400)
    estimates = jax.vmap(lambda guess: harness.run(estimator, model, guess, current, voltage).soc)
    error = abs(estimates(jnp.array([0.6, 1.0, 0.0, 0.8])) - soc)
    assert error[:2, 1800:].max() < 0.05
    assert error[2, -1] < 0.4, "a guess of 0 must at least head for the truth"
    assert error[3, 1800:].max() < 0.03, "a right guess must stay right"


@pytest.mark.slow
@every
def test_regen_at_full_from_guesses_of_zero_and_one(name):
    estimator, model, current, *_ = prepared(name, builtin_cell("samsung_pgf"), 1.0, 2400)
    current[:30] = -5.0
    soc, voltage = harness.simulate(model.cell, current, 1.0, 1.0)
    estimates = jax.vmap(lambda guess: harness.run(estimator, model, guess, current, voltage).soc)(
        jnp.array([0.0, 1.0])
    )
    assert soc.max() > 1 and np.isfinite(estimates).all()
    assert abs(estimates[1] - soc)[600:].max() < 0.05


@pytest.mark.slow
@filters
@pytest.mark.optimised
def test_long_float32_run_with_tiny_noise_tracks_and_reports_any_invalid_covariance(name):
    study = Study(
        cell=builtin_cell("samsung_pgf"),
        profile=Dst(c_rate=0.2, duration_s=10_000),
        dt_s=0.1,
        estimators={name: ESTIMATORS[name](q=1e-16, r=1e-10)},
        scenarios=1,
    )
    batch = Batch(study.plan, Engine(), 1)
    row, frame = next(chunk_tables(batch, [(0, 1)]))[2].to_pandas().iloc[0], Tracer(batch).table(name, range(1))
    assert len(frame) == 100_000
    traced_rmse = np.sqrt(np.mean((frame.soc_estimate - frame.soc_true).to_numpy() ** 2))
    assert traced_rmse < 0.1, "the filter must not diverge"
    if row.status == "ok":
        assert np.isfinite(frame.soc_estimate).all() and (frame.soc_std >= 0).all()
        assert row.rmse == pytest.approx(traced_rmse, abs=0.01)
    else:
        assert name in UNGUARDED and row.status == "invalid_covariance"
        assert not row.passed and np.isnan(row.rmse)


def lowered(estimator, platform, **keys):
    uncertainty = {"r0_scale": Uniform(0.8, 1.2), "voltage_noise_v": Fixed(0.01), "voltage_dropout": Fixed(0.1)}
    study = Study(cell=PLAIN, profile=Dst(), estimators={"e": estimator}, uncertainty=uncertainty, **keys)
    batch = Batch(study.plan, Engine(), 100, STYLES["wide"]._replace(unroll=1))
    return batch.traced().lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.slow
@every
def test_lowers_for_cuda_without_callbacks_or_float64(name):
    program = lowered(ESTIMATORS[name](), "cuda")
    assert "stablehlo.while" in program
    assert "callback" not in program and "f64" not in program


def test_a_callback_and_float64_would_show_in_the_lowered_program():
    @gains
    class CallingBack(Coulomb):
        def step(self, model, state, sample):
            shape = jax.ShapeDtypeStruct((), sample.current_a.dtype)
            current_a = jax.pure_callback(np.abs, shape, sample.current_a, vmap_method="expand_dims")
            return super().step(model, state, sample._replace(current_a=current_a))

    program = lowered(CallingBack(), "cpu", precision="float64")  # Without a GPU, a callback does not lower for CUDA.
    assert "callback" in program and "f64" in program
