"""Tune three estimators, then give SciPy's differential evolution ten times as long on the same objective.

Both search the same space through the same compiled scorer, and are judged on the same unseen scenarios.
Run on an idle machine: python -m experiments.tuning.against_scipy
"""

import time
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

from experiments.presets import preset, table
from experiments.tuning.unlimited import tuned_without_limits
from socmc import Engine
from socmc.tune import Tuning
from socmc.tune.objective import objective, part_weights
from socmc.tune.optimise import TEST
from socmc.tune.scorer import Scorer
from socmc.tune.space import Space
from socmc.tune.starts import varied

TUNING = Tuning()


def as_it_is(study, label):
    space = Space(label, study.designed[label], study.estimator_model)
    scorer = Scorer(study.plan, space, Engine().chosen_devices(), varied)
    parts = scorer.parts(np.zeros((1, len(space.names))), scorer.scenarios(TEST, TUNING.test_scenarios))
    return objective(parts @ part_weights(TUNING), TUNING)[0]


def evolve(study, label, seconds):
    deadline = time.perf_counter() + seconds
    space = Space(label, study.designed[label], study.estimator_model)
    scorer = Scorer(study.plan, space, Engine().chosen_devices(), varied)

    def score(thetas, scenarios):
        return objective(scorer.parts(thetas, scenarios) @ part_weights(TUNING), TUNING)

    def population(columns):
        allowed, values = np.array([space.allows(theta) for theta in columns.T]), np.ones(columns.shape[1])
        if allowed.any():
            values[allowed] = score(columns.T[allowed], training)
        return values

    training = scorer.scenarios(0, 2048)
    found = differential_evolution(
        population,
        list(zip(-space.reach, space.reach)),
        x0=0 * space.reach,
        maxiter=10**6,
        tol=0,
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=lambda intermediate_result: time.perf_counter() > deadline,
    )
    return score(found.x[None], scorer.scenarios(TEST, TUNING.test_scenarios))[0]


if __name__ == "__main__":
    rows, everything = [], preset("auto_tune")
    for label, estimator in everything.estimators.items():
        study, began = replace(everything, estimators={label: estimator}), time.perf_counter()
        tuned = replace(study, estimators=tuned_without_limits([study], TUNING))
        seconds = time.perf_counter() - began
        before, ours, theirs = as_it_is(study, label), as_it_is(tuned, label), evolve(study, label, 10 * seconds)
        scores = (f"{100 * value:.3f}" for value in (before, ours, theirs))
        rows.append((f"`{label}`", f"{seconds:.0f}", *scores, f"{ours / theirs - 1:+.1%}"))
    print(
        table(("Estimator", "Tuning time (s)", "Default gains", "Tuned", "Differential evolution", "Difference"), rows)
    )
