"""The page of `task=gain_map`. An `axis` is an entry of the list `axes`, which run.json has for the map."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.sections import Document, NamedFigure, Section, TableRow
from socmc.report.plots import gain_map as plots
from socmc.results.memory import Run
from socmc.support.wording import counted, listed, percent, points, seconds, significant
from socmc.verdict import gain_map
from socmc.verdict.findings import band_text, reach_text
from socmc.verdict.gain_map import TAIL_ERROR, TASK
from socmc.verdict.requirements import statement
from socmc.verdict.view import conditions_of

_MOST_FIGURES = 6
"""Four axes have so many pairs."""
_BEST_SHOWN = 10


def document(run: Run) -> Document:
    rows, info = gain_map.all_rows(run), run.info()
    table, margins = run.read_table(TASK), run.read_table("margins")
    by_point = gain_map.by_point(pd.concat([table, run.read_table("gain_lines")]))
    caveats = gain_map.caveats_of(info, rows)
    sections = [_margins_section(info, margins), *_maps(info, by_point), _best_section(info, by_point, table)]
    conditions = conditions_of(info["study"]) | {"Map": "; ".join(map(_axis_text, info[TASK]["axes"]))}
    return Document(
        _answer(info, by_point),
        conditions,
        caveats,
        list(_notes(info, by_point, margins)),
        sections,
        [_margin_sentence(info, row) for row in margins.to_dict("records")],
        gain_map.checks_of(info, gain_map.own_summary(info, rows), caveats, info["require"]),
    )


def _axis_text(axis: JsonObject) -> str:
    values = axis["values"]
    return f"{axis['given']} at {counted(len(values), 'value')} from {values[0]:.3g} to {values[-1]:.3g}"


def _answer(info: JsonObject, by_point: pd.DataFrame) -> str:
    study, size = info["study"], gain_map.grid_size(info)
    if info["require"]:
        what = f"meets {listed(statement(*each) for each in info['require'].items())}"
    else:
        what = (
            f"stays within {band_text(study)} in {'the one scenario' if study['scenarios'] == 1 else 'every scenario'}"
        )
    where = f" in all {len(study['situations'])} situations" if "situations" in study else ""
    at = f"at {by_point['met'].iloc[:size].sum():,} of {counted(size, 'grid point')}"
    own = f"With its {info[TASK]['own_are']} gains it {'does' if by_point['met'][size] else 'does not'}."
    return f"{study['estimators'][0]} {what}{where} {at}. {own}{reach_text(study)}"


def _margin_sentence(info: JsonObject, margin: TableRow) -> str:
    centre = f"its {info[TASK]['own_are']} value" if margin["centre"] == "own" else "the best point's"
    down = _one_way(margin["value"], margin["least"], margin["misses_below"], "fall")
    up = _one_way(margin["value"], margin["most"], margin["misses_above"], "rise")
    return f"From {centre} {margin['value']:.3g}, {margin['gain']} {down}, and {up}."


def _one_way(value: float, furthest: float, misses: float, verb: str) -> str:
    if furthest == value and math.isnan(misses):
        return f"is at the {'low' if verb == 'fall' else 'high'} end of the axis"
    if furthest == value:
        return f"may not {verb} to the next point, {misses:.3g}"
    factor = f" by a factor of {significant(max(furthest / value, value / furthest))}" if furthest * value > 0 else ""
    beyond = "where the axis ends" if math.isnan(misses) else f"but not to {misses:.3g}"
    return f"may {verb}{factor} to {furthest:.3g} ({beyond})"


def _notes(info: JsonObject, by_point: pd.DataFrame, margins: pd.DataFrame) -> Iterator[str]:
    stable = by_point["stable"].iloc[: gain_map.grid_size(info)]
    if unstable := (~stable).sum():
        yield (
            f"The gains are unstable at {counted(unstable, 'point')}. Those points miss the requirements, however "
            "small their errors are."
        )
    if unchecked := stable.isna().sum():
        yield f"Stability could not be checked at {counted(unchecked, 'point')}."
    if (margins["centre"] == "best").any():
        yield "The best point was chosen on these scenarios. Check it with a sweep that has another seed."
    if "situations" in info["study"]:
        yield "Unlike task=qualify, a map does not search around the worst scenarios. Qualify the gains you choose."


def _margins_section(info: JsonObject, margins: pd.DataFrame) -> Section:
    title = "How far each gain may move"
    if margins.empty:
        return Section(title, "No point meets the requirements. Widen the axes, or vary other gains.")
    headings = {
        "value": "Value",
        "misses_below": "Misses at",
        "least": "Holds from",
        "most": "Holds to",
        "misses_above": "Misses again at",
    }
    columns = {heading: margins[name].map("{:.3g}".format).replace("nan", "–") for name, heading in headings.items()}
    text = (
        "One gain changes at a time, over the values of its axis. The requirements are met from “Holds from” to "
        "“Holds to”, and missed at the next values. A dash means that they are met up to the end of the axis."
    )
    return Section(title, text, pd.DataFrame({"Gain": margins["gain"], **columns}), name="margins", numbers=margins)


def _maps(info: JsonObject, by_point: pd.DataFrame) -> Iterator[Section]:
    """With more than two axes, each pair is shown where the other gains are nearest to the study's own."""
    about, study = info[TASK], info["study"]
    axes = about["axes"]
    numbers = np.arange(gain_map.grid_size(info)).reshape([len(axis["values"]) for axis in axes])
    varying = [index for index, axis in enumerate(axes) if len(axis["values"]) > 1] or [0]
    nearest = [round(plots.position_on(axis["values"], axis["own"])) for axis in axes]
    text = (
        "The tail error is the 95th percentile of the largest error after the deadline. The settling time and the "
        "jitter are medians. If the study's own gains are outside an axis, their mark is drawn at the end of that "
        "axis."
    )
    if "situations" in study:
        text += " Each measure is shown for the situation in which it is worst."
    pairs = list(itertools.combinations(varying, min(len(varying), 2)))[:_MOST_FIGURES]
    for number, shown in enumerate(pairs, start=1):
        places = tuple(slice(None) if index in shown else place for index, place in enumerate(nearest))
        held = [f"{axis['given']} = {axis['values'][at]:.3g}" for axis, at in zip(axes, places) if isinstance(at, int)]
        draw = plots.maps if len(shown) == 2 else plots.curves
        shown_axes = [axes[index] for index in shown]
        figure = partial(draw, by_point.loc[numbers[places].ravel()], shown_axes, about["own_are"], study)
        title = f"Over {listed(axis['given'] for axis in shown_axes)}" + (f", at {listed(held)}" if held else "")
        yield Section(title, text, figure=NamedFigure("maps" if number == 1 else f"maps_{number}", figure))


def _best_section(info: JsonObject, by_point: pd.DataFrame, whole: pd.DataFrame) -> Section:
    own = gain_map.grid_size(info)
    best = by_point.iloc[:own].sort_values(["met", TAIL_ERROR], ascending=[False, True], kind="stable")
    shown = pd.concat([by_point.loc[[own]], best.head(_BEST_SHOWN)])
    values = np.array(info[TASK]["points"])[shown.index]
    columns = {
        "Gains": [info[TASK]["own_are"], *(f"point {number}" for number in shown.index[1:])],
        **{axis["given"]: [f"{value:.3g}" for value in own] for axis, own in zip(info[TASK]["axes"], values.T)},
        "Pass rate (%)": shown["pass_rate"].map(percent),
        "Tail error (points)": shown[TAIL_ERROR].map(points),
        "Settling time (s)": shown["median_settling_time_s"].map(seconds),
        "Jitter (points)": [significant(100 * jitter) for jitter in shown["median_jitter"]],
        "Outcome": np.where(shown["met"], "met", np.where(shown["stable"].fillna(True), "missed", "unstable")),
    }
    text = "The study's own gains, and then the points with the lowest tail error. gain_map.parquet has every point."
    return Section("The best points", text, pd.DataFrame(columns), name=TASK, numbers=whole)
