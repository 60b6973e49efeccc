"""Running a study: in memory, or into a folder with its summary and its report."""

import time
from collections.abc import Mapping
from functools import partial
from os import PathLike

import pandas as pd
import pyarrow as pa

from socmc.array_types import Json, JsonObject
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, as_engine
from socmc.engine.rows import as_frame
from socmc.engine.tables import chunk_tables
from socmc.engine.traces import Tracer
from socmc.errors import InputError, check_count, check_name, check_number, check_type, wrong_type
from socmc.report.destination import Progress, check_hooks, identity_of_code, silent, writes_in_out
from socmc.results import RunFolder, Shard
from socmc.results.counting import Counting, counted_in
from socmc.results.folder import as_folder
from socmc.results.json_text import to_json
from socmc.results.kept_inputs import KeptInputs
from socmc.results.memory import as_run
from socmc.results.pairs import PAIRS_COUNTING
from socmc.results.reader import Results
from socmc.results.statistics import summary_counting
from socmc.results.summary import summary_of
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.sampling import SITUATION
from socmc.study import Study
from socmc.study.plan import Plan
from socmc.study.run_time import warn_if_slow
from socmc.study.stored_form import stored_form
from socmc.support import provenance
from socmc.support.background import background
from socmc.support.caveat import caveats_in, stored_caveats
from socmc.sweeps.finish import finish
from socmc.sweeps.foreign_output import warn_of_halt
from socmc.sweeps.resume import (
    LOG_READING,
    as_begun,
    caveats_of_its_beginning,
    check_rows_of_unrecorded_code,
    check_start_is_the_same,
    entries_on_beginning_again,
    entries_on_resuming,
    guard_entry,
    revised_since,
    revisions_of,
)
from socmc.verdict.caveats.outcomes import outcome_countings
from socmc.verdict.caveats.results import incomplete
from socmc.verdict.description import Description
from socmc.verdict.requirements import checked_limits
from socmc.verdict.view import View, displayed, sweep_view

_WRITES_AT_ONCE = 3
"""A part's writer often waits for the disk. With fewer, the rest of a sweep of short scenarios waits for them."""


def simulate(study: Study, engine: Engine | None = None) -> pd.DataFrame:
    """Run every scenario of a study in memory. Nothing is written.

    Args:
        study: The study to run.
        engine: The devices to use. None stands for `Engine()`.

    Returns:
        A table with one row for each scenario and estimator. Pass it to `summarize` for the verdict and its caveats.
    """
    plan = check_type("study", study, Study).plan
    total = plan.situation.sampling.total
    warn_if_slow(plan, total, "scenarios")
    tables = [table for *_, table in chunk_tables(Batch(plan, as_engine(engine), total), [(0, total)])]
    rows = as_frame(pa.concat_tables(tables))

    info = {
        "identity": stored_form(study),
        "study": Description(study).of_sweep(Results(tables), has_all_scenarios=True) | {"scenarios": total},
        "gains": stored_form(plan.estimators),
        "guard": guard_entry(plan),
        "columns": list(rows),
    }
    rows.attrs["run"] = to_json(info)  # As text, since pandas copies the attributes in every operation.
    return displayed(rows, partial(_view_of_rows, rows.copy(deep=False)))  # A cycle would keep the rows in memory.


def _view_of_rows(rows: pd.DataFrame) -> View:
    run = as_run("results", rows)
    return sweep_view(run, summary_of(run))


def trace(study: Study, scenario: int, estimator: str) -> pd.DataFrame:
    """Run one scenario again for one estimator, and return its history.

    Args:
        study: The study that the scenario belongs to.
        scenario: The index of the scenario, counted from 0.
        estimator: The label of the estimator.

    Returns:
        A table with one row for each sample.
    """
    plan = check_type("study", study, Study).plan
    scenario = check_count("scenario", scenario, at_least=0, at_most=plan.situation.sampling.total - 1)
    label = check_name("estimator", estimator, plan.estimators)
    batch = Batch(plan.with_only(label), Engine(), 1)
    table = Tracer(batch).table(label, range(scenario, scenario + 1))
    if label in plan.builds and table["soc_estimate"].isna().any():
        warn_of_halt(batch, label, scenario)
    return table


@writes_in_out
def sweep(
    study: Study,
    out: str | PathLike[str],
    engine: Engine | None = None,
    *,
    only: int | None = None,
    at: Mapping[str, float] | None = None,
    shard: Shard | None = None,
    require: Mapping[str, float] | None = None,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> pd.DataFrame:
    """Run a study, and write its results, summary, traces and report to a folder.

    If the folder holds an unfinished run of the same study, that run is resumed.

    Args:
        study: The study to run.
        out: The folder to write in, as a path or a `RunFolder`.
        engine: The devices to use. None stands for `Engine()`.
        only: The index of one scenario. Only that scenario is run, and the files for debugging it are written too.
        at: With `only`: a mapping from factors to values, which take the place of the values that the scenario drew.
        shard: The part of the scenarios to compute, if the run is split over several processes. The shard that
            completes the run writes the summary and the report. None means the whole run.
        require: Limits for the report and `junit.xml`, such as `{"pass_rate": 0.99}`. A miss raises no error. Call
            `check_requirements` to learn whether the limits are met.
        progress: A function that is called with the number of rows that are done, and with the number of rows in all.
        record: Further entries for `run.json`. The entries `title` and `rerun` appear in the report. `rerun` is a
            command with the placeholder `{scenario}`.

    Returns:
        The summary, with one row for each estimator. A shard that does not complete the run returns an empty table.
    """
    check_type("study", study, Study)
    folder = as_folder(out)
    engine = as_engine(engine)
    shard = check_type("shard", shard or Shard(), Shard)
    scenarios = _chosen_scenarios(study.plan, only)
    check_hooks(progress, record)
    record = {**(record or {}), "shards": shard.count, "require": checked_limits(require), "log_reading": LOG_READING}

    at = _checked_values(study.plan, only, at)
    identity = _identity(study, only, at)
    record["inputs"] = record.get("inputs", {}) | identity["files"]
    with folder.resumable_run(identity, record["inputs"], shard):
        began = time.perf_counter()
        with folder.updating():
            description = _begin(study, folder, engine, identity, record)
        batch = _compute(description.study.plan.with_sampling(fixed=at), folder, engine, scenarios, shard, progress)
        with folder.updating():
            if not folder.is_complete(len(scenarios), shard):
                return pd.DataFrame()
            timings = {"scenarios_s": time.perf_counter() - began}
            return finish(folder, description, batch, scenarios, timings, record.get("warnings", []))


def _begin(study: Study, folder: RunFolder, engine: Engine, identity: JsonObject, record: JsonObject) -> Description:
    """Write run.json. Returns the description of the study, which has the defaults that a stored run began with."""
    folder.check(identity)  # Another shard may have begun another run meanwhile.
    if folder.resumes() and (revised := revised_since(folder.info(), study)):
        record = record | entries_on_beginning_again(folder, record, revised)
    elif folder.resumes():
        check_start_is_the_same(folder, study)
        study = as_begun(study, folder.info())
        record = record | entries_on_resuming(folder, study, identity, record)
        check_rows_of_unrecorded_code(folder, study, engine, identity)
    only = identity["scenarios"]["only"]
    description = Description(study, caveats_of_its_beginning(study, record))
    described = description.at_beginning(sweep=only is None) | {"scenarios": len(_chosen_scenarios(study.plan, only))}
    kept = KeptInputs(record["inputs"])
    folder.claim(identity, _first_info(study, engine, described, record) | kept.record())
    folder.remove("junit.xml")
    kept.store(folder)
    folder.write_table("load", description.load_table())
    return description


def _chosen_scenarios(plan: Plan, only: int | None) -> range:
    total = plan.situation.sampling.total
    if only is None:
        return range(total)
    first = check_count("scenarios.only", only, at_least=0, at_most=total - 1)
    return range(first, first + 1)


def _checked_values(plan: Plan, only: int | None, at: object) -> dict[str, float]:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise wrong_type("scenarios.at", at, "a mapping from factors to values, such as {soh:0.8}")
    if only is None:
        raise InputError("scenarios.at changes one scenario. Choose it with scenarios.only.")
    factors = [name for name in plan.situation.sampling.drawn if name != SITUATION]
    values = {}
    for name, value in at.items():
        least, most = FACTORS[check_name("scenarios.at", name, factors)].valid
        values[name] = check_number(f"scenarios.at.{name}", value, at_least=least, at_most=most)
    return values


def _compute(
    plan: Plan, folder: RunFolder, engine: Engine, scenarios: range, shard: Shard, progress: Progress
) -> Batch:
    """Store those of the shard's scenarios that the folder lacks. Returns the batch that ran them."""
    total, first = len(scenarios), scenarios[0]
    begin, end = shard.span(total)
    spans = folder.left_to_compute(total, shard)
    left = sum(stop - start for start, stop in spans)
    all_rows = (end - begin) * len(plan.estimators)
    done = all_rows - left * len(plan.estimators)

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        progress(done, all_rows)

    warn_if_slow(plan, left, "scenarios.n")
    advance(0)
    batch = Batch(plan, engine, max((stop - start for start, stop in spans), default=1))
    # A run that an earlier release began goes on without the columns that have been added since.
    stored = folder.results().columns if folder.gaps(total) != [(0, total)] else None
    countings: list[Counting] = []
    with background(_WRITES_AT_ONCE) as in_background:  # Meanwhile a chunk is counted, and the next computed.
        for start, stop, table in chunk_tables(batch, [(first + low, first + high) for low, high in spans], advance):
            table = table.select(stored) if stored else table
            countings = countings or _countings(plan, folder, table.column_names)
            in_background(partial(folder.write_part, start - first, stop - first, table, counted_in(table, countings)))
    return batch


def _countings(plan: Plan, folder: RunFolder, columns: list[str]) -> list[Counting]:
    return [summary_counting(folder.info()["study"]), PAIRS_COUNTING, *outcome_countings(plan, columns)]


def _identity(study: Study, only: int | None, at: Mapping[str, float]) -> JsonObject:
    """All that decides the results."""
    scenarios = {"n": study.plan.situation.sampling.total, "only": only and int(only), **({"at": at} if at else {})}
    hashes = provenance.hashes_for_a_run(study.plan.inputs)
    return {**stored_form(study), "scenarios": scenarios, **identity_of_code(study, hashes)}


def _first_info(study: Study, engine: Engine, described: JsonObject, record: Mapping[str, Json]) -> JsonObject:
    """run.json as it stands until the sweep is complete."""
    plan = study.plan
    info = {"config": stored_form(study), "warnings": [], **record}
    labels = {
        "title": info.pop("title", "sweep"),
        "rerun": info.pop("rerun", "socmc.sweep(study, out, only={scenario})"),
    }
    return info | {
        "date": provenance.now(),
        **stored_caveats([incomplete("not all", described["scenarios"]), *caveats_in(described)]),
        "study": described | labels,
        "gains": stored_form(plan.estimators),
        "revisions": revisions_of(study),
        "guard": guard_entry(plan),
        **provenance.devices(engine.chosen_devices()),
        **provenance.versions(),
    }
