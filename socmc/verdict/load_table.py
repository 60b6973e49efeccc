"""The nominal load over time, thinned for a figure."""

import numpy as np
import pandas as pd

from socmc.plant.open_loop import OpenLoop
from socmc.plant.sequencing.dry_run import NominalRun
from socmc.study.plan import Situation

_STRETCHES = 4000
"""The load is cut into so many stretches, and each keeps its extremes. That is more than a page has pixels."""


def load_table(situation: Situation, open_loop: OpenLoop | None) -> pd.DataFrame:
    """For a replay it also has the measured and the predicted voltage. A row holds until the next."""
    if not situation.duty:
        return _thinned(_of_samples(situation, open_loop), situation)
    tables = [_thinned(_of_nominal_run(situation, nominal), situation) for nominal in situation.nominal_runs]
    if not situation.sampling.situations:
        return tables[0]
    named = enumerate(zip(situation.sampling.situations, tables))
    return pd.concat(table.assign(load=index, name=name) for index, (name, table) in named)


def _thinned(table: pd.DataFrame, situation: Situation) -> pd.DataFrame:
    table.insert(2, "c_rate", table["current_a"] / situation.plant.cell.capacity_ah)
    stretches = table["current_a"].groupby(np.arange(len(table)) * _STRETCHES // len(table))
    flags = table[table.columns.intersection(["asleep", "charging"])]
    changes = np.flatnonzero((flags != flags.shift()).any(axis=1))
    return table.iloc[np.unique([0, *stretches.idxmin(), *stretches.idxmax(), *changes, len(table) - 1])]


def _of_samples(situation: Situation, open_loop: OpenLoop | None) -> pd.DataFrame:
    recording = situation.plant.recording
    table = pd.DataFrame(
        {"time_s": np.arange(len(situation.current_a)) * situation.timing.dt_s, "current_a": situation.current_a}
    )
    drawn_ah = (np.cumsum(situation.current_a) - situation.current_a) * situation.timing.dt_s / 3600
    nominal_soc = situation.sampling.constants["initial_soc"] - drawn_ah / situation.plant.cell.capacity_ah
    table["soc"] = recording.soc if recording else nominal_soc
    if recording and open_loop:
        table = table.assign(voltage_v=recording.voltage_v, predicted_v=open_loop.voltage_v)
    return table.assign(asleep=np.isnan(recording.voltage_v)) if recording and situation.timing.has_own_clock else table


def _of_nominal_run(situation: Situation, nominal: NominalRun) -> pd.DataFrame:
    """A row for each sleep, and two for each frame: with its least current, and with its greatest."""
    schedule = situation.plant.schedule
    assert schedule
    frames = nominal.frames
    slept, awake = frames[frames["slept_s"] > 0], frames[frames["samples"] > 0]
    awake = awake.assign(asleep=False, charging=awake["step"].isin(schedule.charging))
    rows = [
        slept.assign(time_s=slept["time_s"] - slept["slept_s"], current_a=0.0, asleep=True, charging=False),
        awake.assign(current_a=awake["least_a"]),
        awake.assign(
            time_s=awake["time_s"] + awake["samples"] * situation.timing.period_s / 2, current_a=awake["most_a"]
        ),
    ]
    table = pd.concat(rows).sort_values("time_s", ignore_index=True)
    return table[["time_s", "current_a", "soc", "asleep", "charging"]]
