"""The caveat about a pass rate whose interval wrongly assumes independent scenarios."""

from collections.abc import Iterator

from socmc.scenarios.distributions import Grid
from socmc.scenarios.sampling import drawn_at_random, grid_size
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import counted, listed
from socmc.verdict.caveats.evidence import Evidence


def scenarios_are_not_independent(evidence: Evidence) -> Iterator[Caveat]:
    if not evidence.is_sweep:
        return
    sampling = evidence.situation.sampling
    points = grid_size(sampling.uncertainty)
    draws_factors = bool(drawn_at_random(sampling.uncertainty))
    if not sampling.is_random and sampling.total > points:
        text = (
            f"The {sampling.total:,} scenarios are not independent: nothing in them is random, so they repeat "
            f"{counted(points, 'case')}, and the pass rate has no interval. Set scenarios.n={points}."
        )
        yield Caveat(Code.NOT_INDEPENDENT, "scenarios.n", text)
    if draws_factors and sampling.method == "sobol":
        text = (
            "Sobol points are not independent, but the 95% interval assumes that they are. So the interval is only "
            "approximate, and tends to be too wide. For a reliable interval, set scenarios.sampler=random."
        )
        yield Caveat(Code.NOT_INDEPENDENT, "scenarios.sampler", text)
    if sampling.is_random and not draws_factors and points > 1:
        grids = listed(name for name, each in sampling.uncertainty.items() if isinstance(each, Grid))
        text = (
            f"The scenarios are not independent: they repeat {points:,} grid points of {grids} with different noise. "
            "The interval covers only that noise, and says nothing about the values between the points."
        )
        yield Caveat(Code.NOT_INDEPENDENT, "uncertainty", text)
