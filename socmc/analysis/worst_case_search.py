"""`task=worst_case`: the scenario with the largest error, and how far each factor can go alone.

The search works on positions in the unit cube. A position has a coordinate for each varying factor, which goes from 0
at the low end of the factor's range to 1 at its high end.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.analysis.evaluator import DEFAULT_METRIC, MetricEvaluator
from socmc.array_types import Columns, Json, JsonObject
from socmc.engine.devices import Engine
from socmc.engine.traces import Tracer
from socmc.errors import check_count, check_number, check_type
from socmc.numerics import swarm
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.scenarios.distributions import Normal
from socmc.scenarios.factors import FACTORS, JOIN_FACTORS
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.verdict.description import Description

_MOST_ROUNDS = 2**14
"""As in tuning. A swarm has settled after a few hundred."""
_PARTICLES = 256
_REFINEMENT_STEP_SIZES = np.geomspace(1, 1e-3, 24)
"""After the swarm, random steps of each of these sizes are tried around the worst position so far."""
_FACTORS_MOVED_IN_A_STEP = 2
"""On average. The other factors keep their values, which are often at an end of their range."""
_NOISE_SEQUENCES = 4096
"""At the end, the worst position is run with so many sequences of noise."""
_MOST_TRACE_ROWS = 50_000

_NARROWING_ROUNDS = 2
_VALUES_IN_A_ROUND = 256
"""Each round tries so many values along the interval that holds a limit. Two rounds leave under 1/65,000 of it."""
_TOLERANCE_REACH = 10
"""A tolerance is sought up to this many times as far from the middle as the factor's range goes."""
_NEVER_BEYOND_THEIR_RANGE = ("voltage_lag_s", "fault_kind", *JOIN_FACTORS)
"""The program was compiled for no longer a lag and for no more faults, and a log has no lower SOC to join at."""


class _WorstCase(NamedTuple):
    worst: pd.DataFrame
    """Each estimator's worst scenario, with the columns of a sweep's results and the search's `evaluations`."""
    tolerance: pd.DataFrame
    """How far each factor can go alone, with one row for each estimator and factor.

    The estimator passes while the factor is between `low` and `high`. Both are null if the estimator fails at the
    `nominal` value. `low_fails` and `high_fails` are true if it fails beyond that end, and false if the search only
    stopped there.
    """
    traces: pd.DataFrame
    """The samples of each estimator's worst scenario."""


class WorstCase(_WorstCase):
    """The result of `worst_case`. It is a named tuple, which a notebook can display."""


@writes_in_out
def worst_case(
    study: Study,
    out: Out = None,
    engine: Engine | None = None,
    *,
    metric: str = DEFAULT_METRIC,
    sigmas: float = 5.0,
    rounds: int = 120,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> WorstCase:
    """Search for each estimator's worst scenario, and find how far each factor can go before the estimator fails.

    Args:
        study: The study whose factors' ranges are searched.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        engine: The devices to use. None stands for `Engine()`.
        metric: The column of the results to make as large as possible, such as `rmse`.
        sigmas: A factor with a normal distribution ranges over this many standard deviations on each side of its mean.
        rounds: The number of rounds of the search, which uses a swarm of 256 particles.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        The worst scenarios, their traces, and the tolerance of each factor.
    """
    sigmas = check_number("worst_case.sigmas", sigmas, above=0)
    rounds = check_count("worst_case.rounds", rounds, at_most=_MOST_ROUNDS)
    plan = check_type("study", study, Study).plan
    evaluator = MetricEvaluator(plan, metric, engine, _NOISE_SEQUENCES)
    settings = {"study": study, "metric": metric, "sigmas": sigmas, "rounds": rounds}
    destination = Destination(out, "worst_case", settings, plan.inputs, record, progress)
    warn_if_slow(plan, _PARTICLES * (rounds + len(_REFINEMENT_STEP_SIZES)) + _NOISE_SEQUENCES, "worst_case.rounds")

    tracer = Tracer(evaluator.batch)
    rows, traces = [], []
    tolerances: list[_ToleranceRow] = []
    for done, label in enumerate(plan.estimators):
        progress(done, len(plan.estimators))
        row = _WorstCaseSearch(evaluator, label, sigmas).run(rounds)
        rows.append(row)
        tolerances += _tolerances(evaluator, label, sigmas)
        traces.append(_trace(tracer, row))
    progress(len(rows), len(rows))
    result = WorstCase(pd.DataFrame(rows), pd.DataFrame(tolerances, columns=_ToleranceRow._fields), pd.concat(traces))
    tables = {"worst_case": result.worst, "tolerance": result.tolerance, "traces": result.traces}
    return destination.publish(result, tables, description=Description(study), metric=metric, sigmas=sigmas)


def _trace(tracer: Tracer, worst: JsonObject) -> pd.DataFrame:
    """The trace of the scenario in this row of results."""
    situation = tracer.situation
    draw = {name: worst[name] for name in situation.sampling.uncertainty}
    stride = math.ceil(situation.timing.samples / _MOST_TRACE_ROWS)
    return tracer.table(worst["estimator"], range(worst["scenario"], worst["scenario"] + 1), stride, draw)


def _draws_at(evaluator: MetricEvaluator, positions: np.ndarray, sigmas: float) -> Columns:
    """The factors' values at these positions. A coordinate is a quantile, except that of a normal factor."""
    draws = evaluator.draws_at(positions)
    for name, coordinate in zip(evaluator.varying, positions.T):
        distribution = evaluator.sampling.uncertainty[name]
        if isinstance(distribution, Normal):
            draws[name] = distribution.at_sigmas(sigmas * (2 * coordinate - 1), FACTORS[name])
    return draws


class _WorstCaseSearch:
    """The search for one estimator. It remembers the worst scenario of all that it runs."""

    def __init__(self, evaluator: MetricEvaluator, label: str, sigmas: float) -> None:
        self._evaluator = evaluator
        self._label = label
        self._sigmas = sigmas
        self._worst_value = -np.inf
        self._worst_position = np.full(len(evaluator.varying), 0.5)
        self._worst_row: JsonObject = {}

    def run(self, rounds: int) -> JsonObject:
        """The worst scenario as a row of results, with the number of `evaluations` that the search took."""
        evaluator = self._evaluator
        evaluations_before = evaluator.evaluations
        rng = np.random.default_rng(evaluator.sampling.seed)
        start = rng.random((_PARTICLES, len(evaluator.varying)))
        start[::2] = start[::2].round()  # Errors tend to be largest at corners, so half of the swarm starts on them.
        if evaluator.varying:
            swarm.minimise(self._objective, start, rounds, rng)
            self._refine(rng)
        else:
            self._evaluate(start)
        if evaluator.sampling.draws_in_time:
            self._evaluate(np.tile(self._worst_position, (_NOISE_SEQUENCES, 1)))
        return self._worst_row | {"evaluations": evaluator.evaluations - evaluations_before}

    def _objective(self, positions: np.ndarray) -> np.ndarray:
        """The swarm minimises, so it is given the negative of the metric."""
        return -self._evaluate(positions)

    def _refine(self, rng: np.random.Generator) -> None:
        factors = len(self._worst_position)
        for size in _REFINEMENT_STEP_SIZES:
            steps = size * rng.standard_normal((_PARTICLES, factors))
            is_moved = rng.random((_PARTICLES, factors)) < _FACTORS_MOVED_IN_A_STEP / factors
            self._evaluate(np.clip(self._worst_position + np.where(is_moved, steps, 0.0), 0, 1))

    def _evaluate(self, positions: np.ndarray) -> np.ndarray:
        """The size of the metric at each position. A position's index is that of its scenario, and gives it noise."""
        draws = _draws_at(self._evaluator, positions, self._sigmas)
        results = self._evaluator.run(self._label, draws, np.arange(len(positions)))
        values = abs(self._evaluator.metric_values(results))
        index = int(values.argmax())
        if values[index] > self._worst_value:
            self._worst_value = values[index]
            self._worst_position = positions[index]
            columns = {name: column[index].item() for name, column in (draws | results).items()}
            self._worst_row = {"scenario": index, "estimator": self._label, **columns}
        return values


class _ToleranceRow(NamedTuple):
    """One row of `WorstCase.tolerance`."""

    estimator: str
    factor: str
    nominal: float
    low: float
    high: float
    low_fails: bool
    high_fails: bool


@dataclass
class _LimitSearch:
    """The search for one limit of a factor's tolerance. The limit lies between `last_passing` and `far_end`."""

    factor: str
    last_passing: float
    """It starts at the middle of the factor's range, and becomes NaN if the estimator fails even there."""
    far_end: float
    has_failed: bool = False
    """Whether the estimator has failed at any value that was tried."""
    is_done: bool = False

    def narrow(self, values: np.ndarray, passed: np.ndarray) -> None:
        """Take in the outcomes at `values`, which go from `last_passing` to `far_end`."""
        if passed.all():
            self.last_passing = self.far_end
            self.is_done = True
            return
        first_failure = int(passed.argmin())
        if first_failure > 0:
            self.last_passing = values[first_failure - 1]
            self.far_end = values[first_failure]
        else:
            self.is_done = True
            if not self.has_failed:  # Otherwise this value has passed in the round before, with other noise.
                self.last_passing = np.nan
        self.has_failed = True


def _tolerances(evaluator: MetricEvaluator, label: str, sigmas: float) -> Iterator[_ToleranceRow]:
    """The range of each varying factor in which the estimator passes, with the others in the middle of their ranges."""
    low_middle_high = np.repeat([[0.0], [0.5], [1.0]], len(evaluator.varying), axis=1)
    ranges = _draws_at(evaluator, low_middle_high, sigmas)
    nominal = {name: middle for name, (_, middle, _) in ranges.items()}
    searches = []
    for name in evaluator.varying:
        low, middle, high = ranges[name]
        reach = 1 if name in _NEVER_BEYOND_THEIR_RANGE else _TOLERANCE_REACH
        far_ends = np.clip(middle + reach * (np.array([low, high]) - middle), *FACTORS[name].valid)
        searches += [_LimitSearch(name, middle, far_end) for far_end in far_ends]
    for _ in range(_NARROWING_ROUNDS):
        if unfinished := [search for search in searches if not search.is_done]:
            _narrow_all(evaluator, label, nominal, unfinished)
    for name, down, up in zip(evaluator.varying, searches[::2], searches[1::2]):
        yield _ToleranceRow(
            label, name, nominal[name], down.last_passing, up.last_passing, down.has_failed, up.has_failed
        )


def _narrow_all(
    evaluator: MetricEvaluator, label: str, nominal: Mapping[str, float], searches: list[_LimitSearch]
) -> None:
    """Run one round of all the searches as one batch. Each search gets the same noise."""
    shape = (len(searches), _VALUES_IN_A_ROUND)
    draws = {name: np.full(shape, value) for name, value in nominal.items()}
    for row, search in enumerate(searches):
        draws[search.factor][row] = np.linspace(search.last_passing, search.far_end, _VALUES_IN_A_ROUND)
    flat_draws = {name: values.ravel() for name, values in draws.items()}
    indices = np.tile(np.arange(_VALUES_IN_A_ROUND), len(searches))
    passed = evaluator.run(label, flat_draws, indices)["passed"].reshape(shape)
    for row, search in enumerate(searches):
        search.narrow(draws[search.factor][row], passed[row])
