"""An OCV curve as a table with few knots. Each knot adds six operations to every step of a sweep."""

from typing import NamedTuple

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.cell.series_count import cells_in_series

GRID = np.linspace(0, 1, 401)
"""The SOCs at which a measured curve is held before it becomes a table."""
_LEAST_SLOPE_V = 0.005
_MOST_KNOTS = 28
_TOLERANCE_V = 8e-4
_PLUNGE_SOC, _PLUNGE_RATIO = 0.02, 2.0
"""A curve plunges in this last part of its SOC if it ends this many times as steep as it is just above that part."""
_STEEP_V = 1.0
"""Where the slope of the curve is above this, an error is weighted by the SOC error that it would cause."""
_PEAK_OVER_RMS = 4.0
"""The largest error may be this many times the RMS error that is allowed."""


class _KnotFit(NamedTuple):
    error_v: float
    knots: np.ndarray
    voltage_v: np.ndarray


def tabulate(voltage_v: np.ndarray) -> TableOcv:
    """Fit a table to a curve on `GRID`, adding knots where the error is largest. The steep ends have less weight."""
    knots = sorted([8, len(GRID) - 5, *range(0, len(GRID), 40)])
    cells = cells_in_series(TableOcv(tuple(GRID), tuple(voltage_v)))
    weight = 1 / (1 + (np.gradient(voltage_v / cells, GRID) / 4) ** 2)
    while True:
        basis = np.array([np.interp(GRID, GRID[knots], row) for row in np.eye(len(knots))]).T
        values = np.linalg.lstsq(basis * weight[:, None], voltage_v * weight)[0]
        error = weight * abs(np.interp(GRID, GRID[knots], voltage_v[knots]) - voltage_v)
        if len(knots) >= _MOST_KNOTS or error.max() < _TOLERANCE_V * cells:
            return rising_table(GRID[knots], values)
        knots = sorted([*knots, int(error.argmax())])


def rising_table(soc: np.ndarray, voltage_v: np.ndarray) -> TableOcv:
    """Return the table that is nearest to these points and rises everywhere."""
    from scipy.optimize import isotonic_regression  # Slow to import.

    values = isotonic_regression(voltage_v - _LEAST_SLOPE_V * soc).x + _LEAST_SLOPE_V * soc
    return TableOcv(tuple(soc.round(4).tolist()), tuple(values.round(5).tolist()))


def without_plunge(curve: TableOcv) -> TableOcv:
    """If the curve falls far more steeply at empty than just above, continue it in a straight line there.

    That plunge is caused by the slow test's current, and it disappears in a rest. If it were kept, the least error in
    the surface SOC would become an error of volts.
    """
    edge = curve.soc[0] + _PLUNGE_SOC
    last_slope_v = np.diff(curve.voltage_v)[0] / np.diff(curve.soc)[0]
    edge_v, above_v = curve(edge)[0], curve(edge + _PLUNGE_SOC)[0]
    if last_slope_v < _PLUNGE_RATIO * (above_v - edge_v) / _PLUNGE_SOC:
        return curve
    soc, voltage_v = np.array([point for point in zip(curve.soc, curve.voltage_v) if point[0] > edge - 1e-9]).T
    return rising_table(np.r_[curve.soc[0], soc], np.r_[2 * edge_v - above_v, voltage_v])


def simplified(curve: TableOcv, tolerance_v: float) -> TableOcv:
    """Remove knots one by one, while the curve stays within this RMS error. Its two ends do not move."""
    soc = np.union1d(GRID[curve.soc[0] <= GRID], curve.soc)
    voltage_v, slope_v = np.array([curve(z) for z in soc.tolist()]).T
    weight = 1 / np.maximum(slope_v / (_STEEP_V * cells_in_series(curve)), 1)
    chord_v = np.interp(soc, soc[[0, -1]], voltage_v[[0, -1]])

    def fit_on(knots: np.ndarray) -> _KnotFit:
        basis = np.array([np.interp(soc, knots, row) for row in np.eye(len(knots))[1:-1]]).T
        inner_v = np.linalg.lstsq(basis * weight[:, None], (voltage_v - chord_v) * weight)[0]
        errors_v = weight * (chord_v + basis @ inner_v - voltage_v)
        error_v = max(np.sqrt(np.mean(errors_v**2)), abs(errors_v).max() / _PEAK_OVER_RMS)
        return _KnotFit(error_v, knots, np.interp(knots, soc, chord_v) + np.r_[0, inner_v, 0])

    while len(curve.soc) > 3:
        fits = (fit_on(np.delete(curve.soc, j)) for j in range(1, len(curve.soc) - 1))
        best = min(fits, key=lambda fit: fit.error_v)
        if best.error_v > tolerance_v:
            break
        curve = rising_table(best.knots, best.voltage_v)
    return curve
