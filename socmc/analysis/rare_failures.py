"""`task=failure`: the probability of a rare failure, by subset simulation (Au and Beck, 2001).

Each level keeps the worst tenth of the scenarios. From each one that is kept, a Markov chain makes ten scenarios that
are all in that worst tenth. The probability is the product of the shares that were kept. The whole simulation is done
in several independent replicates, and their spread gives the interval.

A noise sequence cannot be changed a little, as a factor can. So the chains take turns: one move keeps each chain's
sequence, and the next tries a new one.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from socmc.analysis import failure_interval
from socmc.analysis.evaluator import DEFAULT_METRIC, SOC_METRICS, MetricEvaluator
from socmc.array_types import Columns, Json
from socmc.engine.devices import Engine
from socmc.errors import InputError, check_count, check_number, check_type
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.results.intervals import wilson_interval
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.verdict.description import Description

_REPLICATES = 16
_CHAIN_LENGTH = 10
"""Each level keeps one scenario in so many."""
_FEWEST_CHAINS = 5
_MOST_SAMPLES = 1e7
_MOST_LEVELS = 9
_TARGET_ACCEPTANCE = 0.4
"""The chains' step size is adapted so that about this share of the proposed moves is accepted."""
_FIRST_STEP_SIZE = 0.6
_LEAST_STEP_SIZE = 0.05
_TIE_BREAK_WEIGHT = 1e-9
"""The weight of the RMSE in a scenario's severity. It is so small that it only orders scenarios of equal metric."""
_CURVE_SHARES = np.geomspace(0.95, 0.1, 8)
"""At each level, the exceedance curve has a point at the values that these shares of the scenarios exceed."""
_MOST_EXAMPLES = 2000
_FEWEST_SEQUENCES = 10 * _REPLICATES
"""If a level rests on fewer noise sequences, its chains are stuck on them, and its probability can be far too low."""


@writes_in_out
def failure_probability(
    study: Study,
    out: Out = None,
    engine: Engine | None = None,
    *,
    metric: str = DEFAULT_METRIC,
    threshold: float | None = None,
    samples: int = 20_000,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> pd.DataFrame:
    """Estimate the probability that a metric exceeds a threshold, even if that is very rare.

    The method is subset simulation, which moves towards the failures in levels.

    Args:
        study: The study to run.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        engine: The devices to use. None stands for `Engine()`.
        metric: The column of the results to study, such as `rmse`.
        threshold: The value above which a scenario fails. None means the study's band, which is allowed only if the
            metric is an error of SOC.
        samples: The number of scenarios in each level.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        A table with one row for each estimator. A row has the `probability`, its 95% interval from `low` to `high`, and
        the number of `evaluations`. If the threshold was not `reached`, the probability is 0, `high` is a bound on it,
        and `largest` is the largest value that the metric had. `noise_sequences` is the effective number of noise
        sequences behind the estimate. It is NaN without noise.
    """
    fewest_samples = _REPLICATES * _FEWEST_CHAINS * _CHAIN_LENGTH
    sample_count = check_count("failure.samples", samples, at_least=fewest_samples, at_most=_MOST_SAMPLES)
    chains = sample_count // (_REPLICATES * _CHAIN_LENGTH)
    plan = check_type("study", study, Study).plan
    evaluator = MetricEvaluator(plan, metric, engine, _REPLICATES * chains * _CHAIN_LENGTH)
    threshold = _checked_threshold(threshold, metric, study.band)
    settings = {"study": study, "metric": metric, "threshold": threshold, "samples": samples}
    destination = Destination(out, "failure", settings, plan.inputs, record, progress)
    warn_if_slow(plan, samples, "failure.samples, which that is for; a rare failure takes up to ten times as many")

    rows, curves, examples = [], [], []
    for done, label in enumerate(plan.estimators):
        progress(done, len(plan.estimators))
        simulation = _SubsetSimulation(evaluator, label, chains)
        rows.append(simulation.run(threshold))
        curves.append(simulation.exceedance_curve().assign(estimator=label))
        examples.append(simulation.failing_draws(threshold).assign(estimator=label))
    progress(len(rows), len(rows))
    tables = {"failure": pd.DataFrame(rows), "exceedance": pd.concat(curves), "examples": pd.concat(examples)}
    return destination.publish(
        tables["failure"], tables, description=Description(study), metric=metric, threshold=threshold
    )


def _checked_threshold(threshold: object, metric: str, band: float) -> float:
    if metric in SOC_METRICS:
        return check_number("failure.threshold", band if threshold is None else threshold, at_most=1)
    if threshold is None:
        raise InputError(f"failure.threshold is not set. Give the limit for {metric}.")
    return check_number("failure.threshold", threshold)


class _FailureRow(NamedTuple):
    """One row of the result. `failure_probability` explains the columns."""

    estimator: str
    probability: float
    low: float
    high: float
    evaluations: int
    reached: bool
    largest: float
    noise_sequences: float


class _EvaluatedScenarios(NamedTuple):
    """The arrays are indexed [replicate, scenario]."""

    normal_scores: np.ndarray
    """Each varying factor as a standard normal variable, along one more axis."""
    values: np.ndarray
    """The metric."""
    severity: np.ndarray
    """The metric with its ties broken by the RMSE. That leads the chains off a plateau of the metric."""
    noise_indices: np.ndarray
    """The index that gives each scenario its noise sequence."""

    def where(self, is_replaced: np.ndarray, others: "_EvaluatedScenarios") -> "_EvaluatedScenarios":
        """These scenarios, with some replaced by the others."""
        return _EvaluatedScenarios(
            np.where(is_replaced[..., None], others.normal_scores, self.normal_scores),
            np.where(is_replaced, others.values, self.values),
            np.where(is_replaced, others.severity, self.severity),
            np.where(is_replaced, others.noise_indices, self.noise_indices),
        )


class _SubsetLevel(NamedTuple):
    values: np.ndarray
    """The metric, indexed [replicate, scenario]."""
    probability: np.ndarray
    """For each replicate, the probability that a random scenario is bad enough to be in this level."""


class _SubsetSimulation:
    """The simulation of one estimator. Each replicate has so many `chains`."""

    def __init__(self, evaluator: MetricEvaluator, label: str, chains: int) -> None:
        self._evaluator = evaluator
        self._label = label
        self._chains = chains
        self._evaluations = 0
        self._rng = np.random.default_rng(evaluator.sampling.seed)
        self._has_noise = evaluator.sampling.draws_in_time
        self._sequences_tried = 0
        self._step_sizes = {False: _FIRST_STEP_SIZE, True: _FIRST_STEP_SIZE}  # By whether a move keeps the noise.
        shape = (_REPLICATES, chains * _CHAIN_LENGTH, len(evaluator.varying))
        self._scenarios = self._evaluate(self._rng.standard_normal(shape))
        self._levels = [_SubsetLevel(self._scenarios.values.copy(), np.ones(_REPLICATES))]

    def run(self, threshold: float) -> _FailureRow:
        """Add levels until failures are common in every replicate, and then estimate their probability."""
        scenarios = self._scenarios  # Each level changes these arrays in place.
        for _ in range(_MOST_LEVELS):
            limits = np.sort(scenarios.severity, axis=1)[:, -self._chains - 1]
            has_few_failures = (scenarios.values > threshold).sum(axis=1) <= self._chains // 2
            can_go_on = scenarios.severity.max(axis=1) > limits
            replicates = np.flatnonzero(has_few_failures & can_go_on)
            if not replicates.size:
                break
            self._add_level(replicates, limits[replicates, None])

        failed = scenarios.values > threshold
        probability = float(self._estimates(failed).mean())
        if len(self._levels) == 1:  # This was plain Monte Carlo.
            low, high = wilson_interval(int(failed.sum()), failed.size)
        elif probability:
            low, high = self._interval(failed, threshold)
        else:
            low, high = 0.0, self._bound_if_never_reached()
        sequences = failure_interval.effective_sequences(self._contributions(failed)) if self._has_noise else math.nan
        return _FailureRow(
            estimator=self._label,
            probability=probability,
            low=low,
            high=min(high, 1.0),
            evaluations=self._evaluations,
            reached=probability > 0,
            largest=scenarios.values.max(),
            noise_sequences=sequences,
        )

    def _estimates(self, failed: np.ndarray) -> np.ndarray:
        """Each replicate's estimate of the probability, if these scenarios of the last level are the failures."""
        return self._levels[-1].probability * failed.mean(axis=1)

    def _contributions(self, failed: np.ndarray) -> np.ndarray:
        """What each noise sequence among these failures adds to the estimate."""
        replicates, _ = np.nonzero(failed)
        _, sequences = np.unique(self._scenarios.noise_indices[failed], return_inverse=True)
        return np.bincount(sequences, weights=self._levels[-1].probability[replicates] / failed.size)

    def _interval(self, failed: np.ndarray, threshold: float) -> failure_interval.Interval:
        """The 95% interval of the probability."""
        estimates = self._estimates(failed)
        failures_in_first_level = int(np.sum(self._levels[0].values > threshold))
        _, plain_bound = wilson_interval(failures_in_first_level, failed.size)
        interval = failure_interval.by_replicates(estimates, plain_bound)
        if not self._has_noise:
            return interval
        contributions = self._contributions(failed)
        return interval.joined(failure_interval.by_noise_sequences(estimates, contributions, self._sequences_tried))

    def _bound_if_never_reached(self) -> float:
        """A failure is at most as likely as the last level, and rare enough to be missed in all independent trials."""
        last_level = self._levels[-1]
        # Each new noise sequence is a trial, because its factors were no milder than random ones.
        trials = self._sequences_tried if self._has_noise else last_level.values.size
        _, plain_bound = wilson_interval(0, trials)
        contributions = self._contributions(np.ones(last_level.values.shape, bool))
        if self._has_noise and failure_interval.effective_sequences(contributions) < _FEWEST_SEQUENCES:
            return plain_bound
        return min(float(last_level.probability.max()), plain_bound)

    def _add_level(self, replicates: np.ndarray, limits: np.ndarray) -> None:
        """Replace the scenarios of these replicates by ones whose severity is above each replicate's limit."""
        is_kept = self._scenarios.severity[replicates] > limits
        probability = self._levels[-1].probability.copy()
        probability[replicates] *= is_kept.mean(axis=1)
        # If ties leave fewer scenarios than there are chains, some of them start several chains.
        starts = np.array([np.resize(self._rng.permutation(np.flatnonzero(row)), self._chains) for row in is_kept])
        state = _EvaluatedScenarios(*(array[replicates[:, None], starts] for array in self._scenarios))
        takes_turns = self._has_noise and bool(self._evaluator.varying)
        for step in range(_CHAIN_LENGTH):
            if step > 0:
                state = self._move(state, limits, keeps_noise=takes_turns and step % 2 == 0)
            for array, new in zip(self._scenarios, state):
                array[replicates, step * self._chains : (step + 1) * self._chains] = new
        self._levels.append(_SubsetLevel(self._scenarios.values.copy(), probability))

    def _move(self, state: _EvaluatedScenarios, limits: np.ndarray, keeps_noise: bool) -> _EvaluatedScenarios:
        """Take one step of every chain, and adapt the step size. A chain stays where it is rather than leave its level.

        The proposal is a preconditioned Crank-Nicolson step, which leaves the normal distribution as it is. Each kind
        of move has its own step size, since a new noise sequence alone can cause most refusals.
        """
        size = self._step_sizes[keeps_noise]
        direction = self._rng.standard_normal(state.normal_scores.shape)
        normal_scores = math.sqrt(1 - size**2) * state.normal_scores + size * direction
        proposed = self._evaluate(normal_scores, state.noise_indices if keeps_noise else None)
        is_accepted = proposed.severity > limits
        adapted = size * math.exp(is_accepted.mean() - _TARGET_ACCEPTANCE)
        self._step_sizes[keeps_noise] = float(np.clip(adapted, _LEAST_STEP_SIZE, 1))
        return state.where(is_accepted, proposed)

    def _evaluate(self, normal_scores: np.ndarray, noise_indices: np.ndarray | None = None) -> _EvaluatedScenarios:
        """Run these scenarios. Without `noise_indices`, each gets a new noise sequence."""
        shape = normal_scores.shape[:2]
        count = math.prod(shape)
        if noise_indices is None:
            noise_indices = self._sequences_tried + np.arange(count).reshape(shape)
            self._sequences_tried += count
        draws = self._draws(normal_scores.reshape(count, -1))
        results = self._evaluator.run(self._label, draws, noise_indices.ravel())
        self._evaluations += count
        values = self._evaluator.metric_values(results)
        severity = values + _TIE_BREAK_WEIGHT * np.nan_to_num(results["rmse"].astype(float))
        return _EvaluatedScenarios(normal_scores, values.reshape(shape), severity.reshape(shape), noise_indices)

    def _draws(self, normal_scores: np.ndarray) -> Columns:
        return self._evaluator.draws_at(special.ndtr(normal_scores))

    def exceedance_curve(self) -> pd.DataFrame:
        """The `probability` that the metric exceeds each `value`. The values rise as the probability falls."""
        points = []
        for level in self._levels:
            for value in np.quantile(level.values, 1 - _CURVE_SHARES, method="lower"):
                share_above = (level.values > value).mean(axis=1)
                points.append((value, np.mean(level.probability * share_above)))
        curve = pd.DataFrame(points, columns=["value", "probability"]).sort_values("probability", ascending=False)
        is_rising = curve["value"] >= curve["value"].cummax()
        return curve[np.isfinite(curve["value"]) & is_rising & (curve["probability"] > 0)]

    def failing_draws(self, threshold: float) -> pd.DataFrame:
        """The varying factors of the last level's failures. If those are many, only every n-th is kept."""
        normal_scores = self._scenarios.normal_scores[self._scenarios.values > threshold]
        stride = max(math.ceil(len(normal_scores) / _MOST_EXAMPLES), 1)
        return pd.DataFrame(self._draws(normal_scores[::stride]))[self._evaluator.varying]
