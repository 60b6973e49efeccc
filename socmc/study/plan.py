"""What is derived from a study: its estimators, ready to run, and the situations that they are run in.

planning.py works these records out, once. Each part of socmc then takes only the record that it needs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import Estimator
from socmc.estimators.scenario_model import ModelSetup
from socmc.foreign.base import Build
from socmc.metrics.columns import Scoring
from socmc.plant.clock import Timing
from socmc.plant.recording import Recording
from socmc.plant.sequencing.dry_run import DryRun, NominalRun
from socmc.plant.setup import PlantSetup
from socmc.profiles import Duty
from socmc.scenarios.distributions import Distribution
from socmc.scenarios.sampling import Sampling
from socmc.sensors.setup import SensorSetup
from socmc.support.caveat import Caveat
from socmc.support.provenance import FileHashes


@dataclass(frozen=True, eq=False, kw_only=True)
class Situation:
    """One load with its start, its factors and its scoring: all of a run but the estimators.

    Several situations that are written as steps are joined into one such record, so that they share a compiled program.
    `sampling.situations` then has their names.
    """

    name: str
    """The name of the load, or of the log."""
    precision: str
    timing: Timing
    sampling: Sampling
    plant: PlantSetup
    sensors: SensorSetup
    model: ModelSetup
    scoring: Scoring
    duty: Duty | None
    nominal_runs: tuple[NominalRun, ...]
    """Under a duty, the run of the cell as it is described; one for each of several situations."""
    predicted: Recording | None
    """The replay that this simulation predicts, if it follows a log as it was logged."""

    @property
    def nominal(self) -> NominalRun | None:
        """Of several, the first."""
        return self.nominal_runs[0] if self.nominal_runs else None

    @cached_property
    def current_a(self) -> np.ndarray:
        """The nominal current at each of the plant's steps. Under a duty, only at those in which it is awake."""
        if self.nominal:
            return self.nominal.currents().repeat(self.timing.steps_per_sample)
        assert self.plant.load_a is not None
        return self.plant.load_a

    @cached_property
    def dry_run(self) -> DryRun:
        """Runs the plant alone, where scenarios have their own clock."""
        return DryRun(self.plant, self.sampling.constants, self.sampling.seed, self.precision)

    def with_charger(self) -> "Situation":
        """The situation whose signals include the charger's state."""
        return replace(self, plant=self.plant.with_charger())

    def with_factors(self, factors: Mapping[str, Distribution]) -> "Situation":
        """The situation with these factors too. They must be ones that change nothing else in it, as the start's do."""
        return replace(self, sampling=replace(self.sampling, uncertainty={**self.sampling.uncertainty, **factors}))


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Estimators, and the situations that they share. A `Study` gives a plan with one situation."""

    design_model: Model
    """The model that the gains are designed for."""
    estimators: Mapping[str, Estimator]
    """By label, with all their gains filled in."""
    design_caveats: tuple[Caveat, ...]
    """What designing the gains has shown, such as that an observer is unstable."""
    builds: Mapping[str, Build]
    """The code of those that run outside JAX, by label, as it was built when the study was made."""
    situations: tuple[Situation, ...]
    inputs: FileHashes
    """The files that decide the results, as they were when they were read: loads, logs, and the user's own code."""
    varied_gains: tuple[str, ...] = ()
    """The gains that differ between scenarios, such as `pi.kp.0`. The engine finds their values among the draws."""

    @property
    def drawn(self) -> tuple[str, ...]:
        """The names of all that each scenario has its own value of."""
        return (*self.situation.sampling.drawn, *self.varied_gains)

    @property
    def situation(self) -> Situation:
        """The situation of a plan that has only one."""
        (only,) = self.situations
        return only

    def check_has_one_load(self, task: str) -> None:
        """Only a sweep takes situations that were joined."""
        if any(situation.sampling.situations for situation in self.situations):
            raise InputError(f"profile: {task} takes one load, and this study has several situations. Give it one.")

    def with_situations(self, situations: Sequence[Situation]) -> "Plan":
        return replace(self, situations=tuple(situations))

    def with_sampling(self, **changes: Any) -> "Plan":
        """The plan with these fields of its one situation's `Sampling` changed."""
        return self.with_situations([replace(self.situation, sampling=replace(self.situation.sampling, **changes))])

    def with_only(self, label: str) -> "Plan":
        """The plan with this estimator alone."""
        builds = {label: self.builds[label]} if label in self.builds else {}
        return replace(self, estimators={label: self.estimators[label]}, builds=builds)


def pooled(plans: Sequence[Plan]) -> Plan:
    """The first plan's estimators, in the situations of all the plans."""
    situations = tuple(situation for plan in plans for situation in plan.situations)
    inputs = {name: digest for plan in plans for name, digest in plan.inputs.items()}
    return replace(plans[0], situations=situations, inputs=inputs)
