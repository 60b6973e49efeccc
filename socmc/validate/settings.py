"""The settings of a validation: a cell, the logs to check it on, and the estimators."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from socmc.cell.file import as_cell
from socmc.cell.mismatch import Mismatch
from socmc.cell.spec import Cell
from socmc.errors import InputError, as_list, check_count, check_number
from socmc.estimators import ESTIMATORS
from socmc.estimators.base import Estimator
from socmc.estimators.guard import Guard
from socmc.identify.settings import DynamicLog, as_dynamic_log
from socmc.study import Study
from socmc.study.shorthand import as_estimators
from socmc.study.stored_form import FORMS, form

DEFAULT_ESTIMATORS = ("ekf", "bank_ekf")
OWN_KEYS = ("logs", "joins", "scenarios")
"""The fields that are the keys under `validate.`."""
STUDY_KEYS = (
    "seed", "precision", "dt_s", "sample_period_s", "initial_guess", "temperature_c", "model_temperature_c", "band",
    "deadline_s", "model", "guard",
)  # fmt: skip
"""The fields that each log's `Study` takes as they are, and checks."""
_MOST_JOINS = 20
"""All the starts of a log are then replayed in one block of scenarios."""
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 20, 100_000
"""Fewer have no 95th percentile. The results of more would crowd the memory."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """`logs`, `joins` and `scenarios` are the keys under `validate.`. The other fields are as in `Study`."""

    cell: Cell
    logs: tuple[DynamicLog, ...] = ()
    """One file or a list. Each is a path, a `LogSource` or a `DynamicLog`, as in a fit."""
    estimators: Mapping[str, Estimator] = field(
        default_factory=lambda: {name: ESTIMATORS[name]() for name in DEFAULT_ESTIMATORS}
    )
    joins: tuple[float, ...] = (0.2, 0.4, 0.6)
    """The estimators also start where these shares of the log's charge have flowed, in either direction."""
    scenarios: int = 256
    """The number that is simulated for each start, to predict its error."""
    seed: int = Study.seed
    precision: str = Study.precision
    dt_s: float = Study.dt_s
    sample_period_s: float | None = None
    initial_guess: float = Study.initial_guess
    """The guess at the log's start."""
    temperature_c: float = Study.temperature_c
    """It is assumed for a log that has none."""
    model_temperature_c: float | None = None
    band: float = Study.band
    deadline_s: float = Study.deadline_s
    model: Mismatch = Mismatch()
    guard: Guard | None = None

    def __post_init__(self) -> None:
        logs = [as_dynamic_log(f"validate.logs[{j}]", entry) for j, entry in enumerate(as_list(self.logs))]
        if not logs:
            raise InputError("validate.logs is empty. Give measured logs, as in 'validate.logs=[us06.csv,charge.csv]'.")
        joins = sorted({check_number("validate.joins", share, above=0, at_most=1) for share in as_list(self.joins)})
        if len(joins) > _MOST_JOINS:
            raise InputError(f"validate.joins has {len(joins)} places. Give at most {_MOST_JOINS}.")
        checked = {
            "cell": as_cell("cell", self.cell),
            "logs": tuple(logs),
            "estimators": as_estimators(self.estimators),
            "joins": tuple(joins),
            "scenarios": check_count(
                "validate.scenarios", self.scenarios, at_least=_FEWEST_SCENARIOS, at_most=_MOST_SCENARIOS
            ),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


FORMS[Validation] = form("Validation", " ".join(("cell", "estimators", *OWN_KEYS, *STUDY_KEYS)))
