"""The model's voltage error on a log, when it is run along the reference SOC without any correction."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.identify.inputs.slow_logging import filled_between_rows
from socmc.logs import read_log
from socmc.logs.signals.current import is_resting
from socmc.logs.signals.resample import resample
from socmc.study import Study
from socmc.verdict.caveats.voltage import open_loop_of

_UNJUDGED_S = 120.0
"""The largest error is taken from the third minute of load on. Before that, the cell's earlier load still shows."""
_TRACE_POINTS = 2000
"""More than a panel of the report has pixels."""


class VoltageError(NamedTuple):
    rmse_v: float
    largest_v: float
    trace: pd.DataFrame
    """The error over time, thinned for a figure."""


def voltage_error(replay: Study) -> VoltageError:
    """Only measured rows count, each for the time that it stands for, as in a fit."""
    situation, dt_s = replay.plan.situation, replay.dt_s
    recording = situation.plant.recording
    assert recording and replay.log
    log = read_log(replay.log)
    filled = filled_between_rows(log, resample(log, dt_s))
    plant = replace(situation.plant, recording=recording._replace(current_a=filled.current_a))
    steps = np.flatnonzero(filled.scored_s)
    error_v = (open_loop_of(replace(situation, plant=plant)).voltage_v - filled.voltage_v)[steps]

    first_load = int(np.argmin(is_resting(filled.current_a)))
    judged_v = abs(error_v[(steps - first_load) * dt_s >= _UNJUDGED_S])
    trace = pd.DataFrame({"time_s": steps * dt_s, "soc": recording.soc[steps], "error_v": error_v})
    return VoltageError(
        rmse_v=float(np.sqrt(np.average(error_v**2, weights=filled.scored_s[steps]))),
        largest_v=float(judged_v.max()) if judged_v.size else math.nan,
        trace=trace.iloc[:: math.ceil(len(trace) / _TRACE_POINTS)],
    )
