"""The section that has all the estimators in one plot over time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.sections import NamedFigure, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OVERLAY = "overlay"


def overlay_sections(traces: pd.DataFrame | None, study: JsonObject, chosen: Sequence[str] = ()) -> Iterator[Section]:
    """It shows the first scenario that has a trace of every estimator, or of the `chosen` ones. There may be none."""
    labels = list(chosen or study["estimators"])
    if traces is None or len(labels) == 1 and not chosen:
        return
    traced = traces[traces["estimator"].isin(labels)].groupby("scenario")["estimator"].nunique()
    for scenario in traced.index[traced == len(labels)][:1]:
        text = f"Scenario {scenario}. To see another, run the same command with scenarios.only=N."
        draw = partial(_draw, traces[traces["scenario"] == scenario], labels, study)
        yield Section("All estimators in one scenario", text, figure=NamedFigure(OVERLAY, draw))


def _draw(traces: pd.DataFrame, labels: Sequence[str], study: JsonObject) -> "Figure":
    from socmc.report.plots.traces import overlay  # Matplotlib is slow to import.

    return overlay(traces, labels, study)
