"""Scores of candidate parameters for an estimator that is not in JAX, and so has no gradient."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from socmc.engine.foreign.batch import ForeignBatch
from socmc.study import Study
from socmc.tune.objective import parts
from socmc.tune.scorer import Scenarios, Scorer
from socmc.tune.space import Space
from socmc.tune.starts import Starts


class ForeignScorer(Scorer):
    def __init__(self, studies: Sequence[Study], space: Space, devices: Sequence[Any], starts: Starts) -> None:
        self.space, self._studies, self._starts = space, studies, starts
        self._batches = []
        for study in studies:
            alone = replace(
                study, estimators={space.label: space.start}, uncertainty={**study.uncertainty, **starts(study)}
            )
            self._batches.append(ForeignBatch(alone, devices, for_tuning=True))

    def parts(self, thetas: np.ndarray, scenarios: Scenarios) -> np.ndarray:
        return np.array([self._of_one(self.space.estimator(theta), scenarios) for theta in thetas], float)

    def _of_one(self, candidate: Any, scenarios: Scenarios) -> np.ndarray:
        indices, found = scenarios.first + np.arange(scenarios.size), []
        for study, batch, draws in zip(self._studies, self._batches, scenarios.draws):
            totals = batch.totals(self.space.label, indices, draws, parameters=candidate.parameters)
            with jax.enable_x64(study.precision == "float64"):
                found.append(parts(totals, study, smooth=False).T)
        return np.concatenate(found)
