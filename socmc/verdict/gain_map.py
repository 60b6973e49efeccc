"""Which points of a map over gains meet the requirements, and how far each gain may move.

`info` is the map's run.json. Its points are numbered: those of the grid, then the study's own gains, and then those of
a line through them along each axis.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.errors import InputError
from socmc.results.memory import Run
from socmc.results.statistics import ERROR
from socmc.support.caveat import Caveat, no_effect
from socmc.verdict.caveats.rules import sweep_caveats
from socmc.verdict.reference import why_errors_are_unknown
from socmc.verdict.requirements import Check, judge

TASK = "gain_map"
TAIL_ERROR = f"p95_{ERROR}"
WITHOUT_REQUIREMENTS = {"failed": 0}
"""If nothing is required, a point must keep the band in every scenario."""


class Margin(NamedTuple):
    """How far one gain may move while the others stay. The fields are the columns of margins.parquet."""

    gain: str
    centre: str
    """`own` for the study's gains. If those miss a requirement, it is `best`, for the best point of the grid."""
    value: float
    least: float
    most: float
    """Every point from `least` to `most` meets the requirements."""
    misses_below: float
    misses_above: float
    """The next points beyond those. They are NaN where the axis ends first."""


def grid_size(info: JsonObject) -> int:
    """This is also the number of the study's own point."""
    return math.prod(len(axis["values"]) for axis in info[TASK]["axes"])


def all_rows(run: Run) -> pd.DataFrame:
    """The rows of every point, as they were before they were judged."""
    if "timings" not in run.info():
        raise InputError(f"out: the map in {run.path} is not finished. Run the same command with the same out.")
    rows = pd.concat([run.read_table(TASK), run.read_table("gain_lines")], ignore_index=True)
    return rows.iloc[:, len(run.info()[TASK]["axes"]) :].drop(columns="met")


def own_summary(info: JsonObject, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["point"] == grid_size(info)].reset_index(drop=True)


def caveats_of(info: JsonObject, rows: pd.DataFrame) -> list[Caveat]:
    """Those that a sweep with the study's own gains would have, and one for each gain that changes nothing."""
    return [*sweep_caveats(info, own_summary(info, rows)), *_gains_without_effect(info, rows)]


def _gains_without_effect(info: JsonObject, rows: pd.DataFrame) -> Iterator[Caveat]:
    axes = info[TASK]["axes"]
    grid = rows[rows["point"] < grid_size(info)]
    errors = grid[["median_rmse", "worst_rmse"]].to_numpy().reshape(*(len(axis["values"]) for axis in axes), -1)
    for index, axis in enumerate(axes):
        if len(axis["values"]) > 1 and np.isfinite(errors).any() and (errors == errors.take([0], index)).all():
            yield no_effect(axis["given"], "all its values give the same errors")._replace(key="gain_map.axes")


def checks_of(
    info: JsonObject, summary: pd.DataFrame, caveats: list[Caveat], require: Mapping[str, float]
) -> list[Check]:
    return judge(require, summary, caveats, why_errors_are_unknown(info["study"], summary, caveats))


def judged_tables(info: JsonObject, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The map's tables by name. Unstable gains meet nothing, since a longer run could let their errors grow."""
    rows = rows.reset_index(drop=True).astype({"stable": "boolean"})
    require = info["require"] or WITHOUT_REQUIREMENTS
    checks = checks_of(info, _named_by_point(info, rows), caveats_of(info, rows), require)
    meets_all = np.array([check.met for check in checks]).reshape(len(rows), -1).all(axis=1)
    rows["met"] = meets_all & rows["stable"].fillna(True).to_numpy(bool)
    values = np.array(info[TASK]["points"])[rows["point"]]
    for index, axis in enumerate(info[TASK]["axes"]):
        # A gain's column has the name that the user gave, unless the summary has a column of that name.
        name = f"{axis['label']}.{axis['name']}" if axis["given"] in rows else axis["given"]
        rows.insert(index, name, values[:, index])
    in_grid = rows["point"] < grid_size(info)
    margins = pd.DataFrame(_margins(info, by_point(rows)), columns=list(Margin._fields))
    return {TASK: rows[in_grid], "gain_lines": rows[~in_grid].reset_index(drop=True), "margins": margins}


def _named_by_point(info: JsonObject, rows: pd.DataFrame) -> pd.DataFrame:
    """Whether a replay's reference can judge an estimator depends on its errors, so each point counts as one."""
    return rows if info["study"].get("only_count") else rows.assign(estimator=rows["point"].astype(str))


def by_point(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each point. Of several situations, each column has the worst."""
    ways = {"pass_rate": "min", "met": "all", "stable": "first"}
    ways |= dict.fromkeys((TAIL_ERROR, "median_settling_time_s", "median_jitter"), "max")
    return rows.groupby("point").agg(ways)


def best_point(info: JsonObject, points: pd.DataFrame) -> int | None:
    """Of the grid's points that meet the requirements, the one with the lowest tail error."""
    meeting = points.iloc[: grid_size(info)].query("met")
    return int(meeting[TAIL_ERROR].idxmin()) if len(meeting) else None


def _margins(info: JsonObject, points: pd.DataFrame) -> Iterator[Margin]:
    own = grid_size(info)
    centre = own if points["met"][own] else best_point(info, points)
    if centre is None:
        return
    values = np.array(info[TASK]["points"])
    for index, axis in enumerate(info[TASK]["axes"]):
        is_on_line = np.delete(values == values[centre], index, axis=1).all(axis=1)
        line, met = values[is_on_line, index], points["met"].to_numpy()[is_on_line]
        value = values[centre, index]
        below = line[~met & (line < value)].max(initial=-math.inf)
        above = line[~met & (line > value)].min(initial=math.inf)
        inside = line[(below < line) & (line < above)]
        misses = (end if math.isfinite(end) else math.nan for end in (below, above))
        yield Margin(axis["given"], "own" if centre == own else "best", value, inside.min(), inside.max(), *misses)
