"""Which of a block's samples a trace keeps, a segment at a time."""

from typing import NamedTuple

import numpy as np

from socmc.engine.layout import BLOCK
from socmc.engine.stream import Stream
from socmc.scenarios.pacing import LEG
from socmc.study import Study


class Kept(NamedTuple):
    ticks: np.ndarray
    lanes: np.ndarray
    columns: dict[str, np.ndarray]
    """`sample` is the time, in sampling periods."""


class Thinning:
    """Keeps `every` sample of the `wanted` lanes, which all keep one time."""

    def __init__(self, wanted: np.ndarray, every: int) -> None:
        self._wanted, self._every, self._done = wanted, every, 0

    def keep(self, stream: Stream) -> Kept:
        live = stream.instants.live
        samples = self._done + np.arange(len(live))
        self._done += len(live)
        ticks, lanes = np.nonzero((live > 0) & self._wanted & (samples[:, None] % self._every == 0))
        return Kept(ticks, lanes, {"sample": samples[ticks]})


class PacedThinning:
    """Keeps `every` sample, and the first of each step and after each sleep.

    With `common_times`, it keeps a row for `every` sampling period instead. One that falls in a sleep is marked
    `asleep`, and has the values on waking.
    """

    def __init__(self, study: Study, wanted: np.ndarray, every: int, common_times: bool) -> None:
        self._study, self._wanted, self._every, self._common_times = study, wanted, every, common_times
        self._last, self._count, self._step = np.full(BLOCK, -1), np.zeros(BLOCK, int), np.zeros(BLOCK, int)

    def keep(self, stream: Stream) -> Kept:
        diary = stream.pauses.diary
        lanes, ticks = np.nonzero(((stream.instants.live > 0) & self._wanted).T)
        legs, place = np.divmod(ticks, LEG)
        # A leg's samples come first in it, and its diary has the exact time.
        clock = diary.clock.high[legs, lanes].astype(int) + diary.clock.low[legs, lanes].astype(int) + place
        last = self._before(self._last, lanes, clock)
        columns = {"sample": clock, "slept_s": (clock - last - 1) * self._study.period_s}
        is_new = clock > last + 1
        if diary.outcome and self._study.schedule:
            step = diary.outcome.step[legs, lanes].astype(int)
            columns |= {"step": step, "charging": np.isin(step, self._study.schedule.charging)}
            is_new |= step != self._before(self._step, lanes, step)
        if self._common_times:
            return self._at_common_times(Kept(ticks, lanes, columns), last)
        count = self._count[lanes] + np.arange(len(lanes)) - np.searchsorted(lanes, lanes)
        self._count += np.bincount(lanes, minlength=BLOCK)
        kept = is_new | (count % self._every == 0)
        return Kept(ticks[kept], lanes[kept], {name: values[kept] for name, values in columns.items()})

    @staticmethod
    def _before(carried: np.ndarray, lanes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each lane's value at its sample before. `carried` has that from segment to segment."""
        is_first, is_last = np.diff(lanes, prepend=-1) != 0, np.diff(lanes, append=-1) != 0
        before = np.where(is_first, carried[lanes], np.roll(values, 1))
        carried[lanes[is_last]] = values[is_last]
        return before

    def _at_common_times(self, samples: Kept, last: np.ndarray) -> Kept:
        clock = samples.columns["sample"]
        rows = np.repeat(np.arange(len(clock)), clock // self._every - last // self._every)
        times = (last[rows] // self._every + 1 + np.arange(len(rows)) - np.searchsorted(rows, rows)) * self._every
        columns = {name: values[rows] for name, values in samples.columns.items()}
        asleep = times < clock[rows]
        columns |= {"sample": times, "asleep": asleep, "slept_s": np.where(asleep, 0.0, columns["slept_s"])}
        return Kept(samples.ticks[rows], samples.lanes[rows], columns)
