"""What a step costs under `profile=steps`, against one under a prescribed load."""

from dataclasses import replace

import numpy as np

from experiments.benchmark.work import engine_run, seconds
from experiments.presets import table
from socmc import Study
from socmc.profiles import Dst, Duty

SCENARIOS, ROUNDS = 2048, 9
FACTORS = ["r0_scale", "capacity_scale", "current_bias_a", "voltage_noise_v"]
CYCLE = ["Discharge at 0.5C until 40%", "Charge at 0.5C until 4.1V", "Hold at 4.1V until C/20", "Rest for 10 minutes"]
DUTIES = {
    "CC-CV": Duty(steps=CYCLE, repeat=2),
    "Every kind of step": Duty(
        steps=[
            "Drive dst or nedc from anywhere for 20 to 40 minutes",
            "Sleep for 6 to 10 hours",
            "Discharge at 3W for 10 minutes",
            *CYCLE,
        ],
        repeat=2,
    ),
    "Steps of a minute": Duty(steps=["Discharge at 0.2C for 1 minute", "Charge at 0.2C for 1 minute"], repeat=200),
    "Steps of 10 s": Duty(steps=["Discharge at 0.2C for 10 seconds", "Charge at 0.2C for 10 seconds"], repeat=1200),
}


def step_costs(cell, estimators):
    """Over that under DST. Only samples count as steps, so idle ticks are part of their cost."""
    prescribed = Study(
        cell=cell,
        profile=Dst(c_rate=0.5, duration_s=24_000),
        estimators=estimators,
        uncertainty=FACTORS,
        scenarios=SCENARIOS,
    )
    runs = [engine_run(replace(prescribed, profile=profile))[0] for profile in (prescribed.profile, *DUTIES.values())]
    results = [run().to_pandas() for run in runs]
    steps = [(rows["duration_s"] - rows.get("asleep_s", 0)).sum() for rows in results]
    best = np.min([list(map(seconds, runs)) for _ in range(ROUNDS)], axis=0) / steps
    return best[1:] / best[0]


def report():
    print(table(("Cell", "Estimators", *DUTIES), []))
    for cell in ("samsung_22f", "panasonic_18650pf_v2"):
        for estimators in (["luenberger"], ["ekf"], ["coulomb_ocv", "luenberger", "ekf", "bank_ekf"]):
            costs = (f"{cost:.2f}" for cost in step_costs(cell, estimators))
            print(
                "|", " | ".join([f"`{cell}`", ", ".join(f"`{name}`" for name in estimators), *costs]), "|", flush=True
            )
