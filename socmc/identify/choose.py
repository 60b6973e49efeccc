"""Choosing by cross-validation how much freedom to use: pairs, optional terms, and the stiffness of the curves."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from socmc.identify.circuit import ABSENT, Circuit, Free
from socmc.identify.data import Samples
from socmc.identify.folds import Linearised, folds_of, score
from socmc.identify.inputs import Inputs
from socmc.identify.layout import layout, less_slow_drop
from socmc.identify.priors import Prior, flat, kind_of, optional_terms, prior_for
from socmc.identify.refine import Problem
from socmc.identify.residuals import correlation_samples
from socmc.identify.search import starting_point, with_another_pair
from socmc.identify.settings import Identification

_AUTO_PAIRS = 2
"""One fewer is tried if these leave only noise, and otherwise one more."""
_MOST_ROUNDS, _CONVERGED = 8, 1.0
"""Rounds of linearising and descending end when one lowers the loss by less than a change of one deviation would."""
_STIFF, _CHOOSING_ROUNDS = {"soc": 0.1, "ocv": 0.3}, (3, 5)
"""The curves start stiff, so that the physical terms explain what they can first. The stiffness is chosen when the fit
is near enough its optimum for a linear model of it to hold, and not in every round, where it would swing."""
_SCALES = {"soc": (0.01, 0.1, 0.3, 1.0, 2.0), "ocv": (0.1, 0.3, 1.0, 3.0)}
"""No looser ones are tried: the logs in hand cannot show what such freedom costs under another kind of load."""
_WORTH_FREEDOM, _WORTH_A_PAIR = 0.03, 0.02
_WORTH_A_TERM = {"kinetics": 0.002, "diffusion": 0.01, "ocv_temperature": 0.01, "efficiency": 0.03}
"""The share of the cross-validated error that each must take off. It is more for a term that does harm when wrong:
diffusion overshoots near empty under a harder load, and a false efficiency shifts SOC for good."""
_WHITE_SAMPLES = 3.0
"""Residuals that are correlated over fewer samples are noise, and leave nothing for a richer model."""
_FINEST_V = 0.001
"""The slow test gives the OCV no better than this, so smaller errors are no reason for a richer model."""
_REACHABLE = 1e-4
"""Directions that the prior allows less than this share of its widest are not used to reach a start."""
STAGES = 4
"""How many times `choose` reports progress, at most."""

Scales = dict[str, float]


class Candidate(NamedTuple):
    problem: Problem
    start: Free
    terms: tuple[str, ...]
    scales: Scales
    prior: Prior
    """With `scales` applied."""
    linear: Linearised

    @property
    def theta(self) -> np.ndarray:
        return self.prior.centre + self.prior.basis @ self.linear.u

    @property
    def free(self) -> Free:
        return self.problem.free(self.theta)

    @property
    def left_out(self) -> np.ndarray:
        return self.linear.left_out(self.prior.std)

    def gain_over(self, other: "Candidate") -> float:
        """The share of the other's cross-validated error that this one takes off."""
        weights = self.linear.weights
        floor = score(np.full(len(weights.worth), self._finest_v), weights)
        own, others = (np.hypot(score(fit.left_out, weights), floor) for fit in (self, other))
        return float(1 - own / others)

    @property
    def _finest_v(self) -> float:
        return _FINEST_V * self.problem.circuit.cells_in_series

    @property
    def leaves_noise(self) -> bool:
        residual_v = self.linear.residual_v[self.problem.known]
        return bool(correlation_samples(residual_v) < _WHITE_SAMPLES or residual_v.std() < self._finest_v)


class Chooser:
    """`samples` are the fitted logs, thinned and joined, and any logs without a voltage after them."""

    def __init__(self, settings: Identification, inputs: Inputs, samples: Samples, dt_s: float, seed: int) -> None:
        self._settings, self._inputs, self._samples, self._dt_s, self._seed = settings, inputs, samples, dt_s, seed
        self._fold = folds_of(samples)[0]

    def choose(self, done: Callable[[], None]) -> Candidate:
        """Each pair and term is kept only if it helps to predict left-out data."""
        auto = self._settings.rc_pairs == "auto"
        problem, start = self._started(_AUTO_PAIRS if auto else int(self._settings.rc_pairs))
        if not self._settings.refine:
            return self._unrefined(problem, start)
        best = self._fitted(problem, start, optional_terms(problem.circuit))
        done()
        if best.leaves_noise:  # The terms may only be standing in for each other, which pruning one by one would miss.
            plain = self._fitted(problem, start, ())
            best = plain if best.gain_over(plain) < _WORTH_A_PAIR else best
        done()
        if auto and best.leaves_noise:
            problem, start = self._started(_AUTO_PAIRS - 1)
            fewer = self._fitted(problem, start, optional_terms(problem.circuit) if best.terms else ())
            best = fewer if best.gain_over(fewer) < _WORTH_A_PAIR else best
        elif auto:
            richer = self._with_another_pair(best)
            best = richer if richer.gain_over(best) > _WORTH_A_PAIR else best
        done()
        best = self._pruned(best)
        done()
        return best

    def _started(self, pairs: int) -> tuple[Problem, Free]:
        circuit = layout(self._settings, pairs, self._inputs, self._dt_s)
        circuit = replace(circuit, logs=int(self._samples.log[-1]) + 1)
        logs = [log.samples for log in self._inputs.fitted]
        start = starting_point(self._settings.method, circuit, logs, np.random.default_rng(self._seed))
        warm_ohm = float(np.exp(np.median(start.log_r[:, -1], axis=1)).sum())
        return Problem(less_slow_drop(circuit, self._inputs.equilibrium, warm_ohm), self._samples), start

    def _prior(self, circuit: Circuit, start: Free, terms: tuple[str, ...]) -> Prior:
        return prior_for(circuit, start, self._inputs, terms, self._settings.refine_ocv)

    def _unrefined(self, problem: Problem, start: Free) -> Candidate:
        prior = self._prior(problem.circuit, start, ())._replace(centre=flat(start))
        return Candidate(problem, start, (), {}, prior, self._linearised(problem, prior, np.zeros(len(prior.std))))

    def _linearised(self, problem: Problem, prior: Prior, u: np.ndarray) -> Linearised:
        theta = prior.centre + prior.basis @ u
        residual = problem.residual(theta)
        return Linearised(problem.jacobian(theta, prior.basis), u, residual, problem.weights(residual), self._fold)

    def _fitted(self, problem: Problem, start: Free, terms: tuple[str, ...]) -> Candidate:
        base = self._prior(problem.circuit, start, terms)
        return self._converged(problem, start, base, base.first, _STIFF, _CHOOSING_ROUNDS)

    def _with_another_pair(self, fit: Candidate) -> Candidate:
        """Going on from `fit`, so that the richer circuit cannot end in a worse basin."""
        circuit, start = with_another_pair(fit.problem.circuit, fit.free)
        base = self._prior(circuit, start, optional_terms(circuit))
        first = base.centre + base.basis @ base.first
        wanted = np.where(abs(flat(start)) == ABSENT, first, flat(start))
        # The least change of the prior's own first point that reaches it.
        u = base.first + base.std * np.linalg.lstsq(base.basis * base.std, wanted - first, rcond=_REACHABLE)[0]
        return self._converged(Problem(circuit, self._samples), start, base, u, fit.scales, (1,))

    def _converged(
        self, problem: Problem, start: Free, base: Prior, u: np.ndarray, scales: Scales, choosing: tuple[int, ...]
    ) -> Candidate:
        """The stiffness of the curves is chosen anew in the rounds `choosing`."""
        for count in range(_MOST_ROUNDS):
            linear = self._linearised(problem, base, u)
            if count in choosing:
                scales = _stiffest(linear, base)
            prior = base._replace(std=base.scaled(scales))
            u, fall = problem.descend(prior, u, linear.weights, linear.curvature)
            if count >= min(choosing, default=0) and fall < _CONVERGED:
                break
        residual = problem.residual(prior.centre + prior.basis @ u)
        linear = Linearised(linear.jacobian, u, residual, linear.weights, self._fold)
        terms = tuple(term for term in optional_terms(problem.circuit) if term in prior.group)
        return Candidate(problem, start, terms, scales, prior, linear)

    def _pruned(self, best: Candidate) -> Candidate:
        """Without each term that does not earn its place."""
        for term in best.terms:
            simpler = self._without(best, term)
            unphysical = term == "efficiency" and best.free.lost_charge < 0
            if unphysical or best.gain_over(simpler) < _WORTH_A_TERM[kind_of(term)]:
                best = simpler
        base = self._prior(best.problem.circuit, best.start, best.terms)
        return self._converged(best.problem, best.start, base, best.linear.u, best.scales, ())

    def _without(self, fit: Candidate, term: str) -> Candidate:
        """The Jacobian is that of `fit`, which is near enough wherever the term matters little."""
        terms, kept = tuple(name for name in fit.terms if name != term), fit.prior.group != term
        prior = self._prior(fit.problem.circuit, fit.start, terms)._replace(std=fit.prior.std[kept])
        curvature = fit.linear.curvature[np.ix_(kept, kept)]
        u = fit.problem.descend(prior, fit.linear.u[kept], fit.linear.weights, curvature)[0]
        residual = fit.problem.residual(prior.centre + prior.basis @ u)
        linear = Linearised(fit.linear.jacobian[:, kept], u, residual, fit.linear.weights, self._fold)
        return fit._replace(terms=terms, prior=prior, linear=linear)


def _stiffest(linear: Linearised, prior: Prior) -> Scales:
    """The least freedom whose cross-validated error is near the best."""
    options = [dict(zip(_SCALES, values)) for values in product(*_SCALES.values())]
    errors = np.array([score(linear.left_out(prior.scaled(scales)), linear.weights) for scales in options])
    good = [scales for scales, error in zip(options, errors) if error <= errors.min() * (1 + _WORTH_FREEDOM)]
    return min(good, key=lambda scales: np.prod(list(scales.values())))
