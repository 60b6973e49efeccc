"""How wrong the fitted cell's voltage may be on another log.

The errors come from cross-validated residuals. Logs with one kind of load cannot show the error under another kind, so
each error has a floor. The floors are those with which `+experiment=fitted_cell` covers the development cells of
docs/evidence/real-cells.md.
"""

import math

import numpy as np

from socmc.cell.uncertainty import LoadError, ModelError
from socmc.identify.fitting.residuals import correlated_samples, residual_size
from socmc.identify.model.circuit import FitCircuit

_FLOOR_AT_REST = ModelError(rms_v=0.002, time_s=3600.0)
"""The voltage is for one cell. It is multiplied by the number of cells in series."""
_FLOOR_UNDER_LOAD = LoadError(share=0.13, time_s=3600.0)
_LEAST_FLOOR_SHARE = 0.6
"""More logs show more of the error themselves. So with n logs, each floor is multiplied by max(1/√n, this share)."""
_SHARE_OF_HYSTERESIS = 0.3
"""One state follows a real cell's hysteresis only roughly, so this share of its mean size counts as error at rest."""
_AVERAGED_S = 30.0
"""Faster errors average out in any estimator. Most of them are errors of timing at steps of the current."""
_RMS_PER_MEAN = math.sqrt(math.pi / 2)
"""The ratio of a normal distribution's RMS to its mean absolute value."""


def model_errors(
    residual_v: np.ndarray, overpotential_v: np.ndarray, dt_s: float, circuit: FitCircuit
) -> tuple[ModelError, LoadError]:
    """Return the error at rest and the error under load, each with its correlation time."""
    from scipy.ndimage import uniform_filter1d  # Slow to import.

    window = max(round(_AVERAGED_S / dt_s), 1)
    residual_v = uniform_filter1d(residual_v, window)
    overpotential_v = uniform_filter1d(overpotential_v, window)
    size = residual_size(residual_v, overpotential_v)
    correlation_time_s = correlated_samples(residual_v / size.at(overpotential_v)) * dt_s / 2
    floor_share = max(circuit.logs**-0.5, _LEAST_FLOOR_SHARE)
    floor_v = floor_share * _FLOOR_AT_REST.rms_v * circuit.cells_in_series
    hysteresis_v = np.mean(circuit.hysteresis_v.values) if circuit.hysteresis_v else 0.0
    rest_v = math.hypot(_RMS_PER_MEAN * size.rest_v, floor_v, _SHARE_OF_HYSTERESIS * hysteresis_v)
    share = math.hypot(_RMS_PER_MEAN * size.share, floor_share * _FLOOR_UNDER_LOAD.share)
    return (
        ModelError(_rounded(rest_v), _rounded(max(correlation_time_s, _FLOOR_AT_REST.time_s))),
        LoadError(_rounded(share), _rounded(max(correlation_time_s, _FLOOR_UNDER_LOAD.time_s))),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
