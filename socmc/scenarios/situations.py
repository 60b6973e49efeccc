"""Several situations in one study. Each has its own steps and factors, and all of them share one compiled program."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from socmc.errors import InputError, check_type, wrong_type
from socmc.profiles.duty import Duty, Group
from socmc.scenarios.distributions import Distribution

FAULT_TIME = "fault_time_s"


@dataclass(frozen=True)
class SituationSteps:
    """One situation in `Situations`: a use of the battery, such as a charge or a drive, with its own factors."""

    steps: tuple[str | Group, ...]
    """The situation's steps, written as in a `Duty`. An example is `("Charge at 0.5C until 4.1V",)`."""
    uncertainty: Mapping[str, Distribution] = field(default_factory=dict)
    """Distributions by the name of their factor. In this situation, they replace the study's factors of the same names.

    If only some situations have the factor `fault_time_s`, and the study does not have it, then the study's fault
    happens only in those situations.
    """
    activity: str = ""
    """Words for what the battery does, such as "charging". The verdict uses them, as in "ekf fails while charging". If
    the text is empty, the verdict says "running" and the situation's name."""


@dataclass(frozen=True, kw_only=True)
class Situations(Duty):
    """Several uses of the battery in one study. Pass this to `Study` as its `profile`.

    Each scenario goes once through the steps of one situation. The study's `scenarios` is then the number of scenarios
    in each situation.
    """

    by_name: Mapping[str, SituationSteps]
    """The `SituationSteps` of each situation, by the situation's name. Give at least one."""
    steps: tuple[str | Group, ...] = field(init=False, default=())
    """One group of steps for each situation. It is made from `by_name`, and you cannot set it."""
    repeat: None = field(init=False, default=None)
    """Always None, because each situation runs once. You cannot set it."""
    duration_s: None = field(init=False, default=None)
    """Always None, because a situation ends with its last step. You cannot set it."""

    def __post_init__(self) -> None:
        if not isinstance(self.by_name, Mapping) or not all(isinstance(name, str) for name in self.by_name):
            raise wrong_type("by_name", self.by_name, "a mapping from names to SituationSteps")
        if not self.by_name:
            raise InputError("by_name is empty; give at least one situation.")
        each = (check_type(f"by_name.{name}", one, SituationSteps) for name, one in self.by_name.items())
        object.__setattr__(self, "steps", tuple(Group(one.steps) for one in each))
        super().__post_init__()

    def factors(self) -> dict[str, Mapping[str, Distribution]]:
        """Get the factors that each situation sets for itself.

        Returns:
            The `uncertainty` of each situation, by the situation's name.
        """
        return {name: one.uncertainty for name, one in self.by_name.items()}
