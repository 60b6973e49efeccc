"""A short run on an easy load, which shows that a user's code loads and has the right interface, and times it."""

import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.foreign.exchange import LANES, REFUSED, SPAN
from socmc.foreign.pool import Halts, Span, Starts, StatesLost, WorkerPool, last_lines
from socmc.foreign.worker import Launch

_SOC, _C_RATE = 0.5, 0.1
_LENGTHS = (1, 1, 8, 64, 512, SPAN)
"""The samples in each run. The first run warms up, and the second shows the time that a scenario takes to start."""
_ENOUGH_S = 0.05
"""The trial ends once the steps of a run take this long, which is enough to time them."""


class Trial(NamedTuple):
    start_s: float
    step_s: float
    soc: float
    """The code's last estimate, for a cell that is about half full. It is NaN if the code halted."""
    hooks: int
    """The bits of `exchange` that say what the code can do."""

    def scenario_s(self, samples: int) -> float:
        return self.start_s + samples * self.step_s


def try_out(key: str, launch: Launch, parameters: Sequence[float], model: Model) -> Trial:
    """Run and time one scenario at several lengths. A crash is not an error here, since the sweep will report it."""
    current_a = _C_RATE * model.cell.capacity_ah
    voltage_v = model.voltage(model.at_rest(_SOC), current_a, model.parameters(_SOC))
    lanes = np.ones((1, LANES))
    halts = Halts.none(1)
    starts = Starts(model.dt_s, parameters, _SOC * lanes, model.temperature_c * lanes)
    took_s: list[float] = []
    hooks = 0
    with closing(WorkerPool(key, launch, 1, keeps_output=True)) as pool, suppress(StatesLost):
        for length in _LENGTHS:
            readings = np.multiply.outer([current_a, voltage_v, model.temperature_c], np.ones((1, 1, length)))
            only_first_lane = length * np.eye(1, LANES, dtype=int)
            span = Span(readings[0], readings[1], readings[2], counts=only_first_lane, goes_on=np.zeros_like(lanes))
            began = time.perf_counter()
            soc = pool.run(span, starts, halts)[0, 0, -1]
            took_s.append(time.perf_counter() - began)
            hooks = pool.hooks
            if halts.codes[0, 0] == REFUSED:
                raise InputError(f"{key}: {last_lines(pool.output()).splitlines()[-1]}")
            if halts.codes[0, 0]:
                break
            if length == SPAN or (length > 1 and took_s[-1] - took_s[1] > _ENOUGH_S):
                return Trial(took_s[1], max(took_s[-1] - took_s[1], 0) / (length - 1), float(soc), hooks)
    return Trial(0.0, 0.0, np.nan, hooks)
