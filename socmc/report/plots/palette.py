"""The colours, markers and dashes of the figures.

This module must not import Matplotlib, because the tables of a sweep's page use its colours too.
"""

import zlib
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any, TypedDict


class LineStyle(TypedDict, total=False):
    """Keyword arguments for a line of Matplotlib."""

    color: str
    marker: str
    linestyle: Any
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
_COLOURS_OF_OTHERS = (
    "#7b2ff7", "#00a000", "#e8112d", "#00b5c8", "#8c510a", "#f032e6", "#1f3fff", "#7cb518", "#ff7f50", "#005f5f",
    "#b58bff",
)  # fmt: skip
"""For labels of the user's. No built-in estimator has one of these."""
_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

chosen_lines: ContextVar[Mapping[str, LineStyle] | None] = ContextVar("chosen_lines", default=None)
"""What the user has chosen for some labels, while figures are drawn for a paper."""


def colour(index: int) -> str:
    """The colour with this index, for a curve that is not an estimator's."""
    return list(_COLOURS.values())[index % len(_COLOURS)]


def dashes(index: int) -> Any:
    return _DASHES[index % len(_DASHES)]


def estimator_lines(labels: Sequence[str]) -> dict[str, LineStyle]:
    """The style of each of a run's estimators. It follows from the label, so it is the same in every run.

    Only if two labels of one run would have the same colour does the later one in the alphabet take another.
    """
    lines = {label: _line(own, index) for index, (label, own) in enumerate(_COLOURS.items())}
    hashes = {label: zlib.crc32(label.encode(errors="replace")) for label in sorted(labels) if label not in _COLOURS}
    wanted = {label: _COLOURS_OF_OTHERS[number % len(_COLOURS_OF_OTHERS)] for label, number in hashes.items()}
    free = [each for each in _COLOURS_OF_OTHERS if each not in wanted.values()]
    taken = set()
    for label, own in wanted.items():
        lines[label] = _line(free.pop(0) if own in taken and free else own, hashes[label])
        taken.add(own)
    chosen = chosen_lines.get() or {}
    return {label: lines[label] | chosen.get(label, LineStyle()) for label in labels}


def _line(own_colour: str, index: int) -> LineStyle:
    return LineStyle(color=own_colour, marker=_MARKERS[index % len(_MARKERS)], linestyle=dashes(index))


def estimator_line(label: str, labels: Sequence[str]) -> LineStyle:
    """The style of one of a run's estimators."""
    return estimator_lines(labels)[label]


def without_markers(line: LineStyle) -> LineStyle:
    """For a panel that has no other estimator."""
    return line | LineStyle(marker="")


def estimator_colours(labels: Sequence[str]) -> dict[str, str]:
    return {label: line["color"] for label, line in estimator_lines(labels).items()}
