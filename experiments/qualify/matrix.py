"""Every estimator's default gains over the Panasonic's envelope: python -m experiments.qualify.matrix

These are the scenarios of task=qualify, without its search around the worst of them.
"""

from experiments.presets import table
from socmc import Study, simulate
from socmc.estimators import ESTIMATORS
from socmc.qualify import over_envelope

CELL, SCENARIOS = "panasonic_18650pf", 128
LOST = 0.1
"""A scenario that ends this far off has locked up or run away."""

if __name__ == "__main__":
    rows = simulate(over_envelope(Study(cell=CELL, estimators=list(ESTIMATORS), scenarios=SCENARIOS)))
    passes = 100 * rows.pivot_table("passed", "estimator", "situation", sort=False)
    ends_lost = 100 * (~(rows.final_error.abs() <= LOST)).groupby(rows.estimator).mean()
    ranked = passes.mean(axis="columns").sort_values(ascending=False).index
    lines = [(f"`{name}`", *(f"{each:.0f}" for each in passes.loc[name]), f"{ends_lost[name]:.1f}") for name in ranked]
    print(table(("Estimator", *(name.replace("_", " ") for name in passes), "Ends over 10 points off"), lines))
