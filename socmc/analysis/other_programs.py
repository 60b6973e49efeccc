"""The rest of `task=check_gpu`: a duty, a pack and tuning, each of which has a program of its own on a GPU.

They check the device, so they are the same for every study: `ekf` on a cell whose OCV does not amplify rounding.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from socmc.analysis.device_check import check_gpu, row_of
from socmc.array_types import JsonObject
from socmc.cell import Pack, builtin_cell
from socmc.engine.devices import Engine, lanes_to_fill
from socmc.engine.layout import STYLES, DeviceStyle
from socmc.estimators import ESTIMATORS
from socmc.profiles import Dst, Duty
from socmc.report.destination import Progress
from socmc.scenarios import Uniform
from socmc.study import Study
from socmc.tune.objective import PARTS, part_weights
from socmc.tune.scorer import Scorer
from socmc.tune.settings import Tuning
from socmc.tune.space import Space

_LABEL, _CELLS = "ekf", 12
_LEAST_SCENARIOS = 256
_STEPS = (
    "Drive dst from anywhere for 5 to 10 minutes",
    "Sleep for 1 to 2 hours",
    "Discharge at 3W for 2 minutes",
    "Charge at 1C for 10 minutes or until 4.1V",
    "Hold at 4.1V for 2 minutes",
)
_GRADIENT_TOLERANCE = 0.02
"""The share of its length by which a gradient may differ. Forward and reverse mode round differently, by far less."""


def check_other_programs(engine: Engine, precision: str, progress: Progress) -> pd.DataFrame:
    """Rows like those of `check_gpu`. The name of the estimator says the kind of work too."""
    lanes = lanes_to_fill(engine.chosen_devices())
    factors = {"r0_scale": Uniform(0.8, 1.2), "voltage_noise_v": Uniform(0.001, 0.003)}
    plain = Study(
        cell=builtin_cell("samsung_22f"),
        profile=Dst(duration_s=900),
        estimators={_LABEL: ESTIMATORS[_LABEL]()},
        uncertainty=factors,
        scenarios=max(lanes, _LEAST_SCENARIOS),
        precision=precision,
    )
    pack = replace(
        plain,
        pack=Pack(series=_CELLS, method="each"),
        uncertainty=factors | {"soc_spread": Uniform(0.0, 0.02)},
        scenarios=max(lanes // _CELLS, _LEAST_SCENARIOS),
    )
    sweeps = {"duty": replace(plain, profile=Duty(steps=_STEPS)), "pack": pack}
    rows: list[JsonObject] = []
    for work, study in sweeps.items():
        progress(len(rows), len(sweeps) + 1)
        rows.append({**check_gpu(study, engine).iloc[0], "estimator": f"{_LABEL} {work}"})
    progress(len(rows), len(sweeps) + 1)
    rows.append(_tuning_row(plain, engine))
    progress(len(rows), len(rows))
    return pd.DataFrame(rows)


def _tuning_row(study: Study, engine: Engine) -> JsonObject:
    """A scenario agrees if its RMSE does, and the gradient of that too."""
    rmse, gradients, rate = _tuning_step(study, engine, STYLES["wide"], study.scenarios)
    cpu_rmse, cpu_gradients, cpu_rate = _tuning_step(study, Engine(platform="cpu"), STYLES["narrow"], _LEAST_SCENARIOS)
    lengths = np.linalg.norm(cpu_gradients, axis=1)
    apart = np.linalg.norm(gradients[: len(lengths)] - cpu_gradients, axis=1)
    differences = np.where(apart <= _GRADIENT_TOLERANCE * lengths, abs(rmse[: len(lengths)] - cpu_rmse), np.inf)
    return row_of(f"{_LABEL} tuning", differences, rate, cpu_rate)


def _tuning_step(study: Study, engine: Engine, style: DeviceStyle, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Each scenario's RMSE and gradient at the study's gains, and the steps that are differentiated in a second."""
    plan = study.plan
    space = Space(_LABEL, plan.estimators[_LABEL], plan.design_model)
    scorer = Scorer(plan, space, engine.chosen_devices(), style=style)
    scenarios, origin = scorer.scenarios(0, count), np.zeros((1, len(space.names)))
    asked = (origin, scenarios, np.arange(scenarios.size)[None], part_weights(Tuning()))
    scorer.gradients(*asked)  # This compiles the program, before the clock starts.
    start_time = time.perf_counter()
    gradients = scorer.gradients(*asked)[1][0]
    steps_per_s = scenarios.size * plan.situation.timing.samples / (time.perf_counter() - start_time)
    return scorer.parts(origin, scenarios)[0, :, PARTS.index("rmse")], gradients, steps_per_s
