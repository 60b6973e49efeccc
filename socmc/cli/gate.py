"""How each job ended, and the exit code that follows. In a multirun every job runs first, and the worst counts."""

import sys
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from hydra.experimental.callback import Callback

EXIT_CODE = 3
"""A stated requirement is not met."""


class Outcome(Enum):
    DONE = auto()
    MISSED = auto()
    LEFT_TO_ANOTHER_SHARD = auto()
    """The run has requirements, and is not yet complete."""
    FAILED = auto()


class Ending(NamedTuple):
    """What a job of a multirun returns to the process that launched it."""

    outcome: Outcome
    folder: str
    failure: str = ""


def end_multirun(endings: Sequence[Ending]) -> None:
    checked = {each.folder for each in endings if each.outcome in (Outcome.DONE, Outcome.MISSED)}
    unchecked = {each.folder for each in endings if each.outcome == Outcome.LEFT_TO_ANOTHER_SHARD} - checked
    missed = {each.folder for each in endings if each.outcome == Outcome.MISSED}
    if runs := sorted(missed | {f"{folder} (incomplete)" for folder in unchecked}):
        print(f"socmc: requirements are missed in {', '.join(runs)}.", file=sys.stderr)
    if failures := [each.failure for each in endings if each.outcome == Outcome.FAILED]:
        sys.exit("\n".join([f"socmc: {len(failures)} of {len(endings)} jobs failed.", *failures]))
    if runs:
        sys.exit(EXIT_CODE)


class MultirunGate(Callback):
    """A user's copy of an earlier config.yaml names this callback. It has no work left."""
