"""Whether a GPU gives the CPU's results, and how fast each is."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, as_engine
from socmc.engine.layout import STYLES
from socmc.errors import check_type
from socmc.report.destination import Progress, check_hooks, silent
from socmc.study import Study
from socmc.study.study import without_foreign

TOLERANCE = 1e-3
"""Of SOC. Rounding moves a smooth filter by a hundredth of this, and one that switches or resamples by up to this."""
LEAST_SHARE = 0.99
"""Of scenarios that must agree. Rounding can also move the end of a scenario by a sample, tip a divergence, or pick the
side of a knot of a flat OCV."""
_COMPARED = ("rmse", "final_error", "max_abs_error_after_deadline")
_CPU_SCENARIOS = 4096
"""Enough to show a fault in one scenario of a hundred, and to time a CPU."""


class _Run(NamedTuple):
    columns: dict[str, np.ndarray]
    steps_per_s: float


def check_gpu(study: Study, engine: Engine | None = None, *, progress: Progress = silent) -> pd.DataFrame:
    """Run the study's scenarios on the GPUs, and the first 4,096 on the CPU too. Nothing is written.

    A row per estimator: the `share` of the `compared` scenarios that agree, the `largest_difference` in SOC, whether
    the GPU `agrees`, and `gpu_steps_per_s` and `cpu_steps_per_s`, without compiling. With `Engine(platform="cpu")`
    the CPU runs the GPU's program.
    """
    study = without_foreign(check_type("study", study, Study), "C and Python estimators never run on a GPU")
    check_hooks(progress, None)
    engine = under_test(engine)
    compared = min(study.plan.situation.sampling.total, _CPU_SCENARIOS)
    gpu = Batch(study.plan, engine, study.plan.situation.sampling.total, STYLES["wide"])
    cpu = Batch(study.plan, Engine(platform="cpu"), compared)
    rows = []
    for done, label in enumerate(study.estimators):
        progress(done, len(study.estimators))
        tested, reference = _timed(gpu, label, study.plan.situation.sampling.total), _timed(cpu, label, compared)
        differences = _differences(tested.columns, reference.columns)
        share = np.mean(differences <= TOLERANCE)
        rows.append(
            {
                "estimator": label,
                "compared": compared,
                "share": share,
                "largest_difference": differences.max(),
                "agrees": share >= LEAST_SHARE,
                "gpu_steps_per_s": tested.steps_per_s,
                "cpu_steps_per_s": reference.steps_per_s,
            }
        )
    progress(len(rows), len(rows))
    return pd.DataFrame(rows)


def under_test(engine: Engine | None) -> Engine:
    """Here `auto` means a GPU. Falling back to the CPU would compare it with itself, and pass."""
    engine = as_engine(engine)
    return replace(engine, platform="gpu") if engine.platform == "auto" else engine


def _timed(batch: Batch, label: str, count: int) -> _Run:
    indices, draws = np.arange(count), batch.sampler.draw(0, count)
    batch.totals([label], indices[:1], draws)  # To compile.
    began = time.perf_counter()
    totals = batch.totals([label], indices, draws)[label]
    took_s = time.perf_counter() - began
    return _Run(batch.columns(totals), count * batch.plan.situation.timing.samples / took_s)


def _differences(tested: dict[str, np.ndarray], reference: dict[str, np.ndarray]) -> np.ndarray:
    """Each reference scenario's largest; infinite if its status differs, and 0 if it has failed alike on both."""
    rows = slice(len(reference["status"]))
    largest = np.max([abs(tested[name][rows] - reference[name]) for name in _COMPARED], axis=0)
    return np.where(tested["status"][rows] == reference["status"], np.nan_to_num(largest), np.inf)
