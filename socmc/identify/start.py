"""The SOC at which a dynamic log starts: as given or from full if the voltage agrees, and otherwise found."""

import warnings
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError, SocmcWarning
from socmc.identify.ocv import Equilibrium, fullest_after_charge, resting
from socmc.identify.ocv_table import cells_in_series
from socmc.logs import Log
from socmc.logs.signals.resample import ResampledLog
from socmc.logs.signals.response import series_resistance

SOC_MARGIN = 0.1
"""A log may pass empty or full by this much, since the slow test's cell is seldom of just the same capacity."""
_REST_C_RATE = 0.02
"""Loggers show about this much at rest, and it moves the voltage by a millivolt or two."""
_LAGS_S, _MOST_ROWS = (5.0, 50.0, 500.0), 1500
_SAME_SOC, _SAME_V = 0.03, 0.03
"""A first voltage agrees with a start within these, which allow for a cell that differs a little or is not settled."""
_FAR_SOC = 0.05
_WORSE, _FAR_WORSE = 1.5, 4.0
"""Misfits over the best start's. The first counts only if the first voltage disagrees too; the second does alone."""
_WIDEST_SOC = 0.12
"""A start is found if all that are not `_WORSE` than the best lie within this range."""
_OTHER_STRING = 1.7
"""No load takes a cell this many times below its OCV for half of a log, and two cells in series are further off."""
_HOW = "as in {path:FILE,initial_soc:0.8}; or initial_soc:peak if it is full when fullest"


class Start(NamedTuple):
    soc: float
    found: bool = False
    """Whether it comes from the voltage, so that the fit should refine it."""
    from_peak: bool = False
    """Whether it is counted back from the log's fullest point."""
    note: str = ""


class _Misfits(NamedTuple):
    """Of a rough circuit, for each start that keeps the log within the range of SOC."""

    soc: np.ndarray
    misfit_v: np.ndarray
    ohm: float
    """The total resistance at the best start."""

    @property
    def best(self) -> float:
        return float(self.soc[self.misfit_v.argmin()])

    def ratio(self, soc: float) -> float:
        return float(np.interp(soc, self.soc, self.misfit_v) / self.misfit_v.min())


def starting_soc(
    key: str, name: str, given: float | str | None, log: Log, series: ResampledLog, equilibrium: Equilibrium
) -> Start:
    """`key` and `name` are the log's, for messages."""
    _check_same_cell(key, name, log, equilibrium)
    capacity = equilibrium.capacity_ah
    at_peak = 1 + float(log.net_ah.min()) / capacity
    if given == "peak":
        return Start(at_peak, from_peak=True)
    if given == "rest":
        if not _starts_at_rest(log, capacity):
            raise InputError(f"{key}.initial_soc: {name} starts at {log.current_a[0]:.3g} A, not at rest.")
        return Start(_rested_soc(log, equilibrium), found=True)
    if given is None and fullest_after_charge(log, capacity, equilibrium.curve(1.0)[0]):
        note = f"{name} is taken as full at the end of its charge, so it starts at SOC {at_peak:.3f}."
        return Start(at_peak, from_peak=True, note=note)

    claimed, misfits = 1.0 if given is None else float(given), _misfits(series, equilibrium)
    if misfits is None:  # No start suits this log, as the check of its range will say.
        return Start(claimed)
    agrees = _first_voltage_agrees(claimed, log, equilibrium, misfits.ohm)
    far = abs(misfits.best - claimed) > _FAR_SOC
    contradicted = far and misfits.ratio(claimed) > (_FAR_WORSE if agrees else _WORSE)
    if given is None and (contradicted or not agrees):
        return _found(key, name, log, equilibrium, misfits)
    if contradicted and misfits.soc[0] <= claimed <= misfits.soc[-1]:
        message = (
            f"{key}.initial_soc: the voltage of {name} contradicts a start at {claimed:.3g}, and suggests "
            f"{misfits.best:.2f}. Give that, or the right one; or leave initial_soc unset to have it found."
        )
        if not agrees:
            raise InputError(message)
        warnings.warn(message, SocmcWarning, stacklevel=1)  # The rough circuit alone must not lock a right start out.
    elif not agrees:
        message = f"{key} starts at {log.voltage_v[0]:.3f} V, but SOC {claimed:.3g} suggests"
        warnings.warn(f"{message} {equilibrium.curve(claimed)[0]:.3f} V. Check its initial_soc.", SocmcWarning, 1)
    return Start(claimed)


def _check_same_cell(key: str, name: str, log: Log, equilibrium: Equilibrium) -> None:
    usual_v, half_v = float(np.median(log.voltage_v)), float(equilibrium.curve(0.5)[0])
    if not 1 / _OTHER_STRING < usual_v / half_v < _OTHER_STRING:
        raise InputError(
            f"{key}: {name} is at about {usual_v:.3g} V, and the OCV at {half_v:.3g} V. One may be a pack's. The log.* "
            "keys do not reach the slow test, so give its columns as in "
            "'identify.ocv=[{path:FILE,cell_columns:auto}]'."
        )


def _found(key: str, name: str, log: Log, equilibrium: Equilibrium, misfits: _Misfits) -> Start:
    possible = misfits.soc[misfits.misfit_v < _WORSE * misfits.misfit_v.min()]
    soc, sure = misfits.best, np.ptp(possible) <= _WIDEST_SOC
    if _starts_at_rest(log, equilibrium.capacity_ah):
        rested = _rested_soc(log, equilibrium)
        steep = not any(
            _first_voltage_agrees(rested + off, log, equilibrium, 0.0) for off in (-_WIDEST_SOC, _WIDEST_SOC)
        )
        if steep and misfits.ratio(rested) < _FAR_WORSE:
            soc, sure = rested, True
    if not sure:
        raise InputError(
            f"{key}.initial_soc: {name} does not start full, and its voltage suits any start from {possible[0]:.2f} "
            f"to {possible[-1]:.2f}. Give its start, {_HOW}."
        )
    return Start(soc, found=True)


def _starts_at_rest(log: Log, capacity_ah: float) -> bool:
    return abs(log.current_a[0]) <= _REST_C_RATE * capacity_ah


def _rested_soc(log: Log, equilibrium: Equilibrium) -> float:
    first = slice(max(int(np.argmin(resting(log.current_a))), 1))
    return float(np.interp(np.median(log.voltage_v[first][-20:]), equilibrium.curve.voltage_v, equilibrium.curve.soc))


def _first_voltage_agrees(soc: float, log: Log, equilibrium: Equilibrium, total_ohm: float) -> bool:
    """Under load, the drop may be anything from none to that of all the resistances."""
    low, high = (equilibrium.curve(soc + off)[0] for off in (-_SAME_SOC, _SAME_SOC))
    slack_v = _SAME_V * cells_in_series(equilibrium.curve) + equilibrium.half_gap_at(soc)
    drop_v = log.current_a[0] * max(total_ohm, series_resistance(log.voltage_v, log.current_a))
    return bool(low - slack_v - max(drop_v, 0) <= log.voltage_v[0] <= high + slack_v - min(drop_v, 0))


def _misfits(series: ResampledLog, equilibrium: Equilibrium) -> _Misfits | None:
    """The circuit has constant resistances on fixed lags, which may start charged. So each fit is linear."""
    from scipy.optimize import nnls  # Slow to import.
    from scipy.signal import lfilter

    taken = series.discharged_ah / equilibrium.capacity_ah
    starts = np.linspace(0, 1, 101)
    starts = starts[(starts - taken.max() >= -SOC_MARGIN) & (starts - taken.min() <= 1 + SOC_MARGIN)]
    known = np.flatnonzero(np.isfinite(series.voltage_v))
    if not starts.size or not known.size:
        return None
    rows, decays = known[:: -(-len(known) // _MOST_ROWS)], np.exp(-series.dt_s / np.array(_LAGS_S))
    currents = [series.current_a, *(lfilter([0, 1 - decay], [1, -decay], series.current_a) for decay in decays)]
    fading = [sign * decay**rows for decay in decays[:-1] for sign in (1, -1)]
    basis = np.column_stack([*(current[rows] for current in currents), *fading])

    def fitted(start: float) -> tuple[float, float]:
        drop_v = np.interp(start - taken[rows], equilibrium.curve.soc, equilibrium.curve.voltage_v)
        drop_v -= series.voltage_v[rows]
        weights = np.ones(len(rows))
        for _ in range(3):  # Reweighting keeps the plunge at empty from deciding.
            ohms = nnls(basis * weights[:, None], drop_v * weights)[0]
            error = abs(drop_v - basis @ ohms)
            weights = 1 / np.sqrt(np.maximum(error, np.median(error) + 1e-6))
        return float(np.quantile(error, 0.75)) + 1e-6, float(ohms[: len(currents)].sum())

    misfit_v, ohms = np.array([fitted(start) for start in starts]).T
    return _Misfits(starts, misfit_v, float(ohms[misfit_v.argmin()]))
