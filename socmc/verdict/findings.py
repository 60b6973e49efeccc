"""What a sweep found, and why it may be doubted, in the words that the terminal, the page and a notebook share."""

import math
from typing import Any

import pandas as pd

from socmc.results.folder import RunFolder
from socmc.results.memory import Run
from socmc.results.shard import shards_in
from socmc.results.summary import ERROR
from socmc.support.wording import counted, listed, percent, points, seconds
from socmc.verdict.halts import failure_notes, failures

INCOMPLETE = "Incomplete run: {done} of {total:,} scenarios are done. Run the same command with the same out to finish."
_UNCHECKED = (
    "An earlier socmc stored this run, and did not check its study for caveats. "
    "Run the same command with the same out to have them; nothing is simulated twice."
)
_OVERCONFIDENT = 0.5
"""The least share of the time within three sigma. Under a plain error of R0 the textbook filters have 0.6 to 0.8, and
still correct themselves. One that is outside most of the time has stopped listening to the voltage."""
_MOST_SHARDS_NAMED = 40


def band_text(study: dict[str, Any]) -> str:
    return f"±{100 * study['band']:g} points of SOC from {seconds(study['deadline_s'])} s on"


def verdict(study: dict[str, Any], summary: pd.DataFrame, caveats: list[str]) -> str:
    """For which estimators the band holds. Whoever reads only this still learns that there are caveats."""
    held = list(summary["estimator"][summary["failed"] == 0])
    broken = list(summary["estimator"][summary["failed"] > 0])
    count = summary["scenarios"].iloc[0]
    scope = "in the one scenario" if count == 1 else f"in all {count:,} scenarios"
    parts = [f"holds {scope} for {listed(held)}"] if held else []
    parts += [f"does not hold for {listed(broken, 'or')}"] if broken else []
    return with_caveats(f"{band_text(study)} {'; it '.join(parts)}.", caveats)


def with_caveats(answer: str, caveats: list[str]) -> str:
    if not caveats:
        return answer
    return f"{answer} Mind the {'caveat' if len(caveats) == 1 else f'{len(caveats)} caveats'}."


def finding(row: dict[str, Any], deadline_s: float) -> str:
    """What happened to the estimator of one summary row."""
    worst = f"The worst error is {points(row[f'worst_{ERROR}'])} points."
    if row["diverged"]:
        worst = f"It {listed(f'{words} in {count:,}' for words, count in failures(row).items())}."
    if not row["failed"]:
        return worst
    if deadline_s < row["median_convergence_time_s"] < math.inf:
        worst += f" It is late: the median run reaches the band at {seconds(row['median_convergence_time_s'])} s."
    return f"Fails in {row['failed']:,} of {counted(row['scenarios'], 'scenario')}. {worst}"


def caveats_of(info: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """The reasons to doubt the verdict: those found in the command and the study, and those that the summary shows."""
    study, done = info["study"], summary["scenarios"].min()
    caveats = [INCOMPLETE.format(done=f"{done:,}", total=study["scenarios"])] if done < study["scenarios"] else []
    caveats += [*info.get("not_as_asked", []), *study.get("caveats", [_UNCHECKED])]
    for label, share in zip(summary["estimator"], summary["within_3_sigma"]):
        if share < _OVERCONFIDENT:
            caveats.append(
                f"{label} is overconfident: the truth is within its three sigma only {percent(share)}% of the time. "
                "Do not rely on its sigma."
            )
    if unmoved := _unmoved(study, summary):
        caveats.append(
            f"Most scenarios give {listed(unmoved)} the very same error: the factors do not reach it, so the scenarios "
            "are not independent tests of it. Add one that does, such as current_bias_a."
        )
    return list(dict.fromkeys(caveats))


def _unmoved(study: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """The estimators that hold with an interval, but only by passing one case many times."""
    same = (summary["median_rmse"] == summary["worst_rmse"]) & (summary["scenarios"] > 1) & (summary["failed"] == 0)
    return list(summary["estimator"][same]) if study.get("random") else []


def notes_of(run: Run, summary: pd.DataFrame) -> list[str]:
    """What else a reader needs to read the table rightly."""
    notes = missing_shards(run) if isinstance(run, RunFolder) else []
    if cut_off := summary["cut_off"].max():
        scenarios = counted(summary["scenarios"].min(), "scenario")
        notes.append(f"The cell reached its cut-off early in {cut_off:,} of {scenarios}; metrics stop there.")
    if "set_aside" in summary and (guarded := summary["set_aside"].max()):
        notes.append(f"The guard set implausible readings aside in {counted(guarded, 'scenario')}.")
    return [*notes, *failure_notes(run.info(), summary)]


def missing_shards(folder: RunFolder) -> list[str]:
    """A sentence, if the run is sharded and some shards are not finished."""
    info = folder.info()
    total, count = info["study"]["scenarios"], info.get("shards", 1)
    missing = list(map(str, shards_in(folder.gaps(total), total, count))) if count > 1 else []
    if len(missing) > _MOST_SHARDS_NAMED:
        missing[_MOST_SHARDS_NAMED:] = [f"{len(missing) - _MOST_SHARDS_NAMED} more"]
    return [f"Missing or unfinished, of {count} shards: shard.index {listed(missing)}."] if missing else []


TABLE_KEY = "Errors: the largest after the deadline, in points. conv.: median time into the band."


def short_table(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary as text that fits a terminal."""
    table = pd.DataFrame({"estimator": summary["estimator"], "pass %": summary["pass_rate"].map(percent)})
    if summary["pass_low"].notna().any():
        table["95% CI"] = summary["pass_low"].map(percent) + "-" + summary["pass_high"].map(percent)
    for level in ("median", "p95", "p99", "worst"):
        table[level] = summary[f"{level}_{ERROR}"].map(points)
    table["conv. s"] = summary["median_convergence_time_s"].map(seconds)
    return table
