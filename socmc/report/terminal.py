"""The table that ends a run in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from socmc.report import wording
from socmc.report.document import Document, document_of
from socmc.results import RunFolder
from socmc.results.summary import ERROR

_LEVELS = ("median", "p95", "p99", "worst")


def print_summary(folder: RunFolder, console: Console) -> None:
    """Print the run's answer, its main table, and the report's path."""
    document = document_of(folder)
    if document:
        _print_document(document, console)
    else:
        _print_sweep(folder, console)
    console.print(Text(f"Report: {folder.path / 'report.html'}"), soft_wrap=True)


def _print_document(document: Document, console: Console) -> None:
    console.print(Text(f"\n{document.answer}\n", style="bold"))
    if (rows := document.sections[0].table) is not None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for place, heading in enumerate(rows):
            table.add_column(Text(heading), justify="right" if place else "left", overflow="fold")
        for row in rows.itertuples(index=False):
            table.add_row(*(Text(str(cell)) for cell in row))
        console.print(table, "")
    for note in document.notes:
        console.print(Text(note, style="yellow"))


def _print_sweep(folder: RunFolder, console: Console) -> None:
    study, summary = folder.info()["study"], folder.read_table("summary")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("estimator", overflow="fold")
    for heading in ("pass %", "95% CI", *_LEVELS, "conv. s"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in summary.to_dict("records"):
        table.add_row(
            Text(row["estimator"]),
            Text(wording.percent(row["pass_rate"]), style="red" if row["failed"] else "green"),
            f"{wording.percent(row['pass_low'])}-{wording.percent(row['pass_high'])}",
            *(wording.points(row[f"{level}_{ERROR}"]) for level in _LEVELS),
            wording.seconds(row["median_convergence_time_s"]),
        )
    console.print(Text(f"\n{wording.verdict(study, summary)}\n", style="bold"))
    console.print(table)
    console.print(
        Text("Errors: largest after the deadline, in % SOC. conv.: median time into the band.\n", style="dim")
    )
    diverged = [
        f"{label} diverged in {wording.counted(count, 'scenario')}, counted as infinite error."
        for label, count in zip(summary["estimator"], summary["diverged"])
        if count
    ]
    for note in (*wording.caveats(study, summary), *wording.missing_shards(folder), *diverged):
        console.print(Text(note, style="yellow"))
