"""Dynamic logs as the fit takes them: on an even clock, with their SOC, and with long rests thinned."""

from typing import NamedTuple

import numpy as np

from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify.ocv import Equilibrium, resting
from socmc.identify.settings import DynamicLog
from socmc.identify.start import SOC_MARGIN, Start, starting_soc
from socmc.logs import Log
from socmc.logs.signals.current import stretches
from socmc.logs.signals.resample import resample

SAME_TEMPERATURE_C = 8.0
"""Logs whose typical temperatures differ by less count as one temperature: a cell warms by as much under load."""
_SETTLED_S, _THINNED_S, _LONG_GAP_S = 60.0, 20.0, 60.0
_LEAST_STEP_C_RATE = 0.05


def typical_temperature_c(degrees: np.ndarray | None) -> float:
    known = np.array([]) if degrees is None else degrees[np.isfinite(degrees)]
    return float(np.median(known)) if known.size else ROOM_TEMPERATURE_C


class Samples(NamedTuple):
    """A value per sample; several logs may follow one another, each from a time of 0."""

    time_s: np.ndarray
    held_s: np.ndarray
    soc: np.ndarray
    """With a charge efficiency of 1."""
    charged: np.ndarray
    """The SOC put in since the point at which the log's SOC is known."""
    current_a: np.ndarray
    voltage_v: np.ndarray
    """NaN in gaps."""
    temperature_c: np.ndarray
    """NaN if the log has none."""

    @property
    def assumed_temperature_c(self) -> np.ndarray:
        return np.nan_to_num(self.temperature_c, nan=ROOM_TEMPERATURE_C)

    @property
    def log(self) -> np.ndarray:
        """The number of each sample's log."""
        return (self.time_s == 0).cumsum() - 1

    def take(self, rows: np.ndarray) -> "Samples":
        return Samples(*(values[rows] for values in self))

    def measured(self) -> "Samples":
        """Those that have a voltage."""
        return self.take(np.isfinite(self.voltage_v))


class Prepared(NamedTuple):
    key: str
    """In the config."""
    name: str
    samples: Samples
    start: Start


def from_current(current_a: np.ndarray, dt_s: float, soc: np.ndarray, capacity_ah: float) -> Samples:
    """A log with neither voltage nor temperature."""
    put_in = np.maximum(-current_a, 0) * dt_s / (3600 * capacity_ah)
    time_s, unknown = np.arange(len(soc)) * dt_s, np.full(len(soc), np.nan)
    return Samples(time_s, np.full(len(soc), dt_s), soc, np.cumsum(put_in) - put_in, current_a, unknown, unknown)


def prepare(key: str, entry: DynamicLog, log: Log, equilibrium: Equilibrium, dt_s: float) -> Prepared:
    series, capacity, name = resample(log, dt_s), equilibrium.capacity_ah, entry.source.name
    start = starting_soc(key, name, entry.initial_soc, log, series, equilibrium)
    soc, current = start.soc - series.discharged_ah / capacity, series.current_a.copy()
    if soc.min() < -SOC_MARGIN or soc.max() > 1 + SOC_MARGIN:
        raise InputError(
            f"{key}: from {start.soc:.3g}, {name} takes a cell of {capacity:.3g} Ah over SOC {soc.min():.2f} to "
            f"{soc.max():.2f}. Give its start, as in {{path:FILE,initial_soc:0.8}}, or initial_soc:rest or peak."
        )
    # A log that resumes at rest has left out a discharge and the rest after it, not a trickle all through the gap.
    still = resting(current)
    for a, b in stretches(np.isnan(series.voltage_v)):
        if (b - a) * dt_s > _LONG_GAP_S and still[b : b + 3].any():
            busy = -(-(b - a) // 4)
            current[a:b] = np.r_[np.full(busy, current[a:b].sum() / busy), np.zeros(b - a - busy)]
    temperature = series.temperature_c if entry.temperature_c is None else entry.temperature_c
    temperature = np.full(len(soc), np.nan if temperature is None else temperature, dtype=float)
    samples = from_current(current, dt_s, soc, capacity)._replace(voltage_v=series.voltage_v, temperature_c=temperature)
    if start.from_peak:
        samples = samples._replace(charged=samples.charged - samples.charged[soc.argmax()])
    return Prepared(key, name, samples, start)


def check_excited(log: Prepared, capacity_ah: float) -> None:
    key, name, samples, _ = log
    current = samples.current_a[np.isfinite(samples.voltage_v)]
    if not current.size or np.ptp(current) < _LEAST_STEP_C_RATE * capacity_ah:
        raise InputError(
            f"{key}: {name} has no excitation: its current varies by less than {_LEAST_STEP_C_RATE} C, so it "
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
