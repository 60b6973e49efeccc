"""A fitted cell's voltage error on each log."""

import numpy as np
import pandas as pd

from socmc.cell.spec import Cell
from socmc.identify import data
from socmc.identify.circuit import predict
from socmc.identify.data import Samples
from socmc.identify.folds import folds_of
from socmc.identify.inputs import Inputs

_POINTS_STORED = 20_000


def compare(
    cell: Cell, inputs: Inputs, thin: Samples, left_out_v: np.ndarray | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors, with a row per log; and the voltages, thinned for figures.

    `left_out_v` is the cross-validated residual at each of the `thin` samples, if there is one.
    """
    logs = [*inputs.fitted, *inputs.held_back]
    everything = data.joined([log.samples for log in logs])
    predictions = np.split(predict(cell, everything), np.flatnonzero(everything.time_s == 0)[1:])
    whole, rows, traces = folds_of(thin)[1], [], []
    for place, ((_, name, log, _), predicted_v) in enumerate(zip(logs, predictions)):
        fitted, error = place < len(inputs.fitted), (predicted_v - log.voltage_v)[np.isfinite(log.voltage_v)]
        row = {"log": name, "role": "fit" if fitted else "validation", "temperature_c": np.median(log.temperature_c)}
        row |= {"rmse_v": np.sqrt(np.mean(error**2)), "max_abs_error_v": abs(error).max(), "mean_error_v": error.mean()}
        row |= {"cv_rmse_v": np.nan, "cv_max_abs_error_v": np.nan, "left_out": None}
        if fitted and left_out_v is not None:
            own = (thin.log == place) & np.isfinite(thin.voltage_v)
            row["cv_rmse_v"] = np.sqrt(np.average(left_out_v[own] ** 2, weights=thin.held_s[own]))
            row["cv_max_abs_error_v"] = abs(left_out_v[own]).max()
            row["left_out"] = "whole" if whole[place] else "in blocks"
        rows.append(row)
        columns = {"time_s": log.time_s, "soc": log.soc, "voltage_v": log.voltage_v, "predicted_v": predicted_v}
        columns["current_a"] = log.current_a
        traces.append(pd.DataFrame({"log": place, **columns}).iloc[:: -(-len(log.soc) // _POINTS_STORED)])
    return pd.DataFrame(rows), pd.concat(traces)
