"""A log on an even clock."""

from typing import NamedTuple

import numpy as np

from socmc.errors import InputError, check_number
from socmc.logs.log import Log

_MAX_STEPS = 2**24


class Series(NamedTuple):
    """Means over each step of `dt_s`. Discharge current is positive."""

    dt_s: float
    current_a: np.ndarray
    voltage_v: np.ndarray
    """NaN in a step that lies mostly in a gap."""
    temperature_c: np.ndarray | None
    discharged_ah: np.ndarray
    """At the start of each step, from 0: by the cycler's counter if it has one, else by the current."""


def resample(log: Log, dt_s: float) -> Series:
    """Average a log over whole steps, conserving charge. A gap's charge is spread evenly over it."""
    time_s = log.time_s - log.time_s[0]
    steps = int(time_s[-1] / check_number("dt_s", dt_s, above=0) + 1e-9)
    if not 2 <= steps <= _MAX_STEPS:
        raise InputError(
            f"dt_s: steps of {dt_s:g} s cut this log of {time_s[-1]:g} s into {steps:,}; "
            f"change dt_s, log.start_s or log.end_s to get between 2 and {_MAX_STEPS:,}."
        )
    edges = np.arange(steps + 1) * dt_s

    def means(areas: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, time_s, np.concatenate([[0.0], np.cumsum(areas)]))) / dt_s

    lengths = np.diff(time_s)
    covered = lengths.copy()
    covered[log.gaps] = 0
    share = means(covered)
    voltage = means(covered * (log.voltage_v[1:] + log.voltage_v[:-1]) / 2) / np.where(share > 0.5, share, np.nan)
    temperature = None
    if log.temperature_c is not None and (known := np.isfinite(log.temperature_c)).any():
        temperature = np.interp(edges[:-1] + dt_s / 2, time_s[known], log.temperature_c[known])
    current = means(np.diff(log.discharged_ah) * 3600)
    return Series(dt_s, current, voltage, temperature, np.interp(edges[:-1], time_s, log.net_ah - log.net_ah[0]))
