"""Tuning one estimator, and its rows of each table."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.gain_fields import describe_gain
from socmc.tune import starts
from socmc.tune.choice import Choice, Chooser
from socmc.tune.journal import Journal
from socmc.tune.judge import compare
from socmc.tune.objective import PARTS
from socmc.tune.optimise import evaluations_allowed, optimise
from socmc.tune.space import Space

_ROWS_STORED = 8192
"""Enough test scenarios to draw their distribution."""
_FRONT_WEIGHTS = (1e-3, 1.0)


class TunedEstimator(NamedTuple):
    """Its gains are points of its `Space`."""

    kept: np.ndarray | None
    """None if the starting gains are kept."""
    front: list[np.ndarray]
    """The gains of each point of the trade-off."""
    tables: dict[str, pd.DataFrame]
    """Its rows of each table."""


def front_file(point: int) -> str:
    """The name of the gains file of the point with this index."""
    return f"gains_front_{point + 1}.yaml"


def tune_one(chooser: Chooser, seed: int, tick: Callable[[], None], journal: Journal) -> TunedEstimator:
    space, tuning, tables = chooser.scorer.space, chooser.tuning, {}
    choice, given_up = Choice(chooser.origin, "no_gain"), {}
    spent = dict.fromkeys(("evaluations", "evaluations_allowed", "gradient_evaluations", "check_evaluations"), 0)
    if space.names:
        found = optimise(chooser.scorer, tuning, seed, tick, journal)
        spent["evaluations"] = chooser.scorer.evaluations
        spent["evaluations_allowed"] = evaluations_allowed(chooser.scorer, tuning)
        spent["gradient_evaluations"] = chooser.scorer.gradient_evaluations
        tables["history"] = pd.DataFrame(found.history, columns=["step", "training", "validation"])
        choice = chooser.choose(found, seed, tick)
        in_envelope = chooser.envelope.evaluations[space.label] if chooser.envelope else 0
        spent["check_evaluations"] = chooser.scorer.evaluations - spent["evaluations"] + in_envelope
        if chooser.envelope and not np.array_equal(choice.theta, found.theta):
            given_up = chooser.without_limits(found.theta)
    theta = chooser.origin if choice.refusal else choice.theta
    kept = space.start if choice.refusal else space.estimator(theta)

    parts, checks = chooser.on_test_set(theta), _check_starts(chooser, theta)
    scores = {
        "gains_tuned": len(space.names),
        "improved": not choice.refusal,
        **compare(parts, tuning),
        "worse_elsewhere": bool(checks["worse"].any() or checks["passes_less"].any()),
        "kept_because": choice.refusal or "",
        **given_up,
        **spent,
    }
    tables |= {"scores": pd.DataFrame([scores]), "checks": checks, "gains": _gains(space, kept)}
    thinned = zip(("before", "after"), parts[:, :: -(-parts.shape[1] // _ROWS_STORED)])
    tables["test"] = pd.concat(pd.DataFrame(values, columns=PARTS).assign(gains=gains) for gains, values in thinned)
    if choice.elsewhere is not None:
        tables["elsewhere"] = choice.elsewhere
    front = list(_front(chooser, seed, tick, journal)) if space.names else []
    if front:
        tables["front"] = pd.DataFrame([row for _, row in front])
    return TunedEstimator(None if choice.refusal else theta, [point for point, _ in front], tables)


def _check_starts(chooser: Chooser, theta: np.ndarray) -> pd.DataFrame:
    """A row for the study's own start, and one for starts of every kind."""
    kinds = (("stated", chooser.scorer, starts.stated), ("other", chooser.tester, starts.other))
    return pd.DataFrame(
        {"starts": name} | compare(chooser.tested(scorer, rule, theta), chooser.tuning) for name, scorer, rule in kinds
    )


def _gains(space: Space, kept: Estimator) -> pd.DataFrame:
    after, rows = named_gains(kept), []
    for name, before in named_gains(space.start).items():
        meaning, unit = describe_gain(kept, space.model, name)
        rows.append((before, after[name], name, name in space.names, meaning, unit))
    columns = {"before": float, "after": float, "gain": str, "tuned": bool, "meaning": str, "unit": str}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _front(
    chooser: Chooser, seed: int, tick: Callable[[], None], journal: Journal
) -> Iterator[tuple[np.ndarray, JsonObject]]:
    """Gains that are tuned for each of several weights between the steady error and the settling time, with a row."""
    for point, weight in enumerate(np.geomspace(*_FRONT_WEIGHTS, chooser.tuning.front).tolist()):
        settings = replace(chooser.tuning, metric="rmse_after_deadline", objective="mean", convergence_weight=weight)
        theta = optimise(chooser.scorer, settings, seed, tick, journal).theta
        estimator = chooser.scorer.space.estimator(theta)
        means = dict(zip(PARTS, chooser.on_test_set(theta)[1].mean(axis=0)))
        row = {"convergence_weight": weight, **means, **named_gains(estimator), "gains_file": front_file(point)}
        yield theta, row
