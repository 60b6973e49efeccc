"""Tune every estimator with the same budget under full_robustness: python -m experiments.tuning.league"""

import sys
from dataclasses import replace

from experiments.presets import preset, table
from socmc import simulate
from socmc.export import export_c
from socmc.tune import Tuning, tune_gains

BUDGET = Tuning(swarm_rounds=20, steps=60, batch=256, starts=2)

if __name__ == "__main__":
    study, rows = preset("full_robustness"), []
    tuned = tune_gains(study, BUDGET, *sys.argv[1:])
    passes = simulate(replace(study, estimators=tuned.estimators)).groupby("estimator").passed.mean()
    code = export_c(replace(study, estimators=tuned.estimators))
    for row in tuned.scores.sort_values("after").itertuples():
        after = f"{100 * row.after:.2f} ({100 * row.after_low:.2f} to {100 * row.after_high:.2f})"
        cost = (sum(code[row.estimator].operations.values()), code[row.estimator].state_bytes)
        rows.append(
            (f"`{row.estimator}`", f"{100 * row.before:.2f}", after, f"{100 * passes[row.estimator]:.1f}", *cost)
        )
    print(
        table(
            ("Estimator", "Default gains", "Tuned (95% interval)", "Passes (%)", "Operations a step", "State (bytes)"),
            rows,
        )
    )
