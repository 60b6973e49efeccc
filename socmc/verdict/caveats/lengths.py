"""Scenarios that are too short to show anything: after the deadline, or beside the load that was asked for."""

from collections.abc import Iterator

import numpy as np

from socmc.array_types import Columns
from socmc.results.tally import Tally
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import seconds
from socmc.verdict.caveats.evidence import ShareText

JUDGED_SHARE = 0.5
"""A run must go on for this share of the deadline after it. An estimator that may take that long to settle needs a
like time to show that it drifts."""
_FEWEST_SAMPLES = 10
"""With fewer samples after the deadline, a tenth of that time or more lies beyond the last one."""
_RUN_SHARE = 0.5
"""A scenario must get through this share of its load. A discharge that empties an aged or cold cell gets further, and
has lost nothing by ending there."""
_RECHARGE = 0.1
"""A load that later puts back this much SOC was not meant to end at the cut-off."""


class ShortScenarios:
    """Counts such scenarios, by kind."""

    columns = ("duration_s",)

    def __init__(self, situation: Situation) -> None:
        self._is_replay = situation.plant.recording is not None
        self._deadline_s = situation.scoring.deadline_s
        self._least_judged_s = max(JUDGED_SHARE * self._deadline_s, _FEWEST_SAMPLES * situation.timing.period_s)
        # A replay is shorter only because it joined late, and a duty's scenarios say where they were cut off.
        self._least_run_s = 0 if self._is_replay or situation.duty else _least_run_s(situation)
        self.name = f"lengths {self._least_judged_s:g} {self._least_run_s:g}"

    def count(self, rows: Columns, tally: Tally) -> None:
        judged_s = rows["duration_s"] - self._deadline_s
        tally.count("before", judged_s <= 0)
        tally.count("soon after", (judged_s > 0) & (judged_s < self._least_judged_s))
        tally.count("cut short", rows["duration_s"] < self._least_run_s)

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        before, soon_after, cut_short = (tally.sums[name] for name in ("before", "soon after", "cut short"))
        if cut_short:
            text = (
                f"In {share_text(cut_short)} the cell is empty or at its cut-off with much of the load still to come, "
                "and that part is never tested. Start at a higher SOC, lower profile.c_rate, or shorten the load."
            )
            yield Caveat(Code.CUT_OFF, "profile", text)
        sentences = []
        if before:
            sentences.append(
                f"{share_text(before)} end before the deadline of {seconds(self._deadline_s)} s, and only their "
                "last sample is judged."
            )
        if soon_after:
            sentences.append(
                f"{share_text(soon_after)} end within {seconds(self._least_judged_s)} s after the deadline, so only a "
                "short time is judged."
            )
        if sentences:
            longer = "Use a longer log or start earlier in it" if self._is_replay else "Let the cell run longer"
            lacks_samples = self._least_judged_s > JUDGED_SHARE * self._deadline_s
            sentences.append(f"{longer}, or {'sample more often' if lacks_samples else 'lower deadline_s'}.")
            yield Caveat(Code.TOO_SHORT, "deadline_s", " ".join(sentences))


def _least_run_s(situation: Situation) -> float:
    """A scenario that ends before this has missed much of its load."""
    dt_s = situation.timing.dt_s
    drawn = np.cumsum(situation.current_a) * dt_s / (3600 * situation.plant.cell.capacity_ah)
    rises_later = drawn - np.minimum.accumulate(drawn[::-1])[::-1] > _RECHARGE
    last_charge_s = np.flatnonzero(rises_later).max(initial=0) * dt_s
    return max(_RUN_SHARE * len(drawn) * dt_s, last_charge_s)
