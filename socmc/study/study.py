"""The question that a run answers, as one checked object."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from socmc.cell.file import as_cell
from socmc.cell.mismatch import Mismatch
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.earlier_names import derived_from_study
from socmc.errors import InputError, SocmcWarning, check_count, check_name, check_number, check_type, wrong_type
from socmc.estimators.base import Estimator
from socmc.estimators.guard import Guard
from socmc.estimators.logged import Logged
from socmc.logs import LogSource
from socmc.logs.source import as_source
from socmc.plant.initial_soc import check_initial_soc
from socmc.plant.reference.kinds import REFERENCES
from socmc.profiles import Dst, Duty, Measured, Profile
from socmc.scenarios.distributions import Distribution
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.faults import Fault, with_fault_kind
from socmc.scenarios.needs import check_needs, unmet_needs
from socmc.scenarios.sampling import MAX_SCENARIOS, SAMPLERS, grid_size
from socmc.scenarios.shapes import Shapes
from socmc.scenarios.situations import FAULT_TIME, Situations
from socmc.study.plan import Plan
from socmc.study.planning import make_plan
from socmc.study.shorthand import as_estimators, as_fault, as_pack, as_profile, as_uncertainty, by_method
from socmc.support.wording import listed


class AssumedTemperature(float):
    """The default of `temperature_c`. Its type tells it from the same number when the user has given that."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """One question to simulate: a cell, a load, some estimators, and what is uncertain.

    The fields have the names of the config keys. Several fields also take a name, a path or a pair of numbers in place
    of the object. A study is checked when it is made, and bad input raises `InputError`. Everything that follows from
    the fields is worked out at the same time, and is kept in the attribute `plan`.
    """

    cell: Cell
    """The true cell. Give a `Cell`, the name of a built-in cell, or the path of a `cell.yaml`."""
    profile: Profile | Duty | None = None
    """The load to simulate. Give a load, its name, or a mapping with its `name` and its keys.

    With neither a profile nor a log, the load is the Dynamic Stress Test (DST).
    """
    log: LogSource | None = None
    """A measured log to replay in place of `profile`. Give a `LogSource`, a path, or a mapping with the log's keys.

    The field `cell` must be a model of the cell in this log.
    """
    estimators: Mapping[str, Estimator]
    """The estimators to test. Give a list of names and estimators, or a mapping from labels to either."""
    uncertainty: Mapping[str, Distribution] = field(default_factory=dict)
    """The factors, which are the quantities that are drawn anew for each scenario.

    Give a list of their names, to use their default ranges. Or give a mapping from each name to a `(low, high)` pair, a
    number or a distribution.
    """
    scenarios: int = 1000
    """The number of scenarios. It is rounded up to a multiple of the number of grid points.

    If the profile has several situations, this is the number in each situation.
    """
    sampler: str = "random"
    """How the factors are drawn: `random`, or `sobol` for a scrambled Sobol sequence."""
    seed: int = 0
    """The seed of all random draws, from 0 to 2^32 - 1."""
    precision: str = "float32"
    """The floating-point type of the simulation: `float32` or `float64`."""
    dt_s: float = 1.0
    """The time step of the simulated cell, in seconds."""
    sample_period_s: float | None = None
    """The time between the estimators' samples, in seconds. It must be a whole multiple of `dt_s`.

    None means `dt_s`. Gains are designed, and errors are scored, at this period.
    """
    initial_soc: float | str | None = None
    """The true SOC at the first sample, from 0 to 1. In a simulation, None means 0.9.

    For a log it may also be `rest` or `peak`, as in `DynamicLog`, and None means that the start is found from the log.
    """
    initial_guess: float = 0.7
    """The SOC that the estimators start from, from 0 to 1."""
    temperature_c: float = AssumedTemperature(ROOM_TEMPERATURE_C)
    """The temperature of the true cell, in °C. In a replay it is assumed for a log that has no temperature."""
    model_temperature_c: float | None = None
    """The temperature that the estimators' model assumes, in °C. Gains are designed at the model's temperature.

    With None, the model follows the temperature sensor.
    """
    band: float = 0.05
    """The largest SOC error that is allowed, as a fraction. A band of 0.05 is ±5 percentage points."""
    deadline_s: float = 600.0
    """The time, in seconds, from which the error must stay inside the band for a scenario to pass.

    A run that ends sooner is judged on its last sample.
    """
    model: Mismatch = Mismatch()
    """How the estimators' model differs in structure from the true cell. By default it does not differ."""
    shapes: Shapes = Shapes()
    """The time constants and shapes of the factors that change during a run."""
    # The default is not `Guard()`, so that the record of a stored run, which may lack it, still matches.
    guard: Guard | None = None
    """The limits outside which a sensor's reading is ignored.

    None stands for `Guard()`, which takes them from the cell.
    """
    fault: Fault | None = None
    """A sensor fault or a reboot in each scenario. Give a `Fault`, one kind, or a list of kinds. None means no fault.
    """
    pack: Pack | None = None
    """Several such cells in series. Give a `Pack` or a number of cells. None means one cell."""
    reference: str = "count"
    """The SOC that a replay is scored against.

    `count` counts the logged charge from the start. `anchored` corrects that count wherever the voltage shows the SOC.
    `logged` takes the SOC in the column `log.soc_column`.
    """
    score: str = "estimate"
    """The SOC that is scored: the estimator's own `estimate`, or the `display` SOC, which follows it without jumps."""

    def __post_init__(self) -> None:
        self._expand_shorthand()
        self._check_numbers()
        if self.profile and self.log:
            raise InputError("profile: give either a profile to simulate or a log to replay.")
        if not self.estimators:
            raise InputError("estimators is empty; choose at least one, as in 'estimators=[ekf]'.")
        self._check_uncertainty()
        self._check_what_needs_a_log()
        object.__setattr__(self, "plan", make_plan(self))

    def _expand_shorthand(self) -> None:
        pack = as_pack(self.pack)
        fault = as_fault(self.fault)
        expanded = {
            "cell": as_cell("cell", self.cell),
            "profile": None if self.profile is None else as_profile(self.profile),
            "log": None if self.log is None else as_source("log", self.log),
            "pack": pack,
            "estimators": by_method(as_estimators(self.estimators), pack),
            "fault": fault,
            "uncertainty": with_fault_kind(as_uncertainty(self.uncertainty), fault),
            "model": check_type("model", self.model, Mismatch),
            "shapes": check_type("shapes", self.shapes, Shapes),
            "guard": None if self.guard in (None, Guard()) else check_type("guard", self.guard, Guard),
        }
        if self.profile is None and self.log is None:
            expanded["profile"] = Dst()
        for name, value in expanded.items():
            object.__setattr__(self, name, value)

    def _check_numbers(self) -> None:
        object.__setattr__(self, "scenarios", check_count("scenarios.n", self.scenarios, at_most=MAX_SCENARIOS // 2))
        object.__setattr__(self, "seed", check_count("seed", self.seed, at_least=0, at_most=2**32 - 1))
        object.__setattr__(self, "dt_s", check_number("dt_s", self.dt_s, above=0))
        check_name("scenarios.sampler", self.sampler, SAMPLERS)
        check_name("precision", self.precision, ("float32", "float64"))
        check_name("score", self.score, ("estimate", "display"))
        check_number("band", self.band, above=0, at_most=1)
        check_number("deadline_s", self.deadline_s, at_least=0)
        optional = [name for name in ("initial_soc", "model_temperature_c") if getattr(self, name) is not None]
        if self.log or (isinstance(self.profile, Measured) and self.profile.as_logged):
            check_initial_soc("initial_soc", self.initial_soc)
            optional = [name for name in optional if name != "initial_soc"]
        elif self.initial_soc in ("rest", "peak"):
            raise InputError(f"initial_soc={self.initial_soc} is for a measured log. Give a number from 0 to 1.")
        for name in (*optional, "initial_guess", "temperature_c"):
            least, most = FACTORS[name].valid
            check_number(name, getattr(self, name), at_least=least, at_most=most)
        if self.sample_period_s is not None:
            ratio = check_number("sample_period_s", self.sample_period_s, at_least=self.dt_s) / self.dt_s
            if not math.isclose(ratio, round(ratio)):
                raise InputError(f"sample_period_s must be a whole multiple of dt_s ({self.dt_s:g}).")

    def _check_what_needs_a_log(self) -> None:
        if check_name("reference", self.reference, REFERENCES) != "count" and not self.log:
            raise InputError(f"reference={self.reference} is for the replay of a log. Give one in log.path.")
        for label, estimator in self.estimators.items():
            if isinstance(estimator, Logged) and not self.log:
                raise InputError(f"estimators.{label} is the SOC in a log, so it needs a replay. Give one in log.path.")
            if isinstance(estimator, Logged) and self.log and estimator.column is self.log.soc_column is None:
                raise InputError(
                    f"estimators.{label} needs the SOC that the BMS logged. Name its column in log.soc_column."
                )

    def _check_uncertainty(self) -> None:
        for name, distribution in self.uncertainty.items():
            distribution.check(FACTORS[name])
        duty = self.profile if isinstance(self.profile, Duty) else None
        names = self._situations_factors(duty) if isinstance(duty, Situations) else list(self.uncertainty)
        check_needs(names, unmet_needs(self.cell, self.log is not None, duty, self.fault, self.pack))
        assumes_temperature = self.model_temperature_c is not None or "model_temperature_c" in self.uncertainty
        if "temperature_bias_c" in self.uncertainty and assumes_temperature:
            raise InputError("uncertainty.temperature_bias_c does nothing while model_temperature_c is set; drop one.")
        if "swing_target" in self.uncertainty and not any(name.endswith("_swing") for name in self.uncertainty):
            raise InputError("uncertainty.swing_target chooses among factors such as r0_swing; select some too.")
        if grid_size(self.uncertainty) > MAX_SCENARIOS // 2:
            raise InputError("uncertainty: the grids have too many points between them; use fewer.")

    def _situations_factors(self, situations: Situations) -> list[str]:
        """Check each situation's own factors, and return the names of all that must be able to act.

        The temperature need not act on the cell. Users' code reads it, and a caveat says that the cell stays as it is.
        """
        names = list(self.uncertainty)
        for situation, factors in situations.factors().items():
            for name, distribution in factors.items():
                key = f"by_name.{situation}.uncertainty"
                if check_name(key, name, FACTORS) not in (*self.uncertainty, FAULT_TIME):
                    raise InputError(f"{key}.{name}: give the study that factor too, for the other situations.")
                if not isinstance(distribution, Distribution):
                    raise wrong_type(f"{key}.{name}", distribution, "a distribution such as Uniform(0, 1)")
                distribution.check(FACTORS[name])
                names.append(name)
        if self.scenarios * len(situations.by_name) > MAX_SCENARIOS // 2:
            raise InputError(f"scenarios.n: all the situations together can have {MAX_SCENARIOS // 2:,} at most.")
        return [name for name in dict.fromkeys(names) if name != "temperature_c"]

    if TYPE_CHECKING:

        @property
        def plan(self) -> Plan: ...

    else:
        __getattr__ = derived_from_study


def replaced_quietly(study: Study, **changes: Any) -> Study:
    """As `dataclasses.replace`, for changes that bring no new warning. The study has given its own already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return replace(study, **changes)


def without_foreign(study: Study, reason: str) -> Study:
    """The study without its estimators in C or Python, for a task that cannot take them for this reason.

    A logged SOC is left out with them, since it is no code at all.
    """
    foreign = [
        label for label, each in study.estimators.items() if label in study.plan.builds or isinstance(each, Logged)
    ]
    if not foreign:
        return study
    kept = {label: each for label, each in study.estimators.items() if label not in foreign}
    if not kept:
        raise InputError(f"estimators: {reason}. Select a built-in one, as in 'estimators=[ekf]'.")
    warnings.warn(f"estimators: {listed(foreign)} left out, since {reason}.", SocmcWarning, stacklevel=3)
    return replace(study, estimators=kept)
