"""The nominal load over time, thinned for a figure."""

import numpy as np
import pandas as pd

from socmc.study import Study
from socmc.verdict.caveats.operating_range import drawn_soc
from socmc.verdict.caveats.voltage import Prediction

_STRETCHES = 4000
"""Each keeps its extremes: more than a page has pixels."""


def load_table(study: Study, predicted: Prediction | None) -> pd.DataFrame:
    """For a replay it also has the measured and the predicted voltage. A row holds until the next."""
    table = _of_life(study) if study.duty else _of_samples(study, predicted)
    table.insert(2, "c_rate", table["current_a"] / study.cell.capacity_ah)
    stretches = table["current_a"].groupby(np.arange(len(table)) * _STRETCHES // len(table))
    marks = table[table.columns.intersection(["asleep", "charging"])]
    changes = np.flatnonzero((marks != marks.shift()).any(axis=1))
    return table.iloc[np.unique([0, *stretches.idxmin(), *stretches.idxmax(), *changes, len(table) - 1])]


def _of_samples(study: Study, predicted: Prediction | None) -> pd.DataFrame:
    recording = study.recording
    table = pd.DataFrame({"time_s": np.arange(len(study.load)) * study.dt_s, "current_a": study.load})
    table["soc"] = recording.soc if recording else study.constants["initial_soc"] - drawn_soc(study)
    if recording and predicted:
        table = table.assign(voltage_v=recording.voltage_v, predicted_v=predicted.voltage_v)
    return table.assign(asleep=np.isnan(recording.voltage_v)) if recording and study.is_paced else table


def _of_life(study: Study) -> pd.DataFrame:
    """A row for each sleep, and two for each leg: with its least current, and with its greatest."""
    assert study.schedule
    legs = study.nominal.legs
    slept, awake = legs[legs["slept_s"] > 0], legs[legs["samples"] > 0]
    awake = awake.assign(asleep=False, charging=awake["step"].isin(study.schedule.charging))
    rows = [
        slept.assign(time_s=slept["time_s"] - slept["slept_s"], current_a=0.0, asleep=True, charging=False),
        awake.assign(current_a=awake["least_a"]),
        awake.assign(time_s=awake["time_s"] + awake["samples"] * study.period_s / 2, current_a=awake["most_a"]),
    ]
    table = pd.concat(rows).sort_values("time_s", ignore_index=True)
    return table[["time_s", "current_a", "soc", "asleep", "charging"]]
