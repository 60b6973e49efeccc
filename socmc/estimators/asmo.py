"""The adaptive sliding-mode observer (paper C)."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np

from socmc.algebra import add, dot, scale
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import check_per_state, design_setting, gains, static
from socmc.estimators.design.linear import LinearDesign, default_soc_gain
from socmc.estimators.design.linearised import ErrorSystem, as_gain, error_system, ocv_slopes
from socmc.estimators.gain_fields import GainVector, per_state_gain, scalar_gain
from socmc.estimators.luenberger import Luenberger

RISE_V_S = 5.0
"""By default rho reaches its limit once |e| has integrated to this."""


def _switching_direction(system: ErrorSystem, gain: np.ndarray) -> np.ndarray:
    """Gamma with Gamma' P = W C and C Gamma = 1, where P solves the closed loop's Lyapunov equation."""
    from scipy.linalg import solve_discrete_lyapunov  # SciPy is slow to import.

    size = len(gain)
    loop = system.f @ (np.eye(size) - system.dt_s * np.outer(gain, system.c))
    # An RC error of 10 mV weighs as much as a SOC error of 10 points.
    p = solve_discrete_lyapunov(loop.T, np.diag([1.0] + [100.0] * (size - 1)))
    direction = np.linalg.solve(p, system.c)
    return direction / (system.c @ direction)


@gains
class Asmo(LinearDesign):
    """The adaptive sliding-mode observer, whose switching term grows while there is a voltage error e.

    dx/dt = f(x, I) + H e + rho Gamma e / (|e| + lambda), where f is the cell model.
    d rho/dt = sigma |e|, and rho starts at 0.
    """

    MEMORY_SIZE = 1

    rule: str = design_setting("lq")
    """How the linear gain is designed if you do not give it. `lq` solves the Riccati equation, with the weights `q`.
    `poles` uses pole placement, with the setting `poles`."""
    gain: GainVector = per_state_gain("Correction of {} by the voltage error", soc_unit="1/(V s)", voltage_unit="1/s")
    """The linear gain H. List one number for each state: SOC, each RC voltage, then any hysteresis. With None, it is
    designed by `rule`."""
    direction: GainVector = per_state_gain("Share of the switching term for {}", soc_unit="1/V", voltage_unit="")
    """The vector Gamma, with one number for each state. With None, it comes from the Lyapunov equation of the loop that
    `rule` designs. It is then scaled so that C Gamma = 1, where C is the gradient of the voltage."""
    adaptation: Scalar = scalar_gain("Growth of the switching term", "1/s²")
    """The rate sigma, which is at least 0. With None, rho reaches `rho_limit` when the integral of the absolute voltage
    error is 5 V s."""
    boundary_v: Scalar = scalar_gain("Width of the boundary layer", "V", default=0.02)
    """The voltage lambda, which must be above 0. For errors well below it, the switching term is nearly linear."""
    rho_limit: Scalar = static(None)
    """The largest value of rho, in volts per second. Without a limit, noise would raise rho for ever. With None, the
    switching term at its limit adds half of the default linear gain, for small errors."""

    def design_unchecked(self, model: Model) -> Self:
        system = error_system(model)
        linear = self.linear_gain(model)
        gain = check_per_state("gain", as_gain(model, linear) if self.gain is None else self.gain, model)
        direction = as_gain(model, _switching_direction(system, linear)) if self.direction is None else self.direction
        direction = check_per_state("direction", direction, model)
        boundary = check_number("boundary_v", self.boundary_v, above=0)
        # At its limit the switching term adds half of the default linear gain to small errors.
        limit = 0.5 * default_soc_gain(model) * system.c[0] * boundary if self.rho_limit is None else self.rho_limit
        limit = check_number("rho_limit", limit, at_least=0)
        adaptation = limit / RISE_V_S if self.adaptation is None else self.adaptation
        adaptation = check_number("adaptation", adaptation, at_least=0)
        return replace(
            self, gain=gain, direction=direction, adaptation=adaptation, boundary_v=boundary, rho_limit=limit
        )

    def at_highest_gain(self, model: Model) -> Luenberger:
        """The linear observer that this one is for small errors, once rho has reached its limit."""
        return Luenberger(gain=add(self.gain, scale(self.rho_limit / self.boundary_v, self.direction)))

    def _has_safe_defaults(self, model: Model) -> bool:
        """The LQ gain suits the typical slope. With a long step, it can overshoot where the OCV is steepest."""
        steepest = model.gradient_at_slope(ocv_slopes(model).high)
        share_corrected_in_a_step = model.dt_s * dot(steepest, self.at_highest_gain(model).gain)
        return super()._has_safe_defaults(model) and share_corrected_in_a_step <= 1

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        (rho,) = memory
        switch = rho * error / (abs(error) + self.boundary_v)
        rho = jnp.minimum(rho + model.dt_s * self.adaptation * abs(error), self.rho_limit)
        return add(scale(error, self.gain), scale(switch, self.direction)), (rho,)
