"""The parts of a task's page: an answer, and then sections with a text, a table and a figure.

A sweep's page does not use these records, because it has its own template.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pandas as pd

from socmc.support.caveat import Caveat
from socmc.verdict.requirements import Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DrawFigure: TypeAlias = Callable[[], "Figure"]
"""A function that draws one figure. Drawing is slow, so it is called only when the figure is needed."""
TableRow: TypeAlias = Mapping[Hashable, Any]
"""One row of a stored table, by column. Its columns may hold text, flags or numbers."""


class NamedFigure(NamedTuple):
    name: str
    """The name that users give to `socmc.report.figure`."""
    draw: DrawFigure


class Section(NamedTuple):
    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    """Its cells are text. The table of the first section is also printed in the terminal."""
    figure: NamedFigure | None = None
    command: str = ""
    """A command, or a part of one, that the reader can copy."""
    marks: pd.DataFrame | None = None
    """In the shape of the table: "holds" or "fails" for each cell after the first column, which gives it a colour."""
    name: str = ""
    """Of the table's files, when it is exported. By default it is made from the title."""
    numbers: pd.DataFrame | None = None
    """The stored table behind the text. If there is one, the CSV file has that."""


class Document(NamedTuple):
    answer: str
    conditions: Mapping[str, str]
    """What was run, by topic."""
    caveats: Sequence[Caveat]
    """The task's own caveats. Those of the study are added to them later."""
    notes: Sequence[str]
    sections: Sequence[Section]
    findings: Sequence[str] = ()
    """What the answer means in practice."""
    checks: Sequence[Check] = ()
    key: str = ""
    """For the terminal: how to read the first section's table."""
