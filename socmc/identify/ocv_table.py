"""An OCV curve as a table with few knots. Each costs every step of a sweep six operations."""

import numpy as np

from socmc.cell.curves import TableOcv

GRID = np.linspace(0, 1, 401)
_LEAST_SLOPE_V, _CELL_V = 0.005, 3.8
_MOST_KNOTS, _TOLERANCE_V = 28, 8e-4
_PLUNGE_SOC, _PLUNGE_RATIO = 0.02, 2.0
"""The last points of SOC plunge if they end this many times as steep as the next ones are."""
_STEEP_V, _PEAK_OVER_RMS = 1.0, 4.0
"""Where the curve is steeper than this, an error counts by the SOC that it stands for."""


def cells_in_series(curve: TableOcv) -> float:
    """Roughly, and at least 1. A pack's errors in volts are those of its cells added up."""
    return max(curve(0.5)[0] / _CELL_V, 1.0)


def tabulate(voltage_v: np.ndarray) -> TableOcv:
    """A broken line for a curve on `GRID`, with knots added where it is furthest off, the steep ends counting less."""
    knots = sorted([8, len(GRID) - 5, *range(0, len(GRID), 40)])
    cells = cells_in_series(TableOcv(tuple(GRID), tuple(voltage_v)))
    weight = 1 / (1 + (np.gradient(voltage_v / cells, GRID) / 4) ** 2)
    while True:
        hats = np.array([np.interp(GRID, GRID[knots], row) for row in np.eye(len(knots))]).T
        values = np.linalg.lstsq(hats * weight[:, None], voltage_v * weight)[0]
        error = weight * abs(np.interp(GRID, GRID[knots], voltage_v[knots]) - voltage_v)
        if len(knots) >= _MOST_KNOTS or error.max() < _TOLERANCE_V * cells:
            return rising(GRID[knots], values)
        knots = sorted([*knots, int(error.argmax())])


def rising(soc: np.ndarray, voltage_v: np.ndarray) -> TableOcv:
    """The nearest table that rises everywhere."""
    from scipy.optimize import isotonic_regression  # Slow to import.

    values = isotonic_regression(voltage_v - _LEAST_SLOPE_V * soc).x + _LEAST_SLOPE_V * soc
    return TableOcv(tuple(soc.round(4).tolist()), tuple(values.round(5).tolist()))


def without_plunge(curve: TableOcv) -> TableOcv:
    """Continued straight through its last points of SOC, if it falls far more steeply there than just above.

    That plunge is the slow current's doing, and goes in a rest. Kept, it would turn the least error in the surface SOC
    into volts.
    """
    edge, slope_v = curve.soc[0] + _PLUNGE_SOC, np.diff(curve.voltage_v)[0] / np.diff(curve.soc)[0]
    edge_v, above_v = curve(edge)[0], curve(edge + _PLUNGE_SOC)[0]
    if slope_v < _PLUNGE_RATIO * (above_v - edge_v) / _PLUNGE_SOC:
        return curve
    soc, voltage_v = np.array([point for point in zip(curve.soc, curve.voltage_v) if point[0] > edge - 1e-9]).T
    return rising(np.r_[curve.soc[0], soc], np.r_[2 * edge_v - above_v, voltage_v])


def simplified(curve: TableOcv, tolerance_v: float) -> TableOcv:
    """With as few of its knots as keep it within this RMS error. Its ends stay where they are."""
    soc = np.union1d(GRID[curve.soc[0] <= GRID], curve.soc)
    voltage_v, slope_v = np.array([curve(z) for z in soc.tolist()]).T
    weight = 1 / np.maximum(slope_v / (_STEEP_V * cells_in_series(curve)), 1)
    chord_v = np.interp(soc, soc[[0, -1]], voltage_v[[0, -1]])

    def fitted(knots: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        hats = np.array([np.interp(soc, knots, row) for row in np.eye(len(knots))[1:-1]]).T
        inner = np.linalg.lstsq(hats * weight[:, None], (voltage_v - chord_v) * weight)[0]
        error = weight * (chord_v + hats @ inner - voltage_v)
        size = max(np.sqrt(np.mean(error**2)), abs(error).max() / _PEAK_OVER_RMS)
        return size, knots, np.interp(knots, soc, chord_v) + np.r_[0, inner, 0]

    while len(curve.soc) > 3:
        trials = (fitted(np.delete(curve.soc, j)) for j in range(1, len(curve.soc) - 1))
        size, knots, values = min(trials, key=lambda trial: trial[0])
        if size > tolerance_v:
            break
        curve = rising(knots, values)
    return curve
