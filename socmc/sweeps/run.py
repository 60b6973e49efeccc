"""Running a study: in memory, or streamed to a folder with its summary and report."""

import time
import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, as_engine
from socmc.engine.tables import chunk_tables
from socmc.engine.traces import Tracer
from socmc.errors import InputError, SocmcWarning, check_count, check_name, check_type
from socmc.export.costs import pack_costs
from socmc.report import write_report
from socmc.report.destination import Progress, check_hooks, silent
from socmc.results import RunFolder, Shard
from socmc.results.folder import Results, as_folder
from socmc.results.memory import as_run
from socmc.results.records import to_json
from socmc.results.summary import summary_of
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.study.stored_form import stored_form
from socmc.support import provenance
from socmc.sweeps.foreign_output import store_accounts, warn_of_halt
from socmc.sweeps.resume import LOG_READING, as_begun, mixed_readings
from socmc.verdict.caveats.steps import outcome_columns
from socmc.verdict.description import Briefing
from socmc.verdict.findings import INCOMPLETE
from socmc.verdict.judge import summarize
from socmc.verdict.junit import to_junit
from socmc.verdict.requirements import checked_limits
from socmc.verdict.view import View, displayed, sweep_view

_ENVELOPE_SCENARIOS, _ENVELOPE_POINTS, _WORST_POINTS = 128, 500, 50_000


def simulate(study: Study, engine: Engine | None = None) -> pd.DataFrame:
    """One row per scenario and estimator. Nothing is written; `summarize` gives the verdict and its caveats."""
    check_type("study", study, Study)
    warn_if_slow(study, study.total, "scenarios")
    batch = Batch(study, as_engine(engine), study.total)
    tables = [table for *_, table in chunk_tables(batch, [(0, study.total)])]
    rows = pa.concat_tables(tables).to_pandas()
    first = pc.field("estimator") == next(iter(study.estimators))
    scenarios = (table.select(["estimator", *outcome_columns(study)]).filter(first).to_pandas() for table in tables)
    described = Briefing(study).described(scenarios, sweep=True) | {"scenarios": study.total}
    info = {
        "identity": stored_form(study),
        "study": described,
        "gains": stored_form(study.designed),
        "columns": list(rows),
    }
    rows.attrs["run"] = to_json(info)  # As text, since pandas copies the attributes in every operation.
    return displayed(rows, partial(_view_of_rows, rows.copy(deep=False)))  # A cycle would keep the rows in memory.


def _view_of_rows(rows: pd.DataFrame) -> View:
    run = as_run("results", rows)
    return sweep_view(run, summary_of(run))


def trace(study: Study, scenario: int, estimator: str) -> pd.DataFrame:
    """Rerun one scenario for the estimator with this label: one row per sample."""
    check_type("study", study, Study)
    scenario = check_count("scenario", scenario, at_least=0, at_most=study.total - 1)
    label = check_name("estimator", estimator, study.estimators)
    batch = Batch(study, Engine(), 1, only=label)
    frame = Tracer(batch).frame(label, range(scenario, scenario + 1))
    if label in study.foreign and frame["soc_estimate"].isna().any():
        warn_of_halt(batch, label, scenario)
    return frame


def sweep(
    study: Study,
    out: str | PathLike[str],
    engine: Engine | None = None,
    *,
    only: int | None = None,
    shard: Shard | None = None,
    require: Mapping[str, float] | None = None,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Write results, summary, traces and report to `out`, resuming if it holds this sweep. Returns the summary.

    `only` runs that one scenario. With `shard`, only its part is computed, and whichever shard completes the run
    writes the rest; the others return an empty table. `require` states limits for the report and `junit.xml`;
    `check_requirements` says whether they are met. `progress` hears how many rows are done, and of how many.
    `record` adds entries to `run.json`; its `title` and `rerun`, a command with the placeholder `{scenario}`, appear
    in the report.
    """
    began = time.perf_counter()
    check_type("study", study, Study)
    folder, engine, shard = as_folder(out), as_engine(engine), check_type("shard", shard or Shard(), Shard)
    if folder.overwrite and shard.count > 1:
        raise InputError("overwrite: each shard would delete the others' work. Remove the folder, or give another.")
    first = 0 if only is None else check_count("scenarios.only", only, at_least=0, at_most=study.total - 1)
    scenarios = range(first, first + (study.total if only is None else 1))
    check_hooks(progress, record)
    record = {**(record or {}), "shards": shard.count, "require": checked_limits(require), "log_reading": LOG_READING}

    identity = _identity(study, only)
    folder.check(identity)
    if folder.resumes():
        study = as_begun(study, folder.info())
        record["require"] = _requirements_on_resuming(folder, record["require"], len(scenarios))
        record["log_reading"] = folder.info().get("log_reading", 1)
    briefing = Briefing(study, mixed_readings(study, record["log_reading"]))
    described = briefing.described(sweep=only is None) | {"scenarios": len(scenarios)}
    folder.claim(identity, _info(study, engine, described, record))
    folder.remove("junit.xml")  # An earlier outcome must not outlive a run that is then killed.
    folder.write_table("load", briefing.load())

    batch = _compute(study, folder, engine, scenarios, shard, progress)
    if folder.gaps(len(scenarios)):  # A summary written now could replace the one that the last shard writes.
        return pd.DataFrame()
    computed = time.perf_counter()

    outcomes = folder.results().batches(next(iter(study.estimators)), outcome_columns(study))
    folder.update(study=folder.info()["study"] | briefing.described(outcomes, sweep=only is None))
    summary = summarize(folder)
    tracer = Tracer(batch, may_need_guard="set_aside" in summary and bool(summary["set_aside"].any()))
    sample = scenarios[:_ENVELOPE_SCENARIOS]
    worst = dict(zip(summary["estimator"], map(int, summary["worst_scenario"])))
    traces = [_traces(tracer, folder.results(), label, sample, scenario) for label, scenario in worst.items()]
    folder.write_table("traces", pd.concat(traces, ignore_index=True))
    store_accounts(folder, batch, summary)
    if study.pack:
        folder.update(costs=pack_costs(study))
    timings = {"scenarios_s": computed - began, "summary_and_traces_s": time.perf_counter() - computed}
    folder.update(timings=timings, warnings=record.get("warnings", []), caveats=summary.attrs["caveats"])
    conclude(folder, summary)
    return summary


def _requirements_on_resuming(folder: RunFolder, stated: dict[str, float], total: int) -> dict[str, float]:
    """Whoever finishes a run checks what it was begun with. Running a finished one again states them anew."""
    stored = folder.info().get("require", {})
    if folder.gaps(total):
        return stored | stated
    if dropped := [f"require.{name}" for name in stored if name not in stated]:
        warnings.warn(f"This run was checked against {', '.join(dropped)}, and no longer is.", SocmcWarning, 3)
    return stated


def _compute(
    study: Study, folder: RunFolder, engine: Engine, scenarios: range, shard: Shard, progress: Progress
) -> Batch:
    """Store those of the shard's scenarios that the folder lacks. Returns the program that did it."""
    total, labels, first = len(scenarios), len(study.estimators), scenarios[0]
    begin, end = shard.span(total)
    spans = [(max(a, begin), min(b, end)) for a, b in folder.missing(total, total) if max(a, begin) < min(b, end)]
    folder.remove_unfinished(begin, end)
    left = sum(stop - start for start, stop in spans)
    done = (end - begin - left) * labels

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        progress(done, (end - begin) * labels)

    warn_if_slow(study, left, "scenarios.n")
    advance(0)
    batch = Batch(study, engine, max((stop - start for start, stop in spans), default=1))
    # A run that an earlier release began goes on without the columns that have been added since.
    stored = folder.results().columns if folder.gaps(total) != [(0, total)] else None
    for start, stop, table in chunk_tables(batch, [(first + a, first + b) for a, b in spans], advance):
        folder.write_part(start - first, stop - first, table.select(stored) if stored else table)
    return batch


def conclude(folder: RunFolder, summary: pd.DataFrame) -> None:
    """Store a sweep's summary, its report and, if anything is required of it, junit.xml."""
    folder.write_table("summary", summary)
    view, info = sweep_view(folder, summary), folder.info()
    if view.checks:
        name = " ".join([info["study"]["title"], folder.path.as_posix()])
        folder.write_text("junit.xml", to_junit(name, view))
    write_report(folder)


def _traces(tracer: Tracer, results: Results, label: str, sample: range, worst: int) -> pd.DataFrame:
    """The first scenarios on a thinned clock, as an unbiased sample for envelopes, and the worst in detail."""
    study = tracer.study
    periods = samples = study.samples
    if study.duty:  # These scenarios' own, which may be far from the nominal life's.
        periods = round(
            next(results.batches(label, ["duration_s"]))["duration_s"][: len(sample)].max() / study.period_s
        )
        samples = round(results.scenario(worst).eval("duration_s - asleep_s").max() / study.period_s)
    envelope = tracer.frame(label, sample, -(-max(periods, 1) // _ENVELOPE_POINTS), common_times=True)
    detail = tracer.frame(label, range(worst, worst + 1), -(-max(samples, 1) // _WORST_POINTS))
    envelope, detail = envelope.assign(envelope=True), detail.assign(envelope=False)
    order = ["scenario", "time_s"]
    return pd.concat([envelope, detail]).drop_duplicates(order).sort_values(order)


def _identity(study: Study, only: int | None) -> dict[str, Any]:
    """All that decides the results."""
    files = provenance.file_hashes(study.inputs)
    return {**stored_form(study), "scenarios": {"n": study.total, "only": only}, "files": files}


def _info(study: Study, engine: Engine, described: dict[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
    """run.json as it stands until the sweep is complete."""
    info = {"config": stored_form(study), "warnings": [], **record}
    labels = {
        "title": info.pop("title", "sweep"),
        "rerun": info.pop("rerun", "socmc.sweep(study, out, only={scenario})"),
    }
    return info | {
        "date": provenance.now(),
        "caveats": [INCOMPLETE.format(done="not all", total=described["scenarios"]), *described["caveats"]],
        "study": described | labels,
        "gains": stored_form(study.designed),
        "guard": study.limits and stored_form(study.limits._asdict()),
        "inputs": info.get("inputs", {}) | provenance.file_hashes(study.inputs),
        **provenance.devices(engine.chosen_devices()),
        **provenance.versions(),
    }
