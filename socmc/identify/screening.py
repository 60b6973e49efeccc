"""Faults of a log that would bend a fit: wild rows, a stuck current, and voltage out of step with current."""

from dataclasses import replace

import numpy as np

from socmc.errors import InputError
from socmc.logs import Log
from socmc.logs.log import DEAD_SENSOR
from socmc.logs.signals.current import integrate
from socmc.logs.signals.response import first_stuck_row, large_steps, series_resistance

_WINDOW = 7
"""Rows in the running median, which sets aside up to three wild ones in a row."""
_SPIKE = 0.05
"""A jump by this share of the voltage that no current explains is not the cell's. Smaller ones barely move the fit."""
_POSSIBLE_VOLTAGE = (0.25, 1.75)
"""As shares of the log's median. The deepest cut-offs in use are at half of it."""
_MOST_LAG_ROWS, _FEWEST_STEPS = 5, 4
_IN_STEP_SHARE = 0.2
"""The voltage is out of step if its response in the current's own row is under this share of that in another row.
A real cell shows its whole series resistance at once, which is far more."""


def screened(name: str, log: Log) -> tuple[Log, list[str]]:
    """The log without its faults, and a sentence on each."""
    notes = []
    for mend in (_without_impossible_rows, _in_step, _without_spikes):
        log, note = mend(log)
        if note:
            notes.append(f"{name}: {note}")
    if fault := log.understood.get(DEAD_SENSOR):
        advice = " Give the true one as in {path:FILE,temperature_c:25}." if log.temperature_c is None else ""
        notes.append(f"{name}: {fault}{advice}")
    return log, notes


def check_current_moves(key: str, name: str, log: Log) -> None:
    """Refuse a log whose voltage goes on stepping both ways while its current stands still: its charge is lost."""
    if (start := first_stuck_row(log)) is not None:
        raise InputError(
            f"{key}: the current of {name} is stuck at {log.current_a[start]:g} A from {log.time_s[start]:g} s, "
            f"while its voltage goes on stepping. Cut it there, as in {{path:FILE,end_s:{log.time_s[start]:.10g}}}."
        )


def _where(log: Log, marked: np.ndarray) -> str:
    first = int(marked.argmax()) if log.rows is None else log.rows[marked.argmax()]
    return f"row {first}" if marked.sum() == 1 else f"{marked.sum():,} rows, from row {first}"


def _without(log: Log, wild: np.ndarray) -> tuple[Log, str]:
    if not wild.any():
        return log, ""
    first, kept = wild.argmax(), np.flatnonzero(~wild)
    reading = f"{log.voltage_v[first]:g} V at {log.current_a[first]:g} A"
    note = f"left out {_where(log, wild)}: a reading of {reading} is not the cell's."
    return _rows(log, kept), note


def _rows(log: Log, kept: np.ndarray) -> Log:
    """The log with these rows alone. The voltage is unknown wherever more than a spike's worth is left out."""
    columns = {key: values[kept] for key, values in vars(log).items() if key != "gaps" and hasattr(values, "shape")}
    gaps_before = np.searchsorted(log.gaps, kept)
    gaps = np.flatnonzero((np.diff(gaps_before) > 0) | (np.diff(kept) > _WINDOW // 2 + 1))
    for key in {"discharged_ah", "counter_ah"} & columns.keys():
        columns[key] = columns[key] - columns[key][0]
    return replace(log, gaps=gaps, **columns)


def _without_impossible_rows(log: Log) -> tuple[Log, str]:
    alive = log.voltage_v[log.voltage_v > 0]
    low, high = np.multiply(_POSSIBLE_VOLTAGE, np.median(alive)) if alive.size > 1 else (-np.inf, np.inf)
    return _without(log, (log.voltage_v < low) | (log.voltage_v > high))


def _without_spikes(log: Log) -> tuple[Log, str]:
    from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d  # Slow to import.

    voltage, current = log.voltage_v, log.current_a
    ohm, jump_v = series_resistance(voltage, current), _SPIKE * np.median(voltage)
    usual_a = median_filter(current, _WINDOW, mode="mirror")
    off_v, off_a = voltage - median_filter(voltage, _WINDOW, mode="mirror"), current - usual_a
    swing_v, swing_a = (maximum_filter1d(x, _WINDOW) - minimum_filter1d(x, _WINDOW) for x in (voltage, current))
    busy = large_steps(swing_a)
    # In the cold the response over a few rows is several times that over one.
    window_ohm = np.median(swing_v[busy] / swing_a[busy]) if busy.any() else 0.0
    # In a steady discharge's last rows the voltage plunges, and rebounds when the load stops.
    stops = minimum_filter1d(abs(current), _WINDOW, origin=-(_WINDOW // 2), mode="constant") < abs(current) / 2
    plunge = stops & (off_v * current < 0)
    beside_gap = np.isin(np.arange(len(voltage)), log.gaps[:, None] + np.arange(-_WINDOW // 2, _WINDOW // 2 + 2))
    wild_v = (abs(off_v) > jump_v + 3 * max(ohm, window_ohm) * swing_a) & ~plunge & ~beside_gap
    # Nor are the first rows wild if they leave a steep end of the curve.
    first = slice(_WINDOW // 2)
    wild_v[first] &= off_v[first] * current[first.stop : _WINDOW].mean() <= 0
    unfelt = (ohm * abs(off_a) > jump_v) & (abs(off_v) < _IN_STEP_SHARE * ohm * abs(off_a))
    wild_a = unfelt & (abs(current) > 2 * abs(usual_a).max())
    if wild_a.any():
        excess_ah = np.cumsum(integrate(log.time_s, np.where(wild_a, off_a, 0.0)))
        log = replace(log, discharged_ah=log.discharged_ah - np.r_[0.0, excess_ah])
    return _without(log, wild_v | wild_a)


def _in_step(log: Log) -> tuple[Log, str]:
    dv, di = np.diff(log.voltage_v), np.diff(log.current_a)
    if len(di) < 10 * _MOST_LAG_ROWS or large_steps(di).sum() < _FEWEST_STEPS:
        return log, ""
    lags = np.arange(-_MOST_LAG_ROWS, _MOST_LAG_ROWS + 1)
    di = np.clip(di, *np.sort(di)[[1, -2]])  # One wild current must not decide.
    shifted = np.column_stack([np.roll(di, lag) for lag in lags])[_MOST_LAG_ROWS:-_MOST_LAG_ROWS]
    changes = dv[_MOST_LAG_ROWS:-_MOST_LAG_ROWS]
    response = np.linalg.lstsq(shifted, -changes)[0]
    lag = int(lags[response.argmax()])
    explains_most = np.var(changes + shifted @ response) < np.var(changes) / 2
    if not explains_most or response[_MOST_LAG_ROWS] > _IN_STEP_SHARE * response.max():
        return log, ""
    kept = np.arange(max(-lag, 0), len(log.time_s) - max(lag, 0))
    moved = replace(_rows(log, kept), voltage_v=log.voltage_v[kept + lag])
    how = f"{'lags' if lag > 0 else 'leads'} the current by {abs(lag)} row{'s' * (abs(lag) > 1)}"
    return moved, f"the voltage {how}, and was moved back into step for the fit."
