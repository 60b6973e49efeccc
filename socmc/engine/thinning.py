"""Which of a block's samples a trace keeps, a piece of the stream at a time."""

from typing import NamedTuple

import numpy as np

from socmc.engine.layout import BLOCK
from socmc.sensors.signals import Stream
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
        """A leg's samples come first in it, and follow each other from the time in its diary. So this goes by legs."""
        diary, period_s, leg = stream.pauses.diary, self._study.period_s, self._study.rig.leg
        counts = np.count_nonzero(stream.instants.live.reshape(-1, leg, BLOCK) > 0, axis=1) * self._wanted
        lanes, legs = np.nonzero(counts.T)
        counts = counts[legs, lanes]
        first = diary.clock.high[legs, lanes].astype(int) + diary.clock.low[legs, lanes].astype(int)
        before = _before(self._last, lanes, first + counts - 1)
        columns, is_new = {"slept_s": (first - before - 1) * period_s}, first > before + 1
        if diary.outcome and self._study.schedule:
            step = diary.outcome.step[legs, lanes].astype(int)
            columns |= {"step": step, "charging": np.isin(step, self._study.schedule.charging)}
            is_new |= step != _before(self._step, lanes, step)

        if self._common_times:
            rows, places = _spread((first + counts - 1) // self._every - before // self._every)
            places = (before[rows] // self._every + 1 + places) * self._every - first[rows]
        else:
            rows, places = _spread(counts)
            taken = self._count[lanes[rows]] + np.arange(len(rows)) - np.searchsorted(lanes[rows], lanes[rows])
            self._count += np.bincount(lanes[rows], minlength=BLOCK)
            kept = (taken % self._every == 0) | (is_new[rows] & (places == 0))
            rows, places = rows[kept], places[kept]
        columns = {name: values[rows] for name, values in columns.items()}
        columns |= {"sample": first[rows] + places, "asleep": places < 0, "slept_s": columns["slept_s"] * (places == 0)}
        return Kept(legs[rows] * leg + np.maximum(places, 0), lanes[rows], columns)


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count says, and beside it 0, 1, 2 and so on."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.searchsorted(rows, rows)


def _before(carried: np.ndarray, lanes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each lane's value at its entry before. `carried` has that from segment to segment."""
    is_first, is_last = np.diff(lanes, prepend=-1) != 0, np.diff(lanes, append=-1) != 0
    before = np.where(is_first, carried[lanes], np.roll(values, 1))
    carried[lanes[is_last]] = values[is_last]
    return before
