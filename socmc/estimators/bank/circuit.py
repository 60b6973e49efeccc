"""The cell's circuit at one sample, as straight lines across the SOCs that the filter finds plausible."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import dot, minus, plus, shared, times, total
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model, Parameters

_NARROWEST_SOC = 0.007
"""A range spans at least this much on each side. Otherwise the knots of a table would look like evidence about SOC."""
_BEND_MEAN = 2 / 3
"""The line goes through the mean of the OCV at both ends and in the middle, which is this share of the bend higher."""
_RESISTANCE_SLOPE_SHARE = 0.4
"""How much of the resistances' change with SOC counts as evidence of SOC. It is the least certain part of a fit."""
_LEAST_SLOPE_SHARE = 0.5
"""At least this share of the OCV's slope stays, so a correction always goes the way that the OCV points."""
_NO_OHM = 1e-12
"""This keeps a division finite for a cell that has no series resistance."""


class SocRange(NamedTuple):
    """How far the plausible SOCs reach below and above the estimate."""

    below: Scalar
    above: Scalar

    @property
    def middle(self) -> Scalar:
        """The middle of the range, minus the estimate."""
        return (self.above - self.below) / 2


def plausible_range(soc: Scalar, variance: Scalar) -> SocRange:
    """One standard deviation on each side, but not past empty or full, where the OCV is only extrapolated."""
    reach = jnp.sqrt(variance + _NARROWEST_SOC**2)
    return SocRange(*(shared(jnp.maximum(jnp.minimum(reach, room), _NARROWEST_SOC)) for room in (soc, 1 - soc)))


class Polarisation(NamedTuple):
    """What the current has taken from the OCV, by the model's own resistances."""

    series_v: Scalar
    pairs_v: Scalar
    surface_lag: Scalar
    """How far the SOC at the surface is below the SOC."""
    prior_v: Scalar
    prior_lag: Scalar
    """The parts of `pairs_v` and of `surface_lag` that one standard deviation of the prior load makes."""

    @property
    def overpotential_v(self) -> Scalar:
        return plus(self.series_v, self.pairs_v)


def polarisation(
    model: Model, x: Vector, p: Parameters, current_a: Scalar, prior_v: Vector, prior_load: Scalar
) -> Polarisation:
    """`prior_v` is each pair's voltage for one standard deviation of the prior load, and `prior_load` its estimate."""
    rc_v = tuple(shared(v + prior_load * per_std_v) for v, per_std_v in zip(model.states.rc_of(x), prior_v))
    x = model.states.with_rc(x, rc_v)
    soc_per_v = model.diffusion(x)
    return Polarisation(
        series_v=shared(model.series_ohm(x, current_a, p) * p.drive(0, current_a)),
        pairs_v=shared(total(rc_v)),
        surface_lag=shared(dot(soc_per_v, rc_v)),
        prior_v=shared(total(prior_v)),
        prior_lag=shared(dot(soc_per_v, prior_v)),
    )


class OcvLine(NamedTuple):
    voltage_v: Scalar
    """The line's value at the estimate."""
    slope_v: Scalar
    bend_v: Scalar
    """How far the chord lies above the curve, in the middle of the range."""


def ocv_line(model: Model, surface: Scalar, plausible: SocRange) -> OcvLine:
    """The line that is parallel to the OCV's chord across the range."""
    offsets = (-plausible.below, plausible.middle, plausible.above)
    low_v, middle_v, high_v = (shared(model.ocv(surface + offset)[0]) for offset in offsets)
    slope_v = (high_v - low_v) / (plausible.below + plausible.above)
    bend_v = shared((low_v + high_v) / 2 - middle_v)
    return OcvLine(middle_v + _BEND_MEAN * bend_v - slope_v * plausible.middle, slope_v, bend_v)


def terminal_slope_v(
    model: Model, surface: Scalar, plausible: SocRange, ocv_slope_v: Scalar, current_a: Scalar, overpotential_v: Scalar
) -> Scalar:
    """dV/dSOC. Near the end of a cold discharge, the resistances say more about SOC than the OCV does.

    All of them are taken to change with SOC as the series resistance does.
    """
    if not model.cell.varies_with_soc:
        return ocv_slope_v
    ends = (surface - plausible.below, surface + plausible.above)
    low_ohm, high_ohm = (shared(model.series_ohm(model.at_rest(soc), current_a, model.parameters(soc))) for soc in ends)
    rise = 2 * (high_ohm - low_ohm) / ((high_ohm + low_ohm + _NO_OHM) * (plausible.below + plausible.above))
    slope_v = minus(ocv_slope_v, times(_RESISTANCE_SLOPE_SHARE * rise, overpotential_v))
    return shared(jnp.maximum(slope_v, _LEAST_SLOPE_SHARE * ocv_slope_v))
