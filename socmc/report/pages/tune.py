"""The page of `task=tune`: each estimator before and after its gains were tuned.

`scores` has a row for each estimator, from the test scenarios. `checks` has the same columns for further tests, which
start as the study does or from other starts. `settings` are the keys of `tune`, as run.json stores them.
"""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.metric_names import metric_name
from socmc.report.pages import tune_trades
from socmc.report.pages.sections import Document, NamedFigure, Section, TableRow
from socmc.report.plots import tuning
from socmc.results.memory import Run
from socmc.results.statistics import ERROR
from socmc.support.caveat import Caveat, Code
from socmc.support.shell import setting
from socmc.support.wording import listed, percent, points, seconds
from socmc.verdict.findings import band_text
from socmc.verdict.view import conditions_of

_START_NAMES = {"stated": "the study's own start", "other": "other starts"}
"""The words for each value in the column `starts` of the checks."""


def document(run: Run) -> Document:
    tune = run.info()["tune"]
    settings, study = tune["settings"], tune["study"]
    scores = run.read_table("scores").to_dict("records")
    checks = run.read_table("checks").to_dict("records") if run.has_table("checks") else []
    labels = [row["estimator"] for row in scores]

    sections = [_scores_section(scores, tune)]
    if run.has_table("elsewhere"):
        sections.append(tune_trades.section(run.read_table("elsewhere")))
    if checks:
        sections.append(_checks_section(checks, settings, study))
    sections.append(_distributions_section(run.read_table("test"), labels, settings))
    sections.append(_loss_section(run.read_table("history"), labels, settings))
    if run.has_table("front"):
        sections.append(_front_section(run, labels, study))
    if "evaluations" in scores[0]:  # An earlier release did not count them.
        sections.append(_budget_section(scores))
    sections.append(_gains_section(run))

    # An earlier release stored the study only inside the entry `tune`.
    conditions = conditions_of(run.info().get("study", study | {"profile": listed(tune["tuned_on"])}))
    caveats = [*_worse_elsewhere(scores, checks, settings), *_weak_evidence(scores, tune)]
    trades = tune_trades.sentences(run, scores, checks, _objective_unit(settings))
    return Document(_answer(scores, settings), conditions, caveats, _notes(scores, checks, study), sections, trades)


def _tunes_pass_rate(settings: JsonObject) -> bool:
    return settings["objective"] == "pass_rate"


def _objective_unit(settings: JsonObject) -> str:
    return "%" if _tunes_pass_rate(settings) else "points"


def _objective_name(settings: JsonObject) -> str:
    metric = "share of failures" if _tunes_pass_rate(settings) else metric_name(settings["metric"])
    if settings["convergence_weight"] or settings["jitter_weight"]:
        metric += " with penalties"
    names = {
        "mean": f"mean {metric}",
        "cvar": f"{metric} in the worst {100 * (1 - settings['level']):.3g}%",
        "worst": f"smooth worst {metric}",
        "pass_rate": metric,
    }
    return names[settings["objective"]]


def _answer(scores: Sequence[TableRow], settings: JsonObject) -> str:
    improved = [row for row in scores if row["improved"]]
    if not improved:
        harmless = " without making other cases worse" if any(map(tune_trades.would_do_harm, scores)) else ""
        return f"Tuning did not beat the starting gains{harmless}, so they are kept."
    best = min(scores, key=lambda row: row["after"])
    objective = _objective_name(settings)
    reached = points(best["after"]) + ("%" if _tunes_pass_rate(settings) else " points")
    if len(scores) == 1:
        return f"Tuning takes {best['estimator']}'s {objective} from {points(best['before'])} to {reached}."
    return (
        f"Tuning improves {len(improved)} of {len(scores)} estimators. "
        f"The lowest {objective} is {best['estimator']}'s, at {reached}."
    )


def _estimators_in(rows: Iterable[TableRow]) -> str:
    """The estimators of these rows, listed for a sentence. The text is empty if there are no rows."""
    labels = dict.fromkeys(row["estimator"] for row in rows)
    return listed(labels) if labels else ""


def _worse_elsewhere(scores: Sequence[TableRow], checks: Sequence[TableRow], settings: JsonObject) -> list[Caveat]:
    """The caveats for tuned gains that are worse than the starting ones from some starts."""
    texts = []
    for starts, start_name in _START_NAMES.items():
        if worse := _estimators_in(row for row in checks if row["starts"] == starts and row["worse"]):
            advice = "" if settings.get("vary_start") else " Tune with tune.vary_start=true."
            texts.append(f"From {start_name}, the tuned gains of {worse} are worse than the starting ones.{advice}")
    if pass_less := _estimators_in(row for row in (*scores, *checks) if row.get("passes_less")):
        advice = "" if _tunes_pass_rate(settings) else " To tune for the band, set tune.objective=pass_rate."
        texts.append(f"From some starts, the tuned gains of {pass_less} stay in the band less often.{advice}")
    return [Caveat(Code.WORSE_ELSEWHERE, "tune", text) for text in texts]


def _weak_evidence(scores: Sequence[TableRow], tune: JsonObject) -> list[Caveat]:
    """The caveats for a test that does not prove the improvement."""
    caveats = []
    if unproven := _estimators_in(row for row in scores if row["improved"] and not row["change_high"] < 0):
        text = f"The improvement of {unproven} may be chance."
        caveats.append(Caveat(Code.IMPROVED_BY_CHANCE, "tune.test_scenarios", text))
    if tune["on_logs"] and not tune["tested_on"]:
        text = (
            "The test set has new random errors and starts, but uses the same logs as the tuning. Hold some logs back "
            "with 'tune.test_logs=[...]'."
        )
        caveats.append(Caveat(Code.NO_LOG_HELD_BACK, "tune.test_logs", text))
    return caveats


def _notes(scores: Sequence[TableRow], checks: Sequence[TableRow], study: JsonObject) -> list[str]:
    failing = [row for row in (*scores, *checks) if row.get("pass_rate_after", 1) < 1]
    failing_in_study = [row for row in failing if row.get("starts") != "other"]
    already_named = {row["estimator"] for row in failing_in_study}
    notes = []
    if names := _estimators_in(failing_in_study):
        notes.append(f"The error still leaves the band of {band_text(study)} in some scenarios for {names}.")
    if names := _estimators_in(row for row in failing if row["estimator"] not in already_named):
        notes.append(f"From other starts, the error still leaves the band of {band_text(study)} for {names}.")
    not_beaten = (row for row in scores if not (row["improved"] or tune_trades.would_do_harm(row)))
    if names := _estimators_in(row for row in not_beaten if row["gains_tuned"]):
        notes.append(f"Tuning did not beat the starting gains of {names}; they are kept.")
    if names := _estimators_in(row for row in scores if not row["gains_tuned"]):
        notes.append(f"There is nothing to tune in {names}.")
    if names := _estimators_in(row for row in scores if row["diverged_after"]):
        notes.append(f"Some test scenarios still diverge with {names}, and count as 100 points.")
    if searched := [row for row in scores if row.get("evaluations")]:
        used = listed(
            f"{row['estimator']} {row['evaluations']:,} of {row['evaluations_allowed']:,}" for row in searched
        )
        notes.append(f"Evaluations used, of those allowed: {used}.")
    return notes


def _scores_section(scores: Sequence[TableRow], tune: JsonObject) -> Section:
    settings = tune["settings"]
    unit = _objective_unit(settings)
    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            f"Before ({unit})": _with_interval(row, "before"),
            f"After ({unit})": _with_interval(row, "after"),
            "Change": f"{row['change'] / (row['before'] or 1):+.0%}" if row["improved"] else "kept",
        }
        for row in scores
    )
    if "pass_rate_after" in scores[0]:
        table["Passes (%)"] = [_pass_rates(row) for row in scores]
    tested = f"{scores[0]['scenarios']:,} scenarios of {listed(tune['tested_on'] or tune['tuned_on'])}"
    text = f"The {_objective_name(settings)} in {tested} that were not used in tuning."
    text += " In brackets is the 95% interval, if there are enough scenarios for one."
    if settings.get("vary_start"):
        text += " The start varies, except where a factor of the study sets it."
    return Section("Before and after", text, table, name="scores", numbers=pd.DataFrame(scores))


def _with_interval(row: TableRow, column: str) -> str:
    if math.isnan(row[f"{column}_low"]):
        return points(row[column])
    return f"{points(row[column])} ({points(row[f'{column}_low'])}-{points(row[f'{column}_high'])})"


def _pass_rates(row: TableRow) -> str:
    return f"{percent(row['pass_rate_before'])} to {percent(row['pass_rate_after'])}"


def _checks_section(checks: Sequence[TableRow], settings: JsonObject, study: JsonObject) -> Section:
    unit = _objective_unit(settings)
    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            "From": _START_NAMES[row["starts"]],
            f"Before ({unit})": points(row["before"]),
            f"After ({unit})": points(row["after"]),
            "Passes (%)": _pass_rates(row),
            "Verdict": _verdict_of_check(row),
        }
        for row in checks
    )
    return Section(
        "From other starts",
        "Other starts have any initial guess. In simulation, they have any true SOC from 0.3 to 1. In a log, they are "
        "anywhere in the first two thirds, as long as twice the deadline remains. A shorter log is run only from its "
        "beginning. Passes is the share of the scenarios, before and after tuning, that stay within "
        f"{band_text(study)}.",
        table,
    )


def _verdict_of_check(row: TableRow) -> str:
    if row["worse"]:
        return "worse"
    return "passes less often" if row["passes_less"] else "no worse"


def _distributions_section(test: pd.DataFrame, labels: list[str], settings: JsonObject) -> Section:
    metric = ERROR if _tunes_pass_rate(settings) else settings["metric"]
    return Section(
        "Distributions",
        "For each error on the x axis, the share of test scenarios with a smaller error. Grey: before tuning.",
        figure=NamedFigure("distributions", partial(tuning.errors_before_and_after, test, labels, metric)),
    )


def _loss_section(history: pd.DataFrame, labels: list[str], settings: JsonObject) -> Section:
    return Section(
        "Loss",
        "The objective during the best of the gradient searches, on each new batch of scenarios (light) and on the "
        "validation set (marks). Dashed: the starting gains. Step 1 is the result of the particle swarm search, which "
        "runs first.",
        figure=NamedFigure("loss", partial(tuning.loss_history, history, labels, _objective_unit(settings))),
    )


def _front_section(run: Run, labels: list[str], study: JsonObject) -> Section:
    front = run.read_table("front")
    text = "Means over the test set, for gains tuned with each weight on settling."
    figure = NamedFigure("front", partial(tuning.speed_against_accuracy, front, labels, study["duration_s"]))
    if "gains_file" not in front:  # An earlier release wrote no such files.
        return Section("Speed against accuracy", f"{text} front.parquet has those gains.", figure=figure)
    columns = {
        "Estimator": front["estimator"],
        "Gains file": front["gains_file"],
        "Weight on settling": front["convergence_weight"].map("{:.2g}".format),
        "Settling time (s)": (front["settling_share"] * study["duration_s"]).map(seconds),
        "RMSE after the deadline (points)": front["rmse_after_deadline"].map(points),
    }
    text += (
        " Each point has a gains file. Unlike gains.yaml, these files are not checked for larger errors in other "
        "situations."
    )
    command = setting("gains_file", run.path / front["gains_file"].iloc[0])
    return Section("Speed against accuracy", text, pd.DataFrame(columns), figure, command, name="front", numbers=front)


def _budget_section(scores: Sequence[TableRow]) -> Section:
    headings = {
        "gains_tuned": "Gains",
        "evaluations_allowed": "Allowed",
        "evaluations": "Used",
        "gradient_evaluations": "Of those, with a gradient",
        "check_evaluations": "In the checks for harm",
    }
    table = pd.DataFrame(
        {"Estimator": row["estimator"]} | {heading: f"{row[column]:,}" for column, heading in headings.items()}
        for row in scores
    )
    text = (
        "An evaluation is one scenario that is run with one set of gains. A search uses fewer than it is allowed if "
        "it stops improving, or if some of its candidates are unstable. C and Python estimators have no gradient, so "
        "only the particle swarm tunes them. The checks for harm test whether the new gains are worse in other "
        "situations. The extra searches for speed against accuracy are not counted."
    )
    return Section("Evaluations", text, table)


def _gains_section(run: Run) -> Section:
    gains = run.read_table("gains")
    tuned = gains[gains["tuned"]]
    columns = {"Key": list(tuned["estimator"] + "." + tuned["gain"])}
    if "meaning" in tuned:  # An earlier release did not store the meanings and the units.
        columns["Gain"] = list(tuned["meaning"])
        columns["Unit"] = list(tuned["unit"])
    columns["Before"] = [f"{value:.3g}" for value in tuned["before"]]
    columns["After"] = [f"{value:.3g}" for value in tuned["after"]]
    return Section(
        "Gains",
        "To use the tuned gains, add the setting below to a command. In the units, SOC is a fraction from 0 to 1.",
        pd.DataFrame(columns),
        command=setting("gains_file", run.path / "gains.yaml"),
    )
