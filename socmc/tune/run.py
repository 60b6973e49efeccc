"""Tuning every estimator of a study, and judging the result on scenarios that the search never saw."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import Json
from socmc.engine.devices import Engine, as_engine
from socmc.errors import InputError, check_type
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.gain_fields import describe_gain
from socmc.estimators.parts.gain_source import with_gain_source
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.study import Study
from socmc.study.plan import Plan, pooled
from socmc.study.run_time import warn_if_slow
from socmc.tune import description, starts
from socmc.tune.foreign_scorer import ForeignScorer
from socmc.tune.gains_file import gains_to_yaml
from socmc.tune.judge import compare, improves
from socmc.tune.objective import PARTS
from socmc.tune.optimise import TEST, optimise, swarm_evaluations
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.space import Space, matches
from socmc.verdict.description import Description, study_facts

_LEAST_GAIN = 0.002
"""A smaller share of the objective is not worth leaving the starting gains for."""
_ROWS_STORED = 8192
"""Enough test scenarios to draw their distribution."""
_FRONT_WEIGHTS = (1e-3, 1.0)


class _Tuned(NamedTuple):
    estimators: dict[str, Estimator]
    """The estimators by label. One that tuning did not improve has its starting gains."""
    scores: pd.DataFrame
    """A row per estimator: the objective `before` and `after` on the test set, their `change`, each with a 95% interval
    in `_low` and `_high`; whether the gains were `improved`; `pass_rate_before` and `pass_rate_after`; and
    `worse_elsewhere`, if they are worse from the study's own start or from others."""


class Tuned(_Tuned):
    """A named tuple that a notebook can show as its answer."""


@writes_in_out
def tune_gains(
    studies: Study | Sequence[Study],
    tuning: Tuning | None = None,
    out: Out = None,
    engine: Engine | None = None,
    *,
    test_on: Study | Sequence[Study] = (),
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> Tuned:
    """Tune the first study's estimators on the scenarios of all the studies, simulated or replayed.

    The final scores are on `test_on`, or else on new scenarios of the same studies. With `out`, also write
    `gains.yaml` and the report there.
    """
    studies, test_on = _as_studies("studies", studies), _as_studies("test_on", test_on)
    if not studies:
        raise InputError("studies is empty; give at least one to tune on.")
    tuning = Tuning() if tuning is None else check_type("tuning", tuning, Tuning)
    devices = as_engine(engine).chosen_devices()
    plan = pooled([study.plan for study in studies])
    everything = pooled([study.plan for study in (*studies, *test_on)])
    test_plan = plan.with_situations(everything.situations[len(studies) :])
    spaces = _spaces(everything, tuning)
    settings = {"studies": studies, "test_on": test_on, "tune": tuning}
    destination = Destination(out, "tune", settings, everything.inputs, record, progress, ["gains.yaml"])

    if any(spaces[label].names for label in plan.builds) and not tuning.swarm_rounds:
        raise InputError("tune.swarm_rounds must be above 0, since only the swarm can tune C and Python estimators.")
    warn_if_slow(studies[0].plan, swarm_evaluations(tuning), "tune.swarm_rounds, tune.batch and tune.test_scenarios")
    counter = _ProgressCount(progress, (1 + tuning.front) * (tuning.swarm_rounds + tuning.steps), len(spaces))
    estimators, tables = {}, defaultdict[str, list[pd.DataFrame]](list)
    rule = starts.varied if tuning.vary_start else starts.stated
    for label, space in spaces.items():
        kind, its_tuning = (ForeignScorer, replace(tuning, steps=0)) if label in plan.builds else (Scorer, tuning)
        scorer = kind(plan, space, devices, rule)
        tester = kind(test_plan, space, devices, rule) if test_on else scorer
        estimators[label], found = _tune_one(scorer, tester, its_tuning, studies[0].seed, counter.tick)
        for name, table in found.items():
            tables[name].append(table.assign(estimator=label))
        counter.finish_estimator()
    counter.tick()

    stored = {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items()}
    scores = stored.pop("scores")
    scores.insert(0, "estimator", scores.pop("estimator"))
    source = description.gain_source(plan.situations, tuning)
    improved = list(scores["estimator"][scores["improved"]])
    for label in improved:
        estimators[label] = with_gain_source(estimators[label], source)
    descriptions = [Description(study) for study in (*studies, *test_on)]
    about = {
        "settings": tuning,
        "study": study_facts(studies[0]),
        "on_logs": any(study.log for study in studies),
        "tuned_on": [situation.name for situation in plan.situations],
        "tested_on": [situation.name for situation in test_plan.situations],
    }
    return destination.publish(
        Tuned(estimators, scores),
        {"scores": scores, **stored, "load": description.loads(descriptions)},
        {"gains.yaml": gains_to_yaml(estimators, plan.design_model, source, improved)},
        tune=about,
        study=description.described(descriptions, len(studies), tuning),
    )


class _ProgressCount:
    """Counts the rounds and steps of so many estimators for `progress`, with one more for the very end."""

    def __init__(self, progress: Progress, each: int, estimators: int) -> None:
        self._progress = progress
        self._each = each
        self._total = each * estimators + 1
        self._finished = self._done = 0
        progress(0, self._total)

    def tick(self) -> None:
        self._done += 1
        self._progress(self._done, self._total)

    def finish_estimator(self) -> None:
        """Its search may have stopped early."""
        self._finished += 1
        self._done = self._each * self._finished
        self._progress(self._done, self._total)


def _as_studies(key: str, given: object) -> list[Study]:
    return [check_type(key, study, Study) for study in (given if isinstance(given, list | tuple) else [given])]


def _tune_one(
    scorer: Scorer, tester: Scorer, tuning: Tuning, seed: int, tick: Callable[[], None]
) -> tuple[Estimator, dict[str, pd.DataFrame]]:
    """The gains to keep, and this estimator's rows of each table."""
    space, tables = scorer.space, {}
    origin = np.zeros(len(space.names))
    theta, promising = origin, False
    if space.names:
        found = optimise(scorer, tuning, seed, tick)
        theta, promising = found.theta, found.validation < (1 - _LEAST_GAIN) * found.starting_validation
        tables["history"] = pd.DataFrame(found.history, columns=["step", "training", "validation"])

    parts = tester.parts(np.array([origin, theta]), tester.scenarios(TEST, tuning.test_scenarios))
    improved = promising and improves(parts, tuning)
    if not improved:
        theta, parts[1] = origin, parts[0]
    kept = space.estimator(theta) if improved else space.start
    tested = compare(parts, tuning)
    checks = _check_starts(tester, np.array([origin, theta]), tuning)
    elsewhere = {"worse_elsewhere": bool(checks["worse"].any() or checks["passes_less"].any())}
    tables["scores"] = pd.DataFrame([{"gains_tuned": len(space.names), "improved": improved} | tested | elsewhere])
    tables["checks"] = checks

    thinned = zip(("before", "after"), parts[:, :: -(-parts.shape[1] // _ROWS_STORED)])
    tables["test"] = pd.concat(pd.DataFrame(values, columns=PARTS).assign(gains=gains) for gains, values in thinned)
    tables["gains"] = _gains(space, kept)
    if tuning.front and space.names:
        tables["front"] = pd.DataFrame(_front(scorer, tester, tuning, seed, tick))
    return kept, tables


def _check_starts(tester: Scorer, thetas: np.ndarray, tuning: Tuning) -> pd.DataFrame:
    """A row for the study's own start, and one for starts of every kind."""
    rows = []
    for name, rule in (("stated", starts.stated), ("other", starts.other)):
        parts = tester.parts(thetas, tester.scenarios(TEST, tuning.test_scenarios, rule))
        rows.append({"starts": name} | compare(parts, tuning))
    return pd.DataFrame(rows)


def _gains(space: Space, kept: Estimator) -> pd.DataFrame:
    after, rows = named_gains(kept), []
    for name, before in named_gains(space.start).items():
        meaning, unit = describe_gain(kept, space.model, name)
        rows.append((before, after[name], name, name in space.names, meaning, unit))
    columns = {"before": float, "after": float, "gain": str, "tuned": bool, "meaning": str, "unit": str}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _spaces(plan: Plan, tuning: Tuning) -> dict[str, Space]:
    model = plan.design_model
    others = (situation.model.nominal for situation in plan.situations)
    if any((other.dt_s, other.cell) != (model.dt_s, model.cell) for other in others):
        raise InputError("tune: all studies must give the estimators the same cell and step.")
    gains = [(label, name) for label, estimator in plan.estimators.items() for name in named_gains(estimator)]
    for pattern in tuning.freeze:
        if not any(matches(*gain, pattern) for gain in gains):
            known = ", ".join(dict.fromkeys(f"{label}.{name.split('.')[0]}" for label, name in gains))
            raise InputError(f"tune.freeze: no gain is called '{pattern}'. Choose from: {known}.")
    spaces = {label: Space(label, each, model, tuning.freeze) for label, each in plan.estimators.items()}
    if not any(space.names for space in spaces.values()):
        own = " Your own code's gains are its parameters, which must not start at 0." if plan.builds else ""
        raise InputError(f"estimators: none has a gain to tune. Choose others, or shorten tune.freeze.{own}")
    return spaces


def _front(
    scorer: Scorer, tester: Scorer, tuning: Tuning, seed: int, tick: Callable[[], None]
) -> Iterator[dict[str, float]]:
    """The mean steady error and settling time of gains tuned for each of several weights between the two."""
    for weight in np.geomspace(*_FRONT_WEIGHTS, tuning.front).tolist():
        settings = replace(tuning, metric="rmse_after_deadline", objective="mean", convergence_weight=weight)
        theta = optimise(scorer, settings, seed, tick).theta
        means = tester.parts(theta[None], tester.scenarios(TEST, tuning.test_scenarios))[0].mean(axis=0)
        yield {"convergence_weight": weight, **dict(zip(PARTS, means)), **named_gains(scorer.space.estimator(theta))}
