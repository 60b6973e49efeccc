"""The whole validation, from logs to validation.parquet and its report."""

from collections.abc import Mapping, Sequence

import pandas as pd

from socmc.array_types import Json, JsonObject
from socmc.engine.devices import Engine, as_engine
from socmc.errors import check_type
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.report.document import view_of
from socmc.results.memory import InMemory, as_run
from socmc.results.statistics import ERROR
from socmc.results.summary import summary_of
from socmc.study import Study
from socmc.support.caveat import stored_caveats
from socmc.support.wording import counted, listed, seconds
from socmc.validate.caveats import states_model_error, validation_caveats
from socmc.validate.each_log import CheckedLog, Marks, checked_logs
from socmc.validate.replays import log_names, replay_of
from socmc.validate.settings import Validation
from socmc.validate.starts import JOIN_GUESSES
from socmc.verdict.requirements import checked_limits

_FIRST_COLUMNS = ("log", "estimator", "start", "rmse", ERROR, "within_3_sigma", "voltage_rmse_v", "predicted_p95")
_SHARED_TOPICS = ("Cell", "Gains", "Own code", "Guard")
_TOPICS_OF_A_LOG = ("Load", "Temperature", "Reference SOC")


def validate_cell(
    settings: Validation,
    out: Out = None,
    engine: Engine | None = None,
    *,
    require: Mapping[str, float] | None = None,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> pd.DataFrame:
    """Check whether simulation of a cell predicts the errors that estimators make on measured logs.

    Each log is replayed, and the same load is simulated.

    Args:
        settings: The cell, the logs and the estimators.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        engine: The devices to use. None stands for `Engine()`.
        require: Limits on the real errors, for the report and `junit.xml`. Call `check_requirements` to learn whether
            they are met.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        A table with one row for each log, estimator and start. `attrs["answer"]` says whether simulation of this cell
        can be believed.
    """
    return validate_with_marks(settings, out, engine, require, progress, record, marks=None)


@writes_in_out
def validate_with_marks(
    settings: Validation,
    out: Out,
    engine: Engine | None,
    require: Mapping[str, float] | None,
    progress: Progress,
    record: Mapping[str, Json] | None,
    marks: Sequence[JsonObject] | None,
) -> pd.DataFrame:
    """`marks` is the entry of that name in the run.json of a run that is being reproduced."""
    check_type("settings", settings, Validation)
    engine, limits = as_engine(engine), checked_limits(require)
    replays = [replay_of(f"validate.logs[{j}]", entry, settings) for j, entry in enumerate(settings.logs)]
    files = {name: digest for replay in replays for name, digest in replay.plan.inputs.items()}
    destination = Destination(out, "validate", {"validate": settings}, files, record, progress)
    destination.forget_outcome()

    done: dict[int, CheckedLog] = {}
    progress(0, len(replays))
    for index, log in checked_logs(replays, settings, engine, [Marks(**each) for each in marks or ()]):
        done[index] = log
        progress(len(done), len(replays))
    logs = {name: done[index] for index, name in enumerate(log_names([entry.source for entry in settings.logs]))}

    rows = _of_all_logs(logs, "rows")
    rows = rows[[*_FIRST_COLUMNS, *rows.columns.drop(list(_FIRST_COLUMNS))]]
    summary = _summary(_of_all_logs(logs, "results"), replays[0])
    caveats = validation_caveats(settings.cell, {name: log.caveats for name, log in logs.items()}, rows, summary)
    tables = {name: _of_all_logs(logs, name) for name in ("soc_errors", "voltage_errors")}
    destination.publish(
        rows,
        {"validation": rows, "summary": summary, **tables},
        study=_facts(settings) | {"conditions": _conditions(settings, logs), **stored_caveats(caveats)},
        logs=[
            {"Log": name} | {topic: log.conditions[topic] for topic in _TOPICS_OF_A_LOG} for name, log in logs.items()
        ],
        marks=[log.marks._asdict() for log in logs.values()],
        require=limits,
    )
    rows.attrs["answer"] = view_of(as_run("rows", rows)).answer
    return rows


def _of_all_logs(logs: Mapping[str, CheckedLog], table: str) -> pd.DataFrame:
    return pd.concat([getattr(log, table).assign(log=name) for name, log in logs.items()], ignore_index=True)


def _summary(results: pd.DataFrame, replay: Study) -> pd.DataFrame:
    """A sweep's summary, in which each start of each log is one scenario."""
    labels = list(replay.estimators)
    results = results.assign(scenario=results.groupby("estimator").cumcount())
    study = {"estimators": labels, "scenarios": len(results) // len(labels), "replay": True, "random": False}
    info = {"identity": {}, "study": study | {"foreign": list(replay.plan.builds), "band": replay.band}}
    return summary_of(InMemory(info, {"results": results})).drop(columns="worst_scenario")


def _facts(settings: Validation) -> JsonObject:
    cell = settings.cell
    return {
        "cell": cell.name,
        "measured_at_c": cell.measured_at_c,
        "states_model_error": states_model_error(cell),
        "estimators": list(settings.estimators),
        "has_joins": bool(settings.joins),
        "deadline_s": settings.deadline_s,
    }


def _conditions(settings: Validation, logs: Mapping[str, CheckedLog]) -> dict[str, str]:
    first = next(iter(logs.values())).conditions
    lines = {topic: first[topic] for topic in _SHARED_TOPICS if topic in first}
    found = {name: log.conditions["Reference SOC"] for name, log in logs.items() if log.has_found_start}
    lines["Reference SOC"] = "counted from full or from initial_soc" + (", but for these logs" if found else "")
    lines |= {f"Start of {name}": f"{origin.partition('. ')[0]}." for name, origin in found.items()}
    lines["Starts"] = f"at each log's start, from a guess of {100 * settings.initial_guess:g}%"
    if settings.joins:
        shares = listed(f"{100 * share:g}%" for share in settings.joins)
        guesses = listed((f"{100 * guess:g}%" for guess in JOIN_GUESSES), "or")
        lines["Starts"] += f"; and joining where {shares} of its charge has flowed, "
        lines["Starts"] += f"from a guess of {guesses}, whichever is further off"
    lines["Errors"] = f"the largest from {seconds(settings.deadline_s)} s after each start"
    lines["Prediction"] = "the model, taken as exact, under each log's current and temperature"
    if settings.cell.model_error or settings.cell.uncertainty:
        lines["Prediction"] = (
            f"the 95th percentile of {counted(settings.scenarios, 'scenario')} for each start, under the log's current "
            "and temperature, with all that the fit does not know"
        )
    return lines
