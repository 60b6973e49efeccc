"""A run's ticks, cut into segments. Each tick is a sample, unless scenarios keep their own pace and may idle."""

import math
from typing import Any, NamedTuple

import numpy as np

from socmc.plant.sequencing.duty import MOST_TICKS
from socmc.study import Study

_SEGMENT = 256
"""The most samples summed without compensation. A segment of the stream, for one block, fits a CPU's second cache."""
_PER_CALL = 16
"""Segments in one call of a compiled program: an hour at a sample a second."""


class Timeline(NamedTuple):
    """Indexed [segment, turn, sample]."""

    numbers: Any
    load: Any
    """At each of the plant's steps during the sample. None where scenarios keep their own pace."""


def deadline_sample(study: Study) -> int:
    deadline = math.ceil(study.deadline_s / study.period_s - 1e-9)
    return deadline if study.duty else min(deadline, study.samples)


def legs_in_segment(study: Study) -> int:
    """0 where all scenarios keep one time."""
    return _SEGMENT // study.rig.leg if study.is_paced else 0


class Segments:
    """They are equal, with about `unroll` samples to a turn."""

    def __init__(self, study: Study, unroll: int) -> None:
        self._study = study
        unroll = 1 if study.pack else unroll  # A pack's samples are loops, and nothing fuses across.
        self.expected = -(-(study.nominal.ticks if study.duty else study.samples) // _SEGMENT)
        if study.is_paced:
            unroll = math.gcd(unroll, study.rig.leg)
            self.most, self.shape = MOST_TICKS // _SEGMENT, (_SEGMENT // unroll, unroll)
        else:
            self.most, self.shape = self.expected, (-(-study.samples // (self.expected * unroll)), unroll)
        self.size, self.legs = math.prod(self.shape), legs_in_segment(study)
        self.per_call = min(_PER_CALL, self.most)

    def take(self, first: int, count: int) -> Timeline:
        """They may go on past the run's end."""
        study, shape = self._study, (count, *self.shape)
        numbers = np.arange(first * self.size, (first + count) * self.size).astype(study.precision).reshape(shape)
        if study.is_paced:
            return Timeline(numbers, None)
        steps = self.size * study.steps_per_sample
        load = study.load[first * steps : (first + count) * steps].astype(study.precision)
        return Timeline(numbers, np.pad(load, (0, count * steps - len(load))).reshape(*shape, -1))
