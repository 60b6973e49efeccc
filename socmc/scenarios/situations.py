"""Several situations in one study. Each has its own steps and factors, and all of them share one compiled program."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from socmc.errors import InputError, check_type, wrong_type
from socmc.profiles.duty import Duty, Group
from socmc.scenarios.distributions import Distribution

FAULT_TIME = "fault_time_s"


@dataclass(frozen=True)
class SituationSteps:
    """One situation. Its `steps` are those of a `Duty`."""

    steps: tuple[str | Group, ...]
    uncertainty: Mapping[str, Distribution] = field(default_factory=dict)
    """These take the place of the study's factors of the same names.

    If only some situations have `fault_time_s`, and the study has not, the study's fault comes only in those.
    """
    activity: str = ""
    """What the battery does, as in "ekf fails while charging"."""


@dataclass(frozen=True, kw_only=True)
class Situations(Duty):
    """A study's `profile`, in which each scenario goes once through the steps of one situation.

    The study's `scenarios` is then the number in each situation.
    """

    by_name: Mapping[str, SituationSteps]
    steps: tuple[str | Group, ...] = field(init=False, default=())
    """A group for each situation."""
    repeat: None = field(init=False, default=None)
    duration_s: None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if not isinstance(self.by_name, Mapping) or not all(isinstance(name, str) for name in self.by_name):
            raise wrong_type("by_name", self.by_name, "a mapping from names to SituationSteps")
        if not self.by_name:
            raise InputError("by_name is empty; give at least one situation.")
        each = (check_type(f"by_name.{name}", one, SituationSteps) for name, one in self.by_name.items())
        object.__setattr__(self, "steps", tuple(Group(one.steps) for one in each))
        super().__post_init__()

    def factors(self) -> dict[str, Mapping[str, Distribution]]:
        """Each situation's own factors, by its name."""
        return {name: one.uncertainty for name, one in self.by_name.items()}
