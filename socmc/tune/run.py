"""Tuning every estimator of a study, and judging the result on scenarios that the search never saw."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socmc.destination import Destination, Progress, silent
from socmc.engine.devices import Engine
from socmc.engine.metrics import DIVERGED_ERROR
from socmc.errors import InputError
from socmc.estimators.base import Estimator, named_gains
from socmc.study import Study
from socmc.tune.gains_file import gains_to_yaml
from socmc.tune.objective import PARTS, objective, part_weights
from socmc.tune.optimise import TEST, optimise
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.space import Space, matches

_RESAMPLES, _LEAST_GAIN, _ROWS_STORED = 400, 0.002, 8192
_FRONT_WEIGHTS = (1e-3, 1.0)


class Tuned(NamedTuple):
    estimators: dict[str, Estimator]
    """By label. One that tuning did not improve has its starting gains."""
    scores: pd.DataFrame
    """A row per estimator: the objective `before` and `after` on the test set, their `change`, each with a 95% interval
    in `_low` and `_high`; and whether the gains were `improved`."""


def tune_gains(
    studies: Study | Sequence[Study],
    tuning: Tuning | None = None,
    out: str | Path | None = None,
    engine: Engine | None = None,
    *,
    test_on: Sequence[Study] = (),
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> Tuned:
    """Tune the first study's estimators on the scenarios of all the studies, simulated or replayed.

    The final scores are on `test_on`, or else on new scenarios of the same studies. With `out`, also write
    `gains.yaml` and the report there.
    """
    studies, tuning = [studies] if isinstance(studies, Study) else list(studies), tuning or Tuning()
    study, devices = studies[0], (engine or Engine()).chosen_devices()
    spaces = _spaces([*studies, *test_on], tuning)
    files = [file for each in (*studies, *test_on) for file in each.inputs]
    destination = Destination(out, "tune", {"studies": studies, "test_on": test_on, "tune": tuning}, files, record)
    each, done = (1 + tuning.front) * (tuning.swarm_rounds + tuning.steps), 0

    def tick() -> None:
        nonlocal done
        done += 1
        progress(done, each * len(spaces) + 1)

    progress(0, each * len(spaces) + 1)
    estimators, rows, weights = {}, [], part_weights(tuning)
    tables: dict[str, list[pd.DataFrame]] = {"history": [], "test": [], "gains": [], "front": []}
    for place, (label, space) in enumerate(spaces.items()):
        scorer = Scorer(studies, space, devices)
        tester = Scorer(test_on, space, devices) if test_on else scorer
        theta, promising, test = np.zeros(len(space.names)), False, tester.scenarios(TEST, tuning.test_scenarios)
        if space.names:
            found = optimise(scorer, tuning, study.seed, tick)
            theta, promising = found.theta, found.validation < (1 - _LEAST_GAIN) * found.starting_validation
            tables["history"].append(
                pd.DataFrame(found.history, columns=["step", "training", "validation"]).assign(estimator=label)
            )
        parts = tester.parts(np.array([0 * theta, theta]), test)
        before, after = objective(parts @ weights, tuning)
        improved = bool(promising and after < before)
        estimators[label] = space.estimator(theta) if improved else space.start
        parts[1] = parts[int(improved)]
        diverged = dict(zip(("diverged_before", "diverged_after"), (parts[..., 0] >= DIVERGED_ERROR).sum(axis=1)))
        row = {"estimator": label, "gains_tuned": len(space.names), "improved": improved, "scenarios": parts.shape[1]}
        rows.append(row | _intervals(parts @ weights, tuning) | diverged)
        for gains, values in zip(("before", "after"), parts[:, :: -(-parts.shape[1] // _ROWS_STORED)]):
            tables["test"].append(pd.DataFrame(values, columns=PARTS).assign(estimator=label, gains=gains))
        both = pd.DataFrame({"before": named_gains(space.start), "after": named_gains(estimators[label])}, dtype=float)
        tables["gains"].append(
            both.assign(estimator=label, gain=both.index.astype(str), tuned=both.index.isin(space.names))
        )
        if tuning.front and space.names:
            tables["front"].append(
                pd.DataFrame(_front(scorer, tester, tuning, study.seed, tick)).assign(estimator=label)
            )
        done = each * (place + 1) - 1
        tick()
    tick()
    scores, stored = pd.DataFrame(rows), {name: pd.concat(frames) for name, frames in tables.items() if frames}
    sources = {"tuned_on": [s.load_name for s in studies], "tested_on": [s.load_name for s in test_on]}
    described = {"settings": tuning, "study": study.describe(), "on_logs": any(s.log for s in studies), **sources}
    destination.publish({"scores": scores, **stored}, {"gains.yaml": gains_to_yaml(estimators, study)}, tune=described)
    return Tuned(estimators, scores)


def _spaces(studies: list[Study], tuning: Tuning) -> dict[str, Space]:
    study = studies[0]
    if any((other.period_s, other.model_cell) != (study.period_s, study.model_cell) for other in studies):
        raise InputError("tune: all studies must give the estimators the same cell and step.")
    gains = [(label, name) for label, estimator in study.designed.items() for name in named_gains(estimator)]
    for pattern in tuning.freeze:
        if not any(matches(*gain, pattern) for gain in gains):
            known = ", ".join(dict.fromkeys(f"{label}.{name.split('.')[0]}" for label, name in gains))
            raise InputError(f"tune.freeze: no gain is called '{pattern}'. Choose from: {known}.")
    spaces = {label: Space(label, e, study.estimator_model, tuning.freeze) for label, e in study.designed.items()}
    if not any(space.names for space in spaces.values()):
        raise InputError("estimators: none has a gain to tune. Choose others, or shorten tune.freeze.")
    return spaces


def _intervals(losses: np.ndarray, tuning: Tuning) -> dict[str, float]:
    """By a paired bootstrap over the scenarios. `losses` has a row before and a row after."""
    rng, count = np.random.default_rng(0), losses.shape[1]
    draws = np.array([objective(losses[:, rng.integers(count, size=count)], tuning) for _ in range(_RESAMPLES)])
    values, found = objective(losses, tuning), dict[str, float]()
    for name, mix in (("before", [1, 0]), ("after", [0, 1]), ("change", [-1, 1])):
        low, high = np.quantile(draws @ mix, [0.025, 0.975])
        found |= {name: float(values @ mix), f"{name}_low": low, f"{name}_high": high}
    return found


def _front(
    scorer: Scorer, tester: Scorer, tuning: Tuning, seed: int, tick: Callable[[], None]
) -> Iterator[dict[str, Any]]:
    """The mean steady error and settling time of gains tuned for each of several weights between the two."""
    for weight in np.geomspace(*_FRONT_WEIGHTS, tuning.front).tolist():
        settings = replace(tuning, metric="rmse_after_deadline", objective="mean", convergence_weight=weight)
        theta = optimise(scorer, settings, seed, tick).theta
        means = tester.parts(theta[None], tester.scenarios(TEST, tuning.test_scenarios))[0].mean(axis=0)
        yield {"convergence_weight": weight, **dict(zip(PARTS, means)), **named_gains(scorer.space.estimator(theta))}
