"""The 95% interval of a probability that subset simulation has estimated.

The replicates' estimates are skewed: most are too low, and a few are far too high. Student's interval alone then ends
too low. So its upper end is raised to that for skewed values. With noise, it is also joined with an interval
that goes by the number of noise sequences behind the estimate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_TAIL = 0.025
"""The chance that one end of a 95% interval is wrong."""
_LEADING_SEQUENCES = 2
"""The share of the estimate that so many noise sequences carry shows how much the noise decides.

On a linear metric with a known probability, one covers it too seldom. Three only widen the interval.
"""


class Interval(NamedTuple):
    low: float
    high: float

    def joined(self, other: "Interval") -> "Interval":
        """The shortest interval that holds both."""
        return Interval(min(self.low, other.low), max(self.high, other.high))


def by_replicates(estimates: np.ndarray, plain_bound: float) -> Interval:
    """`estimates` are those of the replicates. `plain_bound` is the upper end that the first level gives alone."""
    student = _student_interval(estimates)
    return Interval(student.low, max(student.high, _lognormal_bound(estimates, plain_bound)))


def by_noise_sequences(estimates: np.ndarray, contributions: np.ndarray, sequences_tried: int) -> Interval:
    """The interval of Fay and Feuer (1997) for a weighted sum of counts. Its upper end allows for one more count.

    `contributions` has what each noise sequence adds to the mean of the replicates' `estimates`.
    """
    probability = float(estimates.mean())
    variance = max(np.sum(contributions**2), estimates.var(ddof=1) / len(estimates))
    untried = _untried_contribution(contributions, sequences_tried)
    low = _gamma_quantile(probability, variance, _TAIL)
    high = _gamma_quantile(probability + untried, variance + untried**2, 1 - _TAIL)
    return Interval(low, high)


def effective_sequences(contributions: np.ndarray) -> float:
    """The number of noise sequences that would give the same precision if all of them contributed equally."""
    return float(contributions.sum() ** 2 / np.sum(contributions**2)) if contributions.size else 0.0


def _untried_contribution(contributions: np.ndarray, sequences_tried: int) -> float:
    """What a noise sequence that is worse than all the tried ones may add to the probability.

    If many sequences share the estimate, it adds as much as the worst tried one. If a few carry all of it, it may fail
    whatever the factors are, and so add one in the number tried. Between these, the logarithm is interpolated.
    """
    leading = np.sort(contributions)[-_LEADING_SEQUENCES:]
    leading_share = leading.sum() / contributions.sum()
    largest = leading[-1]
    if_it_always_fails = max(1 / sequences_tried, largest)
    return float(largest * (if_it_always_fails / largest) ** leading_share)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, level) * variance / mean)


def _student_interval(estimates: np.ndarray) -> Interval:
    """It is applied to the logarithm of the mean, so that it stays above 0."""
    count = len(estimates)
    probability = float(estimates.mean())
    relative_error = estimates.std(ddof=1) / math.sqrt(count) / probability
    ratio = math.exp(special.stdtrit(count - 1, 1 - _TAIL) * relative_error)
    return Interval(probability / ratio, probability * ratio)


def _lognormal_bound(estimates: np.ndarray, plain_bound: float) -> float:
    """The upper end of Cox's interval for the mean of a lognormal distribution, or `plain_bound` if that is lower."""
    logarithms = np.log(estimates[estimates > 0])
    count = len(logarithms)
    if count < 2:
        return plain_bound
    variance = logarithms.var(ddof=1)
    centre = logarithms.mean() + variance / 2 + math.log(count / len(estimates))
    standard_error = math.sqrt(variance / count + variance**2 / (2 * (count - 1)))
    half_width = special.stdtrit(count - 1, 1 - _TAIL) * standard_error
    return math.exp(min(centre + half_width, math.log(plain_bound)))
