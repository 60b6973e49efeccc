"""Validating on each log: its rows of validation.parquet, its caveats, and what the figures show of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.layout import BLOCK
from socmc.estimators.parts.gain_source import gain_source_of
from socmc.results.reader import Results
from socmc.results.statistics import ERROR
from socmc.results.summary import scores
from socmc.study import Study
from socmc.support.caveat import Caveat, Code, caveats_in
from socmc.validate.groups import end_to_end, groups_of
from socmc.validate.prediction import Prediction
from socmc.validate.real_errors import replayed
from socmc.validate.settings import Validation
from socmc.validate.starts import LogInGroup, Start, starts_in
from socmc.validate.voltage import voltage_error
from socmc.verdict.caveats.estimators import replays_any_of
from socmc.verdict.description import Description
from socmc.verdict.reference import CONTRADICTIONS

_WEAK_EVIDENCE = (Code.START_FROM_VOLTAGE, Code.TOO_SHORT)
_ROUNDING = 1e-4
"""A hundredth of a point. Without any model error, the replay and its prediction differ by this much in float32."""


class Marks(NamedTuple):
    """Whether a log was used before. It then flatters the cell, or these estimators."""

    fitted: bool
    tuned: Sequence[str]


class CheckedLog(NamedTuple):
    rows: pd.DataFrame
    results: pd.DataFrame
    """The replay's own result columns, for the requirements."""
    soc_errors: pd.DataFrame
    voltage_errors: pd.DataFrame
    caveats: list[Caveat]
    conditions: dict[str, str]
    marks: Marks
    has_found_start: bool


def checked_logs(
    replays: Sequence[Study], settings: Validation, engine: Engine, marks: Sequence[Marks]
) -> Iterator[tuple[int, CheckedLog]]:
    """Each log with its index, a group at a time.

    `marks` are given when a stored run is reproduced, since its settings do not say where they came from.
    """
    for group in groups_of([replay.plan for replay in replays]):
        plan, first_rows = end_to_end([replays[index].plan for index in group])
        logs = [
            LogInGroup(replays[index], starts_in(replays[index].plan.situation, settings.joins), first_row)
            for index, first_row in zip(group, first_rows)
        ]
        batch, prediction = Batch(plan, engine, BLOCK), Prediction(plan, logs, settings.scenarios, engine)
        for place, (index, log) in enumerate(zip(group, logs)):
            yield index, _checked(log, batch, prediction.of_log(place), marks[index] if marks else None)


def _checked(log: LogInGroup, batch: Batch, predicted: pd.DataFrame, marks: Marks | None) -> CheckedLog:
    replay, starts = log.replay, log.starts
    results, soc_errors = replayed(batch, log)
    described = Description(replay).stored(Results([pa.Table.from_pandas(results)]))
    caveats = caveats_in(described)
    codes = {caveat.code for caveat in caveats}
    marks = marks or Marks(Code.FITTED_ON_LOG in codes, _tuned_on(replay))
    voltage = voltage_error(replay)

    both = results.merge(predicted, on=["estimator", "scenario"])
    rows = both[["estimator", "rmse", ERROR, "within_3_sigma", "predicted_p95", "predicted_median", "status", "passed"]]
    rows = rows.assign(
        **_about_starts(replay, [starts[index] for index in both["scenario"]]),
        beyond_prediction=scores(both, ERROR) > both["predicted_p95"] + _ROUNDING,
        voltage_rmse_v=voltage.rmse_v,
        voltage_max_abs_error_v=voltage.largest_v,
        fitted=marks.fitted,
        tuned=both["estimator"].isin(marks.tuned),
        contradicted=not codes.isdisjoint(CONTRADICTIONS),
    )
    rows["independent"] = ~(rows["fitted"] | rows["tuned"] | rows["contradicted"]) & codes.isdisjoint(_WEAK_EVIDENCE)
    conditions, has_found_start = described["conditions"], "found_soc" in described
    return CheckedLog(rows, results, soc_errors, voltage.trace, caveats, conditions, marks, has_found_start)


def _tuned_on(replay: Study) -> list[str]:
    sources = {label: gain_source_of(estimator) for label, estimator in replay.estimators.items()}
    return [label for label, source in sources.items() if source and replays_any_of(replay.plan.situation, source.logs)]


def _about_starts(replay: Study, starts: Sequence[Start]) -> dict[str, object]:
    recording = replay.plan.situation.plant.recording
    assert recording
    rows = np.array([start.row for start in starts])
    return {
        "start": [start.name for start in starts],
        "start_s": rows * replay.dt_s,
        "start_soc": recording.soc[rows],
        "initial_guess": [float(start.guess) for start in starts],
        "temperature_c": np.nan if recording.logged_c is None else float(np.median(recording.logged_c)),
        "soc_gained": float(np.max(recording.soc - np.minimum.accumulate(recording.soc))),
    }
