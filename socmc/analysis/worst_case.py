"""The scenario with the largest error, and how far each factor can go alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socmc.analysis.probe import DEFAULT_METRIC, Draws, Probe
from socmc.engine.devices import Engine
from socmc.engine.traces import Tracer
from socmc.errors import check_count, check_number
from socmc.numerics import swarm
from socmc.report.destination import Destination, Out, Progress, silent
from socmc.scenarios.distributions import Normal
from socmc.scenarios.factors import FACTORS, JOIN_FACTORS
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.verdict.description import Description

_PARTICLES, _POLISHES, _NOISE_DRAWS, _TRACE_POINTS = 256, 24, 4096, 50_000
_NARROWINGS = 2
"""Each cuts a tolerance's interval into `_PARTICLES` parts, so two leave less than 1/65,000 of it."""
_WIDER = 10
"""A tolerance is sought up to this many times as far from the middle as the factor's range goes."""


class _WorstCase(NamedTuple):
    worst: pd.DataFrame
    """A row per estimator, with the columns of a sweep's results, and the search's `evaluations`."""
    tolerance: pd.DataFrame
    """A row per estimator and factor: it passes from `low` to `high`, null if it fails at `nominal`.
    `low_fails` and `high_fails` say whether it fails beyond them, or the search merely ended there."""
    traces: pd.DataFrame


class WorstCase(_WorstCase):
    """A named tuple that a notebook can show as its answer."""


def worst_case(
    study: Study,
    out: Out = None,
    engine: Engine | None = None,
    *,
    metric: str = DEFAULT_METRIC,
    sigmas: float = 5.0,
    rounds: int = 120,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> WorstCase:
    """Search with a swarm of 256 for `rounds`. A normal factor ranges over `sigmas` standard deviations each way."""
    sigmas, rounds = check_number("worst_case.sigmas", sigmas, above=0), check_count("worst_case.rounds", rounds)
    probe = Probe(study, metric, engine, _NOISE_DRAWS)
    settings = {"study": study, "metric": metric, "sigmas": sigmas, "rounds": rounds}
    destination = Destination(out, "worst_case", settings, study.plan.inputs, record, progress)
    warn_if_slow(study.plan, _PARTICLES * (rounds + _POLISHES) + _NOISE_DRAWS, "worst_case.rounds")
    rows, traces, tolerances = [], [], list[tuple[Any, ...]]()
    tracer = Tracer(probe.batch)
    for place, label in enumerate(study.estimators):
        progress(place, len(study.estimators))
        search = _Search(probe, label, sigmas)
        rows.append(row := search.run(rounds))
        tolerances += search.tolerances()
        draw = {name: row[name] for name in study.uncertainty}
        every = -(-study.plan.situation.timing.samples // _TRACE_POINTS)
        traces.append(tracer.table(label, range(row["scenario"], row["scenario"] + 1), every, draw))
    progress(len(rows), len(rows))
    columns = ["estimator", "factor", "nominal", "low", "high", "low_fails", "high_fails"]
    found = WorstCase(pd.DataFrame(rows), pd.DataFrame(tolerances, columns=columns), pd.concat(traces))
    tables = {"worst_case": found.worst, "tolerance": found.tolerance, "traces": found.traces}
    return destination.publish(found, tables, description=Description(study), metric=metric, sigmas=sigmas)


class _Search:
    def __init__(self, probe: Probe, label: str, sigmas: float) -> None:
        self._probe, self._label, self._sigmas = probe, label, sigmas
        self._value, self._place = -np.inf, np.full(len(probe.varying), 0.5)
        self._row: dict[str, Any] = {}

    def _draws(self, places: np.ndarray) -> Draws:
        draws = self._probe.draws(places)
        for name, place in zip(self._probe.varying, places.T):
            if isinstance(normal := self._probe.study.uncertainty[name], Normal):
                draws[name] = normal.at_sigmas(self._sigmas * (2 * place - 1), FACTORS[name])
        return draws

    def _score(self, places: np.ndarray) -> np.ndarray:
        """Lower is worse. The worst scenario yet is kept, with the index that gives it its noise."""
        draws = self._draws(places)
        columns = self._probe.columns(self._label, draws, len(places))
        values = abs(self._probe.values(columns))
        if values[j := int(values.argmax())] > self._value:
            self._value, self._place = values[j], places[j]
            self._row = {
                "scenario": j,
                "estimator": self._label,
                **{k: v[j].item() for k, v in (draws | columns).items()},
            }
        return -values

    def run(self, rounds: int) -> dict[str, Any]:
        study, before = self._probe.study, self._probe.evaluations
        rng, shape = np.random.default_rng(study.seed), (_PARTICLES, len(self._place))
        # Errors tend to be largest at corners, so half of the swarm starts on them.
        start = rng.random(shape)
        start[::2] = start[::2].round()
        swarm.minimise(self._score, start, rounds if shape[1] else 1, rng)
        for size in np.geomspace(1, 1e-3, _POLISHES if shape[1] else 0):
            moves = size * rng.standard_normal(shape) * (rng.random(shape) < 2 / shape[1])
            self._score(np.clip(self._place + moves, 0, 1))
        if study.plan.situation.sampling.draws_in_time:
            self._score(np.tile(self._place, (_NOISE_DRAWS, 1)))
        return self._row | {"evaluations": self._probe.evaluations - before}

    def tolerances(self) -> Iterator[tuple[Any, ...]]:
        """With every other factor in the middle of its range."""
        marks = self._draws(np.repeat([[0.0], [0.5], [1.0]], len(self._place), axis=1))
        nominal, ways = {name: values[1] for name, values in marks.items()}, []
        for name in self._probe.varying:
            low, middle, high = marks[name]
            # The program was built for no longer a lag and no more faults, and a log has no lower SOC to join at.
            reach = 1 if name in ("voltage_lag_s", "fault_kind", *JOIN_FACTORS) else _WIDER
            ends = np.clip(middle + reach * (np.array([low, high]) - middle), *FACTORS[name].valid)
            ways += [_Way(name, middle, end) for end in ends]
        for _ in range(_NARROWINGS):
            if unsettled := [way for way in ways if not way.is_settled]:
                self._narrow(nominal, unsettled)
        for down, up in zip(ways[::2], ways[1::2]):
            yield self._label, down.name, nominal[down.name], down.passes, up.passes, down.fails, up.fails

    def _narrow(self, nominal: Mapping[str, float], ways: list["_Way"]) -> None:
        """Try all the ways in one batch, each with the same noise."""
        draws = {name: np.full((len(ways), _PARTICLES), value) for name, value in nominal.items()}
        for row, way in enumerate(ways):
            draws[way.name][row] = np.linspace(way.passes, way.end, _PARTICLES)
        flat, indices = {name: values.ravel() for name, values in draws.items()}, np.tile(range(_PARTICLES), len(ways))
        passed = self._probe.columns_of_each([self._label], flat, indices)[self._label]["passed"]
        for row, way in enumerate(ways):
            way.narrow(draws[way.name][row], passed.reshape(len(ways), -1)[row])


@dataclass
class _Way:
    """Of one factor, from its middle towards an end."""

    name: str
    passes: float
    """The last value that does."""
    end: float
    fails: bool = False
    """Whether a value beyond `passes` does."""
    is_settled: bool = False

    def narrow(self, values: np.ndarray, passed: np.ndarray) -> None:
        if passed.all():
            self.passes, self.is_settled = self.end, True
        elif not passed[0]:
            # On a second try the first value has passed before, with other noise.
            self.passes, self.fails, self.is_settled = self.passes if self.fails else np.nan, True, True
        else:
            self.passes, self.end = values[passed.argmin() - 1 : passed.argmin() + 1]
            self.fails = True
