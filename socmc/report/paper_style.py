"""How figures look in a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from socmc.errors import check_number

FORMATS = ("pdf", "svg")
_WIDTHS_IN = (2.5, 20.0)
"""No journal's column is narrower. A larger number is more likely in millimetres."""


@dataclass(frozen=True, kw_only=True)
class PaperStyle:
    """How exported figures look in a paper. The fields are the config keys under `report`."""

    width_in: float = 3.5
    """The width of the figures in inches, from 2.5 to 20. Include them in your paper at this width, so that their text
    keeps its size."""
    style: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None
    """One Matplotlib style or a list of them, by name or as files. They are applied on top of your own Matplotlib
    settings, so your `matplotlibrc` applies in any case. None adds no style. Text is 8 pt unless you set a size."""
    lines: Mapping[str, Mapping[str, Any]] | None = None
    """Your own `color`, `linestyle`, `marker` or `linewidth` for some estimators, by label, as in
    `'report.lines={mine:{color:red,linestyle:dashed}}'`. Labels that the run does not have are ignored. With None,
    each estimator's look follows from its label, and so is the same in every figure."""
    overlay: Sequence[str] | None = None
    """The labels of the estimators in the figure `overlay`, which shows them in one plot over time. None means all
    estimators. The figure shows the first scenario, or the scenario that `scenarios.only` chose."""

    def __post_init__(self) -> None:
        check_number("report.width_in", self.width_in, at_least=_WIDTHS_IN[0], at_most=_WIDTHS_IN[1])
        if self.style is not None or self.lines is not None:
            from socmc.report.plots import for_paper  # Matplotlib is slow to import.

            for_paper.check_styles(self.style)
            for_paper.check_lines(self.lines)
