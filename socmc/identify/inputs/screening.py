"""Screening a log for faults that would distort a fit: outliers, a stuck current, and a voltage that lags or leads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.logs import Log
from socmc.logs.log import DEAD_SENSOR
from socmc.logs.signals.current import integrate
from socmc.logs.signals.response import first_stuck_row, large_steps, series_resistance
from socmc.support.caveat import Code

_WINDOW = 7
"""The rows in the running median. It ignores up to three outliers in a row."""
_SPIKE_SHARE = 0.05
"""A jump by this share of the voltage is an outlier if no current explains it. Smaller ones hardly affect the fit."""
_POSSIBLE_VOLTAGE = (0.25, 1.75)
"""The limits of the voltage, as shares of the log's median. The deepest cut-offs in use are at half of the median."""
_MOST_LAG_ROWS = 5
_FEWEST_STEPS = 4
_LEAST_PROMPT_RESPONSE = 0.2
"""The voltage has not responded to a step of the current if it shows less than this share of the response in that row.

A real cell shows its whole series resistance at once, which is far more.
"""


class _Mended(NamedTuple):
    log: Log
    note: str = ""
    """What was wrong. It is empty if nothing was."""


def screened(name: str, log: Log) -> tuple[Log, list[str]]:
    """Return the log without its faults, and a sentence about each fault."""
    notes = [caveat.text for caveat in log.caveats if caveat.code == Code.ROWS_LEFT_OUT]
    for mend in (_without_impossible_voltages, _without_lag, _without_spikes):
        log, note = mend(log)
        if note:
            notes.append(f"{name}: {note}")
    if fault := log.understood.get(DEAD_SENSOR):
        advice = " Give the true one as in {path:FILE,temperature_c:25}." if log.temperature_c is None else ""
        notes.append(f"{name}: {fault}{advice}")
    return log, notes


def check_current_not_stuck(key: str, name: str, log: Log) -> None:
    """Refuse a log whose current stands still while its voltage keeps stepping, because its charge is then unknown."""
    if (start := first_stuck_row(log)) is not None:
        raise InputError(
            f"{key}: the current of {name} is stuck at {log.current_a[start]:g} A from {log.time_s[start]:g} s, "
            f"while its voltage goes on stepping. Cut it there, as in {{path:FILE,end_s:{log.time_s[start]:.10g}}}."
        )


def _without_impossible_voltages(log: Log) -> _Mended:
    positive_v = log.voltage_v[log.voltage_v > 0]
    if positive_v.size < 2:
        return _Mended(log)
    low_v, high_v = np.multiply(_POSSIBLE_VOLTAGE, np.median(positive_v))
    return _without_outliers(log, (log.voltage_v < low_v) | (log.voltage_v > high_v))


def _without_lag(log: Log) -> _Mended:
    """Regress the voltage's changes on the current's changes in nearby rows. Shift the voltage if another row fits."""
    dv, di = np.diff(log.voltage_v), np.diff(log.current_a)
    if len(di) < 10 * _MOST_LAG_ROWS or large_steps(di).sum() < _FEWEST_STEPS:
        return _Mended(log)
    lags = np.arange(-_MOST_LAG_ROWS, _MOST_LAG_ROWS + 1)
    di = np.clip(di, *np.sort(di)[[1, -2]])  # One outlier of the current must not decide the lag.
    inner = slice(_MOST_LAG_ROWS, -_MOST_LAG_ROWS)
    shifted_di = np.column_stack([np.roll(di, lag) for lag in lags])[inner]
    response = np.linalg.lstsq(shifted_di, -dv[inner])[0]
    explains_most = np.var(dv[inner] + shifted_di @ response) < np.var(dv[inner]) / 2
    is_prompt = response[_MOST_LAG_ROWS] > _LEAST_PROMPT_RESPONSE * response.max()
    if is_prompt or not explains_most:
        return _Mended(log)
    lag = int(lags[response.argmax()])
    kept = np.arange(max(-lag, 0), len(log.time_s) - max(lag, 0))
    aligned = replace(_only_rows(log, kept), voltage_v=log.voltage_v[kept + lag])
    how = f"{'lags' if lag > 0 else 'leads'} the current by {abs(lag)} {'rows' if abs(lag) > 1 else 'row'}"
    return _Mended(aligned, f"the voltage {how}, and was moved back into step for the fit.")


def _without_spikes(log: Log) -> _Mended:
    """A spike is a row that is far from the running median, in a way that the other signal does not explain."""
    from scipy.ndimage import median_filter  # Slow to import.

    voltage_v, current_a = log.voltage_v, log.current_a
    ohm = series_resistance(voltage_v, current_a)
    spike_v = _SPIKE_SHARE * np.median(voltage_v)
    usual_a = median_filter(current_a, _WINDOW, mode="mirror")
    excess_a = current_a - usual_a
    excess_v = voltage_v - median_filter(voltage_v, _WINDOW, mode="mirror")

    has_no_response = (ohm * abs(excess_a) > spike_v) & (abs(excess_v) < _LEAST_PROMPT_RESPONSE * ohm * abs(excess_a))
    current_spikes = has_no_response & (abs(current_a) > 2 * abs(usual_a).max())
    if current_spikes.any():
        false_ah = np.cumsum(integrate(log.time_s, np.where(current_spikes, excess_a, 0.0)))
        log = replace(log, discharged_ah=log.discharged_ah - np.r_[0.0, false_ah])
    return _without_outliers(log, _voltage_spikes(log, excess_v, ohm, spike_v) | current_spikes)


def _voltage_spikes(log: Log, excess_v: np.ndarray, ohm: float, spike_v: float) -> np.ndarray:
    """`excess_v` is the voltage less its running median, and `ohm` is the series resistance."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d  # Slow to import.

    voltage_v, current_a = log.voltage_v, log.current_a
    swing_v = maximum_filter1d(voltage_v, _WINDOW) - minimum_filter1d(voltage_v, _WINDOW)
    swing_a = maximum_filter1d(current_a, _WINDOW) - minimum_filter1d(current_a, _WINDOW)
    # In the cold, the response over a few rows is several times that over one row.
    has_step = large_steps(swing_a)
    window_ohm = np.median(swing_v[has_step] / swing_a[has_step]) if has_step.any() else 0.0
    spikes = abs(excess_v) > spike_v + 3 * max(ohm, window_ohm) * swing_a

    # In the last rows of a steady discharge the voltage plunges, and it rebounds when the load stops. That is no spike.
    least_ahead_a = minimum_filter1d(abs(current_a), _WINDOW, origin=-(_WINDOW // 2), mode="constant")
    plunges = (least_ahead_a < abs(current_a) / 2) & (excess_v * current_a < 0)
    beside_gap = np.isin(np.arange(len(voltage_v)), log.gaps[:, None] + np.arange(-_WINDOW // 2, _WINDOW // 2 + 2))
    spikes &= ~plunges & ~beside_gap
    # The first rows are no spike either, if the load is taking the cell away from a steep end of its curve.
    first = slice(_WINDOW // 2)
    spikes[first] &= excess_v[first] * current_a[first.stop : _WINDOW].mean() <= 0
    return spikes


def _without_outliers(log: Log, outliers: np.ndarray) -> _Mended:
    if not outliers.any():
        return _Mended(log)
    first = int(outliers.argmax())
    rows = f"row {first if log.rows is None else log.rows[first]}"
    if outliers.sum() > 1:
        rows = f"{outliers.sum():,} rows, from {rows}"
    reading = f"{log.voltage_v[first]:g} V at {log.current_a[first]:g} A"
    note = f"left out {rows}: a reading of {reading} is not the cell's."
    return _Mended(_only_rows(log, np.flatnonzero(~outliers)), note)


def _only_rows(log: Log, kept: np.ndarray) -> Log:
    """Return the log with only these rows. Where more rows are left out than a spike can have, there is a gap."""
    columns = {key: values[kept] for key, values in vars(log).items() if key != "gaps" and hasattr(values, "shape")}
    gaps_before = np.searchsorted(log.gaps, kept)
    gaps = np.flatnonzero((np.diff(gaps_before) > 0) | (np.diff(kept) > _WINDOW // 2 + 1))
    for key in {"discharged_ah", "counter_ah"} & columns.keys():
        columns[key] = columns[key] - columns[key][0]
    return replace(log, gaps=gaps, **columns)
