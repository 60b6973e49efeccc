"""A run's samples, cut into segments."""

import math
from typing import Any, NamedTuple

import numpy as np

from socmc.study import Study

_SEGMENT = 256
"""The most samples summed without compensation. A segment of the stream, for one block, fits a CPU's second cache."""


class Timeline(NamedTuple):
    """Indexed [segment, turn, sample]. The last segment is padded past the run's end."""

    numbers: Any
    load: Any
    """At each of the plant's steps during the sample."""


def deadline_sample(study: Study) -> int:
    return min(math.ceil(study.deadline_s / study.period_s - 1e-9), study.samples)


def timeline(study: Study, unroll: int) -> Timeline:
    """Equal segments, with `unroll` samples to a turn."""
    segments = -(-study.samples // _SEGMENT)
    shape = (segments, -(-study.samples // (segments * unroll)), unroll)
    load = np.pad(study.load, (0, math.prod(shape) * study.steps_per_sample - len(study.load)))
    numbers = np.arange(math.prod(shape), dtype=study.precision)
    return Timeline(numbers.reshape(shape), load.astype(study.precision).reshape(*shape, -1))
