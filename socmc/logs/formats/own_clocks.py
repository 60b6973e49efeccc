"""Putting signals that each have their own time stamps on common rows. MDF files and tables in long form need this."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

TIME = 0
"""The index of the time column. It is made from the time stamps, so it is not one of the signals."""
_HELD_PERIODS = 10
"""A sampled signal that is silent for this many of its periods has dropped out, and its last value is not used."""
_MOST_REPEATS = 0.05
"""A signal that is written on change repeats its value in at most this share of its samples, as after a restart."""
_JITTER, _LEAST_EVEN = 0.25, 0.9
"""A signal is sampled evenly if this share of its intervals is within the jitter of their median."""
_FAR_SLOWER = 2.0
"""A current with this many times fewer samples than the voltage has steps between which the voltage was measured."""


class StampedSignal(NamedTuple):
    stamps_s: np.ndarray
    """They never decrease."""
    samples: np.ndarray
    """Floats are measurements, with NaN where there is none. Integers and text are states or counts."""

    @property
    def never_repeats(self) -> bool:
        return bool(np.sum(self.samples[1:] == self.samples[:-1]) <= 1 + _MOST_REPEATS * len(self.samples))

    @property
    def is_written_on_change(self) -> bool:
        intervals_s = np.diff(self.stamps_s)
        if not intervals_s.size:
            return False
        is_even = abs(intervals_s - np.median(intervals_s)) <= _JITTER * np.median(intervals_s)
        return self.never_repeats and bool(is_even.mean() < _LEAST_EVEN)


def _current_holds(voltage: StampedSignal, current: StampedSignal) -> bool:
    """Whether the current keeps each value until its next sample."""
    is_far_slower = _FAR_SLOWER * len(current.stamps_s) <= len(voltage.stamps_s)
    return current.is_written_on_change or (is_far_slower and current.never_repeats)


def _common_stamps_s(voltage: StampedSignal, current: StampedSignal, holds: bool) -> np.ndarray:
    """The time of each row: the current's stamps, and those of the voltage too if the current holds between its own.

    The log begins when both signals have begun. It ends with the first of them to end that does not hold.
    """
    stamps_s = np.union1d(voltage.stamps_s, current.stamps_s) if holds else current.stamps_s
    for signal, goes_on in ((voltage, holds or voltage.is_written_on_change), (current, holds)):
        first_s, last_s = signal.stamps_s.min(initial=np.inf), signal.stamps_s.max(initial=-np.inf)
        stamps_s = stamps_s[(stamps_s >= first_s) & (goes_on | (stamps_s <= last_s))]
    return stamps_s


def _values_at(time_s: np.ndarray, signal: StampedSignal, holds: bool) -> pa.Array:
    """A sampled measurement is interpolated. A state, a count and a signal that `holds` keep their last value."""
    stamps_s, samples = signal
    if not len(stamps_s) or samples.ndim != 1 or samples.dtype.names:
        return pa.nulls(len(time_s), pa.float64())
    last = np.clip(np.searchsorted(stamps_s, time_s, side="right") - 1, 0, None)
    if samples.dtype.kind not in "fiub":
        return pa.array(np.char.decode(samples[last].astype(bytes), "utf-8", "replace"))
    if holds or len(stamps_s) < 2 or signal.is_written_on_change:
        return pa.array(samples[last].astype(float))
    values = np.interp(time_s, stamps_s, samples) if samples.dtype.kind == "f" else samples[last].astype(float)
    has_dropped_out = time_s - stamps_s[last] > _HELD_PERIODS * np.median(np.diff(stamps_s))
    return pa.array(values, mask=has_dropped_out)


class SignalTable:
    """The columns of a table whose first column is the time, and whose others are signals with their own stamps.

    `signal_of` reads the signal of a column, and `hold` is the value of `log.hold`.
    """

    def __init__(self, signal_of: Callable[[int], StampedSignal], hold: bool | None) -> None:
        self._signal_of = cache(signal_of)
        self._hold = hold

    def holds(self, voltage_index: int, current_index: int) -> bool:
        if self._hold is not None:
            return self._hold
        return _current_holds(self._signal_of(voltage_index), self._signal_of(current_index))

    def columns(self, indices: list[int]) -> tuple[np.ndarray, dict[int, pa.Array]]:
        """Return the time of each row, and the entries of these signals by index.

        The reader asks for the voltage and the current before any other signal, and those two decide the rows.
        """
        wanted = [index for index in indices if index != TIME]
        voltage_index, current_index = wanted[0], wanted[:2][-1]
        holds = self.holds(voltage_index, current_index)
        time_s = _common_stamps_s(self._signal_of(voltage_index), self._signal_of(current_index), holds)
        is_held = {index: bool(self._hold) or (holds and index == current_index) for index in wanted}
        return time_s, {index: _values_at(time_s, self._signal_of(index), is_held[index]) for index in wanted}
