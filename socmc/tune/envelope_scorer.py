"""The errors of candidate gains in the situations of `task=qualify`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.foreign.function import python_functions
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.qualify import Envelope, over_envelope
from socmc.scenarios.factors import FACTORS, Need
from socmc.scenarios.sampling import SITUATION
from socmc.study import Study
from socmc.study.study import replaced_quietly
from socmc.tune.harm import MEASURES
from socmc.tune.space import Space

_SIZES = {"search": 128, "check": 512}
"""Scenarios in each situation. The search must be quick, and the check must know a 95th percentile to a few percent."""
_SIZES_FOR_PYTHON = {"search": 16, "check": 32}
"""A Python function is a thousand times as slow."""
_FIRST_INDEX = 2**29
"""It lies far beyond the indices that a qualification would use."""
_OFF_ZERO = 1e-9
"""A gain that is exactly 0 is compiled away, and could not be changed afterwards."""


class EnvelopeScorer:
    """One compiled program serves all the estimators and all their gains.

    The factors are those of `task=qualify`. Of the study's own, only those that make a pack's cells differ are kept:
    any other would add to the errors of the starting gains, and so hide harm that is done without it.
    """

    def __init__(self, study: Study, envelope: Envelope, spaces: Mapping[str, Space], engine: Engine) -> None:
        self._spaces = {label: space for label, space in spaces.items() if space.names}
        self._engine = engine
        self._known: dict[tuple[str, bytes, str], np.ndarray] = {}
        self.evaluations = Counter[str]()
        """The scenarios that have been run so far, by label."""
        self._slow = python_functions(study.plan.estimators)
        of_pack = {name: each for name, each in study.uncertainty.items() if Need.PACK in FACTORS[name].needs}
        scenarios = (_SIZES_FOR_PYTHON if self._slow else _SIZES)["search"]
        plain = replaced_quietly(study, uncertainty=of_pack, fault=None, scenarios=scenarios, sampler="random")
        self._plan = over_envelope(plain, envelope).plan
        self.situations = list(self._plan.situation.sampling.situations)

    @cached_property
    def _batch(self) -> Batch:
        estimators = {
            label: space.estimator(np.full(len(space.names), _OFF_ZERO)) for label, space in self._spaces.items()
        }
        builds = {label: build for label, build in self._plan.builds.items() if label in estimators}
        plan = replace(self._plan, estimators=estimators, builds=builds)
        return Batch(plan, self._engine, _SIZES["check"] * len(self.situations))

    def errors(self, label: str, theta: np.ndarray, purpose: str) -> np.ndarray:
        """Indexed [situation, scenario, measure]. The `purpose` is `search` or `check`, which share no scenario."""
        key = (label, theta.tobytes(), purpose)
        if key not in self._known:
            self._known[key] = self._run(label, theta, purpose)
        return self._known[key]

    def _run(self, label: str, theta: np.ndarray, purpose: str) -> np.ndarray:
        batch, sizes = self._batch, _SIZES_FOR_PYTHON if label in self._slow else _SIZES
        one_turn = _SIZES["search"] * len(self.situations)
        first = one_turn * (_FIRST_INDEX // one_turn + (purpose == "check"))
        indices = first + np.arange(sizes[purpose] * len(self.situations))
        self.evaluations[label] += len(indices)
        draws = batch.sampler.draw(first, first + len(indices))
        totals = batch.totals([label], indices, draws, gains={label: self._spaces[label].estimator(theta)})
        columns = batch.columns(totals[label])
        errors = np.fmin(np.stack([columns[name] for name in MEASURES], axis=-1), DIVERGED_ERROR)
        return np.array([errors[draws[SITUATION] == index] for index in range(len(self.situations))])
