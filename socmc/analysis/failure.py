"""The probability of a rare failure, by subset simulation (Au and Beck, 2001).

Each level keeps the worst tenth of the scenarios and grows them back by Markov chains that stay that bad. The
probability is the product of the shares kept. Independent replicates give the interval.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from socmc.analysis.probe import DEFAULT_METRIC, SOC_METRICS, Probe
from socmc.engine.devices import Engine
from socmc.errors import InputError, check_count, check_number
from socmc.report.destination import Destination, Out, Progress, silent
from socmc.results.summary import wilson_interval
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.verdict.description import Description

_REPLICATES, _CHAIN, _LEVELS, _ACCEPTANCE = 16, 10, 9, 0.4


def failure_probability(
    study: Study,
    out: Out = None,
    engine: Engine | None = None,
    *,
    metric: str = DEFAULT_METRIC,
    threshold: float | None = None,
    samples: int = 20_000,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The chance that `metric` exceeds `threshold`, by default the band, with `samples` scenarios a level.

    A row per estimator: `probability`, its 95% interval `low` to `high`, and `evaluations`. If the threshold was not
    `reached`, the probability is 0, `high` is a bound on it, and `largest` is the furthest the metric went.
    """
    chains = check_count("failure.samples", samples, at_least=_REPLICATES * _CHAIN * 5, at_most=1e7) // (
        _REPLICATES * _CHAIN
    )
    probe = Probe(study, metric, engine, _REPLICATES * chains * _CHAIN)
    if threshold is None and metric not in SOC_METRICS:
        raise InputError(f"failure.threshold is not set. Give the limit for {metric}.")
    most = 1 if metric in SOC_METRICS else math.inf
    threshold = check_number("failure.threshold", study.band if threshold is None else threshold, at_most=most)
    settings = {"study": study, "metric": metric, "threshold": threshold, "samples": samples}
    destination = Destination(out, "failure", settings, study.plan.inputs, record, progress)
    warn_if_slow(
        study.plan, samples, "failure.samples, which that is for; a rare failure takes up to ten times as many"
    )
    rows, curves, examples = [], [], []
    for place, label in enumerate(study.estimators):
        progress(place, len(study.estimators))
        subsets = _Subsets(probe, label, chains)
        rows.append({"estimator": label, **subsets.run(threshold)})
        curves.append(subsets.curve().assign(estimator=label))
        examples.append(subsets.failures(threshold).assign(estimator=label))
    progress(len(rows), len(rows))
    tables = {"failure": pd.DataFrame(rows), "exceedance": pd.concat(curves), "examples": pd.concat(examples)}
    return destination.publish(
        tables["failure"], tables, description=Description(study), metric=metric, threshold=threshold
    )


class _Subsets:
    """Arrays are indexed [replicate, sample]. Factors are held as standard normal scores."""

    def __init__(self, probe: Probe, label: str, chains: int) -> None:
        self._probe, self._label, self._chains, self._used = probe, label, chains, 0
        self._rng, self._stride = np.random.default_rng(probe.study.seed), 0.6
        self._scores = self._rng.standard_normal((_REPLICATES, chains * _CHAIN, len(probe.varying)))
        self._values, self._ranks = self._evaluate(self._scores)
        self._shares = np.ones(_REPLICATES)
        self._levels = [(self._values.copy(), self._shares.copy())]

    def _draws(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return self._probe.draws(special.ndtr(scores))

    def _evaluate(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The metric; and the same with ties broken by the RMSE, which leads the chains off a plateau.

        Every call has new sensor noise, which is a valid proposal for that part of the scenario.
        """
        count = scores.shape[0] * scores.shape[1]
        columns = self._probe.columns(self._label, self._draws(scores.reshape(count, -1)), count, self._used)
        values, self._used = self._probe.values(columns), self._used + count
        ranks = values + 1e-9 * np.nan_to_num(columns["rmse"].astype(float))
        return values.reshape(scores.shape[:2]), ranks.reshape(scores.shape[:2])

    def _descend(self, active: np.ndarray, limits: np.ndarray) -> None:
        beyond, limits = self._ranks[active] > limits[active, None], limits[active, None]
        self._shares[active] *= beyond.mean(axis=1)
        seeds = np.array([np.resize(self._rng.permutation(np.flatnonzero(row)), self._chains) for row in beyond])
        stored = (self._scores, self._values, self._ranks)
        state = tuple(array[active[:, None], seeds] for array in stored)
        for step in range(_CHAIN):
            if step:  # A preconditioned Crank-Nicolson step, which leaves the normal distribution as it is.
                noise = self._rng.standard_normal(state[0].shape)
                proposed = math.sqrt(1 - self._stride**2) * state[0] + self._stride * noise
                values, ranks = self._evaluate(proposed)
                moves = ranks > limits
                state = (
                    np.where(moves[..., None], proposed, state[0]),
                    np.where(moves, values, state[1]),
                    np.where(moves, ranks, state[2]),
                )
                self._stride = float(np.clip(self._stride * math.exp(moves.mean() - _ACCEPTANCE), 0.05, 1))
            for array, part in zip(stored, state):
                array[active, step * self._chains : (step + 1) * self._chains] = part
        self._levels.append((self._values.copy(), self._shares.copy()))

    def run(self, threshold: float) -> dict[str, Any]:
        for _ in range(_LEVELS):
            limits = np.sort(self._ranks, axis=1)[:, -self._chains - 1]
            rare = (self._values > threshold).sum(axis=1) <= self._chains // 2
            active = np.flatnonzero(rare & (self._ranks.max(axis=1) > limits))
            if not active.size:
                break
            self._descend(active, limits)
        failed = self._values > threshold
        estimates = self._shares * failed.mean(axis=1)
        probability = float(estimates.mean())
        if len(self._levels) == 1:
            low, high = wilson_interval(int(failed.sum()), failed.size)
        elif probability:
            spread = special.stdtrit(_REPLICATES - 1, 0.975) * estimates.std(ddof=1) / math.sqrt(_REPLICATES)
            low, high = probability * np.exp(np.array([-spread, spread]) / probability)
        else:
            low, high = 0.0, min(self._shares.max(), wilson_interval(0, failed.size)[1])
        found = {"probability": probability, "low": low, "high": min(high, 1.0), "evaluations": self._used}
        return found | {"reached": bool(probability), "largest": self._values.max()}

    def curve(self) -> pd.DataFrame:
        """The chance of exceeding each of a range of values."""
        shares, rows = np.geomspace(0.95, 0.1, 8), []
        for values, weights in self._levels:
            for limit in np.quantile(values, 1 - shares, method="lower"):
                rows.append((limit, np.mean(weights * (values > limit).mean(axis=1))))
        curve = pd.DataFrame(rows, columns=["value", "probability"]).sort_values("probability", ascending=False)
        return curve[
            np.isfinite(curve["value"]) & (curve["value"] >= curve["value"].cummax()) & (curve["probability"] > 0)
        ]

    def failures(self, threshold: float) -> pd.DataFrame:
        """The factors of up to 2,000 failing scenarios."""
        scores = self._scores[self._values > threshold]
        return pd.DataFrame(self._draws(scores[:: -(-len(scores) // 2000) or 1]))[self._probe.varying]
