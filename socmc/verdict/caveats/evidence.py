"""What the rules for caveats look at."""

from collections.abc import Callable
from dataclasses import dataclass

from socmc.array_types import JsonObject
from socmc.plant.open_loop import OpenLoop
from socmc.study import Study
from socmc.study.plan import Situation


@dataclass(frozen=True, kw_only=True)
class Evidence:
    study: Study
    open_loop: OpenLoop | None
    """Only a replay has one."""
    reached: JsonObject | None
    """The least and the greatest value of each quantity. It is None for a sweep that has only begun."""
    is_sweep: bool
    """Whether the task gives a pass rate over all the study's scenarios."""
    is_ideal: bool
    """Whether the task gives the estimators an exact model on purpose."""

    @property
    def situation(self) -> Situation:
        return self.study.plan.situation


ShareText = Callable[[int], str]
"""Puts a count of scenarios into words, such as "12% of the scenarios"."""
