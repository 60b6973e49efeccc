"""The summary that the terminal shows at the end of a run."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from socmc.errors import check_type
from socmc.report.document import view_of
from socmc.results import RunFolder
from socmc.results.memory import Run, RunSource, as_run
from socmc.support.wording import listed
from socmc.verdict.situations.failures import Failure
from socmc.verdict.view import View

_FAILURES_SHOWN = 3
"""Of each estimator, the worst. All ten would push the matrix off the screen."""


def print_summary(folder: RunSource, console: Console | None = None) -> None:
    """Print the summary that the command prints: what was run, the verdict, the caveats and the main table.

    Args:
        folder: The run: its folder (a path or a `RunFolder`), or what its task returned.
        console: The Rich console to print on. With None, the summary goes to standard output.
    """
    run = as_run("folder", folder)
    console = check_type("console", console or Console(highlight=False), Console)
    print_view(run, view_of(run), console)


def print_view(run: Run, view: View, console: Console) -> None:
    print_conditions(view.conditions, console)
    console.print(Text(f"\n{view.answer}", style="bold"))
    for finding in view.findings:
        console.print(Text(finding))
    for caveat in view.caveats:
        console.print(Text(f"Caveat: {caveat.text}", style="yellow"))
    if view.table is not None:
        console.print("", table_of(view.table), sep="\n")
    console.print(Text(f"{view.key}\n" if view.key else "", style="dim"))
    _print_failures(view.failures, console)
    for note in view.notes:
        console.print(Text(note), soft_wrap="Reproduce: " in note)  # A command must stay on one line.
    for line in view.requirement_lines():
        console.print(Text(line, style="bold green" if view.met else "bold red"))
    if isinstance(run, RunFolder):
        console.print(Text(f"Report: {run.path / 'report.html'}"), soft_wrap=True)


def _print_failures(failures: Sequence[Failure], console: Console) -> None:
    for label, group in groupby(failures, key=lambda failure: failure.estimator):
        own = list(group)
        for failure in own[:_FAILURES_SHOWN]:
            console.print(Text.assemble((f"{failure.situation}: ", "bold"), failure.text))
            console.print(Text(f"Reproduce: {failure.command}\n" if failure.command else ""), soft_wrap=True)
        if others := [failure.situation for failure in own[_FAILURES_SHOWN:]]:
            console.print(Text(f"The report also says where {label} fails in {listed(others)}.\n"))


def print_conditions(conditions: Mapping[str, str], console: Console) -> None:
    console.print()
    for topic, text in conditions.items():
        console.print(Text.assemble((f"{topic}: ", "bold"), text))


def table_of(rows: pd.DataFrame) -> Table:
    """The rows as a table for the terminal. The first column is aligned left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(rows):
        table.add_column(Text(str(heading)), justify="left" if index == 0 else "right", overflow="fold")
    for row in rows.itertuples(index=False):
        table.add_row(*(Text(str(cell)) for cell in row))
    return table
