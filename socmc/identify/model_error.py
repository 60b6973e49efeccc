"""How wrong the fitted cell's voltage may be on another log, and where its logs have been.

The sizes come from residuals that the fit did not see. Logs of one kind cannot reveal the error under another, so each
has a floor: one that made `+experiment=fitted_cell` cover the development cells of docs/real-cells.md.
"""

import math

import numpy as np

from socmc.cell.uncertainty import Coverage, LoadError, ModelError
from socmc.identify.data import Samples
from socmc.identify.residuals import correlation_samples, size_of

FLOOR_AT_REST = ModelError(rms_v=0.002, time_s=3600.0)
"""For each cell in series."""
FLOOR_UNDER_LOAD = LoadError(share=0.13, time_s=3600.0)
_LEAST_FLOOR = 0.6
"""Each further log shows more of the error itself, so the floors fall with the root of their number, to this share."""
_AVERAGED_S = 30.0
"""Faster errors, mostly of timing at steps in the current, average out in any estimator."""
_RMS_PER_MEAN = math.sqrt(math.pi / 2)
"""Of a normal distribution, over its mean absolute value."""


def errors_of(
    left_out_v: np.ndarray, overpotential_v: np.ndarray, dt_s: float, logs: int, cells_in_series: float
) -> tuple[ModelError, LoadError]:
    from scipy.ndimage import uniform_filter1d  # Slow to import.

    window = max(round(_AVERAGED_S / dt_s), 1)
    error_v, load_v = (uniform_filter1d(values, window) for values in (left_out_v, overpotential_v))
    size = size_of(error_v, load_v)
    lasts_s = correlation_samples(error_v / size.at(load_v)) * dt_s / 2
    unseen = max(logs**-0.5, _LEAST_FLOOR)
    rest_v = math.hypot(_RMS_PER_MEAN * size.rest_v, unseen * FLOOR_AT_REST.rms_v * cells_in_series)
    share = math.hypot(_RMS_PER_MEAN * size.share, unseen * FLOOR_UNDER_LOAD.share)
    return (
        ModelError(_rounded(rest_v), _rounded(max(lasts_s, FLOOR_AT_REST.time_s))),
        LoadError(_rounded(share), _rounded(max(lasts_s, FLOOR_UNDER_LOAD.time_s))),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def coverage_of(samples: Samples) -> Coverage:
    """Of samples that have a voltage. The limits are rounded outwards."""

    def limits(values: np.ndarray, digits: int) -> tuple[float, float]:
        unit = 10**digits
        return math.floor(values.min() * unit) / unit, math.ceil(values.max() * unit) / unit

    degrees = samples.temperature_c[np.isfinite(samples.temperature_c)]
    digits = 2 - math.floor(math.log10(abs(samples.current_a).max()))
    return Coverage(
        limits(samples.soc, 3), limits(samples.current_a, digits), limits(degrees, 1) if degrees.size else None
    )
