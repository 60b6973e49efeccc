"""Two or more runs side by side: what differs in their settings, and what got better or worse."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socmc.analysis.changes import Outcomes, changes
from socmc.analysis.settings import differing_settings
from socmc.errors import InputError, wrong_type
from socmc.report.destination import Destination, Out
from socmc.report.document import view_of
from socmc.results.collect import runs_below
from socmc.results.folder import RunFolder, as_folder
from socmc.results.memory import Run, as_run, task_of
from socmc.results.summary import ERROR, scores, stored_summary
from socmc.support.caveat import stored_caveats

_SHARES = np.linspace(0, 1, 201)
"""At which each run's distribution is stored for the figure."""
_CHANGE_COLUMNS = [
    "run", "estimator", "baseline_estimator", "paired", "metric", "before", "after", "low", "high", "outcome",
    "newly_failing", "newly_passing",
]  # fmt: skip


class _Comparison(NamedTuple):
    summary: pd.DataFrame
    """The summaries of the sweeps and replays, with a column `run`."""
    settings: pd.DataFrame
    """A row per run and `key` at which any of the runs differ, with its `value` as text."""
    changes: pd.DataFrame
    """A row per later run, estimator and `metric`: its value `before` and `after`, the 95% interval `low` to `high` of
    the change, whether scenarios were `paired`, and the `outcome`: better, worse or same."""


class Comparison(_Comparison):
    """A named tuple that a notebook can show as its answer."""


def compare(runs: Any, out: Out = None, *, record: Mapping[str, Any] | None = None) -> Comparison:
    """Compare each run with the first. A run is a folder, or what a task returned.

    `runs` is a list, a mapping by name, or a folder that holds several. Other tasks than sweeps and replays are
    compared by their answers and settings alone.
    """
    named = _named(runs)
    views = {name: view_of(run) for name, run in named.items()}
    sweeps = {name: run for name, run in named.items() if task_of(run) is None}
    if sweeps and len(sweeps) < len(named):
        other = next(name for name in named if name not in sweeps)
        raise InputError(
            f"compare.runs: {other} is from task={task_of(named[other])}, and cannot stand beside a sweep."
        )
    folders = [run.path.resolve() for run in named.values() if isinstance(run, RunFolder)]
    if out is not None and as_folder(out).path.resolve() in folders:
        raise InputError("out: that is one of the runs to compare. Give another folder.")
    destination = Destination(out, "compare", {"runs": list(named)}, (), record)

    summaries = [stored_summary(run).assign(run=name) for name, run in sweeps.items()]
    found = Comparison(
        pd.concat(summaries, ignore_index=True) if sweeps else pd.DataFrame(),
        differing_settings(named),
        pd.DataFrame(_changes(sweeps), columns=_CHANGE_COLUMNS),
    )
    tables = {"summaries": found.summary, "settings": found.settings, "changes": found.changes}
    tables["errors"] = pd.DataFrame(_distributions(sweeps), columns=["run", "estimator", "share", "error"])
    if loads := _loads(named):
        tables["load"] = pd.concat(loads)
    described = [
        {"name": name, "answer": view.answer, "conditions": view.conditions, **stored_caveats(view.caveats)}
        | {key: named[name].info().get("study", {}).get(key) for key in ("band", "deadline_s")}
        for name, view in views.items()
    ]
    return destination.publish(found, tables, runs=described)


def _named(runs: Any) -> dict[str, Run]:
    if isinstance(runs, Mapping):
        named = [(str(name), as_run(f"compare.runs.{name}", run)) for name, run in runs.items()]
    elif isinstance(runs, str | PathLike) or type(runs) in (list, tuple):
        entries = [runs] if isinstance(runs, str | PathLike) else runs
        named = [pair for place, entry in enumerate(entries) for pair in _runs_in(place, entry)]
    else:
        raise wrong_type("compare.runs", runs, "a list of runs")
    if len(dict(named)) < len(named):
        raise InputError("compare.runs names a run twice.")
    if len(named) < 2:
        raise InputError("compare.runs needs two runs or more: compare.runs=[a,b], or in Python compare([a, b]).")
    return dict(named)


def _runs_in(place: int, entry: Any) -> Sequence[tuple[str, Run]]:
    if not isinstance(entry, str | PathLike):
        return [(f"run {place + 1}", as_run(f"compare.runs[{place}]", entry))]
    folder = as_folder(entry)
    try:
        found = [folder] if folder.holds_a_run() else runs_below(folder.path)
    except InputError as error:
        raise InputError(f"compare.runs: {error}") from None
    # An earlier comparison may lie among the jobs of a multirun.
    return [(run.path.as_posix(), run) for run in found if run is folder or task_of(run) != "compare"]


def _loads(runs: Mapping[str, Run]) -> list[pd.DataFrame]:
    """Each different load once, under the name of the first run that has it."""
    loads: dict[str, pd.DataFrame] = {}
    for name, run in runs.items():
        table = run.read_table("load")[["time_s", "c_rate", "soc"]] if _has_one_load(run) else None
        if table is not None and not any(map(table.equals, loads.values())):
            loads[name] = table
    return [table.assign(load=place, name=name) for place, (name, table) in enumerate(loads.items())]


def _has_one_load(run: Run) -> bool:
    return run.has_table("load") and task_of(run) not in ("tune", "compare")


def _outcomes(run: Run, label: str) -> Outcomes:
    study = run.info()["study"]
    factors = [factor["name"] for factor in study["factors"]]
    first = next(run.results().batches(label, ["scenario", *factors])).set_index("scenario")
    batches = run.results().batches(label, ["scenario", "status", "passed", ERROR, "rmse"])
    rows = pd.concat(
        pd.DataFrame(
            {"passed": part["passed"].to_numpy(), ERROR: scores(part, ERROR), "rmse": scores(part, "rmse")},
            index=part["scenario"],
        )
        for part in batches
    )
    return Outcomes(rows, first, run.info()["identity"].get("seed"), study.get("random", True))


def _changes(sweeps: Mapping[str, Run]) -> Iterator[dict[str, Any]]:
    if not sweeps:
        return
    (_, baseline), *later = sweeps.items()
    for name, run in later:
        for before, after in _matched(*(each.info()["study"]["estimators"] for each in (baseline, run))):
            for change in changes(_outcomes(baseline, before), _outcomes(run, after)):
                yield {"run": name, "estimator": after, "baseline_estimator": before, **change}


def _matched(before: list[str], after: list[str]) -> list[tuple[str, str]]:
    """By label. If none is shared and the first run has but one estimator, that is everyone's baseline."""
    shared = [(label, label) for label in after if label in before]
    return [(before[0], label) for label in after] if not shared and len(before) == 1 else shared


def _distributions(sweeps: Mapping[str, Run]) -> Iterator[tuple[str, str, float, float]]:
    for name, run in sweeps.items():
        for label in run.info()["study"]["estimators"]:
            errors = np.quantile(_outcomes(run, label).rows[ERROR], _SHARES, method="higher")
            yield from ((name, label, share, error) for share, error in zip(_SHARES, errors))
