"""Choosing the gains to keep: they must be stable, better on the study as it was given, and harmless elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.tune import harm, starts
from socmc.tune.envelope_scorer import EnvelopeScorer
from socmc.tune.judge import improves
from socmc.tune.objective import judged_losses, objective, part_weights
from socmc.tune.optimise import TEST, VALIDATION, Found
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.within_limits import Limited, best_within_limits

_FEWEST_TRIES, _MOST_TRIES = 8, 20
"""In the envelope. The most take about as long as the default search without limits."""
_LEAST_GAIN = 0.002
"""A smaller share of the objective is not worth leaving the starting gains for."""
_GROWTH_IN_SEARCH = 1.06
"""It stays under `harm.MOST_GROWTH` by about the chance error of a percentile of the search's scenarios."""
_SHARES_CHECKED = (1.0, 0.75, 0.5, 0.25)
"""If the best gains fail the check, those that go only so much of the way to them are checked."""
_TINY = 1e-12
"""It keeps an objective of 0 out of a ratio."""


def tries_in_envelope(tuning: Tuning) -> int:
    """A quick tuning has fewer."""
    return min(max(tuning.swarm_rounds + tuning.steps, _FEWEST_TRIES), _MOST_TRIES)


class Choice(NamedTuple):
    theta: np.ndarray
    refusal: str | None = None
    """Why the starting gains are kept instead: `no_gain`, `unstable`, `limits` or `test_logs`."""
    elsewhere: pd.DataFrame | None = None
    """The rows of `harm.table`, if they were worked out."""


@dataclass(frozen=True, kw_only=True)
class Chooser:
    """For one estimator."""

    scorer: Scorer
    """Of the studies that are tuned on."""
    tester: Scorer
    """Of the test logs. Without any, it is `scorer`."""
    envelope: EnvelopeScorer | None
    """It is None if the gains are not checked elsewhere."""
    tuning: Tuning
    _known: dict[tuple[Scorer, starts.Starts, bytes], np.ndarray] = field(default_factory=dict, init=False)

    @property
    def origin(self) -> np.ndarray:
        """The starting gains."""
        return np.zeros(len(self.scorer.space.names))

    def tested(self, scorer: Scorer, rule: starts.Starts, theta: np.ndarray) -> np.ndarray:
        """The parts of the starting gains and of these, in scenarios that no search saw."""
        return np.array([self._test(scorer, rule, each) for each in (self.origin, theta)])

    def _test(self, scorer: Scorer, rule: starts.Starts, theta: np.ndarray) -> np.ndarray:
        key = (scorer, rule, theta.tobytes())
        if key not in self._known:
            self._known[key] = scorer.parts(theta[None], scorer.scenarios(TEST, self.tuning.test_scenarios, rule))[0]
        return self._known[key]

    def on_test_set(self, theta: np.ndarray) -> np.ndarray:
        return self.tested(self.tester, starts.scored(self.tuning), theta)

    def choose(self, unlimited: Found, seed: int, tick: Callable[[], None]) -> Choice:
        """The test logs take no part in the choice. They can only refuse what was chosen."""
        if unlimited.validation >= (1 - _LEAST_GAIN) * unlimited.starting_validation:
            return Choice(unlimited.theta, "no_gain")
        limits, tries = (self._limits_in_study(), self._limits_in_envelope()), tries_in_envelope(self.tuning)
        best = best_within_limits(self.scorer.space, unlimited.theta, *limits, tries, np.random.default_rng(seed), tick)
        if best is None:
            return Choice(self.origin, "limits")
        for share in _SHARES_CHECKED:
            choice = self._checked(share * best)
            if not choice.refusal:
                return self._checked_on_test_set(choice)
        return choice

    def without_limits(self, theta: np.ndarray) -> dict[str, float | str]:
        """What these gains would reach, and where they would do most harm."""
        rows = self._harm(theta, self.tested(self.scorer, starts.stated, theta), "search")
        worst = rows.iloc[rows["growth"].argmax()]
        return {
            "unlimited": float(objective(judged_losses(self.on_test_set(theta)[1], self.tuning), self.tuning)),
            "unlimited_growth": worst["growth"],
            "unlimited_worst_in": worst["situation"] if worst["kind"] == "envelope" else "the study as given",
        }

    def _objective(self, parts: np.ndarray) -> np.ndarray:
        """As the search sees it. So of two gains that pass equally often, those with more room to spare are better."""
        return objective(parts @ part_weights(self.tuning), self.tuning) + _TINY

    def _limits_in_study(self) -> Limited:
        """The merit is the mean of two ratios of the objective: from the searched starts, and in the study as given."""
        scorer, count = self.scorer, len(self.scorer.names)
        rules = (starts.searched(self.tuning), starts.stated)
        sets = [scorer.scenarios(VALIDATION, self.tuning.batch, rule) for rule in rules]

        def scored(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            parts = np.concatenate([scorer.parts(theta[None], scenarios) for scenarios in sets])
            return self._objective(parts), harm.measures_of(parts[1], count)

        first_objectives, first_errors = scored(self.origin)

        def ratios(theta: np.ndarray) -> np.ndarray:
            objectives, errors = scored(theta)
            gains = objectives / first_objectives
            return np.r_[gains.mean(), gains, harm.steadier_growth(first_errors, errors).ravel()]

        most_growth = np.full(count * len(harm.MEASURES), _GROWTH_IN_SEARCH if self.envelope else np.inf)
        return Limited(ratios, np.r_[np.full(1 + len(rules), 1 - _LEAST_GAIN), most_growth])

    def _limits_in_envelope(self) -> Limited:
        def ratios(theta: np.ndarray) -> np.ndarray:
            return harm.steadier_growth(*self._in_envelope(theta, "search")).ravel() if self.envelope else np.ones(1)

        return Limited(ratios, _GROWTH_IN_SEARCH)

    def _in_envelope(self, theta: np.ndarray, purpose: str) -> list[np.ndarray]:
        """The errors of the starting gains and of these."""
        assert self.envelope
        return [self.envelope.errors(self.scorer.space.label, each, purpose) for each in (self.origin, theta)]

    def _harm(self, theta: np.ndarray, as_given: np.ndarray, purpose: str) -> pd.DataFrame:
        assert self.envelope
        in_envelope = harm.table("envelope", self.envelope.situations, *self._in_envelope(theta, purpose))
        return pd.concat([_harm_table("study", self.scorer, as_given), in_envelope])

    def _checked(self, theta: np.ndarray) -> Choice:
        if not self.scorer.space.is_stable(theta):
            return Choice(theta, "unstable")
        as_given = self.tested(self.scorer, starts.stated, theta)
        before, after = self._objective(as_given)
        starting_gains_are_better = improves(as_given[::-1], self.tuning)
        if after >= before or starting_gains_are_better:
            return Choice(theta, "limits")
        if not self.envelope:
            return Choice(theta)
        in_study = [harm.measures_of(parts, len(self.scorer.names)) for parts in as_given]
        for errors in (in_study, self._in_envelope(theta, "check")):
            if harm.greatest_likely_growth(*errors) > harm.MOST_GROWTH:
                return Choice(theta, "limits")
        return Choice(theta, None, self._harm(theta, as_given, "check"))

    def _checked_on_test_set(self, choice: Choice) -> Choice:
        theta, rows = choice.theta, choice.elsewhere
        parts = self.on_test_set(theta)
        if rows is not None and self.tester is not self.scorer:
            tables = [rows, _harm_table("test_log", self.tester, self.tested(self.tester, starts.stated, theta))]
            if self.tuning.vary_start:
                tables.append(_harm_table("test_log_any_start", self.tester, parts))
            rows = pd.concat(tables)
            if rows["growth"].max() > harm.MOST_GROWTH:
                return Choice(theta, "test_logs", rows)
        return Choice(theta, None, rows) if improves(parts, self.tuning) else Choice(theta, "no_gain")


def _harm_table(kind: str, scorer: Scorer, parts: np.ndarray) -> pd.DataFrame:
    return harm.table(kind, scorer.names, *(harm.measures_of(each, len(scorer.names)) for each in parts))
