"""Choosing the model by cross-validation: the number of pairs, the optional terms, and the stiffness of the curves."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from socmc.identify.fitting.cross_validation import LinearisedFit, folds_of
from socmc.identify.fitting.problem import FINAL_LEAST_GAIN, USUAL_LEAST_GAIN, FitProblem
from socmc.identify.fitting.residuals import correlated_samples
from socmc.identify.fitting.starting_point import starting_point, with_another_pair
from socmc.identify.inputs.reader import FitInputs
from socmc.identify.inputs.samples import FitSamples
from socmc.identify.model.as_cell import circuit_as_cell
from socmc.identify.model.charging import rises_while_charging
from socmc.identify.model.circuit import ABSENT, FitCircuit, FreeParameters
from socmc.identify.model.priors import Prior, kind_of, optional_terms, prior_for
from socmc.identify.model.structure import circuit_for, without_resistive_gap
from socmc.identify.settings import Identification

PriorScales: TypeAlias = dict[str, float]
"""A factor on the prior's deviations, for each of the groups `soc` and `ocv`. A smaller one makes a stiffer curve."""

_FIRST_PAIRS = 2
"""With `rc_pairs: auto`, this many are fitted first. One fewer is tried if only noise is left, or else one more."""
_MOST_ROUNDS = 8
_CONVERGED_STEPS = 20
"""The rounds of linearising and descending end when one gains less than this many of the descent's least steps.

While a model is being chosen, that is about one standard deviation.
"""
_FIRST_SCALES = {"soc": 0.1, "ocv": 0.3}
"""The curves start stiff, so that the physical terms first explain what they can."""
_USUAL_SCALES = {"soc": 1.0, "ocv": 2.0}
"""These hold unless only noise is left.

A measured cell's errors last for minutes, so its logs hold few independent samples. Cross-validation then chooses the
scales by chance, and mostly too stiff for the end of a discharge.
"""
_RESCALING_ROUNDS = (2, 4)
"""The scales are chosen in these rounds, when the fit is near enough to its optimum for its linearisation to hold.

If they were chosen in every round, they would oscillate.
"""
_SCALES_TRIED = {"soc": (0.01, 0.1, 0.3, 1.0, 2.0), "ocv": (0.1, 0.3, 1.0, 3.0)}
"""If only noise is left, the stiffest of these is taken whose cross-validated error is near the best."""
_LEAST_GAIN_OF_FREEDOM = 0.03
_LEAST_GAIN_OF_PAIR = 0.02
_LEAST_GAIN_OF_TERM = {
    "kinetics": 0.002,
    "diffusion": 0.01,
    "ocv_temperature": 0.01,
    "efficiency": 0.03,
    "charging": 0.0,
}
"""Each addition to the model must remove this share of the cross-validated error.

The share is larger for a term that does harm when it is wrong. A false efficiency shifts the SOC permanently.
"""
_TERMS_OF_EVERY_CELL = ("kinetics", "diffusion", "ocv_temperature", "charging")
"""These are kept unless only noise is left. They matter under other loads more than the fitted logs can show."""
_LEAST_GAIN_OF_OTHER_FORM = 0.25
"""Two-way resistances and exponential hysteresis must each remove this share of the cross-validated error.

On measured cells they remove up to 14% in the fitted drive cycles, and then predict other loads worse.
"""
_WHITE_NOISE_SAMPLES = 3.0
"""Residuals that are correlated over fewer samples than this are noise, which a larger model could not explain."""
_AVERAGED_SAMPLES = 10
_FINEST_V = 0.001
"""The slow test gives the OCV no better than this, so smaller errors are no reason for a larger model."""
_LEAST_SINGULAR_VALUE = 1e-4
"""Directions that the prior allows less than this share of its widest are not used to reach a starting point."""
STAGES = 4
"""`best_fit` reports its progress at most this many times."""


class CandidateFit(NamedTuple):
    """One model, fitted to the logs."""

    problem: FitProblem
    start: FreeParameters
    terms: tuple[str, ...]
    """The optional terms that the model has."""
    scales: PriorScales
    prior: Prior
    """Its deviations are already multiplied by `scales`."""
    linear: LinearisedFit

    @property
    def theta(self) -> np.ndarray:
        return self.prior.theta(self.linear.u)

    @property
    def free(self) -> FreeParameters:
        return self.problem.free(self.theta)

    @property
    def leaves_only_noise(self) -> bool:
        return _is_noise(self.problem, self.linear.residual_v)

    def gain_over(self, other: "CandidateFit") -> float:
        """Return the share of the other fit's cross-validated error that this fit removes."""
        weights = self.linear.weights
        floor = weights.robust_rms(np.full(len(weights.worth), self._finest_v))

        def error_of(fit: CandidateFit) -> float:
            return np.hypot(weights.robust_rms(fit.linear.cross_validated_residual_v(fit.prior.std)), floor)

        return float(1 - error_of(self) / error_of(other))

    @property
    def _finest_v(self) -> float:
        return _FINEST_V * self.problem.circuit.cells_in_series


class ModelSelection:
    """`samples` holds the fitted logs, thinned and joined."""

    def __init__(
        self, settings: Identification, inputs: FitInputs, samples: FitSamples, dt_s: float, seed: int
    ) -> None:
        self._settings = settings
        self._inputs = inputs
        self._samples = samples
        self._dt_s = dt_s
        self._seed = seed
        self._folds = folds_of(samples)

    def best_fit(self, stage_done: Callable[[], None]) -> CandidateFit:
        """A further pair, or another form, is kept only if it helps to predict the samples that are left out."""
        chooses_pairs = self._settings.rc_pairs == "auto"
        problem, start = self._problem_and_start(_FIRST_PAIRS if chooses_pairs else int(self._settings.rc_pairs))
        if not self._settings.refine:
            return self._unrefined(problem, start)
        best = self._fit(problem, start, optional_terms(problem.circuit))
        best = self._in_best_form(best)
        problem, start = best.problem, best.start
        stage_done()

        # The terms may only be cancelling each other. Removing them one by one would not show that.
        if best.leaves_only_noise:
            without_terms = self._fit(problem, start, ())
            if best.gain_over(without_terms) < _LEAST_GAIN_OF_PAIR:
                best = without_terms
        stage_done()

        if chooses_pairs and best.leaves_only_noise:
            problem, start = self._problem_and_start(_FIRST_PAIRS - 1, problem.circuit.hysteresis_law)
            start = start._replace(is_two_way=best.start.is_two_way)
            fewer_pairs = self._fit(problem, start, optional_terms(problem.circuit) if best.terms else ())
            if best.gain_over(fewer_pairs) < _LEAST_GAIN_OF_PAIR:
                best = fewer_pairs
        elif chooses_pairs:
            more_pairs = self._with_another_pair(best)
            if more_pairs.gain_over(best) > _LEAST_GAIN_OF_PAIR:
                best = more_pairs
        stage_done()

        best = self._without_useless_terms(best)
        stage_done()
        return best

    def _problem_and_start(self, pairs: int, hysteresis_law: str = "linear") -> tuple[FitProblem, FreeParameters]:
        circuit = circuit_for(self._settings, pairs, self._inputs, self._dt_s)
        circuit = replace(circuit, logs=int(self._samples.log_index[-1]) + 1, hysteresis_law=hysteresis_law)
        logs = [log.samples for log in self._inputs.fitted]
        start = starting_point(self._settings.method, circuit, logs, np.random.default_rng(self._seed))
        warm_ohm = float(np.exp(np.median(start.log_r[:, -1], axis=1)).sum())
        return FitProblem(without_resistive_gap(circuit, self._inputs.ocv, warm_ohm), self._samples), start

    def _prior(self, circuit: FitCircuit, start: FreeParameters, terms: tuple[str, ...]) -> Prior:
        return prior_for(circuit, start, self._inputs, terms, self._settings.refine_ocv)

    def _unrefined(self, problem: FitProblem, start: FreeParameters) -> CandidateFit:
        prior = self._prior(problem.circuit, start, ())._replace(centre=start.flattened())
        return CandidateFit(problem, start, (), {}, prior, self._linearised(problem, prior, np.zeros(len(prior.std))))

    def _linearised(self, problem: FitProblem, prior: Prior, u: np.ndarray) -> LinearisedFit:
        theta = prior.theta(u)
        residual_v = problem.residual(theta)
        jacobian = problem.jacobian(theta, prior.basis)
        return LinearisedFit(jacobian, u, residual_v, problem.weights(residual_v), self._folds)

    def _fit(self, problem: FitProblem, start: FreeParameters, terms: tuple[str, ...]) -> CandidateFit:
        unscaled = self._prior(problem.circuit, start, terms)
        return self._converge(problem, start, unscaled, unscaled.initial_u, _FIRST_SCALES, _RESCALING_ROUNDS)

    def _in_best_form(self, best: CandidateFit) -> CandidateFit:
        """Try the other law of hysteresis, and resistances that act on a charge as on a discharge."""
        circuit = best.problem.circuit
        if circuit.hysteresis_v and not best.leaves_only_noise:
            problem = FitProblem(replace(circuit, hysteresis_law="exponential"), self._samples)
            best = self._better_of(best, problem, best.start)
        if circuit.soc:
            two_way = self._better_of(best, best.problem, best.start._replace(is_two_way=np.ones(())))
            if two_way is not best and rises_while_charging(circuit_as_cell(two_way.problem.circuit, two_way.free)):
                best = two_way
        return best

    def _better_of(self, fit: CandidateFit, problem: FitProblem, start: FreeParameters) -> CandidateFit:
        """Another form has the same unknowns as `fit`. So one descent with that fit's Jacobian shows if it can win."""
        unscaled = self._prior(problem.circuit, start, fit.terms)
        other = self._descended(fit._replace(problem=problem, start=start), unscaled._replace(std=fit.prior.std))
        if other.gain_over(fit) < _LEAST_GAIN_OF_OTHER_FORM / 2:
            return fit
        other = self._converge(problem, start, unscaled, other.linear.u, fit.scales, (1,))
        return other if other.gain_over(fit) > _LEAST_GAIN_OF_OTHER_FORM else fit

    def _with_another_pair(self, fit: CandidateFit) -> CandidateFit:
        """The larger circuit starts from `fit`, so that it cannot end in a worse local minimum."""
        circuit, start = with_another_pair(fit.problem.circuit, fit.free)
        unscaled = self._prior(circuit, start, optional_terms(circuit))
        usual_theta = unscaled.theta(unscaled.initial_u)
        wanted_theta = np.where(abs(start.flattened()) == ABSENT, usual_theta, start.flattened())
        # This is the least change from the prior's usual starting point that reaches the wanted one.
        deviations = np.linalg.lstsq(
            unscaled.basis * unscaled.std, wanted_theta - usual_theta, rcond=_LEAST_SINGULAR_VALUE
        )[0]
        u = unscaled.initial_u + unscaled.std * deviations
        return self._converge(FitProblem(circuit, self._samples), start, unscaled, u, fit.scales, (1,))

    def _converge(
        self,
        problem: FitProblem,
        start: FreeParameters,
        unscaled: Prior,
        u: np.ndarray,
        scales: PriorScales,
        rescaling_rounds: tuple[int, ...],
        least_gain: float = USUAL_LEAST_GAIN,
    ) -> CandidateFit:
        """Linearise and descend from `u` until the fit converges. In some rounds, the scales are chosen again."""
        for number in range(_MOST_ROUNDS):
            linear = self._linearised(problem, unscaled, u)
            if number in rescaling_rounds:
                is_noise = _is_noise(problem, linear.residual_v)
                scales = _stiffest_good_scales(linear, unscaled) if is_noise else _USUAL_SCALES
            prior = unscaled._replace(std=unscaled.scaled_std(scales))
            u, gain = problem.descend(prior, u, linear.weights, linear.curvature, least_gain)
            if number >= min(rescaling_rounds, default=0) and gain < _CONVERGED_STEPS * least_gain:
                break
        linear = LinearisedFit(linear.jacobian, u, problem.residual(prior.theta(u)), linear.weights, self._folds)
        terms = tuple(term for term in optional_terms(problem.circuit) if term in prior.group)
        return CandidateFit(problem, start, terms, scales, prior, linear)

    def _without_useless_terms(self, best: CandidateFit) -> CandidateFit:
        """Remove each term that gains too little, and an efficiency above 1. Then fit what is left."""
        is_exact = best.leaves_only_noise
        for term in (term for term in best.terms if is_exact or kind_of(term) not in _TERMS_OF_EVERY_CELL):
            simpler = self._without_term(best, term)
            is_unphysical = term == "efficiency" and best.free.lost_charge < 0
            if is_unphysical or best.gain_over(simpler) < _LEAST_GAIN_OF_TERM[kind_of(term)]:
                best = simpler
        unscaled = self._prior(best.problem.circuit, best.start, best.terms)
        return self._converge(best.problem, best.start, unscaled, best.linear.u, best.scales, (0,), FINAL_LEAST_GAIN)

    def _without_term(self, fit: CandidateFit, term: str) -> CandidateFit:
        terms = tuple(name for name in fit.terms if name != term)
        kept = fit.prior.group != term
        prior = self._prior(fit.problem.circuit, fit.start, terms)._replace(std=fit.prior.std[kept])
        return self._descended(fit._replace(terms=terms), prior, kept)

    def _descended(self, fit: CandidateFit, prior: Prior, kept: np.ndarray | None = None) -> CandidateFit:
        """Descend under a prior that has the `kept` directions of the fit's own, or all of them.

        The Jacobian of `fit` is used again. It is near enough whenever the change matters little.
        """
        kept = np.ones(len(prior.std), bool) if kept is None else kept
        curvature = fit.linear.curvature[np.ix_(kept, kept)]
        u = fit.problem.descend(prior, fit.linear.u[kept], fit.linear.weights, curvature).u
        residual_v = fit.problem.residual(prior.theta(u))
        linear = LinearisedFit(fit.linear.jacobian[:, kept], u, residual_v, fit.linear.weights, self._folds)
        return fit._replace(prior=prior, linear=linear)


def _is_noise(problem: FitProblem, residual_v: np.ndarray) -> bool:
    """Whether the residuals are white, or their means over `_AVERAGED_SAMPLES` are too small to matter."""
    residual_v = residual_v[problem.has_voltage]
    means_v = np.convolve(residual_v, np.full(_AVERAGED_SAMPLES, 1 / _AVERAGED_SAMPLES), "same")
    finest_v = _FINEST_V * problem.circuit.cells_in_series
    return bool(correlated_samples(residual_v) < _WHITE_NOISE_SAMPLES or means_v.std() < finest_v)


def _stiffest_good_scales(linear: LinearisedFit, unscaled: Prior) -> PriorScales:
    """Return the smallest scales whose cross-validated error is near the best."""
    options = [dict(zip(_SCALES_TRIED, values)) for values in product(*_SCALES_TRIED.values())]
    residuals_v = (linear.cross_validated_residual_v(unscaled.scaled_std(scales)) for scales in options)
    errors = np.array([linear.weights.robust_rms(residual_v) for residual_v in residuals_v])
    good = [scales for scales, error in zip(options, errors) if error <= errors.min() * (1 + _LEAST_GAIN_OF_FREEDOM)]
    return min(good, key=lambda scales: np.prod(list(scales.values())))
