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
    """What to validate: a cell, the measured logs to check it on, and the estimators.

    `logs`, `joins` and `scenarios` are the keys under `validate.`. The other fields are as in `Study`.
    """

    cell: Cell
    """The cell to check. Give a `Cell`, the name of a built-in cell, or the path of a `cell.yaml`."""
    logs: tuple[DynamicLog, ...] = ()
    """The measured logs to check the cell on: one file or a list.

    In Python, each is a path, a `LogSource` or a `DynamicLog`. In a config, each is a path or a mapping, as in
    `identify.logs`.
    """
    estimators: Mapping[str, Estimator] = field(
        default_factory=lambda: {name: ESTIMATORS[name]() for name in DEFAULT_ESTIMATORS}
    )
    """The estimators, as in `Study`. By default they are `ekf` and `bank_ekf`."""
    joins: tuple[float, ...] = (0.2, 0.4, 0.6)
    """Further places in each log at which the estimators start, besides the log's first sample.

    Each place is a share, above 0 and up to 1, of all the charge that flows in the log in either direction. There can
    be 20 places at most.
    """
    scenarios: int = 256
    """The number of scenarios that are simulated for each start, to predict its error. It is from 20 to 100,000."""
    seed: int = Study.seed
    """The seed of the simulated scenarios."""
    precision: str = Study.precision
    """The floating-point type: `float32` or `float64`."""
    dt_s: float = Study.dt_s
    """The time step, in seconds."""
    sample_period_s: float | None = None
    """The time between the estimators' samples, in seconds. None means `dt_s`."""
    initial_guess: float = Study.initial_guess
    """The SOC that the estimators start from at a log's first sample."""
    temperature_c: float = Study.temperature_c
    """The temperature, in °C, that is assumed for a log that has none."""
    model_temperature_c: float | None = None
    """The temperature that the estimators' model assumes, in °C. With None, the model follows the log's temperature."""
    band: float = Study.band
    """The largest SOC error that is allowed, as a fraction. It decides which replays count for `require.failed`."""
    deadline_s: float = Study.deadline_s
    """The time after each start, in seconds, from which the error is judged."""
    model: Mismatch = Mismatch()
    """How the estimators' model differs in structure from the cell."""
    guard: Guard | None = None
    """The limits outside which a sensor's reading is ignored. None stands for `Guard()`."""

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
