"""The SOC at which a log starts, for a fit and for a replay alike.

By default it is full, if the voltage agrees. Otherwise it is counted back from the end of a charge to full, or found
from the voltage, by fitting a rough circuit from every possible start.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.cell.series_count import cells_in_series
from socmc.errors import InputError, SocmcWarning, check_fraction, check_name, check_number
from socmc.logs import Log
from socmc.logs.signals.current import is_resting
from socmc.logs.signals.resample import ResampledLog
from socmc.logs.signals.response import series_resistance

SOC_MARGIN = 0.1
"""A log may pass empty or full by this much, since the cell of the slow test seldom has exactly the same capacity."""
_REST_C_RATE = 0.02
"""Loggers show about this much at rest, and it moves the voltage by only a millivolt or two."""
_ROUGH_TAUS_S = (5.0, 50.0, 500.0)
"""The time constants of the rough circuit."""
_MOST_ROWS = 1500
_SAME_SOC, _SAME_V = 0.03, 0.03
"""The first voltage agrees with a start to within these. They allow for a slightly different or unsettled cell."""
_FAR_SOC = 0.05
"""A start is contradicted only if it is further than this from the best start."""
_WORSE = 1.5
"""A start is contradicted if its misfit is this many times the best start's, and the first voltage disagrees too."""
_FAR_WORSE = 4.0
"""A start is contradicted if its misfit is this many times the best start's, even if the first voltage agrees."""
_WIDEST_SOC = 0.12
"""The voltage determines the start if all the starts that are not `_WORSE` than the best lie within this range."""
_REPLAY_STARTS = ("initial_soc=0.8", "initial_soc=peak")
_LEAST_TOP_UP_SOC = 0.005
"""A charge to full adds at least this much SOC."""
_TAIL_S, _TAIL_C_RATE, _NEAR_FULL = 120.0, 0.125, 0.99
"""For its last seconds, a charge to full stays below this current. It ends above this share of the full voltage."""


class KnownCell(NamedTuple):
    """What must be known of a cell to find a start. A fit has it from the slow test, and a replay from the model."""

    capacity_ah: float
    curve: TableOcv
    half_gap_at: Callable[[float], float]
    """How far hysteresis may take a rested voltage from the curve, at a SOC."""


class LogLabel(NamedTuple):
    """How messages name a log."""

    name: str
    key: str = ""
    """The config key of its entry in a list of logs. It is empty for the one log of a replay."""

    @property
    def start_key(self) -> str:
        return f"{self.key}.initial_soc" if self.key else "initial_soc"

    @property
    def how_to_give_start(self) -> str:
        number, peak = ("{path:FILE,initial_soc:0.8}", "initial_soc:peak") if self.key else _REPLAY_STARTS
        return f"Give its start, as in {number}; or {peak} if it is full when fullest."


class InitialSoc(NamedTuple):
    soc: float
    is_from_voltage: bool = False
    """Whether it was found from the voltage. The fit then refines it."""
    is_from_peak: bool = False
    """Whether it is counted back from the log's fullest point."""
    note: str = ""
    is_rough: bool = False
    """Whether only the rough circuit gave it, which can be several points off."""


class _StartMisfits(NamedTuple):
    """The misfit of the rough circuit, from each start that keeps the log within the range of SOC."""

    soc: np.ndarray
    misfit_v: np.ndarray
    ohm: float
    """The circuit's total resistance, when it is fitted from the best start."""

    @property
    def best_soc(self) -> float:
        return float(self.soc[self.misfit_v.argmin()])

    def ratio_to_best(self, soc: float) -> float:
        return float(np.interp(soc, self.soc, self.misfit_v) / self.misfit_v.min())


def check_initial_soc(key: str, given: object) -> None:
    """Check a log's `initial_soc`: None, a number, "rest" or "peak"."""
    if isinstance(given, str):
        check_name(key, given, ("rest", "peak"))
    elif given is not None and not -SOC_MARGIN <= check_number(key, given) <= 1 + SOC_MARGIN:
        check_fraction(key, given)


def start_of(
    label: LogLabel, given: float | str | None, log: Log, resampled: ResampledLog, ocv: KnownCell
) -> InitialSoc:
    """`given` is the log's `initial_soc`. A number is checked against the voltage."""
    key, name = label.start_key, label.name
    if_peak_is_full = 1 + float(log.net_ah.min()) / ocv.capacity_ah
    if given == "peak":
        return InitialSoc(if_peak_is_full, is_from_peak=True)
    if given == "rest":
        if not _starts_at_rest(log, ocv.capacity_ah):
            raise InputError(f"{key}: {name} starts at {log.current_a[0]:.3g} A, not at rest.")
        return InitialSoc(_rested_soc(log, ocv), is_from_voltage=True)
    if given is None and _is_charged_to_full(log, ocv):
        note = f"{name} is taken as full at the end of its charge, so it starts at SOC {if_peak_is_full:.3f}."
        return InitialSoc(if_peak_is_full, is_from_peak=True, note=note)

    claimed = 1.0 if given is None else float(given)
    misfits = _start_misfits(resampled, ocv)
    if misfits is None:  # No start suits this log. The check of its range of SOC will report that.
        return InitialSoc(claimed)
    agrees = first_voltage_agrees(claimed, log, ocv, misfits.ohm)
    is_far = abs(misfits.best_soc - claimed) > _FAR_SOC
    is_contradicted = is_far and misfits.ratio_to_best(claimed) > (_FAR_WORSE if agrees else _WORSE)
    if given is None and (is_contradicted or not agrees):
        return _from_voltage(label, log, ocv, misfits)
    if is_contradicted and misfits.soc[0] <= claimed <= misfits.soc[-1]:
        message = (
            f"{key}: the voltage of {name} contradicts a start at {claimed:.3g}, and suggests "
            f"{misfits.best_soc:.2f}. Give that, or the right one; or leave initial_soc unset to have it found."
        )
        if not agrees:
            raise InputError(message)
        warnings.warn(message, SocmcWarning, stacklevel=1)  # The rough circuit alone must not refuse a right start.
    elif not agrees:
        message = (
            f"{label.key or name} starts at {log.voltage_v[0]:.3f} V, but SOC {claimed:.3g} suggests "
            f"{ocv.curve(claimed)[0]:.3f} V. Check its initial_soc."
        )
        warnings.warn(message, SocmcWarning, stacklevel=1)
    return InitialSoc(claimed)


def starts_full_beyond_doubt(log: Log, ocv: KnownCell, drop_v: float) -> bool:
    """Whether the first voltage fits only a full cell. `drop_v` is the least drop that the first current causes."""
    before_peak = log.net_ah[: int(log.net_ah.argmin()) + 1]
    if _is_charged_to_full(log, ocv) and before_peak.max() < _LEAST_TOP_UP_SOC * ocv.capacity_ah:
        return False  # It begins with a charge to full.
    least_full_v = _rested_range_v(1.0, ocv)[0]
    most_lower_v = _rested_range_v(1 - _WIDEST_SOC, ocv)[1]
    return bool(log.voltage_v[0] + drop_v >= max(least_full_v, most_lower_v))


def _is_charged_to_full(log: Log, ocv: KnownCell) -> bool:
    """Whether the log's fullest point is the end of a charge whose current tapers off at the full cell's voltage."""
    capacity_ah = ocv.capacity_ah
    charging = np.flatnonzero(log.current_a[: int(log.net_ah.argmin()) + 1] < -1e-3 * capacity_ah)
    if log.net_ah.min() > -_LEAST_TOP_UP_SOC * capacity_ah or not charging.size:
        return False
    end = charging[-1]
    tail = slice(np.searchsorted(log.time_s, log.time_s[end] - _TAIL_S), end + 1)
    has_tapered = abs(log.current_a[tail]).max() < _TAIL_C_RATE * capacity_ah
    return bool(has_tapered and log.voltage_v[end] > _NEAR_FULL * ocv.curve(1.0)[0])


def _from_voltage(label: LogLabel, log: Log, ocv: KnownCell, misfits: _StartMisfits) -> InitialSoc:
    """Use the rested voltage if the OCV is steep there. Otherwise use the best start of the rough circuit."""
    if _starts_at_rest(log, ocv.capacity_ah):
        rested = _rested_soc(log, ocv)
        is_flat = any(first_voltage_agrees(rested + offset, log, ocv, 0.0) for offset in (-_WIDEST_SOC, _WIDEST_SOC))
        if not is_flat and misfits.ratio_to_best(rested) < _FAR_WORSE:
            return InitialSoc(rested, is_from_voltage=True)
    possible = misfits.soc[misfits.misfit_v < _WORSE * misfits.misfit_v.min()]
    if np.ptp(possible) > _WIDEST_SOC:
        raise InputError(
            f"{label.start_key}: {label.name} does not start full, and its voltage suits any start from "
            f"{possible[0]:.2f} to {possible[-1]:.2f}. {label.how_to_give_start}"
        )
    return InitialSoc(misfits.best_soc, is_from_voltage=True, is_rough=True)


def _starts_at_rest(log: Log, capacity_ah: float) -> bool:
    return abs(log.current_a[0]) <= _REST_C_RATE * capacity_ah


def _rested_soc(log: Log, ocv: KnownCell) -> float:
    """Return the SOC whose OCV is the voltage at the end of the log's first rest."""
    rest_rows = max(int(np.argmin(is_resting(log.current_a))), 1)
    rested_v = np.median(log.voltage_v[:rest_rows][-20:])
    return float(np.interp(rested_v, ocv.curve.voltage_v, ocv.curve.soc))


def first_voltage_agrees(soc: float, log: Log, ocv: KnownCell, total_ohm: float) -> bool:
    """Under load, the voltage drop may be anything from zero to the drop across all the resistances."""
    low_v, high_v = _rested_range_v(soc, ocv)
    drop_v = log.current_a[0] * max(total_ohm, series_resistance(log.voltage_v, log.current_a))
    return bool(low_v - max(drop_v, 0) <= log.voltage_v[0] <= high_v - min(drop_v, 0))


def _rested_range_v(soc: float, ocv: KnownCell) -> tuple[float, float]:
    """The least and the greatest voltage at rest that agree with this SOC."""
    slack_v = _SAME_V * cells_in_series(ocv.curve) + ocv.half_gap_at(soc)
    return ocv.curve(soc - _SAME_SOC)[0] - slack_v, ocv.curve(soc + _SAME_SOC)[0] + slack_v


def _start_misfits(resampled: ResampledLog, ocv: KnownCell) -> _StartMisfits | None:
    """The rough circuit has constant resistances and fixed time constants, so each of its fits is linear."""
    from scipy.optimize import nnls  # Slow to import.
    from scipy.signal import lfilter

    taken_soc = resampled.discharged_ah / ocv.capacity_ah
    starts = np.linspace(0, 1, 101)
    starts = starts[(starts - taken_soc.max() >= -SOC_MARGIN) & (starts - taken_soc.min() <= 1 + SOC_MARGIN)]
    known = np.flatnonzero(np.isfinite(resampled.voltage_v))
    if not starts.size or not known.size:
        return None
    rows = known[:: math.ceil(len(known) / _MOST_ROWS)]
    decays = np.exp(-resampled.dt_s / np.array(_ROUGH_TAUS_S))
    currents = [resampled.current_a, *(lfilter([0, 1 - decay], [1, -decay], resampled.current_a) for decay in decays)]
    # The two faster pairs may start with a voltage of either sign.
    initial_states = [sign * decay**rows for decay in decays[:-1] for sign in (1, -1)]
    basis = np.column_stack([*(current[rows] for current in currents), *initial_states])

    def misfit_and_ohm(start: float) -> tuple[float, float]:
        drop_v = np.interp(start - taken_soc[rows], ocv.curve.soc, ocv.curve.voltage_v) - resampled.voltage_v[rows]
        weights = np.ones(len(rows))
        for _ in range(3):  # Reweighting keeps the plunge at empty from deciding the fit.
            coefficients = nnls(basis * weights[:, None], drop_v * weights)[0]
            error_v = abs(drop_v - basis @ coefficients)
            weights = 1 / np.sqrt(np.maximum(error_v, np.median(error_v) + 1e-6))
        return float(np.quantile(error_v, 0.75)) + 1e-6, float(coefficients[: len(currents)].sum())

    misfit_v, ohms = np.array([misfit_and_ohm(start) for start in starts]).T
    return _StartMisfits(starts, misfit_v, float(ohms[misfit_v.argmin()]))
