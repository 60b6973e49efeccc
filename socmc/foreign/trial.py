"""A short run on an easy load, which shows that a user's code loads and fits, and how fast it is."""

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
"""The first warms up, and the second shows what a scenario costs beside its steps."""
_ENOUGH_S = 0.05
"""A run this long can be timed."""


class Trial(NamedTuple):
    start_s: float
    step_s: float
    soc: float
    """The last, of a cell at about half charge. NaN if the code halted."""
    hooks: int
    """Those of `exchange` that the code has."""

    def scenario_s(self, samples: int) -> float:
        return self.start_s + samples * self.step_s


def try_out(key: str, launch: Launch, parameters: Sequence[float], model: Model) -> Trial:
    """A crash is no error here, since the scenarios will show it."""
    current_a = _C_RATE * model.cell.capacity_ah
    voltage_v = model.voltage(model.at_rest(_SOC), current_a, model.parameters(_SOC))
    lanes, halts = np.ones((1, LANES)), Halts.none(1)
    starts = Starts(model.dt_s, parameters, _SOC * lanes, model.temperature_c * lanes)
    took_s: list[float] = []
    hooks = 0
    with closing(WorkerPool(key, launch, 1, keeps_output=True)) as pool, suppress(StatesLost):
        for length in _LENGTHS:
            readings = np.multiply.outer([current_a, voltage_v, model.temperature_c], np.ones((1, 1, length)))
            span = Span(
                readings[0], readings[1], readings[2], counts=length * np.eye(1, LANES, dtype=int), goes_on=0 * lanes
            )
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
