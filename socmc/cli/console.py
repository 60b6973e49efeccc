"""What every task shows while it runs: warnings, and a progress bar."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from socmc.errors import SocmcWarning


@contextmanager
def shown_warnings(console: Console) -> Iterator[list[str]]:
    """Print each of socmc's warnings once, as it comes, and collect them in the list yielded."""
    notes: list[str] = []
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, SocmcWarning):
            usual(message, category, *where)
        elif str(message) not in notes:
            notes.append(str(message))
            console.print(f"Warning: {message}", style="yellow", markup=False)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SocmcWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield notes


@contextmanager
def progress_bar(console: Console, doing: str, steps_each: int = 0) -> Iterator[Callable[[int, int], None]]:
    """With `steps_each`, the estimator steps in a unit of progress, the bar also shows their rate."""
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[rate]}"))
    bar = Progress(*columns, TimeRemainingColumn(), console=console, speed_estimate_period=600)
    task = bar.add_task(doing, rate="")

    def update(done: int, total: int) -> None:
        if not bar.live.is_started:
            bar.reset(task, completed=done, total=total)
            bar.start()
        bar.update(task, completed=done)
        if steps_each and (speed := bar.tasks[0].speed):
            bar.update(task, rate=f"{speed * steps_each / 1e6:,.1f} M steps/s")

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
