"""Running a study: in memory, or streamed to a folder with its summary and report."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc import provenance
from socmc.destination import Progress, silent
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.tables import chunk_tables, trace_columns, trace_frame
from socmc.errors import check_count, check_name
from socmc.provenance import plain
from socmc.report import write_report
from socmc.results import RunFolder, Shard, summarize
from socmc.resume import as_begun
from socmc.study import Study

_ENVELOPE_SCENARIOS, _ENVELOPE_POINTS, _WORST_POINTS = 128, 500, 50_000


def simulate(study: Study, engine: Engine | None = None) -> pd.DataFrame:
    """One row per scenario and estimator. Nothing is written."""
    return pa.concat_tables(
        table for *_, table in chunk_tables(study, engine or Engine(), [(0, study.total)])
    ).to_pandas()


def trace(study: Study, scenario: int, estimator: str) -> pd.DataFrame:
    """Rerun one scenario for the estimator with this label: one row per sample."""
    scenario = check_count("scenario", scenario, at_least=0, at_most=study.total - 1)
    label = check_name("estimator", estimator, study.estimators)
    return trace_frame(Batch(study, Engine(), 1), label, scenario)


def sweep(
    study: Study,
    out: str | Path,
    engine: Engine | None = None,
    *,
    only: int | None = None,
    shard: Shard | None = None,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Write results, summary, traces and report to `out`, resuming if it holds this sweep. Returns the summary.

    `only` runs that one scenario. With `shard`, only its part is computed, and whichever shard completes the run
    writes the rest; the others return an empty table. `progress` hears how many rows are done, and of how many.
    `record` adds entries to `run.json`; its `title` and `rerun`, a command with the placeholder `{scenario}`, appear
    in the report.
    """
    began, folder, engine, shard = time.perf_counter(), RunFolder(Path(out)), engine or Engine(), shard or Shard()
    first = 0 if only is None else check_count("scenarios.only", only, at_least=0, at_most=study.total - 1)
    total, labels = study.total if only is None else 1, len(study.estimators)
    identity = _identity(study, only)
    folder.check(identity)
    if folder.holds_a_run():
        study = as_begun(study, folder.info().get("gains", {}))
    folder.claim(identity, _info(study, engine, total, {**(record or {}), "shards": shard.count}))

    begin, end = shard.span(total)
    spans = [(max(a, begin), min(b, end)) for a, b in folder.missing(total, total) if max(a, begin) < min(b, end)]
    folder.remove_unfinished(begin, end)
    done = (end - begin - sum(stop - start for start, stop in spans)) * labels

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        progress(done, (end - begin) * labels)

    advance(0)
    for start, stop, table in chunk_tables(study, engine, [(first + a, first + b) for a, b in spans], advance):
        folder.write_part(start - first, stop - first, table)
    if folder.gaps(total):  # A summary written now could replace the one that the last shard writes.
        return pd.DataFrame()
    computed = time.perf_counter()

    summary, batch = summarize(folder), Batch(study, engine, 1)
    folder.write_table("summary", summary)
    sample = range(first, first + min(total, _ENVELOPE_SCENARIOS))
    traces = [_traces(batch, row.estimator, sample, int(row.worst_scenario)) for row in summary.itertuples()]
    folder.write_table("traces", pd.concat(traces, ignore_index=True))
    timings = {"scenarios_s": computed - began, "summary_and_traces_s": time.perf_counter() - computed}
    folder.update(timings=timings, warnings=(record or {}).get("warnings", []))
    write_report(folder)
    return summary


def _traces(batch: Batch, label: str, sample: range, worst: int) -> pd.DataFrame:
    """The first scenarios on a thinned clock, as an unbiased sample for envelopes, and the worst in detail."""
    coarse, fine = (-(-batch.study.samples // points) for points in (_ENVELOPE_POINTS, _WORST_POINTS))
    scenarios, pieces = [*sample, worst], []  # Always as many, so that one compiled program serves every run.
    for place, (scenario, moments) in enumerate(zip(scenarios, batch.traces(label, scenarios))):
        if scenario != worst or place == len(sample):
            k = np.arange(len(moments.live))
            envelope = (k % coarse == 0) & (scenario in sample)
            kept = envelope | ((k % fine == 0) & (scenario == worst))
            columns = trace_columns(moments, scenario, batch.study.period_s) | {"envelope": envelope}
            pieces.append({name: values[kept] for name, values in columns.items()})
    frame = pd.DataFrame({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
    frame.insert(1, "estimator", label)
    return frame.sort_values("scenario", kind="stable")


def _identity(study: Study, only: int | None) -> dict[str, Any]:
    """All that decides the results."""
    files = provenance.file_hashes(study.inputs)
    return {**plain(study), "scenarios": {"n": study.total, "only": only}, "files": files}


def _info(study: Study, engine: Engine, total: int, record: dict[str, Any]) -> dict[str, Any]:
    described = study.describe() | {
        "title": record.pop("title", "sweep"),
        "rerun": record.pop("rerun", "socmc.sweep(study, out, only={scenario})"),
        "scenarios": total,
    }
    return {
        "config": plain(study),
        "warnings": [],
        **record,
        "study": described,
        "gains": plain(study.designed),
        "inputs": record.get("inputs", {}) | provenance.file_hashes(study.inputs),
        **provenance.devices(engine.chosen_devices()),
        **provenance.versions(),
    }
