"""Scores of candidate parameters for an estimator that is not in JAX, and so has no gradient."""

from collections.abc import Sequence

import jax
import numpy as np

from socmc.engine.devices import in_precision
from socmc.engine.foreign.batch import ForeignBatch
from socmc.estimators.base import Estimator
from socmc.foreign.base import Foreign
from socmc.study.plan import Plan
from socmc.tune.objective import parts
from socmc.tune.scorer import ScenarioSet, Scorer
from socmc.tune.space import Space
from socmc.tune.starts import Starts


class ForeignScorer(Scorer):
    def __init__(self, plan: Plan, space: Space, devices: Sequence[jax.Device], starts: Starts) -> None:
        self.space = space
        self.names = [situation.name for situation in plan.situations]
        self._situations = plan.situations
        self._starts = starts
        alone = plan.with_only(space.label)
        self._batches = [
            ForeignBatch(alone.with_situations([situation.with_factors(starts(situation))]), devices, for_tuning=True)
            for situation in plan.situations
        ]

    def _parts(self, thetas: np.ndarray, scenarios: ScenarioSet) -> np.ndarray:
        return np.array([self._of_one(self.space.estimator(theta), scenarios) for theta in thetas], float)

    def _of_one(self, candidate: Estimator, scenarios: ScenarioSet) -> np.ndarray:
        assert isinstance(candidate, Foreign)
        indices, found = scenarios.first + np.arange(scenarios.size), []
        for situation, batch, draws in zip(self._situations, self._batches, scenarios.draws):
            totals = batch.totals(self.space.label, indices, draws, parameters=candidate.parameters)
            with in_precision(situation.precision):
                found.append(parts(totals, situation, smooth=False).T)
        return np.concatenate(found)
