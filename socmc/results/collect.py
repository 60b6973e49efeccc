"""Reading runs back: one as its summary or its checks, or many as one table."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from socmc.errors import InputError, check_path, check_type
from socmc.results.folder import RunFolder
from socmc.results.memory import task_of
from socmc.support.wording import by_numbers

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def runs_below(root: Path) -> list[RunFolder]:
    """Every run in or below a folder, with numbered ones in the order of their numbers."""
    folders = [manifest.parent for manifest in root.rglob("run.json")]
    if not folders:
        raise InputError(f"{root} holds no run (no run.json in or below it).")
    folders.sort(key=by_numbers)
    return list(map(RunFolder, folders))


def load_runs(path: Paths, table: str = "results") -> pd.DataFrame:
    """One table of every run in or below a folder or a list of folders, with a column for each override.

    `run` is the run's folder: below the one given, or as the list has it. An override that has the name of a column
    gets the suffix `_override`.
    """
    check_type("table", table, str)
    several = isinstance(path, list | tuple)
    if several and not path:
        raise InputError("path: the list of runs is empty.")
    frames = []
    for entry in path if isinstance(path, list | tuple) else [path]:
        root = check_path("path", entry)
        for folder in runs_below(root):
            name = folder.path if several else folder.path.relative_to(root)
            frames.append(_with_overrides(folder, table, name.as_posix()))
    return pd.concat(frames, ignore_index=True)


def _with_overrides(folder: RunFolder, table: str, name: str) -> pd.DataFrame:
    info = folder.info()
    of_scenarios = table == "results" and not task_of(folder)
    if of_scenarios and folder.gaps(info["study"]["scenarios"]):
        raise InputError(f"{folder.path} is incomplete. Finish it, or read its results with pandas.read_parquet.")
    if not of_scenarios and not folder.has_table(table):
        tables = ", ".join(sorted(path.stem for path in folder.path.glob("*.parquet"))) or "none"
        raise InputError(f"table: {folder.path} has no table '{table}'. It has: {tables}.")
    frame = folder.read_table(table)
    overrides = {f"{key}_override" if key in frame else key: value for key, value in info.get("overrides", {}).items()}
    return frame.assign(run=name, **overrides)
