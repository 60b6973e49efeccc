"""Every estimator, default and tuned, on the measured cells: python -m experiments.measured.league

Gains are tuned on logs that the cell was fitted to, and scored on its test logs.
"""

import sys

import pandas as pd

from experiments.measured.joins import MEASURED, cell_of, score
from experiments.presets import table
from experiments.real_cells.cells import CASES, file
from experiments.tuning.league import tune_all
from socmc import Study
from socmc.estimators import ESTIMATORS
from socmc.identify import DynamicLog
from socmc.scenarios import Uniform
from socmc.tune import Tuning

BUDGET = Tuning(objective="mean", swarm_rounds=6, steps=0, starts=1, batch=64, test_scenarios=64)
"""Only the swarm is used, so that no gradient has to be compiled for each estimator and log."""
BIAS_C_RATE = 0.005
"""The current gets a bias of up to this. Without one, tuning would learn to trust the coulomb count completely."""


def training(name):
    logs = [CASES[name]().fit["logs"]]
    if name == "panasonic_18650pf":
        logs = [file(f"{name}/{folder}/*Cycle_1*") for folder in ("25degC", "n10degC")]
    cell = cell_of(name)
    estimators = {label: cls() for label, cls in ESTIMATORS.items()}
    bias = {"current_bias_a": Uniform(-BIAS_C_RATE * cell.capacity_ah, BIAS_C_RATE * cell.capacity_ah)}
    starts = (log if isinstance(log, DynamicLog) else DynamicLog(log, 1.0) for log in logs)
    return [
        Study(cell=cell, log=log.source, initial_soc=log.initial_soc, estimators=estimators, uncertainty=bias)
        for log in starts
    ]


def scores(name):
    tuned = tune_all(training(name), BUDGET)
    for label, cls in ESTIMATORS.items():
        for gains, estimator in (("default", cls()), ("tuned", tuned[label])):
            yield score(name, estimator).assign(estimator=label, gains=gains)


if __name__ == "__main__":
    runs = pd.concat(frame for name in sys.argv[1:] or MEASURED for frame in scores(name))
    groups = runs.group.unique()
    rmse = runs.groupby(["estimator", "group", "gains"]).rmse.mean()
    inside = runs.query("gains == 'default'").groupby(["estimator", "group"]).inside.mean().groupby("estimator").min()
    ranked = rmse.xs("default", level="gains").groupby("estimator").prod().sort_values().index
    rows = [
        (
            f"`{label}`",
            *(f"{rmse[label, group, 'default']:.1f} / {rmse[label, group, 'tuned']:.1f}" for group in groups),
            "" if pd.isna(inside[label]) else f"{100 * inside[label]:.0f}",
        )
        for label in ranked
    ]
    print(table(("Estimator", *groups, "Within 3σ on the worst cell (%)"), rows))
