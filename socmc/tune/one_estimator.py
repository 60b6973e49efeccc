"""Tuning one estimator: the search, the choice of the gains to keep, and its rows of each table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.gain_fields import describe_gain
from socmc.tune import harm, starts
from socmc.tune.envelope_scorer import EnvelopeScorer
from socmc.tune.judge import compare, improves
from socmc.tune.objective import PARTS, objective, part_weights
from socmc.tune.optimise import TEST, VALIDATION, optimise
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.space import Space
from socmc.tune.within_limits import Limited, best_within_limits

_FEWEST_TRIES, _MOST_TRIES = 8, 20
"""In the envelope. The most take about as long as the default search without limits."""
_LEAST_GAIN = 0.002
"""A smaller share of the objective is not worth leaving the starting gains for."""
_GROWTH_IN_SEARCH, _GROWTH_IN_CHECK = 1.06, 1.085
"""Both stay under `harm.MOST_GROWTH`, by about the chance error of a percentile of their scenarios."""
_SHARES_CHECKED = (1.0, 0.7, 0.4)
"""If the best gains fail the check, those that go only so much of the way to them are checked."""
_ROWS_STORED = 8192
"""Enough test scenarios to draw their distribution."""
_FRONT_WEIGHTS = (1e-3, 1.0)


def tries_in_envelope(tuning: Tuning) -> int:
    """A quick tuning has fewer."""
    return min(max(tuning.swarm_rounds + tuning.steps, _FEWEST_TRIES), _MOST_TRIES)


class _Choice(NamedTuple):
    theta: np.ndarray
    refusal: str | None = None
    """Why the starting gains are kept instead: `no_gain`, `unstable`, `limits` or `test_logs`."""
    elsewhere: pd.DataFrame | None = None
    """The rows of `harm.table`, if they were worked out."""


@dataclass(frozen=True, kw_only=True)
class EstimatorTuning:
    scorer: Scorer
    """Of the studies that are tuned on."""
    tester: Scorer
    """Of the test logs. Without any, it is `scorer`."""
    envelope: EnvelopeScorer | None
    """It is None if the gains are not checked elsewhere."""
    tuning: Tuning
    seed: int
    tick: Callable[[], None]

    @property
    def _space(self) -> Space:
        return self.scorer.space

    @cached_property
    def _origin(self) -> np.ndarray:
        return np.zeros(len(self._space.names))

    def run(self) -> tuple[Estimator, dict[str, pd.DataFrame]]:
        """The gains to keep, and the rows of each table."""
        space, tuning, tables = self._space, self.tuning, {}
        choice, unlimited = _Choice(self._origin, "no_gain"), self._origin
        if space.names:
            found = optimise(self.scorer, tuning, self.seed, self.tick)
            tables["history"] = pd.DataFrame(found.history, columns=["step", "training", "validation"])
            if found.validation < (1 - _LEAST_GAIN) * found.starting_validation:
                choice, unlimited = self._choose(found.theta), found.theta
        theta = self._origin if choice.refusal else choice.theta
        kept = space.start if choice.refusal else space.estimator(theta)

        parts = self._tested(self.tester, starts.scored(tuning), theta)
        checks = pd.DataFrame(
            {"starts": name} | compare(self._tested(scorer, rule, theta), tuning)
            for name, scorer, rule in (("stated", self.scorer, starts.stated), ("other", self.tester, starts.other))
        )
        outcome: dict[str, float | str] = {"gains_tuned": len(space.names), "improved": not choice.refusal}
        outcome |= compare(parts, tuning)
        outcome["worse_elsewhere"] = bool(checks["worse"].any() or checks["passes_less"].any())
        outcome["kept_because"] = choice.refusal or ""
        if self.envelope and not np.array_equal(choice.theta, unlimited):
            outcome |= self._without_limits(unlimited)
        tables |= {"scores": pd.DataFrame([outcome]), "checks": checks}
        if choice.elsewhere is not None:
            tables["elsewhere"] = choice.elsewhere
        thinned = zip(("before", "after"), parts[:, :: -(-parts.shape[1] // _ROWS_STORED)])
        tables["test"] = pd.concat(pd.DataFrame(values, columns=PARTS).assign(gains=gains) for gains, values in thinned)
        tables["gains"] = _gains(space, kept)
        if tuning.front and space.names:
            tables["front"] = pd.DataFrame(self._front())
        return kept, tables

    def _tested(self, scorer: Scorer, rule: starts.Starts, theta: np.ndarray) -> np.ndarray:
        """The parts of the starting gains and of these, in scenarios that no search saw."""
        scenarios = scorer.scenarios(TEST, self.tuning.test_scenarios, rule)
        different, places = np.unique([self._origin, theta], axis=0, return_inverse=True)
        return scorer.parts(different, scenarios)[places.ravel()]

    def _choose(self, unlimited: np.ndarray) -> _Choice:
        """The test logs take no part in the choice. They can only refuse what was chosen."""
        limits, rng = (self._limits_in_study(), self._limits_in_envelope()), np.random.default_rng(self.seed)
        best = best_within_limits(self._space, unlimited, *limits, tries_in_envelope(self.tuning), rng, self.tick)
        if best is None:
            return _Choice(self._origin, "limits")
        for share in _SHARES_CHECKED:
            choice = self._checked(share * best)
            if not choice.refusal:
                return self._checked_on_test_logs(choice)
        return choice

    def _limits_in_study(self) -> Limited:
        """The merit is the mean of two ratios of the objective: from the searched starts, and in the study as given."""
        scorer, tuning, count = self.scorer, self.tuning, len(self.scorer.names)
        sets = [scorer.scenarios(VALIDATION, tuning.batch, rule) for rule in (None, starts.stated)]

        def scored(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            parts = np.concatenate([scorer.parts(theta[None], scenarios) for scenarios in sets])
            return objective(parts @ part_weights(tuning), tuning) + 1e-12, harm.measures_of(parts[1], count)

        first_objectives, first_errors = scored(self._origin)

        def ratios(theta: np.ndarray) -> np.ndarray:
            objectives, errors = scored(theta)
            gains = objectives / first_objectives
            return np.r_[gains.mean(), gains, harm.steadier_growth(first_errors, errors).ravel()]

        most_growth = np.full(count * len(harm.MEASURES), _GROWTH_IN_SEARCH if self.envelope else 1e9)
        return Limited(ratios, np.r_[np.full(3, 1 - _LEAST_GAIN), most_growth])

    def _limits_in_envelope(self) -> Limited:
        def ratios(theta: np.ndarray) -> np.ndarray:
            if not self.envelope:
                return np.ones(1)
            errors = (self._envelope_errors(each, "search") for each in (self._origin, theta))
            return harm.steadier_growth(*errors).ravel()

        return Limited(ratios, _GROWTH_IN_SEARCH)

    def _envelope_errors(self, theta: np.ndarray, purpose: str) -> np.ndarray:
        assert self.envelope
        return self.envelope.errors(self._space.label, theta, purpose)

    def _harm(self, as_given: np.ndarray, before: np.ndarray, after: np.ndarray) -> pd.DataFrame:
        """From the parts in the study as given, and the errors in the envelope."""
        assert self.envelope
        in_envelope = harm.table("envelope", self.envelope.situations, before, after)
        return pd.concat([_harm_table("study", self.scorer, as_given), in_envelope])

    def _checked(self, theta: np.ndarray) -> _Choice:
        if not self._space.is_stable(theta):
            return _Choice(theta, "unstable")
        as_given = self._tested(self.scorer, starts.stated, theta)
        if not improves(as_given, self.tuning):
            return _Choice(theta, "limits")
        if not self.envelope:
            return _Choice(theta)
        rows = self._harm(as_given, *(self._envelope_errors(each, "check") for each in (self._origin, theta)))
        return _Choice(theta, "limits") if rows["growth"].max() > _GROWTH_IN_CHECK else _Choice(theta, None, rows)

    def _checked_on_test_logs(self, choice: _Choice) -> _Choice:
        parts = self._tested(self.tester, starts.scored(self.tuning), choice.theta)
        if choice.elsewhere is not None and self.tester is not self.scorer:
            as_given = _harm_table("test_log", self.tester, self._tested(self.tester, starts.stated, choice.theta))
            rows = pd.concat([choice.elsewhere, as_given])
            if self.tuning.vary_start:
                rows = pd.concat([rows, _harm_table("test_log_any_start", self.tester, parts)])
            choice = _Choice(choice.theta, "test_logs" if rows["growth"].max() > harm.MOST_GROWTH else None, rows)
        return choice if choice.refusal or improves(parts, self.tuning) else _Choice(choice.theta, "no_gain")

    def _without_limits(self, unlimited: np.ndarray) -> dict[str, float | str]:
        """What these gains would reach, and where they would do most harm."""
        assert self.envelope
        in_envelope = self._envelope_errors(self._origin, "search"), self._envelope_errors(unlimited, "search")
        rows = self._harm(self._tested(self.scorer, starts.stated, unlimited), *in_envelope)
        worst = rows.iloc[rows["growth"].argmax()]
        reached = compare(self._tested(self.tester, starts.scored(self.tuning), unlimited), self.tuning)["after"]
        where = worst["situation"] if worst["kind"] == "envelope" else "the study as given"
        return {"unlimited": reached, "unlimited_growth": worst["growth"], "unlimited_worst_in": where}

    def _front(self) -> Iterator[dict[str, float]]:
        """The mean steady error and settling time of gains tuned for each of several weights between the two."""
        for weight in np.geomspace(*_FRONT_WEIGHTS, self.tuning.front).tolist():
            settings = replace(self.tuning, metric="rmse_after_deadline", objective="mean", convergence_weight=weight)
            theta = optimise(self.scorer, settings, self.seed, self.tick).theta
            means = self._tested(self.tester, starts.scored(self.tuning), theta)[1].mean(axis=0)
            yield {"convergence_weight": weight, **dict(zip(PARTS, means)), **named_gains(self._space.estimator(theta))}


def _harm_table(kind: str, scorer: Scorer, parts: np.ndarray) -> pd.DataFrame:
    return harm.table(kind, scorer.names, *(harm.measures_of(each, len(scorer.names)) for each in parts))


def _gains(space: Space, kept: Estimator) -> pd.DataFrame:
    after, rows = named_gains(kept), []
    for name, before in named_gains(space.start).items():
        meaning, unit = describe_gain(kept, space.model, name)
        rows.append((before, after[name], name, name in space.names, meaning, unit))
    columns = {"before": float, "after": float, "gain": str, "tuned": bool, "meaning": str, "unit": str}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
