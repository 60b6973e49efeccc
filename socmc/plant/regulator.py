"""The current that holds a power, a voltage or a resistance at the true cell's terminals."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import plus, shared, times, total
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model, Parameters

_LEAST_A = 1e-3
"""As a share of an exchange current. Below it, g(I) / I is 1, and computing it would only show rounding."""
_LEAST_OHM = 1e-9
SETTLING_ITERATIONS = 4
"""Where resistance depends on current, each iteration cuts the error of a step's first current several times."""


class Demand(NamedTuple):
    """What the load asks for. `level` is a current, unless a flag says otherwise. A flag that is never set is None."""

    level: Scalar
    is_power: Flag | None = None
    is_voltage: Flag | None = None
    is_resistance: Flag | None = None

    @property
    def is_regulated(self) -> bool:
        return any(flag is not None for flag in self[1:])


class Regulation(NamedTuple):
    """What the regulator keeps from the step before."""

    shares: Vector
    """For each resistance that depends on the current: its voltage over that current, as a share of its own value."""
    error_v: Scalar | None
    """The true voltage less the circuit's."""


def _depending_on_current(p: Parameters) -> list[int]:
    """The numbers of the resistances that depend on the current's size or direction. R0 is number 0."""
    return [j for j in range(1 + len(p.r_ohm)) if p.exchange_a[j] is not None or p.tabled is not None]


def first_regulation(p: Parameters, has_error: bool) -> Regulation:
    return Regulation((1.0,) * len(_depending_on_current(p)), 0.0 if has_error else None)


def shares_at(model: Model, x: Vector, p: Parameters, current_a: Scalar) -> Vector:
    acting_ohm = (model.series_ohm(x, current_a, p), *p.pair_ohms(current_a))
    own_ohm = (p.r0_ohm, *p.r_ohm)

    def by_direction(j: int) -> Scalar:
        return 1.0 if acting_ohm[j] is own_ohm[j] else acting_ohm[j] / own_ohm[j]

    def by_size(j: int) -> Scalar:
        if (exchange_a := p.exchange_a[j]) is None:
            return 1.0
        is_small = abs(current_a) < _LEAST_A * exchange_a
        return jnp.where(is_small, 1.0, p.drive(j, current_a)) / jnp.where(is_small, 1.0, current_a)

    return tuple(times(by_direction(j), by_size(j)) for j in _depending_on_current(p))


class Source(NamedTuple):
    """The cell as its load sees it."""

    source_v: Scalar
    r0_ohm: Scalar
    """The voltage now is `source_v` less this times the current."""
    relaxed_v: Scalar
    step_ohm: Scalar
    """The voltage at the step's end is `relaxed_v` less this times the current."""

    def held_a(self, voltage_v: Scalar) -> Scalar:
        """The current that gives this voltage at the step's end.

        If the voltage were met at the step's start, it would oscillate on a fast pair or a steep OCV.
        """
        return (self.relaxed_v - voltage_v) / self.step_ohm


def source_of(model: Model, x: Vector, p: Parameters, last: Regulation, unseen_a: Scalar) -> Source:
    """The cell in this state as a source. `unseen_a` flows beside the load's current."""
    shares = dict(zip(_depending_on_current(p), last.shares))
    r0_ohm, *r_ohm = (r * shares[j] if j in shares else r for j, r in enumerate((p.r0_ohm, *p.r_ohm)))
    ocv_v, slope_v = model.ocv(model.surface(x))
    behind_r0_v = model.terminal(shared(ocv_v), x, 0.0, p._replace(r0_ohm=0.0))
    inner_v = behind_r0_v if last.error_v is None else behind_r0_v + last.error_v

    slope_v = jnp.where(slope_v > 0, slope_v, 0.0)
    moved = [times(leak, plus(1.0, times(slope_v, k))) for leak, k in zip(p.leak, model.diffusion(x))]
    step_ohm = r0_ohm + slope_v * p.soc_per_a + total(map(times, moved, r_ohm)) + _LEAST_OHM
    relaxed_v = inner_v + total(map(times, moved, model.states.rc_of(x))) - times(step_ohm, unseen_a)
    return Source(inner_v - times(r0_ohm, unseen_a), r0_ohm, relaxed_v, step_ohm)


def regulated(demand: Demand, source: Source, held_a: Scalar | None = None) -> tuple[Scalar, Flag]:
    """The load's current, and whether the cell can give what is asked. `held_a` is a hold's, if it is known."""
    denominator: Scalar = 1.0
    numerator, is_possible = demand.level, True
    if demand.is_power is not None:
        # The smaller root of (E - R I) I = P, in the form that stays exact as R tends to 0.
        discriminant = source.source_v**2 - 4 * source.r0_ohm * demand.level
        is_possible = (discriminant >= 0) | ~demand.is_power
        mean_v = (source.source_v + jnp.sqrt(jnp.where(discriminant > 0, discriminant, 0.0))) / 2
        denominator = jnp.where(demand.is_power, mean_v, denominator)
    if demand.is_resistance is not None:
        numerator = jnp.where(demand.is_resistance, source.source_v, numerator)
        denominator = jnp.where(demand.is_resistance, source.r0_ohm + demand.level, denominator)
    if demand.is_voltage is not None:  # As `held_a`, but within the one division.
        held = (source.relaxed_v - demand.level, source.step_ohm) if held_a is None else (held_a, 1.0)
        numerator, denominator = (
            jnp.where(demand.is_voltage, held[0], numerator),
            jnp.where(demand.is_voltage, held[1], denominator),
        )
    return shared(numerator / denominator), is_possible
