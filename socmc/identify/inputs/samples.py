"""The samples that the fit works on, and the grouping of logs by temperature."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.logs.signals.current import is_resting

SAME_TEMPERATURE_C = 8.0
"""Logs whose typical temperatures differ by less than this count as one temperature. A load warms a cell as much."""
_SETTLED_S, _THINNED_INTERVAL_S = 60.0, 20.0
"""Once a rest has lasted for the first of these times, one sample is kept in each interval of the second."""


class FitSamples(NamedTuple):
    """Each array has a value for each sample. Several logs may follow one another, and each starts at a time of 0."""

    time_s: np.ndarray
    held_s: np.ndarray
    """The time until the next sample, for which the current is held."""
    soc: np.ndarray
    """It is counted with a charge efficiency of 1."""
    charged: np.ndarray
    """The SOC that has been put in since the point at which the log's SOC is known."""
    current_a: np.ndarray
    voltage_v: np.ndarray
    """It is NaN in gaps, and between two slowly logged rows across which the current steps."""
    temperature_c: np.ndarray
    """It is NaN if the log has no temperature."""

    @property
    def assumed_temperature_c(self) -> np.ndarray:
        return np.nan_to_num(self.temperature_c, nan=ROOM_TEMPERATURE_C)

    @property
    def loaded_temperatures_c(self) -> np.ndarray:
        """The temperatures at which a current flows. A rest shows no resistance, however cold it is."""
        return self.temperature_c[~is_resting(self.current_a)]

    @property
    def log_index(self) -> np.ndarray:
        """The index of the log that each sample belongs to."""
        return (self.time_s == 0).cumsum() - 1

    def take(self, rows: np.ndarray) -> "FitSamples":
        return FitSamples(*(values[rows] for values in self))

    def measured(self) -> "FitSamples":
        """Return the samples that have a voltage."""
        return self.take(np.isfinite(self.voltage_v))


def samples_of_current(current_a: np.ndarray, dt_s: float, soc: np.ndarray, capacity_ah: float) -> FitSamples:
    """Return the samples of a log that has neither a voltage nor a temperature."""
    put_in = np.maximum(-current_a, 0) * dt_s / (3600 * capacity_ah)
    unknown = np.full(len(soc), np.nan)
    return FitSamples(
        time_s=np.arange(len(soc)) * dt_s,
        held_s=np.full(len(soc), dt_s),
        soc=soc,
        charged=np.cumsum(put_in) - put_in,
        current_a=current_a,
        voltage_v=unknown,
        temperature_c=unknown,
    )


def with_thinned_rests(samples: FitSamples) -> FitSamples:
    """Keep fewer samples where the cell has been at rest for a while, so that rests do not outweigh the load."""
    dt_s = float(samples.held_s[0])
    index = np.arange(len(samples.soc))
    since_load = index - np.maximum.accumulate(np.where(is_resting(samples.current_a), 0, index))
    stride = max(round(_THINNED_INTERVAL_S / dt_s), 1)
    kept = np.flatnonzero((since_load * dt_s <= _SETTLED_S) | (index % stride == 0))
    counts = np.diff(np.r_[kept, len(index)])
    mean_current_a = np.add.reduceat(samples.current_a, kept) / counts
    return samples.take(kept)._replace(held_s=counts * dt_s, current_a=mean_current_a)


def joined(logs: list[FitSamples]) -> FitSamples:
    return FitSamples(*map(np.concatenate, zip(*logs)))


def typical_temperature_c(degrees: np.ndarray | None) -> float:
    """Return the median of a log's temperature, or room temperature if it has none."""
    known = np.array([]) if degrees is None else degrees[np.isfinite(degrees)]
    return float(np.median(known)) if known.size else ROOM_TEMPERATURE_C


def near_room_temperature(temperatures_c: Sequence[np.ndarray | None]) -> tuple[float, list[int]]:
    """Find the log that is nearest to room temperature. Return its temperature, and the indices of all logs at that."""
    typical_c = [typical_temperature_c(degrees) for degrees in temperatures_c]
    nearest_c = min(typical_c, key=lambda degrees: abs(degrees - ROOM_TEMPERATURE_C))
    return nearest_c, [index for index, own_c in enumerate(typical_c) if abs(own_c - nearest_c) < SAME_TEMPERATURE_C]
