"""`samples.csv`: every call that the estimators got in one scenario, with what each returned."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from socmc.engine.batch import Batch
from socmc.engine.foreign.calls import Calls
from socmc.engine.layout import BLOCK
from socmc.foreign import exchange
from socmc.study.plan import Situation

SAMPLES_FILE = "samples.csv"
_EXACT_IN_FLOAT32 = "%.9g"


def estimates_at(batch: Batch, label: str, scenario: int, ticks: np.ndarray) -> np.ndarray:
    """It is NaN from the moment at which a user's code halts."""
    block, lane = divmod(scenario, BLOCK)
    draws = batch.sampler.draw(block * BLOCK, (block + 1) * BLOCK)
    segments = batch.segments(label, block * BLOCK, draws, np.arange(BLOCK) == lane)
    return np.concatenate([estimate.soc[:, lane] for _, estimate in segments]).astype(np.float32)[ticks]


def samples_csv(situation: Situation, calls: Calls, estimates: Mapping[str, np.ndarray]) -> str:
    """A column for what the study does not have is left out."""

    def has(bit: int) -> np.ndarray:
        return (calls.events & bit != 0).astype(int)

    fault = situation.sensors.fault
    start_soc = np.full(len(calls.tick), np.nan, np.float32)
    if not (fault and fault.restores):
        start_soc[has(exchange.RESTARTS) > 0] = calls.restart_soc
    columns = {
        "time_s": [f"{time_s:.12g}" for time_s in calls.time_s],
        "dt_s": np.float32(situation.timing.period_s),
        "current_a": calls.current_a,
        "voltage_v": calls.voltage_v,
        "temperature_c": calls.temperature_c,
        **{f"cell_{number}_v": each for number, each in enumerate(calls.cells_v.T, 1)},
    }
    if (charger := calls.events // exchange.CHARGER_UNIT).any():
        columns["charger"] = charger
    if situation.timing.sleeps:
        columns["slept_s"] = calls.slept_s
    if fault and "reboot" in fault.kinds:
        columns["reboot"] = has(exchange.RESTARTS)
        if fault.restores:
            columns |= {"save_before_sleep": has(exchange.SAVES_FIRST), "save": has(exchange.SAVES)}
        else:
            columns["reboot_soc"] = start_soc
    if has(exchange.SKIPS).any():
        columns["is_step"] = 1 - has(exchange.SKIPS)
    columns |= {"initial_guess": calls.guess, "soc_true": calls.soc_true}
    columns |= {f"soc_estimate_{label}": soc for label, soc in estimates.items()}
    return pd.DataFrame(columns).to_csv(index=False, float_format=_EXACT_IN_FLOAT32, na_rep="nan", lineterminator="\n")
