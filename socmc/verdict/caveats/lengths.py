"""Scenarios that are too short to show anything: after the deadline, or against the load that was asked for."""

from collections.abc import Callable, Iterator

import numpy as np

from socmc.study import Study
from socmc.support.wording import seconds

_JUDGED_SHARE = 0.5
"""Of the deadline. An estimator that may take that long to settle needs a like time to show that it drifts."""
_FEWEST_SAMPLES = 10
"""After the deadline. With fewer, a tenth of that time or more lies beyond the last one."""
_RUN_SHARE = 0.5
"""Of the load. A discharge that empties an aged or cold cell gets further, and has lost nothing by ending there."""
_RECHARGE = 0.1
"""A load that later puts back this much SOC was not meant to end at the cut-off."""


def _whole_enough_s(study: Study) -> float:
    drawn = np.cumsum(study.load) * study.dt_s / (3600 * study.cell.capacity_ah)
    rises_later = drawn - np.minimum.accumulate(drawn[::-1])[::-1] > _RECHARGE
    last_charge_s = np.flatnonzero(rises_later).max(initial=0) * study.dt_s
    return max(_RUN_SHARE * len(drawn) * study.dt_s, last_charge_s)


class Lengths:
    """Counts them, by kind."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._before = self._soon_after = self._cut_short = 0
        self._least_s = max(_JUDGED_SHARE * study.deadline_s, _FEWEST_SAMPLES * study.period_s)
        # A replay is shorter only because it joined late, and a duty's scenarios say where they were cut off.
        self._whole_enough_s = 0 if study.recording or study.duty else _whole_enough_s(study)

    def add(self, durations_s: np.ndarray) -> None:
        judged_s = durations_s - self._study.deadline_s
        self._before += int(np.sum(judged_s <= 0))
        self._soon_after += int(np.sum((judged_s > 0) & (judged_s < self._least_s)))
        self._cut_short += int(np.sum(durations_s < self._whole_enough_s))

    def caveats(self, some: Callable[[int], str]) -> Iterator[str]:
        """`some` words a count of scenarios."""
        study, parts = self._study, []
        if self._cut_short:
            yield (
                f"In {some(self._cut_short)} the cell is empty or at its cut-off with much of the load still to come, "
                "and that part is never tested. Start fuller, lower profile.c_rate, or shorten the load."
            )
        if self._before:
            deadline = f"the deadline of {seconds(study.deadline_s)} s"
            parts.append(f"{some(self._before)} end before {deadline}, and only their last sample is judged.")
        if self._soon_after:
            parts.append(
                f"{some(self._soon_after)} end within {seconds(self._least_s)} s after the deadline, so little of them "
                "is judged."
            )
        if parts:
            longer = "Use a longer log or join it sooner" if study.recording else "Let the cell run longer"
            by_step = self._least_s > _JUDGED_SHARE * study.deadline_s
            yield f"{' '.join(parts)} {longer}, or {'sample more often' if by_step else 'lower deadline_s'}."
