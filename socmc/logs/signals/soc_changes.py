"""How the SOC that a BMS logged follows the logged charge: the capacity that it counts in, and where it jumps."""

import numpy as np

from socmc.logs.log import Log

_PART_SOC = 0.1
"""The capacity is measured over changes of this size, so that a SOC in whole percent gives it to a tenth."""
_SMOOTHING_SOC = 0.03
"""A SOC in whole percent is smoothed over this much throughput to each side."""
_LEAST_JUMP = 0.02
"""A change that the charge does not explain is a jump if it is this large, and over twice the SOC's resolution."""


def ah_per_soc(log: Log) -> float | None:
    """The charge for which the logged SOC would change by 1. It is None if the SOC hardly moves between two gaps."""
    assert log.soc is not None
    ratios, start = [], None
    stretch = np.searchsorted(log.gaps, np.arange(len(log.soc)))
    for row in (np.flatnonzero(np.diff(log.soc)) + 1).tolist():  # A rounded SOC is exact just as it changes.
        if start is None or stretch[row] != stretch[start]:
            start = row
        elif abs(change := log.soc[start] - log.soc[row]) >= _PART_SOC - 1e-9:
            ratios.append((log.net_ah[row] - log.net_ah[start]) / change)
            start = row
    return float(np.median(ratios)) if ratios and np.median(ratios) > 0 else None


def unexplained_changes(log: Log, capacity_ah: float) -> np.ndarray:
    """The change of the logged SOC in each interval, less the change that its charge gives."""
    assert log.soc is not None
    return np.diff(log.soc) + np.diff(log.net_ah) / capacity_ah


def jump_indices(log: Log, capacity_ah: float) -> np.ndarray:
    """The indices of the intervals in which the logged SOC jumps."""
    assert log.soc is not None
    steps = abs(np.diff(log.soc))
    resolution = np.quantile(steps[steps > 0], 0.25) if steps.any() else 0.0
    least = max(_LEAST_JUMP, 2 * resolution) - 1e-9
    return np.flatnonzero((steps >= least) & (abs(unexplained_changes(log, capacity_ah)) >= 0.75 * least))


def smoothed_soc(log: Log, capacity_ah: float) -> np.ndarray:
    """The logged SOC without its rounding: the count of the charge, plus the local mean of its difference from that."""
    assert log.soc is not None
    counted = -log.net_ah / capacity_ah
    moved = abs(np.diff(counted))
    moved[jump_indices(log, capacity_ah)] = 2 * _SMOOTHING_SOC  # No mean reaches across a jump.
    throughput = np.r_[0, np.cumsum(moved)]
    first = np.searchsorted(throughput, throughput - _SMOOTHING_SOC)
    stop = np.searchsorted(throughput, throughput + _SMOOTHING_SOC, side="right")
    totals = np.r_[0, np.cumsum(log.soc - counted)]
    return counted + (totals[stop] - totals[first]) / (stop - first)
