"""What a sweep found, in the words that the terminal, the page and a notebook share."""

import math
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.folder import RunFolder
from socmc.results.memory import Run
from socmc.results.parts import parts_total
from socmc.results.shard import shards_in
from socmc.results.statistics import ERROR
from socmc.results.summary import SummaryRow
from socmc.support.caveat import Caveat
from socmc.support.provenance import is_this_socmc, socmc_text, this_socmc
from socmc.support.wording import counted, grouped, listed, percent, points, seconds, span
from socmc.verdict.halts import failure_notes, failures
from socmc.verdict.reference import why_not_judged

_MOST_SHARDS_NAMED = 40


def band_text(study: JsonObject) -> str:
    return f"±{100 * study['band']:g} points of SOC from {seconds(study['deadline_s'])} s on"


def verdict(study: JsonObject, summary: pd.DataFrame, caveats: Sequence[Caveat]) -> str:
    """For which estimators the band holds, and where. Whoever reads only this still learns that there are caveats."""
    reasons = why_not_judged(study, summary, caveats)
    judged = summary[~summary["estimator"].isin(reasons)]
    held = list(judged["estimator"][judged["failed"] == 0])
    broken = list(judged["estimator"][judged["failed"] > 0])
    count = summary["scenarios"].iloc[0]
    scope = "in the one scenario" if count == 1 else f"in all {count:,} scenarios"
    parts = [f"holds {scope} for {listed(held)}"] if held else []
    parts += [f"does not hold for {listed(broken, 'or')}"] if broken else []
    parts += [f"cannot be judged for {listed(labels, 'or')}, since {why}" for why, labels in grouped(reasons).items()]
    return with_caveats(f"The band of {band_text(study)} {'; it '.join(parts)}.{reach_text(study)}", caveats)


def reach_text(study: JsonObject) -> str:
    """A sentence on what the true cell went through. An unfinished run, or one of an earlier release, has none."""
    if not (reached := study.get("reached")):
        return ""
    parts = [f"SOC {span(*(round(100 * soc) for soc in reached['soc']))}%"]
    if "temperature_c" in reached:
        parts.append(f"{span(*map(round, reached['temperature_c']))} °C")
    charge, discharge = (abs(current_a) / study["capacity_ah"] for current_a in reached["current_a"])
    parts.append(f"{discharge:.2g} C in discharge" if discharge else "no discharge")
    parts.append(f"{charge:.2g} C in charge" if charge else "no charge")
    return f" The run reached {listed(parts)}."


def with_caveats(answer: str, caveats: Sequence[Caveat]) -> str:
    if not caveats:
        return answer
    return f"{answer} Read the {'caveat' if len(caveats) == 1 else f'{len(caveats)} caveats'}."


def finding(row: SummaryRow, deadline_s: float) -> str:
    """What happened to the estimator of one summary row."""
    worst = f"The worst error is {points(row[f'worst_{ERROR}'])} points."
    if row["diverged"]:
        worst = f"It {listed(f'{words} in {count:,}' for words, count in failures(row).items())}."
    if not row["failed"]:
        return worst
    if deadline_s < row["median_convergence_time_s"] < math.inf:
        worst += (
            " It converges after the deadline: the median scenario reaches the band at "
            f"{seconds(row['median_convergence_time_s'])} s."
        )
    return f"Fails in {_failed_scenarios(row)}. {worst}"


def finding_if_not_judged(row: SummaryRow, reason: str) -> str:
    """The same for an estimator that the reference can neither pass nor blame."""
    side = f"outside the band in {_failed_scenarios(row)}" if row["failed"] else "inside the band"
    difference = f"It differs from the reference by up to {points(row[f'worst_{ERROR}'])} points."
    return f"{difference} The difference is {side}, but {reason}."


def _failed_scenarios(row: SummaryRow) -> str:
    return "the one scenario" if row["scenarios"] == 1 else f"{row['failed']:,} of {row['scenarios']:,} scenarios"


def notes_of(run: Run, summary: pd.DataFrame) -> list[str]:
    """What else a reader needs to read the table rightly."""
    notes = [*missing_shards(run), *rows_of_another_socmc(run)] if isinstance(run, RunFolder) else []
    if cut_off := summary["cut_off"].max():
        scenarios = counted(summary["scenarios"].min(), "scenario")
        notes.append(
            f"The cell reached its cut-off early in {cut_off:,} of {scenarios}. Errors are measured only up to that "
            "time."
        )
    if "set_aside" in summary and (guarded := summary["set_aside"].max()):
        notes.append(f"The guard rejected implausible readings in {counted(guarded, 'scenario')}.")
    return [*notes, *failure_notes(run.info(), summary), *reproduction_notes(run.info())]


def reproduction_notes(info: JsonObject) -> list[str]:
    if not (about := info.get("reproduction")):
        return []
    where = dict.fromkeys(each["column"] or each["file"] for each in about["differences"])
    outcome = f"differ, in {listed(where)}" if where else "agree"
    return [f"This is a reproduction of the run in {about['of']}. Their results {outcome}."]


def rows_of_another_socmc(folder: RunFolder) -> list[str]:
    """A sentence for each other socmc that computed some of the stored rows."""
    scenarios = Counter[str]()
    for part in folder.parts().usable:
        if not is_this_socmc(part.stamp.get("socmc")):
            scenarios[socmc_text(part.stamp.get("socmc"))] += part.stop - part.start
    return [
        f"The results of {counted(count, 'scenario')} come from another version: {other}. This is "
        f"{socmc_text(this_socmc())}. overwrite=true computes them again."
        for other, count in scenarios.items()
    ]


def missing_shards(folder: RunFolder) -> list[str]:
    """A sentence, if the run is sharded and some shards are not finished."""
    info = folder.info()
    total, count = parts_total(info), info.get("shards", 1)
    missing = list(map(str, shards_in(folder.gaps(total), total, count))) if count > 1 else []
    if len(missing) > _MOST_SHARDS_NAMED:
        missing[_MOST_SHARDS_NAMED:] = [f"{len(missing) - _MOST_SHARDS_NAMED} more"]
    return [f"Missing or unfinished, of {count} shards: shard.index {listed(missing)}."] if missing else []


TABLE_KEY = (
    "median, p95, p99, worst: each scenario's largest error after the deadline, in percentage points of SOC. conv. s: "
    "median time to reach the band."
)


KEY_OF_ONE_SCENARIO = (
    "Errors are in percentage points of SOC. largest: the largest error after the deadline. conv. s: time to reach "
    "the band."
)


def table_of_one_scenario(summary: pd.DataFrame) -> pd.DataFrame:
    """One scenario has no percentiles."""
    columns = {
        "estimator": summary["estimator"],
        "RMSE": summary["worst_rmse"].map(points),
        "largest": summary[f"worst_{ERROR}"].map(points),
        "conv. s": summary["median_convergence_time_s"].map(seconds),
    }
    return pd.DataFrame(columns)


def short_table(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary as text that fits a terminal."""
    table = pd.DataFrame({"estimator": summary["estimator"], "pass %": summary["pass_rate"].map(percent)})
    if summary["pass_low"].notna().any():
        table["95% CI"] = summary["pass_low"].map(percent) + "-" + summary["pass_high"].map(percent)
    for level in ("median", "p95", "p99", "worst"):
        table[level] = summary[f"{level}_{ERROR}"].map(points)
    table["conv. s"] = summary["median_convergence_time_s"].map(seconds)
    return table
