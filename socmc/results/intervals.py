"""Confidence intervals of a proportion and of a mean."""

import math

from socmc.results.tally import Moments

Z_95 = 1.959963984540054
FEWEST_FOR_AN_INTERVAL = 10
"""Fewer values say too little of their own spread, and chance would be reported as a difference."""


def wilson_interval(passes: int, count: int) -> tuple[float, float]:
    """The 95% Wilson score interval of a proportion.

    If the rarer outcome was seen only a few times, Wilson's interval is too sure that it is not rarer still. That end
    is then the exact one-sided 95% bound.
    """
    few = 9  # With more, Wilson's own end is wrong in at most 5% of runs. With one, it is wrong in up to 16%.
    centre = (passes + Z_95**2 / 2) / (count + Z_95**2)
    half = Z_95 * math.sqrt(passes * (count - passes) / count + Z_95**2 / 4) / (count + Z_95**2)
    low = centre - half if passes else 0.0
    high = centre + half if passes < count else 1.0
    rarer = min(passes, count - passes)
    if 0 < rarer <= few:
        from scipy import special  # Slow to import.

        least_rate = float(special.betaincinv(rarer, count - rarer + 1, 0.05))
        if rarer == passes:
            low = min(low, least_rate)
        if rarer == count - passes:
            high = max(high, 1 - least_rate)
    return low, high


def mean_interval(moments: Moments, intervals: int = 1) -> tuple[float, float]:
    """One of so many intervals, which all hold their true means in 95% of runs (Bonferroni).

    Student's interval is too short on the side of a long tail, and errors of SOC have such tails. So this one also
    takes in Hall's interval (1992), which corrects for the skewness.
    """
    from scipy import special  # Slow to import.

    size, mean = moments.size, moments.mean
    if size < FEWEST_FOR_AN_INTERVAL:
        return math.nan, math.nan
    deviation = math.sqrt(moments.sum_of_squares / (size - 1))
    limit = float(special.stdtrit(size - 1, 1 - 0.025 / intervals)) / math.sqrt(size)
    skewness = moments.sum_of_cubes / size / deviation**3 if deviation**3 else 0.0
    limits = [-limit, limit, _without_skewness(-limit, skewness, size), _without_skewness(limit, skewness, size)]
    return mean - deviation * max(limits), mean - deviation * min(limits)


def _without_skewness(limit: float, skewness: float, size: int) -> float:
    """The inverse of Hall's cubic transformation, in a form that holds at a skewness of 0 too."""
    shifted = limit - skewness / (6 * size)
    root = math.cbrt(1 + skewness * shifted)
    return 3 * shifted / (root**2 + root + 1)
