"""What every task shows while it runs: warnings, and a progress bar."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from socmc.array_types import JsonObject
from socmc.errors import SocmcWarning
from socmc.support.caveat import NotAsAsked, stored_caveats


class ShownWarnings:
    """The warnings so far."""

    def __init__(self) -> None:
        self.record: JsonObject = {"warnings": [], **stored_caveats([], "not_as_asked")}
        """Their entries of run.json. The lists grow in place, so a task that holds them gets later warnings too."""

    def add(self, warning: Warning | str) -> bool:
        """Returns whether the warning is new."""
        if str(warning) in self.record["warnings"]:
            return False
        self.record["warnings"].append(str(warning))
        if isinstance(warning, NotAsAsked):
            for name, entries in stored_caveats([warning.caveat], "not_as_asked").items():
                self.record[name] += entries
        return True


@contextmanager
def shown_warnings(console: Console) -> Iterator[ShownWarnings]:
    """Print each of socmc's warnings once, as it comes, and collect them."""
    shown = ShownWarnings()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, SocmcWarning):
            usual(message, category, *where)
        elif shown.add(message):
            console.print(f"Warning: {message}", style="yellow", markup=False, soft_wrap=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SocmcWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield shown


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
            millions = speed * steps_each / 1e6
            bar.update(task, rate=f"{millions:{',.1f' if millions >= 1 else '.2g'}} M steps/s")

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
