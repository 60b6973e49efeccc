"""The page of `task=validate`: the real errors on each log, beside those that simulation predicted."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from socmc.report.pages.sections import Document, NamedFigure, Section
from socmc.report.plots import validation as plots
from socmc.results.memory import Run
from socmc.results.statistics import ERROR
from socmc.results.summary import scores
from socmc.support.wording import capped, percent, points, seconds
from socmc.verdict.validation import answer, checks_of, findings, furthest_beyond

_LOGS_NAMED = 4
_MARKS = ("fitted", "tuned", "contradicted")
_KEY = (
    "Each entry is the real error / the predicted 95th percentile, in percentage points of SOC. ! marks a real error "
    "that is larger than predicted. Of the starts in the middle of a log, the table shows the one with the largest "
    "ratio of real to predicted error. The voltage errors are the model's own, without a filter."
)


def document(run: Run) -> Document:
    info, rows = run.info(), run.read_table("validation")
    study = info["study"]
    labels = study["estimators"]
    sections = [
        Section("Real and predicted errors", _KEY, _short_table(rows)),
        Section(
            "Does simulation predict the real error?",
            "A point for each log and start. Above the line, the real error was larger than predicted. Circles: from "
            "the log's start. Triangles: from the middle of the log, under load. Hollow: the log is not an "
            "independent test, for example because it was used in the fit.",
            figure=NamedFigure("prediction", partial(plots.real_against_predicted, rows, labels)),
        ),
        Section(
            "Errors over time",
            "Left: the model's voltage at the reference SOC, minus the measured voltage. Right: the estimate minus "
            f"the reference, from each start. The first {seconds(study['deadline_s'])} s are pale, and are not judged.",
            figure=NamedFigure(
                "errors",
                partial(plots.errors_over_time, run.read_table("voltage_errors"), run.read_table("soc_errors"), labels),
            ),
        ),
        Section("Logs", table=pd.DataFrame(info["logs"])),
        Section("Every start", "Errors are in points. validation.parquet has these rows.", _whole_table(rows)),
    ]
    notes = list(_notes(rows)) if study["has_joins"] else []
    checks = checks_of(run, info["require"])
    return Document(answer(run), study["conditions"], [], notes, sections, list(findings(run)), checks, _KEY)


def _notes(rows: pd.DataFrame) -> Iterator[str]:
    last_start_s = rows.groupby("log", sort=False)["start_s"].max()
    if names := list(last_start_s.index[last_start_s == 0]):
        yield (
            f"Too short for a start in the middle of the log: {', '.join(capped(names, _LOGS_NAMED))}. To test such "
            "starts, lower deadline_s."
        )


def _marked(name: object, rows: pd.DataFrame, marks: tuple[str, ...]) -> str:
    found = [mark for mark in marks if rows[mark].any()]
    return f"{name} ({', '.join(found)})" if found else str(name)


def _real_and_predicted(rows: pd.DataFrame) -> str:
    if rows.empty:
        return "–"
    row = furthest_beyond(rows)
    real = points(row[ERROR]) if row["status"] == "ok" else row["status"].replace("_", " ")
    return f"{'! ' if row['beyond_prediction'] else ''}{real} / {points(row['predicted_p95'])}"


def _millivolts(value_v: float) -> str:
    return "–" if pd.isna(value_v) else f"{1e3 * value_v:.1f}"


def _short_table(rows: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for name, of_log in rows.groupby("log", sort=False):
        about_log = {
            "Log": _marked(name, of_log, ("fitted", "contradicted")),
            "RMSE mV": _millivolts(of_log["voltage_rmse_v"].iloc[0]),
            "Peak mV": _millivolts(of_log["voltage_max_abs_error_v"].iloc[0]),
        }
        for label, own in of_log.groupby("estimator", sort=False):
            errors = {
                "Estimator": _marked(label, own, ("tuned",)),
                "From the start": _real_and_predicted(own[own["start_s"] == 0]),
                "Mid-log": _real_and_predicted(own[own["start_s"] > 0]),
            }
            lines.append(about_log | errors)
            about_log = dict.fromkeys(about_log, "")
    return pd.DataFrame(lines)


def _whole_table(rows: pd.DataFrame) -> pd.DataFrame:
    marks = rows[[*_MARKS, "beyond_prediction"]].rename(columns={"beyond_prediction": "beyond the prediction"})
    return pd.DataFrame(
        {
            "Log": rows["log"],
            "Estimator": rows["estimator"],
            "Start": rows["start"],
            "True SOC (%)": rows["start_soc"].map(lambda soc: f"{100 * soc:.0f}"),
            "RMSE": list(map(points, scores(rows, "rmse"))),
            "Largest": list(map(points, scores(rows, ERROR))),
            "Predicted": rows["predicted_p95"].map(points),
            "Within 3σ (%)": rows["within_3_sigma"].astype(float).map(percent),
            "Marks": [", ".join(marks.columns[flags]) for flags in marks.to_numpy()],
        }
    )
