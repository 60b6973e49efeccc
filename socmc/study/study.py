"""The question that a run answers, as one checked object."""

import math
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from socmc.cell.file import as_cell
from socmc.cell.mismatch import Mismatch
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.errors import InputError, SocmcWarning, check_count, check_fraction, check_name, check_number, check_type
from socmc.estimators.base import Estimator
from socmc.estimators.designing import designed_for, is_users
from socmc.estimators.guard import Guard, Limits
from socmc.foreign.base import Build, Foreign
from socmc.logs import LogSource
from socmc.logs.source import as_source
from socmc.plant.log import Recording
from socmc.plant.reference import load_recording
from socmc.plant.sequencing.dry_run import Nominal, Pilot, nominal_of
from socmc.plant.setup import Rig
from socmc.profiles import PROFILES, Dst, Duty, Measured, Profile
from socmc.profiles.schedule import SLEEP, Schedule, schedule_of
from socmc.scenarios.distributions import Distribution, described_factors, extremes
from socmc.scenarios.factors import CHANGES_TEMPERATURE, FACTORS, check_apply, is_noise
from socmc.scenarios.faults import Fault
from socmc.scenarios.needs import lacking, with_fault_kind
from socmc.scenarios.sampling import MAX_SCENARIOS, SAMPLERS, grid_size, is_random
from socmc.scenarios.shapes import Shapes
from socmc.study.shorthand import as_estimators, as_fault, as_pack, as_profile, as_uncertainty, by_method
from socmc.support.wording import listed

_MAX_LAG_STEPS = 64
_MAX_SAMPLES = 2**24  # The metrics count samples in float32.


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A cell, a load, estimators by label, and what is uncertain. Fields are named as the config keys are.

    Names, paths and `(low, high)` pairs may stand for the objects. With neither a profile nor a log, the load is DST.
    """

    cell: Cell
    profile: Profile | Duty | None = None
    log: LogSource | None = None
    """In place of `profile`: a measured log to replay, whose cell `cell` models."""
    estimators: Mapping[str, Estimator]
    uncertainty: Mapping[str, Distribution] = field(default_factory=dict)
    scenarios: int = 1000
    sampler: str = "random"
    seed: int = 0
    precision: str = "float32"
    dt_s: float = 1.0
    sample_period_s: float | None = None
    """The estimators' step, a multiple of `dt_s`; by default equal to it."""
    initial_soc: float | None = None
    """By default 0.9; in a replay, counted from full at the file's start."""
    initial_guess: float = 0.7
    temperature_c: float = ROOM_TEMPERATURE_C
    model_temperature_c: float | None = None
    """By default the model follows the temperature sensor."""
    band: float = 0.05
    deadline_s: float = 600.0
    model: Mismatch = Mismatch()
    shapes: Shapes = Shapes()
    guard: Guard | None = None
    """None stands for `Guard()`, so that the record of a stored run, which may lack it, still matches."""
    fault: Fault | None = None
    pack: Pack | None = None
    """Of such cells in series."""

    def __post_init__(self) -> None:
        self._expand_shorthand()
        object.__setattr__(self, "scenarios", check_count("scenarios.n", self.scenarios, at_most=MAX_SCENARIOS // 2))
        object.__setattr__(self, "seed", check_count("seed", self.seed, at_least=0, at_most=2**32 - 1))
        object.__setattr__(self, "dt_s", check_number("dt_s", self.dt_s, above=0))
        check_name("scenarios.sampler", self.sampler, SAMPLERS)
        check_name("precision", self.precision, ("float32", "float64"))
        check_number("band", self.band, above=0, at_most=1)
        check_number("deadline_s", self.deadline_s, at_least=0)
        if self.profile and self.log:
            raise InputError("profile: give either a profile to simulate or a log to replay.")
        if self.initial_soc is not None:
            check_fraction("initial_soc", self.initial_soc)
        for name, value in self.constants.items():
            check_number(name, value, at_least=FACTORS[name].valid[0], at_most=FACTORS[name].valid[1])
        if not self.estimators:
            raise InputError("estimators is empty; choose at least one, as in estimators=[ekf].")
        self._check_uncertainty()
        if self.samples > _MAX_SAMPLES:
            raise InputError(f"profile.duration_s: at most {_MAX_SAMPLES:,} samples; shorten it or raise dt_s.")
        _ = self.limits, self.foreign, self.rig

    def _expand_shorthand(self) -> None:
        expanded = {
            "cell": as_cell("cell", self.cell),
            "profile": None if self.profile is None else as_profile(self.profile),
            "log": None if self.log is None else as_source("log", self.log),
            "pack": (pack := as_pack(self.pack)),
            "estimators": by_method(as_estimators(self.estimators), pack),
            "fault": (fault := as_fault(self.fault)),
            "uncertainty": with_fault_kind(as_uncertainty(self.uncertainty), fault),
            "model": check_type("model", self.model, Mismatch),
            "shapes": check_type("shapes", self.shapes, Shapes),
            "guard": None if self.guard in (None, Guard()) else check_type("guard", self.guard, Guard),
        }
        if self.profile is None and self.log is None:
            expanded["profile"] = Dst()
        for name, value in expanded.items():
            object.__setattr__(self, name, value)

    def _check_uncertainty(self) -> None:
        for name, distribution in self.uncertainty.items():
            distribution.check(FACTORS[name])
        check_apply(self.uncertainty, self.cell, self.log is not None, lacking(self.duty, self.fault, self.pack))
        if self.recording and (join := self.uncertainty.get("join_soc")):
            lowest = self.recording.soc.min()
            if extremes(join, FACTORS["join_soc"])[0] < lowest:
                raise InputError(f"uncertainty.join_soc: the log's SOC falls only to {lowest:.3f}; stay above that.")
        if "temperature_bias_c" in self.uncertainty and "model_temperature_c" in {*self.uncertainty, *self.constants}:
            raise InputError("uncertainty.temperature_bias_c does nothing while model_temperature_c is set; drop one.")
        if "temperature_c" in self.uncertainty and self.logged_temperature_c is not None:
            raise InputError("uncertainty.temperature_c: the log gives the temperature; set profile.as_logged=false.")
        if "swing_target" in self.uncertainty and not any(name.endswith("_swing") for name in self.uncertainty):
            raise InputError("uncertainty.swing_target chooses among factors such as r0_swing; select some too.")
        if self.lag_steps > _MAX_LAG_STEPS:
            raise InputError(f"uncertainty.voltage_lag_s can reach {_MAX_LAG_STEPS} steps of dt_s at most; lower it.")
        if grid_size(self.uncertainty) > MAX_SCENARIOS // 2:
            raise InputError("uncertainty: the grids have too many points between them; use fewer.")

    @property
    def constants(self) -> dict[str, float]:
        """The plain keys that a factor of the same name overrides."""
        optional = {"initial_soc": self.initial_soc, "model_temperature_c": self.model_temperature_c}
        given = {name: value for name, value in optional.items() if value is not None}
        start = float(np.clip(self.predicted.soc[0], 0, 1)) if self.predicted else 0.9
        return {"initial_soc": start, "initial_guess": self.initial_guess, "temperature_c": self.temperature_c, **given}

    @property
    def total(self) -> int:
        """The number of scenarios, rounded up to a multiple of the grid's size."""
        size = grid_size(self.uncertainty)
        return -(-self.scenarios // size) * size

    @cached_property
    def steps_per_sample(self) -> int:
        if self.sample_period_s is None:
            return 1
        ratio = check_number("sample_period_s", self.sample_period_s, at_least=self.dt_s) / self.dt_s
        if not math.isclose(ratio, round(ratio)):
            raise InputError(f"sample_period_s must be a whole multiple of dt_s ({self.dt_s:g}).")
        return round(ratio)

    @property
    def period_s(self) -> float:
        return self.steps_per_sample * self.dt_s

    @property
    def samples(self) -> int:
        """Under a duty, those of the nominal life. In a replay, any sleep counts as if it were sampled."""
        return self.nominal.samples if self.duty else -(-len(self.load) // self.steps_per_sample)

    @property
    def duration_s(self) -> float:
        """With any sleep. Under a duty that is not repeated up to a set time, it is the nominal life's."""
        if not self.schedule:
            return self.samples * self.period_s
        is_set = math.isinf(self.schedule.passes)
        return self.schedule.limit * self.period_s if is_set else float(self.nominal.diary.clock.seconds(self.period_s))

    @property
    def duty(self) -> Duty | None:
        return self.profile if isinstance(self.profile, Duty) else None

    @cached_property
    def schedule(self) -> Schedule | None:
        return schedule_of(self.duty, self.cell, self.dt_s, self.steps_per_sample) if self.duty else None

    @property
    def is_paced(self) -> bool:
        """Whether each scenario keeps its own time."""
        return bool(self.duty or (self.recording and self.recording.sleeps is not None))

    @property
    def sleeps(self) -> bool:
        return self.schedule.has(SLEEP) if self.schedule else self.is_paced

    @property
    def draws_in_time(self) -> bool:
        """Whether a scenario's index matters beside its factors, through its noise or its own life."""
        return any(map(is_noise, self.uncertainty)) or bool(self.schedule and self.schedule.is_random)

    @property
    def is_random(self) -> bool:
        """If not, scenarios only repeat the grid."""
        return is_random(self.uncertainty) or bool(self.schedule and self.schedule.is_random)

    @cached_property
    def rig(self) -> Rig:
        return self._rig_lasting(round(self.duration_s / self.dt_s) if self.duty else len(self.load))

    def _rig_lasting(self, steps: int) -> Rig:
        return Rig(
            cell=self.true_cell,
            dt_s=self.dt_s,
            steps_per_sample=self.steps_per_sample,
            steps=steps,
            shapes=self.shapes,
            logged_c=self.logged_temperature_c,
            recording=self.recording,
            schedule=self.schedule,
            pack=self.pack,
        )

    @cached_property
    def nominal(self) -> Nominal:
        """Under a duty: one life of the cell as it is described. Without ramps, it needs no length to be known."""
        return nominal_of(replace(self._rig_lasting(1), pack=None), self.constants, self.uncertainty)

    @cached_property
    def pilot(self) -> Pilot:
        """For scenarios that keep their own time."""
        return Pilot(self.rig, self.constants, self.seed, self.precision)

    @property
    def lag_steps(self) -> int:
        lag = self.uncertainty.get("voltage_lag_s")
        return math.ceil(extremes(lag, FACTORS["voltage_lag_s"])[1] / self.dt_s) if lag else 0

    @cached_property
    def load(self) -> np.ndarray:
        """The nominal current at each of the plant's steps. Of a duty, at those in which it is awake."""
        if self.recording:
            return self.recording.current_a
        if isinstance(self.profile, Duty):
            return self.nominal.currents().repeat(self.steps_per_sample)
        assert self.profile
        return self.profile.current(self.cell.capacity_ah, self.dt_s, self.constants["initial_soc"])

    @cached_property
    def recording(self) -> Recording | None:
        if not self.log:
            return None
        series = self.pack.series if self.pack else None
        return load_recording(self.log, self.cell, self.dt_s, self.initial_soc, series=series)

    @cached_property
    def predicted(self) -> Recording | None:
        """The replay that this simulation predicts, if any."""
        if not (isinstance(self.profile, Measured) and self.profile.as_logged):
            return None
        return load_recording(self.profile.source, self.cell, self.dt_s, self.initial_soc, self.profile.log)

    @cached_property
    def logged_temperature_c(self) -> np.ndarray | None:
        """At each step of a simulation that follows a log's temperature."""
        logged_c = self.predicted.temperature_c if self.predicted else None
        if logged_c is None:
            return None
        return np.resize(np.r_[logged_c, logged_c[-1]], len(self.load))  # The load has the last, partial step too.

    @cached_property
    def true_cell(self) -> Cell:
        """A replay goes on below the cut-off, and so must its prediction."""
        return replace(self.cell, cutoff_v=None) if self.predicted else self.cell

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that the load or the recording comes from."""
        return self.log.files if self.log else self.profile.files() if self.profile else ()

    @property
    def inputs(self) -> tuple[Path, ...]:
        """`files`, and the source files of the user's own estimators."""
        modules = [sys.modules.get(type(e).__module__) for e in self.estimators.values() if is_users(e)]
        sources = [Path(str(getattr(module, "__file__", ""))) for module in modules]
        sources += [file for build in self.foreign.values() for file in build.files]
        return (*self.files, *(path for path in sources if path.is_file()))

    @cached_property
    def foreign(self) -> dict[str, Build]:
        """The estimators that run outside JAX, as they were built when the study was made."""
        designed = self.designed.items()
        return {label: each.build(self.estimator_model) for label, each in designed if isinstance(each, Foreign)}

    def in_jax(self, reason: str) -> "Study":
        """Without the foreign estimators, for a task that cannot take them for this reason."""
        kept = {label: each for label, each in self.estimators.items() if label not in self.foreign}
        if not kept:
            raise InputError(f"estimators: {reason}. Select a built-in one, as in estimators=[ekf].")
        if self.foreign:
            warnings.warn(f"estimators: {listed(self.foreign)} left out, since {reason}.", SocmcWarning, stacklevel=3)
        return replace(self, estimators=kept) if self.foreign else self

    @cached_property
    def model_cell(self) -> Cell:
        return self.model.apply(self.cell)

    @cached_property
    def estimator_model(self) -> Model:
        """The model that gains are designed for."""
        temperature = self.temperature_c if self.model_temperature_c is None else self.model_temperature_c
        return Model(self.model_cell, self.period_s, float(temperature))

    @property
    def heats_or_cools(self) -> bool:
        recording = self.recording or self.predicted
        is_logged = recording is not None and recording.temperature_c is not None
        return is_logged or any(name in self.uncertainty for name in CHANGES_TEMPERATURE)

    @property
    def senses_temperature(self) -> bool:
        """Whether the estimators' model follows the temperature sensor."""
        is_told = "model_temperature_c" in {*self.uncertainty, *self.constants}
        return self.model_cell.varies_with_temperature and not is_told

    @cached_property
    def limits(self) -> Limits | None:
        """What the guard lets through; None if it is off."""
        guard = self.guard or Guard()
        return guard.limits(self.estimator_model) if guard.enabled else None

    @property
    def load_name(self) -> str:
        names = (name for name, cls in PROFILES.items() if type(self.profile) is cls)
        if self.log:
            return self.log.name
        return self.files[0].name if self.files and not self.duty else next(names, type(self.profile).__name__)

    def describe(self) -> dict[str, Any]:
        """What a report needs to know of the study."""
        return {
            "cell": self.cell.name,
            "replay": self.log is not None,
            "profile": self.load_name,
            "duration_s": self.duration_s,
            "dt_s": self.period_s,
            "band": self.band,
            "deadline_s": self.deadline_s,
            "estimators": list(self.estimators),
            "foreign": list(self.foreign),
            "factors": described_factors(self.uncertainty),
            "random": self.is_random,
            "series": self.pack.series if self.pack else 1,
            "paced": self.is_paced,
            "faults": list(self.fault.kinds) if self.fault else [],
        }

    @cached_property
    def designed(self) -> dict[str, Estimator]:
        """The estimators with all their gains filled in for the model."""
        return designed_for(self.estimator_model, self.estimators)
