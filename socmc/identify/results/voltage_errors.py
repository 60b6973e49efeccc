"""The fitted cell's voltage error on each log. Only voltages that were measured are scored."""

import math

import numpy as np
import pandas as pd

from socmc.cell.spec import Cell
from socmc.identify.fitting.cross_validation import folds_of
from socmc.identify.inputs.reader import FitInputs
from socmc.identify.inputs.samples import FitSamples, joined
from socmc.identify.model.simulation import predict_voltage

_MOST_STORED_SAMPLES = 20_000


def voltage_errors(
    cell: Cell, inputs: FitInputs, thinned: FitSamples, cross_validated_v: np.ndarray | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the errors, with a row for each log; and the measured and predicted voltages, for the figures.

    `cross_validated_v` is the residual at each of the `thinned` samples, if the fit was cross-validated.
    """
    logs = [*inputs.fitted, *inputs.validation]
    all_samples = joined([log.samples for log in logs])
    predictions_v = np.split(predict_voltage(cell, all_samples), np.flatnonzero(all_samples.time_s == 0)[1:])
    is_whole = folds_of(thinned).is_whole
    rows, traces = [], []
    for index, (log, predicted_v) in enumerate(zip(logs, predictions_v)):
        samples = log.samples
        is_fitted = index < len(inputs.fitted)
        scored = np.flatnonzero(log.scored_s)
        error_v, scored_s = (predicted_v - samples.voltage_v)[scored], log.scored_s[scored]
        row = {
            "log": log.name,
            "role": "fit" if is_fitted else "validation",
            "temperature_c": np.median(samples.temperature_c),
            "rmse_v": np.sqrt(np.average(error_v**2, weights=scored_s)),
            "max_abs_error_v": abs(error_v).max(),
            "mean_error_v": np.average(error_v, weights=scored_s),
            "cv_rmse_v": np.nan,
            "cv_max_abs_error_v": np.nan,
            "left_out": None,
        }
        if is_fitted and cross_validated_v is not None:
            own = np.flatnonzero((thinned.log_index == index) & np.isfinite(thinned.voltage_v))
            cv_error_v = np.interp(samples.time_s[scored], thinned.time_s[own], cross_validated_v[own])
            row["cv_rmse_v"] = np.sqrt(np.average(cv_error_v**2, weights=scored_s))
            row["cv_max_abs_error_v"] = abs(cv_error_v).max()
            row["left_out"] = "whole" if is_whole[index] else "in blocks"
        rows.append(row)
        traces.append(_trace(index, samples, predicted_v))
    return pd.DataFrame(rows), pd.concat(traces)


def _trace(index: int, samples: FitSamples, predicted_v: np.ndarray) -> pd.DataFrame:
    columns = {
        "log": index,
        "time_s": samples.time_s,
        "soc": samples.soc,
        "voltage_v": samples.voltage_v,
        "predicted_v": predicted_v,
        "current_a": samples.current_a,
    }
    return pd.DataFrame(columns).iloc[:: math.ceil(len(samples.soc) / _MOST_STORED_SAMPLES)]
