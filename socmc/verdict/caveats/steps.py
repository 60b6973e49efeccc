"""Scenarios that did not go as their steps or their fault say."""

from collections import Counter
from collections.abc import Callable, Iterator

import pandas as pd

from socmc.plant.sequencing.sequenced_plant import Reach
from socmc.profiles.duty import Group
from socmc.profiles.phrases import parse
from socmc.profiles.schedule import OVERFULL
from socmc.study import Study

_STEPS_NAMED = 3
"""Of each kind of mishap. The results' columns have the rest."""


def outcome_columns(study: Study) -> list[str]:
    """Those of the results that the caveats about scenarios go by."""
    reach = [f"{end}_{quantity}" for quantity in Reach._fields for end in ("least", "most")]
    of_duty = ["stopped_step", "cut_off_step", *reach] if study.duty else []
    return [*study.uncertainty, "duration_s", *of_duty, *["faulted"] * bool(study.fault)]


def skipped_steps(study: Study) -> Iterator[str]:
    """Loads that come up in every pass, and yet draw no current in the nominal life."""
    if not study.duty:
        return
    legs, outcome = study.nominal.legs, study.nominal.diary.outcome
    if outcome and outcome.cut_off_step > 0:  # That has a caveat of its own.
        return
    loaded = set(legs["step"][(legs["least_a"] != 0) | (legs["most_a"] != 0)])
    steps = enumerate(zip(study.duty.texts(), _are_unconditional(study.duty.steps)), 1)
    skipped = [text for number, (text, is_sure) in steps if is_sure and number not in loaded]
    for text in [text for text in skipped if not _is_without_load(text)][:_STEPS_NAMED]:
        yield (
            f'The nominal cell never runs "{text}", so it may go untested. Either the run is over first, or the step '
            "is at its end as it begins, as when its current alone takes the voltage past the limit. Lengthen the "
            "run, or change the step's rate or end."
        )


def _are_unconditional(steps: tuple[str | Group, ...]) -> Iterator[bool]:
    """For each step as it is written."""
    for entry in steps:
        if isinstance(entry, Group):
            yield from (is_sure and not entry.is_conditional for is_sure in _are_unconditional(entry.steps))
        else:
            yield True


def _is_without_load(text: str) -> bool:
    return parse(text).verb in ("sleep", "rest")


class Lives:
    """Counts them, by kind."""

    def __init__(self, study: Study) -> None:
        self._study, self._unfaulted = study, 0
        self._stopped, self._cut_off = Counter[int](), Counter[int]()

    def add(self, rows: pd.DataFrame) -> None:
        if self._study.duty:
            self._stopped.update(rows["stopped_step"][rows["stopped_step"] != 0].value_counts().to_dict())
            self._cut_off.update(rows["cut_off_step"][rows["cut_off_step"] != 0].value_counts().to_dict())
        if self._study.fault:
            self._unfaulted += int((~rows["faulted"]).sum())

    def caveats(self, some: Callable[[int], str]) -> Iterator[str]:
        """`some` words a count of scenarios."""
        texts = self._study.duty.texts() if self._study.duty else []
        for number, count in self._cut_off.most_common(_STEPS_NAMED):
            text = texts[number - 1]
            advice = "Charge sooner" if _is_without_load(text) else self._to_end_sooner()
            yield (
                f'In {some(count)} the cell is empty or at its cut-off in "{text}". The scenario ends there, and '
                f"what would follow is never tested. {advice}."
            )
        for number, count in self._stopped.most_common(_STEPS_NAMED):
            if number < 0:
                yield f"In {some(count)} the run was ended early: its steps took no more time, or it grew too long."
            else:
                yield (
                    f'In {some(count)} "{texts[number - 1]}" did not reach its end. It was stopped with the cell '
                    f"empty, at {OVERFULL:.0%}, or after profile.longest_step_s. Give it an end that this cell reaches."
                )
        if self._unfaulted:
            yield (
                f"In {some(self._unfaulted)} the fault touches no sample: it falls in a sleep or after the end, or "
                "lasts no time. So they say nothing of it. Change fault_time_s or fault_duration_s."
            )

    def _to_end_sooner(self) -> str:
        cutoff_v = self._study.cell.cutoff_v
        return f'To go on, end that step with "or until {"0%" if cutoff_v is None else f"{cutoff_v:g}V"}"'
