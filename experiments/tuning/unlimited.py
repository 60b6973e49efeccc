"""The search of task=tune without its limits. A comparison of estimators must not hold any of them back."""

import numpy as np

from socmc import Engine
from socmc.study.plan import pooled
from socmc.tune import starts
from socmc.tune.journal import Journal
from socmc.tune.judge import improves
from socmc.tune.optimise import TEST, optimise
from socmc.tune.scorer import Scorer
from socmc.tune.space import Space


def tuned_without_limits(studies, tuning):
    """The first study's estimators by label, each with the best gains for the objective in all the studies."""
    plan, tuned = pooled([study.plan for study in studies]), {}
    for label, estimator in plan.estimators.items():
        space, tuned[label] = Space(label, estimator, plan.design_model, tuning.freeze), estimator
        if space.names:
            scorer = Scorer(plan, space, Engine().chosen_devices(), starts.scored(tuning))
            theta = optimise(scorer, tuning, studies[0].seed, lambda: None, Journal()).theta
            if improves(
                scorer.parts(np.array([0 * theta, theta]), scorer.scenarios(TEST, tuning.test_scenarios)), tuning
            ):
                tuned[label] = space.estimator(theta)
    return tuned
