"""What a sweep stores once all its scenarios are done: traces, the summary, the report and junit.xml."""

import math
import time
from collections.abc import Iterator

import pandas as pd

from socmc.engine.batch import Batch
from socmc.engine.traces import Tracer
from socmc.export.costs import pack_costs
from socmc.report import write_report
from socmc.results.folder import RunFolder
from socmc.results.reader import Results
from socmc.results.summary import over_all_situations
from socmc.support.caveat import stored_caveats
from socmc.sweeps.debugging.run import store_for_debugging
from socmc.sweeps.foreign_output import store_outputs
from socmc.sweeps.search import search_around_worst
from socmc.verdict.description import Description
from socmc.verdict.field_log import reference_table
from socmc.verdict.judge import summarize
from socmc.verdict.junit import write_junit
from socmc.verdict.pairs import pairs_of
from socmc.verdict.requirements import requirements_of
from socmc.verdict.situations.failures import worst_scenarios
from socmc.verdict.view import sweep_view

_ENVELOPE_SCENARIOS = 128
"""One block of scenarios is enough to draw the envelope of the error."""
_ENVELOPE_POINTS = 500
_WORST_POINTS = 50_000
"""The most times that are kept of each of those scenarios, and of the worst one."""


def finish(
    folder: RunFolder,
    description: Description,
    batch: Batch,
    scenarios: range,
    timings: dict[str, float],
    warnings: list[str],
) -> pd.DataFrame:
    """Returns the summary."""
    began = time.perf_counter()
    info = folder.info()
    has_all_scenarios = info["identity"]["scenarios"]["only"] is None
    described = description.of_sweep(folder.results(), has_all_scenarios=has_all_scenarios)
    if has_all_scenarios:
        store_search(folder, batch)
    folder.update(study=info["study"] | described, require=requirements_of(folder), timings=timings)
    summary = summarize(folder)
    _store_details(folder, batch, summary, scenarios)
    if not has_all_scenarios:
        store_for_debugging(folder, description.study, batch, scenarios[0])
    if (reference := reference_table(description.study)) is not None:
        folder.write_table("reference", reference)
    folder.update(timings=timings | {"summary_and_traces_s": time.perf_counter() - began}, warnings=warnings)
    write_verdict(folder, summary)
    return summary


def store_search(folder: RunFolder, batch: Batch) -> None:
    """Only a study of several situations is searched."""
    if batch.plan.situation.sampling.situations:
        searched = search_around_worst(batch, folder.results())
        folder.update(searched_factors=searched.factors)
        folder.write_table("search", searched.rows)


def _store_details(folder: RunFolder, batch: Batch, summary: pd.DataFrame, scenarios: range) -> None:
    """Store what needs more than the results: traces, what the user's own code printed, and a pack's costs."""
    tracer = Tracer(batch, may_need_guard="set_aside" in summary and bool(summary["set_aside"].any()))
    if "situation" in summary:
        traces = list(_worst_of_all_situations(tracer, folder, summary))
    else:
        sample = scenarios[:_ENVELOPE_SCENARIOS]
        worst = zip(summary["estimator"], map(int, summary["worst_scenario"]))
        traces = [_traces(tracer, folder.results(), label, sample, scenario) for label, scenario in worst]
    folder.write_table("traces", pd.concat(traces, ignore_index=True))
    store_outputs(folder, batch, over_all_situations(summary))
    if batch.plan.situation.plant.pack:
        folder.update(costs=pack_costs(batch.plan))


def write_verdict(folder: RunFolder, summary: pd.DataFrame) -> None:
    """Store a sweep's pairs, its summary, its report and, if anything is required of it, junit.xml."""
    folder.write_table("pairs", pairs_of(folder))  # The summary comes after it, and shows that both are up to date.
    folder.write_table("summary", summary)
    view = sweep_view(folder, summary)
    folder.update(**stored_caveats(view.caveats))
    write_junit(folder, folder.info()["study"]["title"], view)
    write_report(folder)


def _traces(tracer: Tracer, results: Results, label: str, sample: range, worst: int) -> pd.DataFrame:
    """The first scenarios at a few times, as an unbiased sample for envelopes; and the worst scenario in detail."""
    timing = tracer.situation.timing
    periods = samples = timing.samples
    if tracer.situation.duty:  # These scenarios' own lengths may be far from the nominal run's.
        durations_s = next(results.batches(label, ["duration_s"]))["duration_s"][: len(sample)]
        periods = round(durations_s.max() / timing.period_s)
        samples = round(results.scenario(worst).eval("duration_s - asleep_s").max() / timing.period_s)
    envelope = tracer.table(label, sample, -(-max(periods, 1) // _ENVELOPE_POINTS), common_times=True)
    detail = tracer.table(label, range(worst, worst + 1), -(-max(samples, 1) // _WORST_POINTS))
    order = ["scenario", "time_s"]
    both = pd.concat([envelope.assign(envelope=True), detail.assign(envelope=False)])
    return both.drop_duplicates(order).sort_values(order)


def _worst_of_all_situations(tracer: Tracer, folder: RunFolder, summary: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The trace of each estimator's worst scenario. Situations are too unlike each other for an envelope."""
    worst_of = worst_scenarios(folder, summary)
    for label in summary["estimator"].unique():
        worst = max((each for (own, _), each in worst_of.items() if own == label), key=lambda each: each.error)
        samples = (worst.row["duration_s"] - worst.row["asleep_s"]) / tracer.situation.timing.period_s
        scenario = int(worst.row["scenario"])
        trace = tracer.table(label, range(scenario, scenario + 1), max(math.ceil(samples / _WORST_POINTS), 1), worst.at)
        yield trace.assign(situation=worst.row["situation"], envelope=False)
