"""Dynamic logs as the fit takes them: on an even clock, with their SOC, and with long rests thinned."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify.ocv import Equilibrium, resting, runs
from socmc.identify.settings import DynamicLog
from socmc.logs import Log
from socmc.logs.resample import resample

_SOC_MARGIN = 0.1
_SETTLED_S, _THINNED_S, _LONG_GAP_S = 60.0, 20.0, 60.0
_LEAST_STEP_C_RATE = 0.05


class Samples(NamedTuple):
    """A value per sample; several logs may follow one another."""

    time_s: np.ndarray
    held_s: np.ndarray
    soc: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    """NaN in gaps."""
    temperature_c: np.ndarray
    """NaN if the log has none."""

    @property
    def assumed_temperature_c(self) -> np.ndarray:
        return np.nan_to_num(self.temperature_c, nan=ROOM_TEMPERATURE_C)

    def take(self, rows: np.ndarray) -> "Samples":
        return Samples(*(values[rows] for values in self))


def name_of(entry: DynamicLog) -> str:
    return Path(str(entry.source.path)).name


def prepare(key: str, entry: DynamicLog, log: Log, equilibrium: Equilibrium, dt_s: float) -> Samples:
    series, capacity = resample(log, dt_s), equilibrium.capacity_ah
    start = _initial_soc(key, entry, log, equilibrium)
    soc, current = start - series.discharged_ah / capacity, series.current_a.copy()
    if soc.min() < -_SOC_MARGIN or soc.max() > 1 + _SOC_MARGIN:
        raise InputError(
            f"{key}: from {start:.3g}, {name_of(entry)} takes a cell of {capacity:.3g} Ah over SOC {soc.min():.2f} to "
            f"{soc.max():.2f}. Give its start, as in {{path:FILE,initial_soc:0.8}}, or initial_soc:rest or peak."
        )
    # A log that resumes at rest has left out a discharge and the rest after it, not a trickle all through the gap.
    still = resting(current)
    for a, b in runs(np.isnan(series.voltage_v)):
        if (b - a) * dt_s > _LONG_GAP_S and still[b : b + 3].any():
            busy = -(-(b - a) // 4)
            current[a:b] = np.r_[np.full(busy, current[a:b].sum() / busy), np.zeros(b - a - busy)]
    temperature = series.temperature_c if entry.temperature_c is None else entry.temperature_c
    temperature = np.full(len(soc), np.nan if temperature is None else temperature, dtype=float)
    return Samples(np.arange(len(soc)) * dt_s, np.full(len(soc), dt_s), soc, current, series.voltage_v, temperature)


def _initial_soc(key: str, entry: DynamicLog, log: Log, equilibrium: Equilibrium) -> float:
    if entry.initial_soc == "peak":
        return 1 + float(log.net_ah.min()) / equilibrium.capacity_ah
    if entry.initial_soc != "rest":
        return float(entry.initial_soc)
    if abs(log.current_a[0]) > 0.02 * equilibrium.capacity_ah:
        raise InputError(f"{key}.initial_soc: {name_of(entry)} starts at {log.current_a[0]:.3g} A, not at rest.")
    first = slice(max(int(np.argmin(resting(log.current_a))), 1))
    return float(np.interp(np.median(log.voltage_v[first][-20:]), equilibrium.curve.voltage_v, equilibrium.curve.soc))


def check_excited(key: str, entry: DynamicLog, samples: Samples, capacity_ah: float) -> None:
    current = samples.current_a[np.isfinite(samples.voltage_v)]
    if not current.size or np.ptp(current) < _LEAST_STEP_C_RATE * capacity_ah:
        raise InputError(
            f"{key}: {name_of(entry)} has no excitation: its current varies by less than {_LEAST_STEP_C_RATE} C, so it "
            "says nothing about R and C. Leave it out, and give pulses or a drive cycle."
        )


def thinned(samples: Samples) -> Samples:
    """With fewer samples where the cell has been at rest for a while, so that rests do not outweigh the load."""
    dt_s, k = float(samples.held_s[0]), np.arange(len(samples.soc))
    loaded = ~resting(samples.current_a)
    since = k - np.maximum.accumulate(np.where(loaded, k, 0))
    kept = np.flatnonzero((since * dt_s <= _SETTLED_S) | (k % max(round(_THINNED_S / dt_s), 1) == 0))
    counts = np.diff(np.r_[kept, len(k)])
    current = np.add.reduceat(samples.current_a, kept) / counts
    return samples.take(kept)._replace(held_s=counts * dt_s, current_a=current)


def joined(logs: list[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*logs)))
