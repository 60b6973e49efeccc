"""A run's ticks, cut into segments of one length."""

import math

import numpy as np

from socmc.plant.clock import Tick
from socmc.plant.sequencing.duty import MOST_TICKS
from socmc.study.plan import Situation

_LONGEST = 256
"""The most samples that are summed without compensation. One block's signals for so many fit a CPU's second cache."""
_PER_CALL = 16
"""The segments in one call of a compiled program: an hour, at a sample a second."""


class Segments:
    """A segment's loop takes about `unroll` samples in each turn."""

    expected: int
    """The number of segments in the nominal run."""
    most: int
    """The number that no scenario can exceed."""
    shape: tuple[int, int]
    """The turns in a segment, and the samples in a turn."""
    frames: int
    """The frames in a segment. It is 0 where all scenarios share one clock."""

    def __init__(self, situation: Situation, unroll: int, *, cells_at_once: bool = False) -> None:
        timing = situation.timing
        self._load_a = None if timing.has_own_clock else situation.plant.load_a
        self._steps_per_sample = timing.steps_per_sample
        self._precision = situation.precision
        if situation.plant.pack and not cells_at_once:  # Nothing fuses across two loops over the cells.
            unroll = 1
        self.expected = -(-timing.ticks // _LONGEST)
        if timing.has_own_clock:
            unroll = math.gcd(unroll, timing.frame_ticks)
            self.most = MOST_TICKS // _LONGEST
            self.shape = (_LONGEST // unroll, unroll)
            self.frames = _LONGEST // timing.frame_ticks
        else:
            self.most = self.expected
            self.shape = (-(-timing.samples // (self.expected * unroll)), unroll)
            self.frames = 0
        self.size = math.prod(self.shape)
        self.per_call = min(_PER_CALL, self.most)

    def take(self, first: int, count: int) -> Tick:
        """The ticks of so many segments, indexed [segment, turn, sample]. They may go on past the run's end."""
        shape = (count, *self.shape)
        numbers = np.arange(first * self.size, (first + count) * self.size).astype(self._precision).reshape(shape)
        if self._load_a is None:
            return Tick(numbers, None)
        steps = self.size * self._steps_per_sample
        load_a = self._load_a[first * steps : (first + count) * steps].astype(self._precision)
        return Tick(numbers, np.pad(load_a, (0, count * steps - len(load_a))).reshape(*shape, -1))
