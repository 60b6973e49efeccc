"""The colours, markers and dashes of the figures.

This module must not import Matplotlib, because the tables of a sweep's page use its colours too.
"""

import itertools
from collections.abc import Sequence
from typing import TypedDict


class LineStyle(TypedDict, total=False):
    """Keyword arguments for a line of Matplotlib."""

    color: str
    marker: str
    linestyle: str
    linewidth: float


BLACK = "#24292f"
GREY = "#aab1b9"
"""For a curve that another one is compared with, such as a measurement."""
DASHED_LINE = LineStyle(color=BLACK, linestyle="--", linewidth=0.8)
"""For a level that the curves are judged against, such as the band."""

# These are from the colour-blind-safe sets of Okabe and Ito and of Paul Tol. They are too many to distinguish by colour
# alone, so lines also differ in marker and dashes.
_COLOURS = {
    "ekf": "#0072b2",
    "luenberger": "#d55e00",
    "aesmo": "#009e73",
    "ukf": "#cc79a7",
    "pid": "#e69f00",
    "robust_ekf": "#56b4e9",
    "pi": "#882255",
    "coulomb": "#666666",
    "smo": "#999933",
    "srckf": "#332288",
    "adaptive_gain": "#44aa99",
    "asmo": "#cc6677",
    "aukf": "#117733",
    "joint_ekf": "#aa4499",
    "two_stage_ekf": "#997700",
    "enhanced_ekf": "#6699cc",
    "bank_ekf": "#000000",
    "particle": "#ee3377",
    "coulomb_ocv": "#994455",
}
_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", ":", "-.")


def colour(index: int) -> str:
    """The colour with this index, for a curve that is not an estimator's."""
    return list(_COLOURS.values())[index % len(_COLOURS)]


def dashes(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def _style_indices(labels: Sequence[str]) -> dict[str, int]:
    """A built-in estimator has the same index in every report. Other labels take the indices that are left."""
    names = list(_COLOURS)
    free = (index for index in itertools.count() if index >= len(names) or names[index] not in labels)
    return {label: names.index(label) if label in names else next(free) for label in labels}


def estimator_colours(labels: Sequence[str]) -> dict[str, str]:
    """The colour of each of a run's estimators."""
    return {label: colour(index) for label, index in _style_indices(labels).items()}


def estimator_line(label: str, labels: Sequence[str]) -> LineStyle:
    """The style of one of a run's estimators, for a panel that shows several of them."""
    index = _style_indices(labels)[label]
    marker = _MARKERS[index % len(_MARKERS)]
    return LineStyle(color=colour(index), marker=marker, linestyle=dashes(index // len(_MARKERS)))
