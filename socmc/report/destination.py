"""Where a task that is not a sweep leaves its tables, files and report."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeVar

import jax
import pandas as pd

from socmc.array_types import Json
from socmc.errors import wrong_type
from socmc.report import write_report
from socmc.report.document import has_report, view_of
from socmc.results.folder import as_folder
from socmc.results.memory import InMemory
from socmc.study.stored_form import stored_form
from socmc.support import provenance
from socmc.support.caveat import stored_caveats
from socmc.verdict.description import Description
from socmc.verdict.view import displayed

T = TypeVar("T")
Out = str | PathLike[str] | None
"""A path, a `RunFolder`, or None to write nothing."""
Progress = Callable[[int, int], None]
"""A function that is called with how much of the work is done, and with how much there is."""


def silent(done: int, total: int) -> None:
    """Takes the place of a function that shows progress."""


def check_hooks(progress: object, record: object) -> None:
    if not callable(progress):
        raise wrong_type("progress", progress, "a function of how much is done, and of how much")
    if not isinstance(record, Mapping | None):
        raise wrong_type("record", record, "a mapping")


class Destination:
    """Made before the work starts, so that an unusable `out` is refused at once. With no `out`, nothing is written."""

    def __init__(
        self,
        out: Out,
        task: str,
        settings: Mapping[str, Json],
        files: Iterable[str | Path],
        record: Mapping[str, Json] | None,
        progress: Progress = silent,
    ) -> None:
        check_hooks(progress, record)
        self._began = time.perf_counter()
        self._folder = None if out is None else as_folder(out)
        record, hashes = record or {}, provenance.file_hashes(files) if self._folder else {}
        self._identity = {"task": task, **stored_form(settings), "files": hashes}
        self._info = {"title": task, "config": stored_form(settings), "date": provenance.now(), **record}
        self._info["inputs"] = record.get("inputs", {}) | hashes
        if self._folder:
            self._folder.check(self._identity, self._info["inputs"])

    def publish(
        self,
        result: T,
        tables: Mapping[str, pd.DataFrame],
        texts: Mapping[str, str] | None = None,
        *,
        description: Description | None = None,
        **info: Json,
    ) -> T:
        """Store the tables as Parquet, the texts under their names, and `info` in run.json.

        Returns `result`, which a notebook then shows as the head of the report.
        """
        texts = texts or {}
        if description:
            tables = {**tables, "load": description.load_table()}
            info = {"study": description.stored(), **info}
        info = self._info | stored_form(info) | provenance.devices(jax.local_devices()) | provenance.versions()
        info["timings"] = {"task_s": time.perf_counter() - self._began}
        info["outputs"] = [*texts, *(f"{name}.parquet" for name in tables)]
        run = InMemory({"identity": self._identity, **info}, tables, self._folder.path if self._folder else None)
        if self._folder:
            self._folder.claim(self._identity, info | (stored_caveats(view_of(run).caveats) if has_report(run) else {}))
            for name, text in texts.items():
                self._folder.write_text(name, text)
            for name, table in tables.items():
                self._folder.write_table(name, table)
        if not has_report(run):
            return result
        if self._folder:
            write_report(self._folder)
        return displayed(result, partial(view_of, run), run)
