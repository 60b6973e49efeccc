"""The fitted cell's voltage error on each log. Only voltages that were measured are scored."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.cell.spec import Cell
from socmc.identify.fitting.cross_validation import folds_of
from socmc.identify.inputs.prepared_log import PreparedLog
from socmc.identify.inputs.reader import FitInputs
from socmc.identify.inputs.samples import FitSamples, joined
from socmc.identify.model.simulation import predict_voltage

_MOST_STORED_SAMPLES = 20_000


class PredictedLog(NamedTuple):
    log: PreparedLog
    predicted_v: np.ndarray

    @property
    def error_v(self) -> np.ndarray:
        """The model's voltage less the log's."""
        return self.predicted_v - self.log.samples.voltage_v


def predicted_logs(cell: Cell, inputs: FitInputs) -> tuple[list[PredictedLog], list[PredictedLog]]:
    """Run the cell over the fitted logs, and over the validation logs."""
    logs = [*inputs.fitted, *inputs.validation]
    all_samples = joined([log.samples for log in logs])
    predictions_v = np.split(predict_voltage(cell, all_samples), np.flatnonzero(all_samples.time_s == 0)[1:])
    predicted = list(map(PredictedLog, logs, predictions_v))
    return predicted[: len(inputs.fitted)], predicted[len(inputs.fitted) :]


def voltage_errors(
    fitted: list[PredictedLog],
    validation: list[PredictedLog],
    thinned: FitSamples,
    cross_validated_v: np.ndarray | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the errors, with a row for each log; and the measured and predicted voltages, for the figures.

    `cross_validated_v` is the residual at each of the `thinned` samples, if the fit was cross-validated.
    """
    is_whole = folds_of(thinned).is_whole
    rows, traces = [], []
    for index, (log, predicted_v) in enumerate([*fitted, *validation]):
        samples = log.samples
        is_fitted = index < len(fitted)
        scored = np.flatnonzero(log.scored_s)
        error_v, scored_s = (predicted_v - samples.voltage_v)[scored], log.scored_s[scored]
        row = error_row(
            log.name, "fit" if is_fitted else "validation", np.median(samples.temperature_c), error_v, scored_s
        )
        row |= {"cv_rmse_v": np.nan, "cv_max_abs_error_v": np.nan, "left_out": None}
        if is_fitted and cross_validated_v is not None:
            own = np.flatnonzero((thinned.log_index == index) & np.isfinite(thinned.voltage_v))
            # In a thinned rest, a sample takes the residual of the last one that was kept.
            kept = np.searchsorted(thinned.time_s[own][1:], samples.time_s[scored], side="right")
            cv_error_v = cross_validated_v[own][kept]
            row["cv_rmse_v"] = np.sqrt(np.average(cv_error_v**2, weights=scored_s))
            row["cv_max_abs_error_v"] = abs(cv_error_v).max()
            row["left_out"] = "whole" if is_whole[index] else "in blocks"
        rows.append(row)
        traces.append(trace_of(index, samples, predicted_v))
    return pd.DataFrame(rows), pd.concat(traces)


def error_row(
    name: str, role: str, temperature_c: float, error_v: np.ndarray, weights: np.ndarray | None = None
) -> JsonObject:
    return {
        "log": name,
        "role": role,
        "temperature_c": temperature_c,
        "rmse_v": np.sqrt(np.average(error_v**2, weights=weights)),
        "max_abs_error_v": abs(error_v).max(),
        "mean_error_v": np.average(error_v, weights=weights),
    }


def trace_of(index: int, samples: FitSamples, predicted_v: np.ndarray) -> pd.DataFrame:
    columns = {
        "log": index,
        "time_s": samples.time_s,
        "soc": samples.soc,
        "voltage_v": samples.voltage_v,
        "predicted_v": predicted_v,
        "current_a": samples.current_a,
    }
    return pd.DataFrame(columns).iloc[:: math.ceil(len(samples.soc) / _MOST_STORED_SAMPLES)]
