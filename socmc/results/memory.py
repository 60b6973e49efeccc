"""A run that is held in memory, and the way from whatever a user has in hand to its run."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa

from socmc.array_types import JsonObject
from socmc.errors import InputError, wrong_type
from socmc.results.folder import RunFolder, as_folder
from socmc.results.json_text import to_json
from socmc.results.reader import Results

RUN_ATTRIBUTE = "_socmc_run"
"""Under this name a task's result holds its run."""


class InMemory:
    """Reads as a `RunFolder` does. `path` is the folder that its commands name."""

    def __init__(self, info: JsonObject, tables: Mapping[str, pd.DataFrame], path: Path | None = None) -> None:
        self.path = path or Path("OUT")
        self._info = json.loads(to_json(info))
        self._tables = {name: table.reset_index(drop=True) for name, table in tables.items()}

    def info(self) -> JsonObject:
        return self._info

    def has_table(self, name: str) -> bool:
        return name in self._tables

    def read_table(self, name: str) -> pd.DataFrame:
        return self._tables[name].copy()

    def results(self) -> Results:
        return Results([pa.Table.from_pandas(self._tables["results"], preserve_index=False)])


Run = RunFolder | InMemory
RunSource: TypeAlias = object
"""What a user may have of a run: the path of its folder, or what `simulate`, `sweep` or another task returned."""


def as_run(key: str, source: RunSource) -> Run:
    """The run behind a folder, the result of a task, or rows that `simulate` returned."""
    if isinstance(source, InMemory):
        return source
    if isinstance(source, str | os.PathLike):
        return as_folder(source)
    if (run := getattr(source, RUN_ATTRIBUTE, None)) is not None:
        return run
    if isinstance(source, pd.DataFrame) and {"scenario", "estimator", "passed"} <= set(source):
        return _of_rows(key, source)
    raise wrong_type(key, source, "a run's folder, or what simulate, sweep or another task returned")


def _of_rows(key: str, rows: pd.DataFrame) -> InMemory:
    if "run" not in rows.attrs:
        raise InputError(f"{key}: these rows do not say which study they are of. Give the run's folder instead.")
    if rows.empty:
        raise InputError(f"{key}: there are no rows.")
    info = json.loads(rows.attrs["run"])
    if missing := [name for name in info["columns"] if name not in rows]:
        raise InputError(f"{key}: the column {missing[0]} is missing. Give the rows as simulate returned them.")
    if rows.duplicated(["scenario", "estimator"]).any():
        raise InputError(f"{key}: some scenarios are there twice, and would count as further evidence.")
    info["study"]["estimators"] = list(rows["estimator"].unique())
    return InMemory(info, {"results": rows})


def task_of(run: Run) -> str | None:
    """None for a sweep or a replay."""
    return run.info()["identity"].get("task")
