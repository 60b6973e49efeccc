"""Where a task that is not a sweep stores its tables, its files and its report."""

import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial, wraps
from os import PathLike
from typing import ParamSpec, TypeVar

import pandas as pd

from socmc.array_types import Json, JsonObject
from socmc.engine.devices import Engine
from socmc.errors import wrong_type
from socmc.report.document import has_report, view_of
from socmc.report.html_file import write_report
from socmc.results.folder import as_folder
from socmc.results.kept_inputs import KeptInputs
from socmc.results.memory import InMemory
from socmc.results.shard import Shard
from socmc.study.own_code import code_identity
from socmc.study.stored_form import stored_form
from socmc.support import provenance
from socmc.support.caveat import stored_caveats
from socmc.verdict.description import Description
from socmc.verdict.junit import write_junit
from socmc.verdict.view import displayed

T = TypeVar("T")
P = ParamSpec("P")
Out = str | PathLike[str] | None
"""A path, a `RunFolder`, or None to write nothing."""
Progress = Callable[[int, int], None]
"""A function that is called with how much of the work is done, and with how much there is."""


def silent(done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def check_hooks(progress: object, record: object) -> None:
    """Check the arguments `progress` and `record`, which the functions of all tasks have."""
    if not callable(progress):
        raise wrong_type("progress", progress, "a function of how much is done, and of how much")
    if not isinstance(record, Mapping | None):
        raise wrong_type("record", record, "a mapping")


def writes_in_out(task: Callable[P, T]) -> Callable[P, T]:
    """For a task's function. Once its `Destination` has reserved the folder `out`, that lasts until the task ends."""
    signature = inspect.signature(task)

    @wraps(task)
    def with_folder(*args: P.args, **kwargs: P.kwargs) -> T:
        bound = signature.bind(*args, **kwargs)
        if bound.arguments.get("out") is None:
            return task(*args, **kwargs)
        folder = bound.arguments["out"] = as_folder(bound.arguments["out"])
        with folder.in_use():
            return task(*bound.args, **bound.kwargs)

    return with_folder


def identity_of_code(settings: object, hashes: provenance.FileHashes) -> JsonObject:
    """The entries of an identity that are about files, and about the user's own code."""
    code = code_identity(settings)
    return {"files": hashes, **({"code": code} if code else {})}


class Destination:
    """A task makes this before it starts to work, so that an `out` that cannot be used is refused at once.

    The run's identity is made from `task`, `settings` and the hashes of the input `files`. `record` holds further
    entries for run.json. `delivers` names the files for which a long task would be refused at its end.
    If `out` is None, nothing is written.
    """

    def __init__(
        self,
        out: Out,
        task: str,
        settings: Mapping[str, Json],
        files: provenance.FileHashes,
        record: Mapping[str, Json] | None,
        progress: Progress = silent,
        delivers: Iterable[str] = (),
        shard: Shard | None = None,
    ) -> None:
        check_hooks(progress, record)
        self._start_time = time.perf_counter()
        self.folder = None if out is None else as_folder(out)
        record = record or {}
        hashes = provenance.hashes_for_a_run(files) if self.folder else {}
        self.identity = {"task": task, **stored_form(settings), **identity_of_code(settings, hashes)}
        self._info = {"title": task, "config": stored_form(settings), "date": provenance.now(), **record}
        self._info["inputs"] = record.get("inputs", {}) | hashes
        if self.folder:
            self.folder.reserve(self.identity, self._info["inputs"], shard or Shard())
            self.folder.check_may_write(delivers)
            self._kept = KeptInputs(self._info["inputs"])

    def forget_outcome(self) -> None:
        """An earlier run's junit.xml must not outlive a run that is then killed."""
        if self.folder and self.folder.holds_a_run():
            self.folder.remove("junit.xml")

    def publish(
        self,
        result: T,
        tables: Mapping[str, pd.DataFrame],
        texts: Mapping[str, str] | None = None,
        *,
        description: Description | None = None,
        **info: Json,
    ) -> T:
        """Store the tables as Parquet, the texts under their names, and `info` in run.json. Then write the report.

        Returns `result`, which a notebook then shows as the head of the report.
        """
        texts = texts or {}
        if description:
            tables = {**tables, "load": description.load_table()}
            info = {"study": description.stored(), **info}
        info = self._info | stored_form(info) | provenance.devices(Engine().chosen_devices()) | provenance.versions()
        info["timings"] = {"task_s": time.perf_counter() - self._start_time}
        info["outputs"] = [*texts, *(f"{name}.parquet" for name in tables)]
        run = InMemory({"identity": self.identity, **info}, tables, self.folder.path if self.folder else None)
        self._write(run, info, tables, texts)
        return displayed(result, partial(view_of, run), run) if has_report(run) else result

    def _write(
        self, run: InMemory, info: JsonObject, tables: Mapping[str, pd.DataFrame], texts: Mapping[str, str]
    ) -> None:
        if not self.folder:
            return
        view = view_of(run) if has_report(run) else None
        caveats = stored_caveats(view.caveats) if view else {}
        with self.folder.replacing_run():
            self.folder.claim(self.identity, info | caveats | self._kept.record())
            self._kept.store(self.folder)
            for name, text in texts.items():
                self.folder.write_text(name, text)
            for name, table in tables.items():
                self.folder.write_table(name, table)
            if view and view.checks:
                write_junit(self.folder, info["title"], view)
            if view:
                write_report(self.folder)
