"""Which of a block's samples a trace keeps, a piece of the stream at a time."""

from typing import NamedTuple

import numpy as np

from socmc.array_types import Columns
from socmc.engine.layout import BLOCK
from socmc.sensors.signals import Stream
from socmc.study.plan import Situation


class KeptSamples(NamedTuple):
    ticks: np.ndarray
    lanes: np.ndarray
    columns: Columns
    """`sample` is the time, in sampling periods."""


class Thinning:
    """Keeps `every` sample of the `wanted` lanes, which share one clock."""

    def __init__(self, wanted: np.ndarray, every: int) -> None:
        self._wanted = wanted
        self._every = every
        self._done = 0

    def keep(self, stream: Stream) -> KeptSamples:
        live = stream.signals.live
        samples = self._done + np.arange(len(live))
        self._done += len(live)
        ticks, lanes = np.nonzero((live > 0) & self._wanted & (samples[:, None] % self._every == 0))
        return KeptSamples(ticks, lanes, {"sample": samples[ticks]})


class OwnClockThinning:
    """Keeps `every` sample, and the first of each step and after each sleep.

    With `common_times`, it keeps a row for `every` sampling period instead. One that falls in a sleep is marked
    `asleep`, and has the values on waking.
    """

    def __init__(self, situation: Situation, wanted: np.ndarray, every: int, common_times: bool) -> None:
        self._timing = situation.timing
        self._schedule = situation.plant.schedule
        self._wanted = wanted
        self._every = every
        self._common_times = common_times
        # Each lane's last time, count of samples and step, from the pieces before.
        self._last = np.full(BLOCK, -1)
        self._count = np.zeros(BLOCK, int)
        self._step = np.zeros(BLOCK, int)

    def keep(self, stream: Stream) -> KeptSamples:
        """This goes frame by frame. A frame's samples come first in it, and follow each other from its clock on."""
        assert stream.frames
        status = stream.frames.status
        period_s, frame_ticks = self._timing.period_s, self._timing.frame_ticks
        counts = np.count_nonzero(stream.signals.live.reshape(-1, frame_ticks, BLOCK) > 0, axis=1) * self._wanted
        lanes, frames = np.nonzero(counts.T)
        counts = counts[frames, lanes]
        first = status.clock.high[frames, lanes].astype(int) + status.clock.low[frames, lanes].astype(int)
        before = _before(self._last, lanes, first + counts - 1)
        columns, is_new = {"slept_s": (first - before - 1) * period_s}, first > before + 1
        if status.steps and self._schedule:
            step = status.steps.present[frames, lanes].astype(int)
            columns |= {"step": step, "charging": np.isin(step, self._schedule.charging)}
            is_new |= step != _before(self._step, lanes, step)

        if self._common_times:
            rows, places = _repeated((first + counts - 1) // self._every - before // self._every)
            places = (before[rows] // self._every + 1 + places) * self._every - first[rows]
        else:
            rows, places = _repeated(counts)
            taken = self._count[lanes[rows]] + np.arange(len(rows)) - np.searchsorted(lanes[rows], lanes[rows])
            self._count += np.bincount(lanes[rows], minlength=BLOCK)
            kept = (taken % self._every == 0) | (is_new[rows] & (places == 0))
            rows, places = rows[kept], places[kept]
        columns = {name: values[rows] for name, values in columns.items()}
        columns |= {"sample": first[rows] + places, "asleep": places < 0, "slept_s": columns["slept_s"] * (places == 0)}
        return KeptSamples(frames[rows] * frame_ticks + np.maximum(places, 0), lanes[rows], columns)


def _repeated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count says, and beside it 0, 1, 2 and so on."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.searchsorted(rows, rows)


def _before(carried: np.ndarray, lanes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each lane's value at its entry before. `carried` has that from segment to segment."""
    is_first, is_last = np.diff(lanes, prepend=-1) != 0, np.diff(lanes, append=-1) != 0
    before = np.where(is_first, carried[lanes], np.roll(values, 1))
    carried[lanes[is_last]] = values[is_last]
    return before
