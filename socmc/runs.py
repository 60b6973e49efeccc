"""Running a study: in memory, or streamed to a folder with its summary and report."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc import provenance
from socmc.engine.batch import Batch, Engine
from socmc.engine.tables import result_tables, trace_frames
from socmc.errors import check_count, check_name
from socmc.provenance import plain
from socmc.report import write_report
from socmc.results import RunFolder, summarize
from socmc.study import Study

_ENVELOPE_SCENARIOS, _ENVELOPE_POINTS, _WORST_POINTS = 128, 500, 50_000


def simulate(study: Study, engine: Engine | None = None) -> pd.DataFrame:
    """One row per scenario and estimator. Nothing is written."""
    batch = Batch(study, engine or Engine(), study.total)
    ranges = [(start, min(start + batch.chunk, study.total)) for start in range(0, study.total, batch.chunk)]
    return pa.concat_tables(result_tables(batch, ranges)).to_pandas()


def trace(study: Study, scenario: int, estimator: str) -> pd.DataFrame:
    """Rerun one scenario for the estimator with this label: one row per sample."""
    scenario = check_count("scenario", scenario, at_least=0, at_most=study.total - 1)
    label = check_name("estimator", estimator, study.estimators)
    return next(trace_frames(Batch(study, Engine(), 1), label, [scenario]))


def sweep(
    study: Study,
    out: str | Path,
    engine: Engine | None = None,
    *,
    only: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    record: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Write results, summary, traces and report to `out`, resuming if it holds this sweep. Returns the summary.

    `only` runs that one scenario. `progress` hears how many rows are done, and of how many. `record` adds entries to
    `run.json`; its `title` and `rerun`, a command with the placeholder `{scenario}`, appear in the report.
    """
    began, folder = time.perf_counter(), RunFolder(Path(out))
    first = 0 if only is None else check_count("scenarios.only", only, at_least=0, at_most=study.total - 1)
    total, labels = study.total if only is None else 1, len(study.estimators)
    batch = Batch(study, engine or Engine(), total)
    folder.claim(_identity(study, only), _info(study, batch, total, dict(record or {})))

    ranges = folder.missing(total, batch.chunk)
    done = (total - sum(stop - start for start, stop in ranges)) * labels

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        progress(done, total * labels)

    advance(0)
    tables = result_tables(batch, [(first + start, first + stop) for start, stop in ranges], advance)
    for (start, stop), table in zip(ranges, tables):
        folder.write_part(start, stop, table)
    computed = time.perf_counter()

    summary = summarize(folder)
    folder.write_table("summary", summary)
    sample = range(first, first + min(total, _ENVELOPE_SCENARIOS))
    traces = [_traces(batch, row.estimator, sample, int(row.worst_scenario)) for row in summary.itertuples()]
    folder.write_table("traces", pd.concat(traces, ignore_index=True))
    folder.update(timings={"scenarios_s": computed - began, "summary_and_traces_s": time.perf_counter() - computed})
    write_report(folder)
    return summary


def _traces(batch: Batch, label: str, sample: range, worst: int) -> pd.DataFrame:
    """The first scenarios on a thinned clock, as an unbiased sample for envelopes, and the worst in detail."""
    scenarios, frames = sorted({*sample, worst}), []
    coarse, fine = (-(-batch.study.samples // points) for points in (_ENVELOPE_POINTS, _WORST_POINTS))
    for scenario, frame in zip(scenarios, trace_frames(batch, label, scenarios)):
        k = np.arange(len(frame))
        frame["envelope"] = envelope = (k % coarse == 0) & (scenario in sample)
        frames.append(frame[envelope | ((k % fine == 0) & (scenario == worst))])
    return pd.concat(frames)


def _identity(study: Study, only: int | None) -> dict[str, Any]:
    """All that decides the results."""
    files = provenance.file_hashes(study.inputs)
    return {**plain(study), "scenarios": {"n": study.total, "only": only}, "files": files}


def _info(study: Study, batch: Batch, total: int, record: dict[str, Any]) -> dict[str, Any]:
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
        **provenance.devices(batch.devices),
        **provenance.versions(),
    }
