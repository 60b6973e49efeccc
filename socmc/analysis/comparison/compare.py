"""Two or more runs side by side: which of their settings differ, and what got better or worse."""

import itertools
from collections.abc import Mapping
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.analysis.comparison.changes import EstimatorResults, MetricChange, changes
from socmc.analysis.comparison.names import named_by_differences
from socmc.analysis.comparison.pooled_pairs import pooled_pairs
from socmc.analysis.comparison.settings import differing_settings
from socmc.array_types import Json, JsonObject
from socmc.errors import InputError, wrong_type
from socmc.report.destination import Destination, Out, writes_in_out
from socmc.report.document import view_of
from socmc.results.collect import runs_below
from socmc.results.folder import RunFolder, as_folder
from socmc.results.memory import Run, RunSource, as_run, task_of
from socmc.results.multirun import failed_jobs
from socmc.results.statistics import ERROR
from socmc.results.summary import scores, stored_summary
from socmc.support.caveat import Caveat, stored_caveats
from socmc.support.text_files import printable
from socmc.verdict.reference import why_errors_are_unknown

_QUANTILE_LEVELS = np.linspace(0, 1, 201)
"""Each estimator's error is stored at these levels, for the figure of its distribution."""


class _Comparison(NamedTuple):
    summary: pd.DataFrame
    """The summaries of the sweeps and replays. The column `run` names the run of each row."""
    settings: pd.DataFrame
    """The settings in which the runs differ, with one row for each run and `key`. The `value` is text."""
    changes: pd.DataFrame
    """What changed against the first run, with one row for each later run, estimator, `metric` and any `situation`.

    A row has the value `before` and `after`, the 95% interval of the change from `low` to `high`, and whether the
    scenarios were `paired`. Its `outcome` is better, worse or same.
    """


class Comparison(_Comparison):
    """The result of `compare`. It is a named tuple, which a notebook can display."""

    pairs: pd.DataFrame
    """The mean difference between each two estimators, over all the runs.

    It is an attribute, not an entry of the tuple.
    """


@writes_in_out
def compare(runs: object, out: Out = None, *, record: Mapping[str, Json] | None = None) -> Comparison:
    """Compare each of several runs with the first.

    Tasks other than sweeps and replays are compared only by their answers and their settings. The jobs of a multirun
    are named by the settings in which they differ.

    Args:
        runs: A list of runs, a mapping from names to runs, or a folder that holds several runs. A run is a folder, or
            the result that a task returned.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        record: Further entries for `run.json`.

    Returns:
        The runs' summaries, the settings that differ, and what got better or worse.
    """
    missing: list[Caveat] = []
    by_name = _runs_by_name(runs, missing)
    descriptions = [_description(name, run) for name, run in by_name.items()]
    sweeps = _sweeps_among(by_name)
    _check_out_is_no_run(out, by_name)
    destination = Destination(out, "compare", {"runs": list(by_name)}, {}, record)

    comparison = Comparison(_summaries(sweeps), differing_settings(by_name), _changes_table(sweeps))
    comparison.pairs = pooled_pairs(sweeps)
    tables = {
        "pairs": comparison.pairs,
        "summaries": comparison.summary,
        "settings": comparison.settings,
        "changes": comparison.changes,
        "errors": _error_quantiles(sweeps),
    }
    if loads := _distinct_loads(by_name):
        tables["load"] = pd.concat(loads)
    return destination.publish(comparison, tables, runs=descriptions, **stored_caveats(missing, "missing_jobs"))


def _runs_by_name(runs: object, missing: list[Caveat]) -> dict[str, Run]:
    """`missing` gets a caveat for each job of a multirun that gave no run."""
    if isinstance(runs, Mapping):
        named = [(str(name), as_run(f"compare.runs.{name}", run)) for name, run in runs.items()]
    elif isinstance(runs, str | PathLike):
        named = _runs_in_entry(0, runs, missing)
    elif type(runs) is list or type(runs) is tuple:  # A named tuple is what one task returned, and no list of runs.
        named = [pair for index, entry in enumerate(runs) for pair in _runs_in_entry(index, entry, missing)]
    else:
        raise wrong_type("compare.runs", runs, "a list of runs")
    by_name = dict(named)
    if len(by_name) < len(named):
        raise InputError("compare.runs names a run twice.")
    if not isinstance(runs, Mapping):
        by_name = named_by_differences(by_name)
    if len(by_name) < 2:
        needed = "compare.runs needs two runs or more: 'compare.runs=[a,b]', or in Python compare([a, b])."
        raise InputError("\n".join([needed, *(caveat.text for caveat in missing)]))
    return by_name


def _runs_in_entry(index: int, entry: RunSource, missing: list[Caveat]) -> list[tuple[str, Run]]:
    """The runs in one entry of the list, each with its name. A folder may hold several runs."""
    if not isinstance(entry, str | PathLike):
        return [(f"run {index + 1}", as_run(f"compare.runs[{index}]", entry))]
    folder = as_folder(entry)
    try:
        if folder.holds_a_run():
            runs, failed = [folder], list(failed_jobs(folder.path).values())
        else:
            runs, failed = runs_below(folder.path)
    except InputError as error:
        raise InputError(f"compare.runs: {error}") from None
    missing += failed
    # An earlier comparison may lie among the jobs of a multirun.
    return [(printable(run.path.as_posix()), run) for run in runs if run is folder or task_of(run) != "compare"]


def _sweeps_among(runs: Mapping[str, Run]) -> dict[str, Run]:
    """The sweeps and replays. They must be either all of the runs or none of them."""
    sweeps = {name: run for name, run in runs.items() if task_of(run) is None}
    if sweeps and len(sweeps) < len(runs):
        other = next(name for name in runs if name not in sweeps)
        raise InputError(f"compare.runs: {other} is from task={task_of(runs[other])}, and cannot stand beside a sweep.")
    if len({"situations" in run.info()["study"] for run in sweeps.values()}) > 1:
        raise InputError(
            "compare.runs: a qualification cannot stand beside a sweep of one load. Give runs of one kind."
        )
    return sweeps


def _check_out_is_no_run(out: Out, runs: Mapping[str, Run]) -> None:
    folders = [run.path.resolve() for run in runs.values() if isinstance(run, RunFolder)]
    if out is not None and as_folder(out).path.resolve() in folders:
        raise InputError("out: that is one of the runs to compare. Give another folder.")


def _description(name: str, run: Run) -> JsonObject:
    """What the comparison stores about one run. Its report can then be written again without that run's folder."""
    view = view_of(run)
    study = run.info().get("study", {})
    return {
        "name": name,
        "folder": printable(run.path.as_posix()) if isinstance(run, RunFolder) else None,
        "answer": view.answer,
        "conditions": {topic: printable(text) for topic, text in view.conditions.items()},
        **stored_caveats(view.caveats),
        "band": study.get("band"),
        "deadline_s": study.get("deadline_s"),
        "not_judged": [] if task_of(run) else list(why_errors_are_unknown(study, stored_summary(run), view.caveats)),
    }


def _summaries(sweeps: Mapping[str, Run]) -> pd.DataFrame:
    if not sweeps:
        return pd.DataFrame()
    return pd.concat([stored_summary(run).assign(run=name) for name, run in sweeps.items()], ignore_index=True)


def _distinct_loads(runs: Mapping[str, Run]) -> list[pd.DataFrame]:
    """The table of each different load, under the name of the first run that has it."""
    loads: dict[str, pd.DataFrame] = {}
    for name, run in runs.items():
        if _has_one_load(run):
            table = run.read_table("load")[["time_s", "c_rate", "soc"]]
            if not any(table.equals(earlier) for earlier in loads.values()):
                loads[name] = table
    return [table.assign(load=index, name=name) for index, (name, table) in enumerate(loads.items())]


def _has_one_load(run: Run) -> bool:
    return run.has_table("load") and task_of(run) not in ("tune", "compare") and _situations(run) == [None]


def _labels(sweep: Run) -> list[str]:
    return sweep.info()["study"]["estimators"]


def _situations(run: Run) -> list[str | None]:
    """The names of those that have results. A run with one load has only None."""
    return list(stored_summary(run)["situation"].unique()) if "situations" in run.info().get("study", {}) else [None]


def _estimator_results(sweep: Run, label: str, situation: str | None = None) -> EstimatorResults:
    info = sweep.info()
    results = sweep.results().in_situation(situation) if situation else sweep.results()
    factors = [factor["name"] for factor in info["study"]["factors"]]
    first_draws = next(results.batches(label, ["scenario", *factors])).set_index("scenario")
    parts = []
    for part in results.batches(label, ["scenario", "status", "passed", ERROR, "rmse"]):
        columns = {"passed": part["passed"].to_numpy(), ERROR: scores(part, ERROR), "rmse": scores(part, "rmse")}
        parts.append(pd.DataFrame(columns, index=part["scenario"]))
    is_random = info["study"].get("random", True)
    return EstimatorResults(pd.concat(parts), first_draws, info["identity"].get("seed"), is_random)


def _changes_table(sweeps: Mapping[str, Run]) -> pd.DataFrame:
    rows = []
    names = list(sweeps)
    for name in names[1:]:
        baseline, later = sweeps[names[0]], sweeps[name]
        shared = [situation for situation in _situations(later) if situation in _situations(baseline)]
        for (baseline_label, label), situation in itertools.product(
            _matched_labels(_labels(baseline), _labels(later)), shared
        ):
            before = _estimator_results(baseline, baseline_label, situation)
            after = _estimator_results(later, label, situation)
            rows += [(name, label, baseline_label, *change, situation) for change in changes(before, after)]
    table = pd.DataFrame(rows, columns=["run", "estimator", "baseline_estimator", *MetricChange._fields, "situation"])
    return table if table["situation"].any() else table.drop(columns="situation")


def _matched_labels(in_baseline: list[str], in_later_run: list[str]) -> list[tuple[str, str]]:
    """The pairs of estimators to compare, which are those with the same label.

    If there are none and the baseline has only one estimator, every estimator of the later run is compared with that.
    """
    shared = [label for label in in_later_run if label in in_baseline]
    if not shared and len(in_baseline) == 1:
        return [(in_baseline[0], label) for label in in_later_run]
    return [(label, label) for label in shared]


def _error_quantiles(sweeps: Mapping[str, Run]) -> pd.DataFrame:
    rows = []
    for name, sweep in sweeps.items():
        for label in _labels(sweep):
            errors = np.quantile(_estimator_results(sweep, label).rows[ERROR], _QUANTILE_LEVELS, method="higher")
            rows += [(name, label, share, error) for share, error in zip(_QUANTILE_LEVELS, errors)]
    return pd.DataFrame(rows, columns=["run", "estimator", "share", "error"])
