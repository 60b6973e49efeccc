"""The caveats about steps and faults that did not go as they are written."""

from collections.abc import Iterator

import numpy as np

from socmc.array_types import Columns
from socmc.profiles.duty import Group
from socmc.profiles.phrases import parse
from socmc.profiles.schedule import OVERFULL
from socmc.results.tally import Tally
from socmc.scenarios.situations import FAULT_TIME
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code
from socmc.verdict.caveats.evidence import Evidence, ShareText

_STEPS_NAMED = 3
"""The most steps that are named for each kind of caveat. The results' columns have the rest."""


def are_rounded(evidence: Evidence) -> Iterator[Caveat]:
    plant = evidence.situation.plant
    for step in dict.fromkeys(plant.schedule.rounded) if plant.schedule else ():
        text = (
            f'"{step}" is rounded to whole samples of {plant.period_s:g} s. To run it for its exact length, lower dt_s.'
        )
        yield Caveat(Code.STEP_ROUNDED, "dt_s", text)


def never_run(evidence: Evidence) -> Iterator[Caveat]:
    """These steps have a load and come up in every pass, and yet draw no current in the nominal run."""
    duty, nominal = evidence.situation.duty, evidence.situation.nominal
    if not (duty and nominal) or evidence.situation.sampling.situations:
        return
    if nominal.status.steps and nominal.status.steps.cut_off > 0:  # That has a caveat of its own.
        return
    frames = nominal.frames
    loaded = set(frames["step"][(frames["least_a"] != 0) | (frames["most_a"] != 0)])
    steps = enumerate(zip(duty.texts(), _are_unconditional(duty.steps)), start=1)
    skipped = [step for number, (step, is_sure) in steps if is_sure and number not in loaded and _has_load(step)]
    for step in skipped[:_STEPS_NAMED]:
        text = (
            f'The nominal cell never runs "{step}", so it may go untested. Either the run ends before this step, or '
            "the step's end condition is already met when it begins. That happens if its current alone takes the "
            "voltage past the limit. Lengthen the run, or change the step's rate or end condition."
        )
        yield Caveat(Code.STEP_NEVER_RUN, "profile.steps", text)


def _are_unconditional(steps: tuple[str | Group, ...]) -> Iterator[bool]:
    """For each step as it is written, whether it lies in no group that has a condition."""
    for entry in steps:
        if isinstance(entry, Group):
            yield from (is_sure and not entry.is_conditional for is_sure in _are_unconditional(entry.steps))
        else:
            yield True


def _has_load(step: str) -> bool:
    return parse(step).verb not in ("sleep", "rest")


class FaultOutcomes:
    """Counts the scenarios that never met their fault, or that were over before it was."""

    name = "faults"

    def __init__(self, situation: Situation) -> None:
        self.columns = ["faulted", "fault_outlasts_run", *{FAULT_TIME} & set(situation.sampling.drawn)]

    def count(self, rows: Columns, tally: Tally) -> None:
        # Of several situations, some may be meant to have no fault.
        is_meant = ~np.isnan(rows[FAULT_TIME]) if FAULT_TIME in self.columns else True
        tally.count("missed", ~rows["faulted"] & is_meant)
        tally.count("outlasting", rows["fault_outlasts_run"] & is_meant)

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        if missed := tally.sums["missed"]:
            text = (
                f"In {share_text(missed)} the fault affects no sample: it comes during a sleep or after the end of "
                "the run, or its duration is zero. So these scenarios do not test the fault. Change fault_time_s or "
                "fault_duration_s."
            )
            yield Caveat(Code.FAULT_MISSED, "fault_time_s", text)
        if outlasting := tally.sums["outlasting"]:
            text = (
                f"In {share_text(outlasting)} the run ends during the fault, so the recovery is not measured. Run "
                "longer, or lower fault_time_s or fault_duration_s."
            )
            yield Caveat(Code.FAULT_MISSED, "fault_duration_s", text)


def _most_common_steps(tally: Tally, column: str) -> list[tuple[int, int]]:
    """The numbers of those steps, each with its count of scenarios."""
    counts = [(int(name.split()[1]), count) for name, count in tally.sums.items() if name.startswith(column)]
    return sorted(counts, key=lambda pair: (-pair[1], pair[0]))[:_STEPS_NAMED]


class StepOutcomes:
    """Counts the scenarios that were cut off in a step, or had a step stopped."""

    name = "steps"
    columns = ("stopped_step", "cut_off_step")

    def __init__(self, situation: Situation) -> None:
        self._steps = situation.duty.texts() if situation.duty else []
        self._cutoff_v = situation.plant.cell.cutoff_v

    def count(self, rows: Columns, tally: Tally) -> None:
        for column in self.columns:
            numbers, counts = np.unique(rows[column][rows[column] != 0], return_counts=True)
            tally.sums.update({f"{column} {number}": int(count) for number, count in zip(numbers, counts)})

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        for number, count in _most_common_steps(tally, "cut_off_step"):
            yield Caveat(Code.CUT_OFF, "profile.steps", self._cut_off_text(number, share_text(count)))
        for number, count in _most_common_steps(tally, "stopped_step"):
            yield Caveat(Code.STEP_NOT_ENDED, "profile.steps", self._stopped_text(number, share_text(count)))

    def _cut_off_text(self, number: int, share: str) -> str:
        step = self._steps[number - 1]
        end = "0%" if self._cutoff_v is None else f"{self._cutoff_v:g}V"
        advice = f'To go on, end that step with "or until {end}"' if _has_load(step) else "Charge sooner"
        return (
            f'In {share} the cell is empty or at its cut-off in "{step}". The scenario ends there, and '
            f"what would follow is never tested. {advice}."
        )

    def _stopped_text(self, number: int, share: str) -> str:
        if number < 0:
            return (
                f"In {share} the run was ended early: either its steps all ended at once, so that no time passed, or "
                "the run became too long."
            )
        return (
            f'In {share} "{self._steps[number - 1]}" did not reach its end condition. The step was stopped because '
            f"the cell was empty, the SOC was {OVERFULL:.0%}, or profile.longest_step_s had passed. Give the step an "
            "end condition that this cell reaches."
        )
