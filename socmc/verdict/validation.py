"""What a validation found: whether simulation of the cell can be believed, and whether the requirements are met."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.memory import Run
from socmc.results.statistics import ERROR
from socmc.results.summary import scores
from socmc.support.caveat import Caveat, Code, caveats_in, without_repeats
from socmc.support.wording import capped, counted, listed, points
from socmc.verdict.requirements import Check, judge

TASK = "validate"
_MOST_BEYOND_SHARE = 0.1
"""A true 95th percentile is exceeded once in twenty. Twice that allows for chance."""
_MOST_RATIO = 1.5
"""Chance does not take an error further beyond its 95th percentile than this."""
_CAUTIOUS_RATIO = 3.0
"""A 95th percentile is usually about twice a typical error. At more than this, it is wider than it need be."""
_LEAST_SPREAD = 1.1
"""If the predicted 95th percentile is less than this times the median, the model's error hardly reaches the estimator.

That is so for a coulomb counter. Its agreement with the prediction then says nothing about the cell.
"""
_LEAST_CHARGE_SOC = 0.2
"""A log that gains this much SOC has a charge in it. Regenerative braking gains less."""
_LOGS_NAMED = 3


def real_over_predicted(rows: pd.DataFrame) -> np.ndarray:
    """It is infinite where the estimator really failed, and simulation did not predict that."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(scores(rows, ERROR) / rows["predicted_p95"].to_numpy(), nan=1.0, posinf=np.inf)


def furthest_beyond(rows: pd.DataFrame) -> pd.Series:
    return rows.iloc[int(real_over_predicted(rows).argmax())]


def caveats_of(info: JsonObject) -> list[Caveat]:
    return without_repeats([*caveats_in(info, "not_as_asked"), *caveats_in(info["study"])])


def answer(run: Run) -> str:
    """Whether simulation of this cell can be believed. A log that flatters the cell can count only against it."""
    info, rows = run.info(), run.read_table("validation")
    subject = f"simulation of cell '{info['study']['cell']}'"
    sound = rows[~rows["contradicted"]]
    beyond = sound[sound["beyond_prediction"]]
    if len(beyond) and real_over_predicted(beyond).max() > _MOST_RATIO:
        return f"No, do not believe {subject}: {_miss(furthest_beyond(beyond))}."
    if reason := _why_unknown(info, rows):
        return f"These logs do not show whether you can believe {subject}: {reason}."
    independent = rows[rows["independent"]]
    if max(_share_beyond(rows), _share_beyond(independent)) > _MOST_BEYOND_SHARE:
        margin = np.ceil(100 * (real_over_predicted(beyond).max() - 1))
        return (
            f"Believe {subject} only with a margin of {margin:.0f}%: the real error was larger than the predicted one "
            f"in {len(beyond)} of {counted(len(rows), 'replay')}."
        )
    within = (~independent["beyond_prediction"]).sum()
    return (
        f"Yes, you can believe {subject} for loads and temperatures like these: the real error was within the "
        f"predicted one in {within} of {counted(len(independent), 'replay')}, on "
        f"{counted(independent['log'].nunique(), 'independent log')}."
    )


def _share_beyond(rows: pd.DataFrame) -> float:
    """That of the estimator for which it is greatest."""
    return float(rows.groupby("estimator")["beyond_prediction"].mean().max())


def _miss(row: pd.Series) -> str:
    real = f"was {points(row[ERROR])} points off" if row["status"] == "ok" else "failed"
    return f"on {row['log']}, {row['estimator']} {real}, where at most {points(row['predicted_p95'])} was predicted"


def _why_unknown(info: JsonObject, rows: pd.DataFrame) -> str:
    if rows["contradicted"].any():
        names = _logs_in(rows[rows["contradicted"]])
        return f"the voltage of {names} contradicts the reference SOC or the model, so the log or the cell is wrong"
    if not info["study"]["states_model_error"]:
        return "the cell states no model error, so simulation takes its model as exact"
    if any(caveat.code == Code.POOR_FIT for caveat in caveats_of(info)):
        return "its fit was poor"
    if (rows["fitted"] | rows["tuned"]).all():
        return "every log was used in the fit or in tuning"
    if not rows["independent"].any():
        return (
            "each log was used in the fit or in tuning, is too short, or starts under load at an SOC that had to be "
            "estimated from the voltage"
        )
    return why_prediction_is_untested(rows)


def why_prediction_is_untested(rows: pd.DataFrame) -> str:
    """Why the real errors on the independent logs could not have shown it wrong. Empty if they could."""
    independent = rows[rows["independent"]]
    if np.isinf(independent["predicted_p95"]).any():
        return "simulation predicts that an estimator fails, and so sets no limit on its error"
    if len(independent) and (independent["predicted_p95"] <= _LEAST_SPREAD * independent["predicted_median"]).all():
        return "the model's error hardly affects these estimators. Add one that reads the voltage, such as ekf"
    return ""


def _logs_in(rows: pd.DataFrame) -> str:
    return ", ".join(capped(list(rows["log"].unique()), _LOGS_NAMED))


def findings(run: Run) -> Iterator[str]:
    """The size of the errors, and what the logs leave untested."""
    rows = run.read_table("validation")
    sound = rows[~rows["contradicted"]]
    if sound.empty:
        return
    independent = sound[sound["independent"]]
    judged, which = (independent, "independent log") if len(independent) else (sound, "log")
    logs = counted(judged["log"].nunique(), which)
    yield f"On {logs}, the model's voltage is within {1e3 * judged['voltage_rmse_v'].max():.1f} mV RMS."
    for label, own in judged.groupby("estimator", sort=False):
        parts = {
            "from a log's start": own[own["start_s"] == 0],
            "from a start in the middle of a log": own[own["start_s"] > 0],
        }
        errors = [f"{points(scores(part, ERROR).max())} points {when}" for when, part in parts.items() if len(part)]
        yield f"The largest error of {label} is {listed(errors)}."
    if (ratio := np.median(real_over_predicted(judged))) < 1 / _CAUTIOUS_RATIO and ratio > 0:
        yield f"Simulation is pessimistic: it typically predicts {1 / ratio:.1f} times the real error."
    if judged["soc_gained"].max() < _LEAST_CHARGE_SOC:
        yield f"No {which} includes charging, so nothing is shown about charging."


def checks_of(run: Run, require: Mapping[str, float]) -> list[Check]:
    """Each start of each log counts as a scenario. No limit on an error is met against a contradicted reference."""
    rows, unknown = run.read_table("validation"), {}
    if rows["contradicted"].any():
        reason = f"the voltage of {_logs_in(rows[rows['contradicted']])} contradicts the reference"
        unknown = dict.fromkeys(rows["estimator"], reason)
    return judge(require, run.read_table("summary"), caveats_of(run.info()), unknown)
