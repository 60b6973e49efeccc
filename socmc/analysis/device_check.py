"""`task=check_gpu`: whether a GPU gives the CPU's results, and how fast each of them is."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import Columns, JsonObject
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, as_engine
from socmc.engine.layout import STYLES
from socmc.errors import check_type
from socmc.report.destination import Progress, check_hooks, silent
from socmc.study import Study
from socmc.study.study import without_foreign

TOLERANCE = 1e-3
"""The largest difference in SOC at which a scenario agrees on both devices.

Rounding moves a smooth filter by a hundredth of this. It moves a filter that switches or resamples by up to this.
"""
LEAST_SHARE = 0.99
"""The share of the scenarios that must agree.

It is below 1 because rounding can also move the end of a scenario by a sample, decide whether it diverges, or choose
the side of a knot on a flat OCV.
"""
_COMPARED_METRICS = ("rmse", "final_error", "max_abs_error_after_deadline")
_CPU_SCENARIOS = 4096
"""So many are enough to show a difference in one scenario of a hundred, and to time a CPU."""


class _TimedResults(NamedTuple):
    columns: Columns
    steps_per_s: float


def check_gpu(study: Study, engine: Engine | None = None, *, progress: Progress = silent) -> pd.DataFrame:
    """Check that a GPU gives the CPU's results, and measure the speed of both. Nothing is written.

    All the study's scenarios run on the GPUs, and the first 4,096 also run on the CPU. A scenario that failed in the
    same way on both devices is not compared.

    Args:
        study: The study to run.
        engine: The GPUs to check. None means all of them. With `Engine(platform="cpu")`, the CPU runs the GPU's
            program.
        progress: A function that is called with how much of the work is done, and with how much there is in all.

    Returns:
        A table with one row for each estimator. A row has the number of scenarios `compared`, the `share` of them that
        agree, the `largest_difference` in SOC, and whether the GPU `agrees`. If no scenario could be compared, the
        share and the difference are NaN, and `agrees` is false. The rates `gpu_steps_per_s` and `cpu_steps_per_s` leave
        out the time to compile.
    """
    plan = without_foreign(check_type("study", study, Study), "C and Python estimators never run on a GPU").plan
    check_hooks(progress, None)
    scenarios = plan.situation.sampling.total
    on_both = min(scenarios, _CPU_SCENARIOS)
    gpu = Batch(plan, under_test(engine), scenarios, STYLES["wide"])
    cpu = Batch(plan, Engine(platform="cpu"), on_both)
    rows = []
    for done, label in enumerate(plan.estimators):
        progress(done, len(plan.estimators))
        on_gpu = _run_and_time(gpu, label, scenarios)
        on_cpu = _run_and_time(cpu, label, on_both)
        rows.append(row_of(label, _differences(on_gpu.columns, on_cpu.columns), on_gpu.steps_per_s, on_cpu.steps_per_s))
    progress(len(rows), len(rows))
    return pd.DataFrame(rows)


def row_of(label: str, differences: np.ndarray, gpu_steps_per_s: float, cpu_steps_per_s: float) -> JsonObject:
    """`differences` has a value for each compared scenario."""
    share = np.mean(differences <= TOLERANCE) if differences.size else np.nan
    return {
        "estimator": label,
        "compared": differences.size,
        "share": share,
        "largest_difference": differences.max() if differences.size else np.nan,
        "agrees": share >= LEAST_SHARE,
        "gpu_steps_per_s": gpu_steps_per_s,
        "cpu_steps_per_s": cpu_steps_per_s,
    }


def under_test(engine: Engine | None) -> Engine:
    """The engine to check. Here the platform `auto` means a GPU, since a CPU compared with itself always passes."""
    engine = as_engine(engine)
    return replace(engine, platform="gpu") if engine.platform == "auto" else engine


def _run_and_time(batch: Batch, label: str, scenarios: int) -> _TimedResults:
    indices = np.arange(scenarios)
    draws = batch.sampler.draw(0, scenarios)
    batch.totals([label], indices[:1], draws)  # This compiles the program, before the clock starts.
    start_time = time.perf_counter()
    totals = batch.totals([label], indices, draws)[label]
    elapsed_s = time.perf_counter() - start_time
    steps = scenarios * batch.plan.situation.timing.samples
    return _TimedResults(batch.columns(totals), steps / elapsed_s)


def _differences(on_gpu: Columns, on_cpu: Columns) -> np.ndarray:
    """The largest difference of any compared metric, in each scenario that the CPU ran.

    It is infinite if the scenario's status differs, and a scenario that failed in the same way on both is left out.
    """
    rows = slice(len(on_cpu["status"]))
    largest = np.max([abs(on_gpu[name][rows] - on_cpu[name]) for name in _COMPARED_METRICS], axis=0)
    has_same_status = on_gpu["status"][rows] == on_cpu["status"]
    failed_alike = has_same_status & (on_cpu["status"] != "ok")
    return np.where(has_same_status, np.nan_to_num(largest), np.inf)[~failed_alike]
