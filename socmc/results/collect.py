"""Reading runs back: one as its summary or its checks, or many as one table."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from socmc.array_types import Json
from socmc.errors import InputError, check_path, check_type
from socmc.results import kept_inputs
from socmc.results.folder import RunFolder
from socmc.results.manifest import MANIFEST
from socmc.results.memory import task_of
from socmc.results.multirun import failed_jobs, jobs_without_a_run
from socmc.results.ownership import MOVED_ASIDE
from socmc.results.summary import stored_summary
from socmc.support.caveat import Caveat, CaveatWarning
from socmc.support.text_files import printable
from socmc.support.wording import by_numbers

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def runs_below(root: Path) -> tuple[list[RunFolder], list[Caveat]]:
    """Every run in or below a folder, with numbered ones in the order of their numbers; and the jobs that gave none."""
    failed = failed_jobs(root)
    folders = [path.parent for path in root.rglob(MANIFEST) if not _is_inside_a_run(path.parent.relative_to(root))]
    runs = [RunFolder(path) for path in sorted(folders, key=by_numbers)]
    runs = [run for run in runs if run.location not in failed or _is_finished(run)]
    if not runs:
        texts = [caveat.text for caveat in failed.values()]
        raise InputError("\n".join([f"{root} holds no run{'' if texts else ' (no run.json in or below it)'}.", *texts]))
    return runs, [*failed.values(), *jobs_without_a_run(root, runs, list(failed))]


def _is_finished(run: RunFolder) -> bool:
    return task_of(run) not in (None, "gain_map") or "timings" in run.info()


def _is_inside_a_run(folder: Path) -> bool:
    return any(name.startswith(".socmc-") or name in (kept_inputs.FOLDER, MOVED_ASIDE) for name in folder.parts)


def load_runs(path: Paths, table: str = "results") -> pd.DataFrame:
    """Read the same table from many runs, and join the tables into one.

    A warning names each job of a multirun that gave no run.

    Args:
        path: A folder, or a list of folders. Every run in or below them is read.
        table: The name of the table, such as `results` or `summary`.

    Returns:
        The joined table. The column `run` names each row's folder: relative to `path`, or as the list gives it. Each
        setting on a run's command line gets a column too. If the table already has a column of that name, the new one
        gets the suffix `_override`.
    """
    check_type("table", table, str)
    several = isinstance(path, list | tuple)
    if several and not path:
        raise InputError("path: the list of runs is empty.")
    frames = []
    for entry in path if isinstance(path, list | tuple) else [path]:
        root = check_path("path", entry)
        runs, missing = runs_below(root)
        for caveat in missing:
            warnings.warn(CaveatWarning(caveat), stacklevel=2)
        for folder in runs:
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
    frame = stored_summary(folder) if table == "summary" and not task_of(folder) else folder.read_table(table)
    overrides = {f"{key}_override" if key in frame else key: value for key, value in info.get("overrides", {}).items()}
    return frame.assign(**{key: _as_cell(value) for key, value in {"run": name, **overrides}.items()})


def _as_cell(value: Json) -> Json:
    return printable(value) if isinstance(value, str) else value
