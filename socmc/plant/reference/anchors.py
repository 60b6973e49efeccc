"""Anchors: the moments of a log at which the voltage shows the SOC.

The current must be low, and have been so for some minutes, as at the end of a full charge or in a long rest. The OCV
must be steep there too, so that what the voltage may err by is worth only a little SOC.
"""

from typing import NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.logs.signals.resample import ResampledLog
from socmc.plant.open_loop import OpenLoop, resistance_ratio

_QUIET_C_RATE = 0.25
"""The current is below this rate. A hold at constant voltage ends at a lower one."""
_RECENT_C_RATE, _RECENT_TIME_S = 0.5, 300.0
"""Its size is below this rate too, after a filter with this time constant."""
_SLOW_TIME_S, _SLOW_SHARE = 1800.0, 0.2
"""A cell goes on relaxing after its circuit has settled: by about this share of its drop, with this time constant."""
_DROP_ERROR = 0.25
"""The model's drop errs by this share, even after its resistance has been scaled to the log's."""
_HYSTERESIS_ERROR = 0.4
_REST_ERROR_SHARE = 0.0015
"""A cell that states no model error is taken to have this share of its voltage, which is 5 mV."""
_RATIOS = (0.5, 4.0)
"""The log's resistance is taken to be between these multiples of the model's."""
_MOST_STD, _MOST_STD_OF_FULL = 0.03, 0.08
"""No anchor is more uncertain than this. A full charge may be, since its error is much the same each time."""
_LEAST_STD = 0.002
"""No anchor is surer than this, since no two charges end alike."""
_APART_S, _APART_SOC = 4 * 3600.0, 0.1
"""Moments that are close together err alike. So only the best is taken, until this time passes or this charge flows."""
_AVERAGED_S = 60.0
_OCV_SHAPES = np.linspace(0, 1, 6)
"""The OCV errs by independent amounts at these SOCs, and smoothly between them."""
_FULL = 0.97
_SOCS = np.linspace(0, 1, 501)


class Anchors(NamedTuple):
    """Each array has a value for each anchor."""

    step: np.ndarray
    soc: np.ndarray
    own_std: np.ndarray
    """The deviation of the error that is this anchor's own."""
    shared: np.ndarray
    """Indexed [anchor, cause]: its error for one deviation of each cause that all anchors share, such as the OCV's."""
    is_full_charge: np.ndarray

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(self.own_std**2 + np.sum(self.shared**2, axis=1))

    def with_known_start(self, soc: float, std: float) -> "Anchors":
        first = Anchors(
            np.zeros(1, int), np.array([soc]), np.array([std]), np.zeros((1, self.shared.shape[1])), np.zeros(1, bool)
        )
        return Anchors(*map(np.concatenate, zip(first, self)))


class _OcvCurve:
    def __init__(self, cell: Cell, temperature_c: float) -> None:
        model = Model(cell, 1.0, temperature_c)
        self.voltage_v = np.array([model.ocv(soc)[0] for soc in _SOCS.tolist()])

    def soc_at(self, voltage_v: np.ndarray) -> np.ndarray:
        """A voltage beyond the curve's ends shows a full cell, or an empty one."""
        return np.interp(voltage_v, self.voltage_v, _SOCS)

    def std_at(self, voltage_v: np.ndarray, std_v: np.ndarray) -> np.ndarray:
        """Half of the further change of SOC that two deviations of the voltage give. So a plateau nearby counts."""
        soc = self.soc_at(voltage_v)
        return np.maximum(self.soc_at(voltage_v + 2 * std_v) - soc, soc - self.soc_at(voltage_v - 2 * std_v)) / 2


def find_anchors(
    cell: Cell, even: ResampledLog, soc: np.ndarray, open_loop: OpenLoop, temperature_c: float, resolution_v: float
) -> Anchors:
    """`open_loop` was run along `soc`, which may be rough.

    `resolution_v` is the step in which the voltage is logged.
    """
    current_a, dt_s = even.current_a, even.dt_s
    c_rate = abs(current_a) / cell.capacity_ah
    is_quiet = (c_rate < _QUIET_C_RATE) & (_lagged(c_rate, _RECENT_TIME_S / dt_s, c_rate[0]) < _RECENT_C_RATE)
    steps = np.flatnonzero(is_quiet & np.isfinite(even.voltage_v))
    flowed = np.cumsum(abs(current_a))[steps] * dt_s / (3600 * cell.capacity_ah)

    curve = _OcvCurve(cell, temperature_c)
    ratio = float(np.clip(resistance_ratio(even.voltage_v, open_loop), *_RATIOS))
    drop_v = ratio * open_loop.drop_v.astype(float)
    slow_v = _SLOW_SHARE * _lagged(drop_v, _SLOW_TIME_S / dt_s, drop_v[0])[steps]
    shift_v = open_loop.ocv_v[steps] - np.interp(soc[steps], _SOCS, curve.voltage_v)  # It is from the temperature.
    rested_v = even.voltage_v[steps] + drop_v[steps] - open_loop.hysteresis_state_v[steps] - shift_v
    rested_v = _recent_means(rested_v, steps, round(_AVERAGED_S / dt_s))

    rest_error_v = cell.model_error.rms_v if cell.model_error else _REST_ERROR_SHARE * np.median(curve.voltage_v)
    load_error_v = _DROP_ERROR * drop_v[steps] + slow_v
    hysteresis_error_v = _HYSTERESIS_ERROR * open_loop.hysteresis_v[steps]
    # A log may begin just after a load that it does not hold.
    unknown_start_v = rest_error_v * np.exp(-steps * dt_s / _SLOW_TIME_S)
    own_v = np.sqrt(
        resolution_v**2 / 12 + unknown_start_v**2 + (rest_error_v**2 + load_error_v**2 + hysteresis_error_v**2) / 4
    )
    total_v = np.sqrt(own_v**2 + rest_error_v**2 + load_error_v**2 + hysteresis_error_v**2)
    std = curve.std_at(rested_v, total_v)
    lag = open_loop.surface_lag[steps]
    was_charged = _lagged(current_a, _SLOW_TIME_S / dt_s, 0.0)[steps] < 0
    is_full_charge = was_charged & (curve.soc_at(even.voltage_v[steps] - shift_v) > _FULL)
    whole_std = np.hypot(std, lag / 2)
    best = _best_of_each(whole_std, flowed // _APART_SOC + steps * dt_s // _APART_S)
    best = best[whole_std[best] <= np.where(is_full_charge[best], _MOST_STD_OF_FULL, _MOST_STD)]

    found = curve.soc_at(rested_v[best])
    found = np.where((found > 0) & (found < 1), (found + lag[best]).clip(0, 1), found)
    soc_per_v = std[best] / total_v[best]
    shapes = np.array([np.interp(found, _OCV_SHAPES, row) for row in np.eye(len(_OCV_SHAPES))]).T
    of_ocv = (
        shapes / np.linalg.norm(shapes, axis=1, keepdims=True) * np.hypot(soc_per_v * rest_error_v, _LEAST_STD)[:, None]
    )
    of_load = soc_per_v * load_error_v[best] + lag[best] / 2
    of_hysteresis = soc_per_v * hysteresis_error_v[best] * np.sign(open_loop.hysteresis_state_v[steps[best]])
    return Anchors(
        step=steps[best],
        soc=found,
        own_std=np.hypot(soc_per_v * own_v[best], _LEAST_STD),
        shared=np.column_stack([of_ocv, of_load, of_hysteresis]),
        is_full_charge=is_full_charge[best],
    )


def _lagged(values: np.ndarray, steps: float, first: float) -> np.ndarray:
    """The values after a first-order lag of so many steps, which starts at `first`."""
    from scipy.signal import lfilter  # Slow to import.

    decay = np.exp(-1 / steps)
    return lfilter([1 - decay], [1, -decay], values, zi=[decay * first])[0]


def _recent_means(values: np.ndarray, steps: np.ndarray, count: int) -> np.ndarray:
    """The mean of each value and of those in the `count` steps before it."""
    first = np.searchsorted(steps, steps - count)
    totals = np.r_[0, np.cumsum(values)]
    return (totals[1:] - totals[first]) / (np.arange(1, len(values) + 1) - first)


def _best_of_each(std: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The index of the surest moment in each group. Of equally sure ones, the last is taken."""
    order = np.lexsort((-np.arange(len(std)), np.maximum(std, _LEAST_STD / 2), groups))
    return order[np.diff(groups[order], prepend=-1) != 0]
