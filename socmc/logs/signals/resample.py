"""Resampling a log at an even time step."""

from typing import NamedTuple

import numpy as np

from socmc.errors import InputError, check_number
from socmc.logs.log import Log

_MAX_STEPS = 2**24


class ResampledLog(NamedTuple):
    """The current and the voltage are the means over each step of `dt_s`. Discharge current is positive."""

    dt_s: float
    current_a: np.ndarray
    voltage_v: np.ndarray
    """It is NaN in a step that lies mostly in a gap."""
    temperature_c: np.ndarray | None
    discharged_ah: np.ndarray
    """The net discharge before each step: by the cycler's counter if there is one, or else by the current."""


class RowsWithEdges(NamedTuple):
    """A log's rows, with two more at each edge of its current: one for just before the jump, and one for just after."""

    time_s: np.ndarray
    voltage_v: np.ndarray
    discharged_ah: np.ndarray
    in_gap: np.ndarray
    """Whether the interval after each row lies in a gap."""


def with_edges(log: Log) -> RowsWithEdges:
    in_gap = np.zeros(len(log.time_s), bool)
    in_gap[log.gaps] = True
    if log.edges is None:
        return RowsWithEdges(log.time_s, log.voltage_v, log.discharged_ah, in_gap)
    at = np.flatnonzero(np.isfinite(log.edges[:-1]))
    share, start_s, end_s = log.edges[at], log.time_s[at], log.time_s[at + 1]
    # An edge at the very end of its interval takes the next row's values, so that rounding leaves no tiny interval.
    edge_s = np.where(share == 1, end_s, start_s + share * (end_s - start_s))
    edge_ah = log.discharged_ah[at] + (edge_s - start_s) * log.current_a[at] / 3600
    edge_ah = np.where(share == 1, log.discharged_ah[at + 1], edge_ah)

    def inserted(column: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.insert(column, (at + 1).repeat(2), np.column_stack([before, after]).ravel())

    return RowsWithEdges(
        time_s=inserted(log.time_s, edge_s, edge_s),
        voltage_v=inserted(log.voltage_v, log.voltage_v[at], log.voltage_v[at + 1]),
        discharged_ah=inserted(log.discharged_ah, edge_ah, edge_ah),
        in_gap=inserted(in_gap, in_gap[at], in_gap[at]),
    )


def resample(log: Log, dt_s: float) -> ResampledLog:
    """Average a log over whole steps, conserving charge. A gap's charge is spread evenly over it."""
    points = with_edges(log)
    points_s = points.time_s - log.time_s[0]
    rows_s = log.time_s - log.time_s[0]
    steps = int(points_s[-1] / check_number("dt_s", dt_s, above=0) + 1e-9)
    if not 2 <= steps <= _MAX_STEPS:
        raise InputError(
            f"dt_s: steps of {dt_s:g} s cut this log of {points_s[-1]:g} s into {steps:,}; "
            f"change dt_s, log.start_s or log.end_s to get between 2 and {_MAX_STEPS:,}."
        )
    bounds_s = np.arange(steps + 1) * dt_s
    starts_s = bounds_s[:-1]

    def step_means(integrals: np.ndarray) -> np.ndarray:
        """Return a quantity's mean in each step, from its integral over each interval between the points."""
        return np.diff(np.interp(bounds_s, points_s, np.concatenate([[0.0], np.cumsum(integrals)]))) / dt_s

    logged_s = np.where(points.in_gap[:-1], 0, np.diff(points_s))
    logged_share = step_means(logged_s)
    voltage_v = step_means(logged_s * (points.voltage_v[1:] + points.voltage_v[:-1]) / 2)
    voltage_v /= np.where(logged_share > 0.5, logged_share, np.nan)
    temperature_c = None
    if log.temperature_c is not None and (known := np.isfinite(log.temperature_c)).any():
        temperature_c = np.interp(starts_s + dt_s / 2, rows_s[known], log.temperature_c[known])
    current_a = step_means(np.diff(points.discharged_ah) * 3600)
    # The charge follows the current between the rows, and equals the counter at each row.
    net_ah = np.interp(starts_s, points_s, points.discharged_ah)
    net_ah += np.interp(starts_s, rows_s, log.net_ah - log.discharged_ah)
    return ResampledLog(dt_s, current_a, voltage_v, temperature_c, net_ah - log.net_ah[0])
