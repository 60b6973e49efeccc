"""Tune on two measured drive cycles under ±50 mA of current bias, and test on two others.

python -m experiments.tuning.panasonic
"""

from experiments.presets import table
from experiments.real_cells.cells import file
from socmc import Study
from socmc.estimators import Ekf, Luenberger
from socmc.scenarios import Uniform
from socmc.tune import Tuning, tune_gains


def replays(*names):
    cell, estimators = "panasonic_18650pf", {"ekf": Ekf(), "luenberger": Luenberger()}
    bias = {"current_bias_a": Uniform(-0.05, 0.05)}
    logs = (file(f"panasonic_18650pf/25degC/*{name}*") for name in names)
    return [Study(cell=cell, log=log, estimators=estimators, uncertainty=bias) for log in logs]


if __name__ == "__main__":
    tuning = Tuning(objective="mean", batch=128, steps=60, starts=2, test_scenarios=1024)
    scores = tune_gains(replays("Cycle_1", "Cycle_2"), tuning, test_on=replays("US06", "HWFTa")).scores
    rows = [(f"`{r.estimator}`", f"{100 * r.before:.2f}", f"{100 * r.after:.2f}") for r in scores.itertuples()]
    print(table(("Estimator", "Default gains", "Tuned"), rows))
