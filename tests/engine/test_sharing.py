"""One plant for all estimators, one program for all numbers, and the GPU's program on a CPU."""

import os
import signal
import time
from dataclasses import replace
from threading import Timer
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from socmc import Engine, InputError, Study, simulate, sweep, trace
from socmc.analysis import check_gpu, sensitivity, worst_case
from socmc.cell import Pack
from socmc.engine.batch import Batch
from socmc.engine.blocks.compiled import Compiled
from socmc.engine.devices import WIDEST, wide_chunk
from socmc.engine.layout import BLOCK, STYLES, Layout
from socmc.engine.tables import chunk_tables
from socmc.estimators import Coulomb, Ekf, Luenberger, Smo, gains
from socmc.plant.cell import CellPlant
from socmc.profiles import Dst, Duty
from socmc.qualify import over_envelope
from socmc.tune.objective import PARTS
from socmc.tune.scorer import Scorer
from socmc.tune.space import Space

pytestmark = pytest.mark.optimised

FACTORS = {
    "initial_soc": (0.0, 0.5),
    "r0_scale": (0.8, 1.2),
    "temperature_c": (10, 40),
    "current_noise_a": (0.01, 0.05),
    "voltage_noise_v": (0.001, 0.01),
    "voltage_dropout": (0, 0.1),
}
STUDY = Study(
    cell="samsung_pgf",
    profile=Dst(c_rate=1, duration_s=700),
    estimators=["smo", "ekf", "aukf", "coulomb"],
    uncertainty=FACTORS,
    scenarios=300,
    deadline_s=200,
)
SMALL = replace(
    STUDY,
    cell="samsung_pgf_20c",
    estimators=["luenberger"],
    uncertainty={"r0_scale": (0.8, 1.2), "voltage_noise_v": (0.001, 0.01)},
)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Call it, and the CPU runs wide programs. They are unrolled less, to compile quickly."""
    monkeypatch.setitem(STYLES, "wide", STYLES["wide"]._replace(unroll=2))
    return lambda: monkeypatch.setattr("socmc.engine.layout._STYLE_OF", {})


def rows_of(results, label):
    return results[results.estimator == label].reset_index(drop=True)


@pytest.mark.slow
def test_no_bit_of_a_result_depends_on_the_other_estimators():
    together = simulate(STUDY)
    assert together.duration_s.nunique() > 5
    for labels in (["smo"], ["ekf"], ["coulomb", "aukf"]):
        apart = simulate(replace(STUDY, estimators=labels), Engine(chunk=170))
        for label in labels:
            pd.testing.assert_frame_equal(rows_of(apart, label), rows_of(together, label), check_exact=True)


def test_a_sweep_builds_one_plant_and_compiles_one_program_for_results_and_traces(tmp_path, monkeypatch, caplog):
    plants = []
    monkeypatch.setattr(CellPlant, "start", lambda self, start=CellPlant.start: plants.append(1) or start(self))
    study = replace(SMALL, estimators=["luenberger", "coulomb"], scenarios=1000)
    with monkeypatch.context() as patch:
        patch.setattr("socmc.sweeps.finish.write_verdict", lambda *_: None)
        jax.config.update("jax_log_compiles", True)
        try:
            summary = sweep(study, tmp_path, Engine(chunk=300))
        finally:
            jax.config.update("jax_log_compiles", False)
    assert len(plants) == 1
    assert sum("XLA compilation of jit(sweep)" in line for line in caplog.messages) == 1

    traces, results = pd.read_parquet(tmp_path / "traces.parquet"), pd.read_parquet(tmp_path / "results")
    for label, worst in zip(summary.estimator, summary.worst_scenario):
        last = traces[(traces.estimator == label) & (traces.scenario == worst)].iloc[-1]
        assert last.soc_estimate - last.soc_true == pytest.approx(rows_of(results, label).final_error[worst], abs=1e-7)


def test_other_numbers_need_no_other_program():
    def program(**changes):
        study = replace(SMALL, **{"estimators": {"a": Ekf(r=1e-3), "b": Smo()}} | changes)
        return Batch(study.plan, Engine(), study.total).traced().lower().as_text()

    first = program()
    ranges = {"r0_scale": (0.5, 3), "voltage_noise_v": (0, 1)}
    assert first == program(seed=7, band=0.01, deadline_s=9, initial_guess=0.2, scenarios=10**6, uncertainty=ranges)
    assert first == program(estimators={"c": Ekf(r=0.5, q=1e-3), "d": Smo()}, initial_soc=0.8)
    assert first != program(estimators={"a": Ekf(r=1e-3), "b": Luenberger()})


def test_a_run_of_many_calls_carries_its_state_over():
    """5,000 samples take two calls, and 20,000 scenarios two rounds of blocks."""
    bias = {"current_bias_a": (-0.1, 0.1)}
    load = Dst(c_rate=0.1, duration_s=5000)
    study = replace(SMALL, profile=load, estimators=["coulomb"], uncertainty=bias, initial_guess=0.9, scenarios=20_000)
    results = simulate(study)
    np.testing.assert_allclose(results.final_error, -results.current_bias_a * 4999 / 3600 / 5, atol=1e-6)


def test_a_users_matrix_products_are_not_rounded_to_tf32():
    @gains
    class Matrices(Coulomb):
        def step(self, model, state, sample):
            state, estimate = super().step(model, state, sample)
            vector = jnp.stack([estimate.soc, sample.current_a])
            return state, estimate._replace(soc=(jnp.eye(2) @ vector)[0])

    text = Batch(replace(SMALL, estimators={"m": Matrices()}).plan, Engine(), 1).traced().lower().as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_a_signal_is_answered_while_a_chunk_runs():
    def handler(*_):
        raise TimeoutError

    def send_once(rows):
        if rows and not sent:
            sent.append(time.monotonic())
            Timer(0.05, os.kill, (os.getpid(), signal.SIGUSR2)).start()

    # The chunk would take minutes.
    study, sent = replace(SMALL, profile=Dst(c_rate=0.001, duration_s=4e6)), []
    usual = signal.signal(signal.SIGUSR2, handler)
    try:
        with pytest.raises(TimeoutError):
            list(chunk_tables(Batch(study.plan, Engine(), 65536), [(0, 65536)], send_once))
    finally:
        signal.signal(signal.SIGUSR2, usual)
    assert time.monotonic() - sent[0] < 30  # Slurm's warning.


@pytest.mark.parametrize("seed", range(20))
def test_every_scenario_gets_its_own_lane_and_noise(seed):
    rng = np.random.default_rng(seed)
    indices = np.concatenate([rng.integers(2**20) + np.arange(rng.integers(1, 400)) for _ in range(3)] * 2)
    for style in STYLES.values():
        placing = Layout.of(jax.devices(), style, 300, 4).place(indices)
        assert np.array_equal(placing.indices.ravel()[placing.slots], indices)
        assert np.array_equal(placing.sources.ravel()[placing.slots], np.arange(len(indices)))
        assert style.is_wide or not (placing.indices[:, 0] % BLOCK).any()


@pytest.mark.parametrize("gpus", [1, 4])
@pytest.mark.parametrize("total", [10_000, 65_536, WIDEST + 1, 10**7])
def test_a_gpu_is_filled_and_computes_little_padding(total, gpus):
    devices = [SimpleNamespace(memory_stats=lambda: {"bytes_limit": 30e9})] * gpus
    chunk = wide_chunk(devices, total, 200)
    lanes = Layout.of(devices, STYLES["wide"], chunk, 1).lanes
    assert total <= -(-total // chunk) * lanes * gpus < 1.03 * total
    assert lanes >= min(total / gpus, 221_184)


def test_a_small_gpu_gets_less():
    assert wide_chunk([SimpleNamespace(memory_stats=lambda: {"bytes_limit": 32 * 10**7})], 10**6, 1000) == 10_000


@pytest.mark.slow
def test_the_gpus_program_gives_the_same_qualification(as_on_a_gpu):
    study = over_envelope(Study(cell="samsung_pgf", estimators=["pi"], dt_s=30, scenarios=32, precision="float64"))
    narrow = simulate(study)
    as_on_a_gpu()
    pd.testing.assert_frame_equal(simulate(study), narrow, rtol=1e-6)


@pytest.mark.slow
def test_the_gpus_program_gives_the_same_rows_and_traces(as_on_a_gpu):
    study = replace(STUDY, estimators=["ekf", "aukf"], sample_period_s=2.0, precision="float64")
    narrow, history = simulate(study), trace(study, 200, "ekf")
    as_on_a_gpu()
    wide = simulate(study, Engine(chunk=170)).sort_values(["scenario", "estimator"], ignore_index=True)
    pd.testing.assert_frame_equal(wide, narrow.sort_values(["scenario", "estimator"], ignore_index=True), rtol=1e-8)
    pd.testing.assert_frame_equal(trace(study, 200, "ekf"), history)


@pytest.mark.slow
def test_on_a_gpu_the_searches_take_one_batch_and_find_the_same(as_on_a_gpu, monkeypatch):
    study = replace(SMALL, scenarios=256, precision="float64")
    narrow = sensitivity(study), worst_case(study, rounds=2).tolerance
    as_on_a_gpu()
    calls = []
    monkeypatch.setattr(
        Compiled, "_settings", lambda *a, settings=Compiled._settings, **k: calls.append(1) or settings(*a, **k)
    )
    pd.testing.assert_frame_equal(sensitivity(study), narrow[0], rtol=1e-6)
    assert len(calls) == 2  # The other is the short run on the host that finds the caveats.
    pd.testing.assert_frame_equal(worst_case(study, rounds=2).tolerance, narrow[1])


@pytest.mark.slow
def test_on_a_gpu_tuning_scores_the_whole_swarm_in_one_batch(as_on_a_gpu):
    study = replace(SMALL, profile=Dst(duration_s=300), precision="float64")
    space = Space("luenberger", study.designed["luenberger"], study.estimator_model)
    thetas = np.random.default_rng(0).normal(0, 0.3, (32, len(space.names)))

    def scored():
        scorer, calls = Scorer(study.plan, space, Engine().chosen_devices()), []
        program = scorer._programs[0].score
        program.jitted = lambda *arguments, jitted=program.jitted: calls.append(1) or jitted(*arguments)
        scenarios = scorer.scenarios(640, 256)
        parts = scorer.parts(thetas, scenarios)
        gradients = scorer.gradients(thetas[:4], scenarios, np.tile(range(64), (4, 1)), np.ones(parts.shape[2]))[1]
        return len(calls), parts, gradients

    _, *narrow = scored()
    as_on_a_gpu()
    calls, *wide = scored()
    assert calls == 1
    for ours, theirs in zip(wide, narrow):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"pack": Pack(series=3, method="each"), "uncertainty": {"soc_spread": (0.01, 0.03)}},
        {"profile": Duty(steps=["Drive dst for 2 minutes", "Sleep for 1 hour", "Charge at 0.5C for 1 minute"])},
    ],
    ids=["pack", "duty"],
)
def test_forward_mode_gives_the_gradients_of_reverse_mode(change):
    study = replace(SMALL, **{"profile": Dst(duration_s=200), "deadline_s": 60, "precision": "float64", **change})
    space = Space("luenberger", study.designed["luenberger"], study.estimator_model)

    def gradients(style):
        scorer = Scorer(study.plan, space, Engine().chosen_devices(), style=style)
        origin, weights = np.zeros((1, len(space.names))), np.ones(len(PARTS))
        return scorer.gradients(origin, scorer.scenarios(0, 64), np.arange(64)[None], weights)[1]

    backwards = gradients(STYLES["narrow"])
    assert abs(backwards).max() > 1e-3
    np.testing.assert_allclose(gradients(STYLES["wide"]), backwards, rtol=1e-6, atol=1e-12)


@pytest.mark.slow
def test_check_gpu_passes_a_sound_device_and_fails_a_wrong_one(socmc, said, as_on_a_gpu, monkeypatch):
    command = "task=check_gpu estimators=[luenberger] scenarios.n=300 profile.duration_s=700"
    if jax.default_backend() == "cpu":
        assert "socmc[cuda]" in socmc(command)
        with pytest.raises(InputError, match="no such device"):
            check_gpu(SMALL, Engine(chunk=100))
    assert not socmc(f"{command} engine.platform=cpu")
    assert "says nothing of any GPU" in (text := said()) and "GPU, M steps/s" in text
    assert all(f"ekf {work} 256 100.00" in text for work in ("duty", "pack", "tuning"))

    def totals(self, labels, indices, draws, totals=Batch.totals):
        wrong = (
            {"r0_scale": draws["r0_scale"] + 0.1 * (indices[0] + np.arange(len(draws["r0_scale"])) < 30)}
            if self.layout.style.is_wide
            else {}
        )
        return totals(self, labels, indices, draws | wrong)

    monkeypatch.setattr(Batch, "totals", totals)
    assert socmc(f"{command} engine.platform=cpu") == 3
    assert "90.00" in (text := said()) and "luenberger, ekf duty and ekf pack" in text
    assert not os.listdir()
