"""What a sweep stores once all its scenarios are done: traces, the summary, the report and junit.xml."""

import time

import pandas as pd

from socmc.engine.batch import Batch
from socmc.engine.traces import Tracer
from socmc.export.costs import pack_costs
from socmc.report import write_report
from socmc.results.folder import RunFolder
from socmc.results.reader import Results
from socmc.support.caveat import stored_caveats
from socmc.sweeps.foreign_output import store_outputs
from socmc.verdict.caveats.outcomes import outcome_columns
from socmc.verdict.description import Description
from socmc.verdict.judge import summarize
from socmc.verdict.junit import write_junit
from socmc.verdict.requirements import requirements_of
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
    study, info = description.study, folder.info()
    outcomes = folder.results().batches(next(iter(study.estimators)), outcome_columns(study.plan.situation))
    described = description.stored(outcomes, sweep=info["identity"]["scenarios"]["only"] is None)
    folder.update(study=info["study"] | described, require=requirements_of(folder), timings=timings)
    summary = summarize(folder)
    _store_details(folder, batch, summary, scenarios)
    folder.update(timings=timings | {"summary_and_traces_s": time.perf_counter() - began}, warnings=warnings)
    write_verdict(folder, summary)
    return summary


def _store_details(folder: RunFolder, batch: Batch, summary: pd.DataFrame, scenarios: range) -> None:
    """Store what needs more than the results: traces, what the user's own code printed, and a pack's costs."""
    tracer = Tracer(batch, may_need_guard="set_aside" in summary and bool(summary["set_aside"].any()))
    sample = scenarios[:_ENVELOPE_SCENARIOS]
    worst = zip(summary["estimator"], map(int, summary["worst_scenario"]))
    traces = [_traces(tracer, folder.results(), label, sample, scenario) for label, scenario in worst]
    folder.write_table("traces", pd.concat(traces, ignore_index=True))
    store_outputs(folder, batch, summary)
    if batch.plan.situation.plant.pack:
        folder.update(costs=pack_costs(batch.plan))


def write_verdict(folder: RunFolder, summary: pd.DataFrame) -> None:
    """Store a sweep's summary, its report and, if anything is required of it, junit.xml."""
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
