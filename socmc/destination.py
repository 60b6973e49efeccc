"""Where a task that is not a sweep leaves its tables, files and report."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from socmc import provenance
from socmc.report import write_report
from socmc.results import RunFolder

Progress = Callable[[int, int], None]
"""Hears how much of the work is done, and of how much."""


def silent(done: int, total: int) -> None:
    """The progress that tells nobody."""


class Destination:
    """Made before the work starts, so that an unusable `out` is refused at once. With no `out`, nothing is written."""

    def __init__(
        self,
        out: str | Path | None,
        task: str,
        settings: Mapping[str, Any],
        files: Iterable[str | Path],
        record: Mapping[str, Any] | None,
    ) -> None:
        self._folder, self._began = None if out is None else RunFolder(out), time.perf_counter()
        if self._folder:
            record, hashes = record or {}, provenance.file_hashes(files)
            self._identity = {"task": task, **provenance.plain(settings), "files": hashes}
            self._info = {"title": task, "config": provenance.plain(settings), **record}
            self._info["inputs"] = record.get("inputs", {}) | hashes
            self._folder.check(self._identity)

    def publish(
        self,
        tables: Mapping[str, pd.DataFrame],
        texts: Mapping[str, str] | None = None,
        *,
        report: bool = True,
        **info: Any,
    ) -> None:
        """Store the tables as Parquet, the texts under their names, and `info` in run.json."""
        if not self._folder:
            return
        timings = {"task_s": time.perf_counter() - self._began}
        software = provenance.devices(jax.local_devices()) | provenance.versions()
        self._folder.claim(self._identity, {**self._info, **provenance.plain(info), "timings": timings, **software})
        for name, text in (texts or {}).items():
            self._folder.write_text(name, text)
        for name, table in tables.items():
            self._folder.write_table(name, table)
        if report:
            write_report(self._folder)
