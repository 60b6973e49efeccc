"""What the estimators really do on a log. All its starts are the scenarios of one replay."""

import math

import numpy as np
import pandas as pd

from socmc.engine.batch import Batch
from socmc.engine.layout import BLOCK
from socmc.engine.traces import Tracer
from socmc.scenarios.sampling import Draws
from socmc.validate.groups import recording_of
from socmc.validate.starts import LogInGroup, draws_of

_TRACE_POINTS = 400
"""A panel of the report is about this many pixels wide."""


def results_of(batch: Batch, indices: np.ndarray, draws: Draws) -> pd.DataFrame:
    """A sweep's result columns for the scenarios with these indices and draws. `scenario` counts from 0."""
    scenarios = np.arange(len(indices))
    totals = batch.totals(batch.labels, indices, draws)
    tables = (
        pd.DataFrame({"scenario": scenarios, "estimator": label, **batch.columns(each)})
        for label, each in totals.items()
    )
    return pd.concat(tables, ignore_index=True)


def replayed(batch: Batch, log: LogInGroup) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The results, whose `scenario` is the index of the start; and the SOC error over the log's time, for a figure."""
    plan, starts = log.replay.plan, log.starts
    timing = plan.situation.timing
    draws = draws_of(log, recording_of(batch.plan))
    results = results_of(batch, np.arange(len(starts)), draws)

    tracer = Tracer(batch, may_need_guard="set_aside" in results and bool(results["set_aside"].any()))
    in_block = {name: np.resize(values, BLOCK) for name, values in draws.items()}
    every = math.ceil(timing.samples / _TRACE_POINTS)
    traces = pd.concat([tracer.table(label, range(len(starts)), every, in_block) for label in batch.labels])
    began_s = timing.dt_s * np.array([start.row for start in starts])[traces["scenario"]]
    errors = {
        "estimator": traces["estimator"],
        "start": np.array([start.name for start in starts])[traces["scenario"]],
        "time_s": began_s + traces["time_s"],
        "is_judged": traces["time_s"] >= plan.situation.scoring.deadline_s,
        "error": traces["soc_estimate"] - traces["soc_true"],
    }
    return results, pd.DataFrame(errors)
