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
    """The fields are keys under `report.`."""

    width_in: float = 3.5
    style: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None
    """Matplotlib's styles, by name or as files. They are laid over the settings that are in force."""
    lines: Mapping[str, Mapping[str, Any]] | None = None
    """The `color`, `linestyle`, `marker` or `linewidth` of some estimators, by label. A run need not have them all."""
    overlay: Sequence[str] | None = None
    """The labels of the estimators in the figure `overlay`. By default it has all."""

    def __post_init__(self) -> None:
        check_number("report.width_in", self.width_in, at_least=_WIDTHS_IN[0], at_most=_WIDTHS_IN[1])
        if self.style is not None or self.lines is not None:
            from socmc.report.plots import for_paper  # Matplotlib is slow to import.

            for_paper.check_styles(self.style)
            for_paper.check_lines(self.lines)
