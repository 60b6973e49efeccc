"""The cell's equations, written once for the plant and for every estimator.

The state is x = (z, v_1 ... v_n[, h]) and discharge current I is positive. For a current held over dt:

    z'   = z - eta I dt / (3600 Q)
    v_j' = v_j + (1 - exp(-dt / (R_j C_j))) (R_j I - v_j)
    h'   = h + (1 - exp(-gamma |I| dt)) (-sign(I) s (1 - z) - h)
    V    = OCV(z) + h - sum_j v_j - R0 I
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import (
    Matrix,
    Scalar,
    Vector,
    add,
    compensated_add,
    diagonal,
    is_constant,
    plus,
    shared,
    times,
    total,
)
from socmc.cell.curves import OcvOverTemperature, over_soc
from socmc.cell.spec import MAX_RC_PAIRS, Cell

ROOM_TEMPERATURE_C = 25.0


class Deviation(NamedTuple):
    """How one instance of a cell differs from its description: multipliers, then additions to the OCV."""

    r0: Scalar = 1.0
    r: Vector = (1.0,) * MAX_RC_PAIRS
    c: Vector = (1.0,) * MAX_RC_PAIRS
    capacity: Scalar = 1.0
    efficiency: Scalar = 1.0
    hysteresis: Scalar = 1.0
    hysteresis_rate: Scalar = 1.0
    ocv_offset_v: Scalar = 0.0
    ocv_tilt_v: Scalar = 0.0
    ocv_shape_v: Scalar = 0.0

    def inverse(self) -> "Deviation":
        """How the description differs from the instance."""
        fields = self._asdict().items()
        return Deviation(*(-x if name.endswith("_v") else jax.tree.map(lambda k: 1 / k, x) for name, x in fields))


class Parameters(NamedTuple):
    """The circuit at one SOC and temperature, discretised. Adaptive filters replace entries with their estimates."""

    soc_per_a: Scalar
    """dt / (3600 Q)."""
    r0_ohm: Scalar
    r_ohm: Vector
    leak: Vector
    """1 - exp(-dt / (R_j C_j)), which keeps its precision in float32 where the exponential itself would not."""
    hysteresis_per_a: Scalar
    """gamma dt."""


def _leak(exponent: Scalar) -> Scalar:
    """1 - exp(-exponent)."""
    if is_constant(exponent):
        return -math.expm1(-exponent)
    if jnp.result_type(exponent) != jnp.float32:
        return -jnp.expm1(-exponent)
    # As exact as float32 is, at a third of expm1's cost: a Pade approximant for 1/32 of the exponent, then doublings.
    part = jnp.where(exponent < 32, exponent, 32.0) / 32
    leak = part / (1 + part * (0.5 + part * (1 / 12)))
    for _ in range(5):
        leak = leak * (2 - leak)
    return shared(leak)


class Model:
    """One instance of a cell at a step and a temperature. All methods are pure functions of scalars."""

    def __init__(
        self, cell: Cell, dt_s: float, temperature_c: Scalar = ROOM_TEMPERATURE_C, deviation: Deviation | None = None
    ) -> None:
        self.cell, self.dt_s, self.temperature_c = cell, float(dt_s), temperature_c
        self.deviation = deviation or Deviation()
        self.pairs = len(cell.rc)
        self.size = 1 + self.pairs + (cell.hysteresis is not None)
        # What SOC does not change is worked out here, outside the time loop.
        self._r0 = over_soc(cell.r0_ohm, temperature_c)
        self._rc = [(over_soc(pair.r_ohm, temperature_c), over_soc(pair.c_f, temperature_c)) for pair in cell.rc]
        self._parameters = None if cell.varies_with_soc else self._look_up(0.5)

    def at_rest(self, soc: Scalar) -> Vector:
        return (soc,) + (0.0,) * (self.size - 1)

    def settled(self, soc: Scalar, current_a: Scalar) -> Vector:
        """The state that a long steady current leaves at this SOC."""
        p = self.parameters(soc)
        x = (soc, *(r * current_a for r in p.r_ohm))
        return (*x, self._hysteresis(current_a, p)[1] * (1 - soc)) if self.cell.hysteresis else x

    def parameters(self, soc: Scalar) -> Parameters:
        return self._parameters or self._look_up(soc)

    def _look_up(self, soc: Scalar) -> Parameters:
        cell, off = self.cell, self.deviation
        r = tuple(shared(times(r_at(soc), k)) for (r_at, _), k in zip(self._rc, off.r))
        c = tuple(times(c_at(soc), k) for (_, c_at), k in zip(self._rc, off.c))
        return Parameters(
            soc_per_a=self.dt_s / (3600 * cell.capacity_ah) / off.capacity,
            r0_ohm=times(self._r0(soc), off.r0),
            r_ohm=r,
            leak=tuple(_leak(self.dt_s / (rj * cj)) for rj, cj in zip(r, c)),
            hysteresis_per_a=cell.hysteresis.rate_per_as * self.dt_s * off.hysteresis_rate if cell.hysteresis else 0.0,
        )

    def ocv(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The open-circuit voltage and its slope."""
        curve, off = self.cell.ocv, self.deviation
        voltage, slope = curve(soc, self.temperature_c) if isinstance(curve, OcvOverTemperature) else curve(soc)
        # The shape error is a cubic that is zero at SOC 0, 0.5 and 1 and peaks at +-1 between them.
        u, peak = 2 * soc - 1, 1.5 * math.sqrt(3)
        error = total((off.ocv_offset_v, times(off.ocv_tilt_v, u), times(off.ocv_shape_v, peak * u * (u * u - 1))))
        error_slope = plus(times(off.ocv_tilt_v, 2.0), times(off.ocv_shape_v, 2 * peak * (3 * u * u - 1)))
        return plus(voltage, error), plus(slope, error_slope)

    def voltage(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """The terminal voltage."""
        drop = total((*x[1 : 1 + self.pairs], times(p.r0_ohm, current_a)))
        return plus(self.ocv(x[0])[0] - drop, x[-1] if self.cell.hysteresis else 0.0)

    def voltage_gradient(self, x: Vector) -> Vector:
        """dV/dx with the parameters held."""
        return (shared(self.ocv(x[0])[1]),) + (-1.0,) * self.pairs + (1.0,) * (self.size - 1 - self.pairs)

    def stored_current(self, current_a: Scalar) -> Scalar:
        """eta I: the part of the current that changes SOC."""
        efficiency = times(self.cell.charge_efficiency, self.deviation.efficiency)
        if is_constant(efficiency) and efficiency == 1:
            return current_a
        return jnp.where(current_a < 0, efficiency * current_a, current_a)

    def _hysteresis(self, current_a: Scalar, p: Parameters) -> tuple[Scalar, Scalar]:
        """The share of the way that h goes in one step, and its limit at SOC 0."""
        assert self.cell.hysteresis
        magnitude = times(self.cell.hysteresis.magnitude_v, self.deviation.hysteresis)
        return _leak(p.hysteresis_per_a * abs(current_a)), -jnp.sign(current_a) * magnitude

    def change(self, x: Vector, current_a: Scalar, p: Parameters) -> Vector:
        """x' - x over one step."""
        change = (-p.soc_per_a * self.stored_current(current_a),)
        change += tuple(leak * (r * current_a - v) for leak, r, v in zip(p.leak, p.r_ohm, x[1:]))
        if not self.cell.hysteresis:
            return change
        leak, limit = self._hysteresis(current_a, p)
        return (*change, leak * (limit * (1 - x[0]) - x[-1]))

    def transition(self, current_a: Scalar, p: Parameters) -> Matrix:
        """dx'/dx with the parameters held. The step is affine in x, so this does not depend on x."""
        decays = (1.0, *(1 - leak for leak in p.leak))
        if not self.cell.hysteresis:
            return diagonal(decays)
        leak, limit = self._hysteresis(current_a, p)
        *rows, last = diagonal((*decays, 1 - leak))
        return (*rows, (-leak * limit, *last[1:]))

    def advance(
        self, x: Vector, lost: Scalar, current_a: Scalar, p: Parameters, correction: Vector | None = None
    ) -> tuple[Vector, Scalar]:
        """Add `correction` to x and take one step, summing SOC with compensation.

        `lost` starts at 0 and is carried beside x. Without it a small current would not move a float32 SOC at all.
        """
        correction = (0.0,) * self.size if correction is None else correction
        corrected = add(x, correction)
        change = self.change(corrected, current_a, p)
        soc, lost = compensated_add(x[0], lost, plus(correction[0], change[0]))
        return (soc, *add(corrected[1:], change[1:])), lost
