"""Tune every estimator with the same budget under full_robustness: python -m experiments.tuning.league"""

from dataclasses import replace

import numpy as np

from experiments.presets import preset, table
from experiments.tuning.unlimited import tuned_without_limits
from socmc import simulate
from socmc.export import export_c
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.tune import Tuning

BUDGET = Tuning(swarm_rounds=20, steps=60, batch=256, starts=2)


def tune_all(studies, tuning):
    """`particle` would take a hundred times as long, so it keeps its default gains."""
    quick = {label: estimator for label, estimator in studies[0].estimators.items() if label != "particle"}
    return {
        **studies[0].estimators,
        **tuned_without_limits([replace(each, estimators=quick) for each in studies], tuning),
    }


def tail_and_passes(study):
    """By label: the mean RMSE of the worst tenth, in points, and the pass rate in percent."""
    for label, rows in simulate(study).groupby("estimator"):
        errors = np.sort(rows.rmse.fillna(DIVERGED_ERROR))
        yield label, (100 * errors[-(len(errors) // 10) :].mean(), 100 * rows.passed.mean())


def for_the_band():
    """The observers that tuning for the RMSE makes pass less often, tuned for the pass rate."""
    study = preset("full_robustness", "estimators=[luenberger,smo,pi,pid,aesmo]")
    tuned = replace(study, estimators=tuned_without_limits([study], replace(BUDGET, objective="pass_rate")))
    rows = [(f"`{label}`", f"{tail:.2f}", f"{passes:.1f}") for label, (tail, passes) in tail_and_passes(tuned)]
    return table(("Tuned for the pass rate", "RMSE in the worst 10%", "Passes (%)"), rows)


if __name__ == "__main__":
    default = preset("full_robustness")
    tuned = replace(default, estimators=tune_all([default], BUDGET))
    before, after, code = dict(tail_and_passes(default)), dict(tail_and_passes(tuned)), export_c(tuned)
    rows = [
        (
            f"`{label}`",
            f"{before[label][0]:.2f} / {after[label][0]:.2f}",
            f"{before[label][1]:.1f} / {after[label][1]:.1f}",
            sum(code[label].operations.values()),
            code[label].state_bytes,
        )
        for label in sorted(after, key=after.get)
    ]
    print(table(("Estimator", "RMSE in the worst 10%", "Passes (%)", "Operations a step", "State (bytes)"), rows))
    print(f"\n{for_the_band()}")
