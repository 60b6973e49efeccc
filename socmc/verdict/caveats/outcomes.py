"""The caveats that go by how each scenario went. A task without results goes by its study's first draws."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from socmc.cell.growth import has_regions
from socmc.cell.ranges import ranges_of
from socmc.plant.sequencing.sequenced_plant import OperatingRange, status_columns
from socmc.scenarios.sampling import Draws, Sampler
from socmc.sensors.faults import FaultWindow
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat
from socmc.support.wording import percent
from socmc.verdict.caveats.evidence import Evidence
from socmc.verdict.caveats.lengths import ShortScenarios
from socmc.verdict.caveats.model import OutsideRange
from socmc.verdict.caveats.operating_range import PrescribedLoad, range_in_results
from socmc.verdict.caveats.regions import OutsideRegions
from socmc.verdict.caveats.steps import StepOutcomes

_DRAWS = 4096
"""So many draws stand for a study that has no results. A share is then good to about a point."""
_DRAWS_UNDER_A_DUTY = 128
"""There are fewer under a duty, where each has to be simulated."""


def outcome_columns(situation: Situation) -> list[str]:
    """The columns of the results that these caveats go by."""
    columns = [*situation.sampling.uncertainty, "duration_s"]
    if situation.duty:
        columns += ["stopped_step", "cut_off_step"]
        columns += [f"{end}_{quantity}" for quantity in OperatingRange._fields for end in ("least", "most")]
    if situation.sensors.fault:
        columns.append("faulted")
    return columns


def scenarios_went_otherwise(evidence: Evidence) -> Iterator[Caveat]:
    """They left the model's range, did not go as their steps or their fault say, or were too short."""
    situation, cell = evidence.situation, evidence.study.cell
    if evidence.is_sweep and evidence.outcomes is None and situation.timing.has_own_clock:
        return  # Such scenarios are slow to try, and the sweep's results will show how they go.
    load = None if situation.duty else PrescribedLoad(situation)
    outside = [] if situation.plant.recording else [OutsideRange(cell, covered) for covered in ranges_of(cell)]
    steps, short = StepOutcomes(situation), ShortScenarios(situation)
    batches, expected = evidence.outcomes, situation.sampling.total
    if batches is None:
        batches = [_first_outcomes(situation, load)]
        expected = len(batches[0])
    regions = OutsideRegions(situation, expected) if outside and has_regions(cell) else None
    total = 0
    for rows in batches:
        total += len(rows)
        steps.add(rows)
        short.add(rows["duration_s"].to_numpy())
        reached = load.operating_range(rows) if load else range_in_results(rows)
        for counter in outside:
            counter.add(reached)
        if regions:
            regions.add(rows, reached)

    def share_text(count: int) -> str:
        counts = "" if evidence.outcomes is None else f" ({count:,} of {total:,})"
        return f"{percent(count / total)}% of the scenarios{counts}"

    for counter in outside:
        yield from counter.caveats(share_text)
    if regions:
        yield from regions.caveats()
    yield from steps.caveats(share_text)
    yield from short.caveats(share_text)


def _first_outcomes(situation: Situation, load: PrescribedLoad | None) -> pd.DataFrame:
    count = _DRAWS if load else _DRAWS_UNDER_A_DUTY
    draws = Sampler(situation.sampling.uncertainty, situation.sampling.seed, "random").draw(0, count)
    rows = pd.DataFrame(draws, index=range(count))
    if load:
        rows = rows.assign(duration_s=load.durations_s(rows))
    else:
        status, _ = situation.dry_run.finish(draws, np.arange(count))
        rows = rows.assign(**status_columns(status, situation.timing.period_s))
    if situation.sensors.fault:
        rows = rows.assign(faulted=_meets_fault(situation, draws, rows["duration_s"].to_numpy()))
    return rows


def _meets_fault(situation: Situation, draws: Draws, durations_s: np.ndarray) -> np.ndarray:
    """Where scenarios sleep, the fault must also find the nominal run awake."""
    assert situation.sensors.fault
    window = FaultWindow(situation.sensors.fault, draws, situation.timing)
    start_s, end_s = (np.asarray(edge) * situation.timing.period_s for edge in (window.start, window.end))
    sleeps_s = _sleeps_s(situation)
    wakes_s = np.r_[-np.inf, sleeps_s[:, 1]][np.searchsorted(sleeps_s[:, 0], start_s, side="right")]
    is_felt = (end_s > np.maximum(start_s, wakes_s)) | np.asarray(window.is_of("reboot"))
    return is_felt & (start_s < durations_s)


def _sleeps_s(situation: Situation) -> np.ndarray:
    """The start and the end of each sleep, in the nominal run or in the log."""
    recording = situation.plant.recording
    sleeps_s = np.zeros((0, 2))
    if situation.nominal:
        frames = situation.nominal.frames
        sleeps_s = np.c_[frames.eval("time_s - slept_s"), frames["time_s"]]
    elif recording and recording.sleeps is not None:
        sleeps_s = recording.sleeps * situation.timing.dt_s
    return sleeps_s[sleeps_s[:, 1] > sleeps_s[:, 0]]
