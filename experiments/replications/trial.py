"""One experiment under two sets of gains, and the statistics that claims are judged by."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.tuning.unlimited import tuned_without_limits
from socmc import SocmcWarning, simulate
from socmc.results.summary import scores
from socmc.tune import Tuning

# The same number of evaluations for every rival. It is the swarm alone, which needs no gradient to be compiled.
BUDGET = Tuning(swarm_rounds=20, steps=0, batch=64, test_scenarios=128, objective="mean")


class Figure(NamedTuple):
    value: float
    low: float
    high: float

    def __format__(self, spec):
        value, low, high = (f"{x:{spec or '.2f'}}".replace("inf", "∞") for x in self)
        return value if low == high else f"{value} ({low} to {high})"


def estimate(values, statistic=np.mean):
    """With a 95% bootstrap interval over scenarios."""
    values, rng = np.asarray(values, float), np.random.default_rng(0)
    draws = [statistic(rng.choice(values, len(values))) for _ in range(300)]
    return Figure(statistic(values), *np.quantile(draws, [0.025, 0.975], method="nearest"))


class Results:
    def __init__(self, rows):
        self.rows = rows

    def where(self, **values):
        return Results(self.rows[np.logical_and.reduce([np.isclose(self.rows[k], v) for k, v in values.items()])])

    def values(self, label, column):
        """Failed scenarios are infinite. Errors of SOC are in points, and of voltage in mV."""
        factor = 1 if column.endswith("_s") else 1e3 if column.endswith("_v") else 100
        return factor * scores(self.rows[self.rows.estimator == label], column)

    def mean(self, label, column="rmse"):
        return estimate(self.values(label, column))

    def worst(self, label, column="max_abs_error_after_deadline"):
        return self.values(label, column).max()

    def less(self, label, rival, column="rmse"):
        """Whether `label` is below `rival` by more than chance, on the same scenarios."""
        ours, theirs = (np.minimum(self.values(name, column), 1e6) for name in (label, rival))
        return estimate(ours - theirs).high < 0


def both(study, printed=None, tuning=BUDGET):
    """The results with the printed gains, or socmc's defaults where there are none; and with all tuned."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SocmcWarning)  # Printed gains are run as they are, stable or not.
        as_printed = simulate(replace(study, estimators={**study.estimators, **(printed or {})}))
    tuned = tuned_without_limits([study], tuning)
    return Results(as_printed), Results(simulate(replace(study, estimators=tuned)))
