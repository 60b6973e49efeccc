"""The places in a log at which the estimators start, and their guesses there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.plant.recording import Recording
from socmc.study import Study
from socmc.study.plan import Situation
from socmc.verdict.caveats.lengths import JUDGED_SHARE

JOIN_GUESSES = (0.3, 0.9)
"""A join takes the one that is further from the truth, so its guess is wrong by 30 points or more."""


class Start(NamedTuple):
    name: str
    row: int
    guess: float


class LogInGroup(NamedTuple):
    """One of several logs that are put end to end."""

    replay: Study
    starts: Sequence[Start]
    first_row: int

    @property
    def rows(self) -> np.ndarray:
        """The row of each start, among those of all the logs."""
        return self.first_row + np.array([start.row for start in self.starts])


def starts_in(situation: Situation, shares: Sequence[float]) -> list[Start]:
    """The log's own start, and each join that leaves enough of the log to judge.

    A join is where a share of all the log's charge has flowed. So it is under load, whichever way the current flows.
    """
    recording = situation.plant.recording
    assert recording
    starts = [Start("log start", 0, situation.sampling.constants["initial_guess"])]
    flowed = np.cumsum(abs(recording.current_a))
    least_rows = (1 + JUDGED_SHARE) * situation.scoring.deadline_s / situation.timing.dt_s
    last_row = len(flowed) - max(least_rows, 1)
    for share in shares:
        row = _awake_row(recording, int(np.searchsorted(flowed, share * flowed[-1])))
        if starts[-1].row < row <= last_row:
            guess = max(JOIN_GUESSES, key=lambda guess: abs(guess - recording.soc[row]))
            starts.append(Start(f"join at {100 * share:g}%", row, guess))
    return starts


def draws_of(log: LogInGroup, of_group: Recording) -> dict[str, np.ndarray]:
    """The factors that give the log's starts, one in each scenario."""
    guesses = np.array([start.guess for start in log.starts], float)
    return {"join_share": _share_of(log.rows, of_group), "initial_guess": guesses}


def _share_of(rows: np.ndarray, recording: Recording) -> np.ndarray:
    """The middle of each row, so that rounding cannot move a join to the row before."""
    return (rows + 0.5) / len(recording.soc)


def _awake_row(recording: Recording, row: int) -> int:
    return int(recording.first_sample({"join_share": _share_of(np.array(row), recording)}, np))
