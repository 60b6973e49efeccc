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


class Pieces(NamedTuple):
    """A log's rows, with two more at each edge of its current: one for each side."""

    time_s: np.ndarray
    voltage_v: np.ndarray
    discharged_ah: np.ndarray
    in_gap: np.ndarray
    """For the interval after each row."""


def with_edges(log: Log) -> Pieces:
    in_gap = np.zeros(len(log.time_s), bool)
    in_gap[log.gaps] = True
    rows = Pieces(log.time_s, log.voltage_v, log.discharged_ah, in_gap)
    if log.edges is None:
        return rows
    at = np.flatnonzero(np.isfinite(log.edges[:-1]))
    share, start_s, end_s = log.edges[at], log.time_s[at], log.time_s[at + 1]
    edge_s = np.where(share == 1, end_s, start_s + share * (end_s - start_s))
    charge = log.discharged_ah[at] + (edge_s - start_s) * log.current_a[at] / 3600
    charge = np.where(share == 1, log.discharged_ah[at + 1], charge)
    sides = ((edge_s, edge_s), (log.voltage_v[at], log.voltage_v[at + 1]), (charge, charge), (in_gap[at], in_gap[at]))
    return Pieces(*(np.insert(old, (at + 1).repeat(2), np.column_stack(new).ravel()) for old, new in zip(rows, sides)))


def resample(log: Log, dt_s: float) -> Series:
    """Average a log over whole steps, conserving charge. A gap's charge is spread evenly over it."""
    pieces = with_edges(log)
    time_s, rows_s = pieces.time_s - log.time_s[0], log.time_s - log.time_s[0]
    steps = int(time_s[-1] / check_number("dt_s", dt_s, above=0) + 1e-9)
    if not 2 <= steps <= _MAX_STEPS:
        raise InputError(
            f"dt_s: steps of {dt_s:g} s cut this log of {time_s[-1]:g} s into {steps:,}; "
            f"change dt_s, log.start_s or log.end_s to get between 2 and {_MAX_STEPS:,}."
        )
    bounds = np.arange(steps + 1) * dt_s

    def means(areas: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(bounds, time_s, np.concatenate([[0.0], np.cumsum(areas)]))) / dt_s

    covered = np.where(pieces.in_gap[:-1], 0, np.diff(time_s))
    share = means(covered)
    voltage = means(covered * (pieces.voltage_v[1:] + pieces.voltage_v[:-1]) / 2) / np.where(share > 0.5, share, np.nan)
    temperature = None
    if log.temperature_c is not None and (known := np.isfinite(log.temperature_c)).any():
        temperature = np.interp(bounds[:-1] + dt_s / 2, rows_s[known], log.temperature_c[known])
    current = means(np.diff(pieces.discharged_ah) * 3600)
    # Between rows the count takes the current's course, and at each row it is the counter's.
    net = np.interp(bounds[:-1], time_s, pieces.discharged_ah)
    net += np.interp(bounds[:-1], rows_s, log.net_ah - log.discharged_ah)
    return Series(dt_s, current, voltage, temperature, net - log.net_ah[0])
