"""The attractive-ellipsoid sliding-mode observer (paper E)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from socmc.algebra import add, scale
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.errors import InputError, check_fraction, check_number
from socmc.estimators.base import check_per_state, design_setting, gains, static
from socmc.estimators.design.linearised import as_gain, error_system, ocv_slopes
from socmc.estimators.design.lmi import EllipsoidProblem, smallest_ellipsoid
from socmc.estimators.gain_fields import GainVector, per_state_gain, scalar_gain
from socmc.estimators.parts.observer import SMOOTH_BOUNDARY_V, Observer, switch

SWITCHING_SHARE = 0.1
"""The default switching term widens the certified ellipsoid by about this share."""


@gains
class Aesmo(Observer):
    """The attractive-ellipsoid sliding-mode observer, whose L and P come from a linear matrix inequality.

    dx/dt = f(x, I) + L e + (mu / 2) P^-1 C' sign(e), where f is the cell model and e is the voltage error.
    """

    PAPERS = {"E": {"hold_soc": 0.1}}

    gain: GainVector = per_state_gain("Correction of {} by the voltage error", soc_unit="1/(V s)", voltage_unit="1/s")
    """The linear gain L. List one number for each state: SOC, each RC voltage, then any hysteresis. With None, it comes
    from the linear matrix inequality."""
    direction: GainVector = per_state_gain("Share of the switching term for {}", soc_unit="V", voltage_unit="V²")
    """The vector P^-1 C', with one number for each state. With None, it comes from the linear matrix inequality."""
    mu: Scalar = scalar_gain("Size of the switching term", "1/(V s)")
    """The gain mu is at least 0, and 0 removes the switching term. With None, the switching term widens the ellipsoid
    that bounds the error by about a tenth."""
    alpha: float | None = design_setting(None)
    """The guaranteed decay rate of x' P x in 1/s, where x is the state's error. None searches from 0.003 to 0.02 for
    the rate with the smallest ellipsoid. Slower rates are tried only if none of those is feasible."""
    slopes: Sequence[float] | None = design_setting(None)
    """The lowest and the highest OCV slope to design for, in volts per unit of SOC. None means the cell's own slopes,
    where any slope below 0.05 counts as 0.05."""
    current_bound_a: float = design_setting(0.05)
    """The largest disturbance of the current that the design allows for, in amperes. It must be above 0."""
    voltage_bound_v: float = design_setting(0.02)
    """The largest disturbance of the voltage that the design allows for, in volts. It must be above 0."""
    hold_soc: float | None = static(None)
    """The observer uses the R and C of this SOC at every SOC. It is a fraction from 0 to 1, and `paper=E` sets it to
    0.1. With None, R and C follow the estimated SOC."""
    boundary_v: float | None = static(None)
    """The half-width of the boundary layer, in volts. For a smaller voltage error, the sign function becomes a straight
    line. None means no boundary layer."""

    def design_unchecked(self, model: Model) -> Self:
        problem = self._problem(model)
        gain, direction, mu = self.gain, self.direction, self.mu
        if gain is None or direction is None or mu is None:
            solution = smallest_ellipsoid(problem)
            c = error_system(model).c
            shape = np.linalg.solve(solution.p, c)
            gain = as_gain(model, solution.gain) if gain is None else gain
            direction = as_gain(model, shape) if direction is None else direction
            mu = 2 * SWITCHING_SHARE * solution.alpha / math.sqrt(c @ shape) if mu is None else mu
        designed = replace(
            self,
            gain=check_per_state("gain", gain, model),
            direction=check_per_state("direction", direction, model),
            mu=check_number("mu", mu, at_least=0),
        )
        check_number("boundary_v", self.boundary_v or 0.0, at_least=0)
        return designed

    def _problem(self, model: Model) -> EllipsoidProblem:
        low, _, high = ocv_slopes(model)
        slopes = (low, high) if self.slopes is None else self.slopes
        if not isinstance(slopes, tuple | list) or len(slopes) != 2:
            raise InputError(f"slopes must be a list of the least and the greatest OCV slope, not {slopes!r}.")
        low = check_number("slopes", slopes[0], above=0)
        p = model.parameters(0.5 if self.hold_soc is None else check_fraction("hold_soc", self.hold_soc))
        return EllipsoidProblem(
            dt_s=model.dt_s,
            soc_per_a=float(p.soc_per_a),
            r0_ohm=float(p.r0_ohm),
            r_ohm=tuple(map(float, p.r_ohm)),
            leak=tuple(map(float, p.leak)),
            slopes=(low, check_number("slopes", slopes[1], at_least=low)),
            current_bound_a=check_number("current_bound_a", self.current_bound_a, above=0),
            voltage_bound_v=check_number("voltage_bound_v", self.voltage_bound_v, above=0),
            alpha=None if self.alpha is None else check_number("alpha", self.alpha, above=0),
            soc_per_v=model.soc_per_v,
        )

    def ellipsoid(self, model: Model) -> np.ndarray:
        """Compute the ellipsoid that is guaranteed to attract the observer's error and to contain it.

        The ellipsoid is the inequality's P, widened to allow for the switching term in either direction. It exists only
        for the designed `gain`. The guarantee assumes constant R and C, slopes within `slopes`, and disturbances within
        the two bounds.

        Args:
            model: The model of the cell, with the time step.

        Returns:
            The matrix E of the ellipsoid x' E x <= 1. Here x is the error of SOC and of the RC voltages, before each
            correction. The bound on the SOC error is the square root of the first entry of the inverse of E.
        """
        problem = self._problem(model)
        designed = self.design_unchecked(model)
        gain, p, alpha = smallest_ellipsoid(problem)
        if not np.allclose(designed.gain, as_gain(model, gain), rtol=1e-4, atol=1e-9):
            raise InputError("gain: only the designed gain has a certified ellipsoid; leave it unset.")
        direction = np.array(model.states.soc_and_rc_of(designed.direction))
        switching = designed.mu / 2 * direction * (1 - np.array([0, *problem.leak]))
        push = math.sqrt(switching @ p @ switching) / alpha
        return p / (push + math.sqrt(1 + push**2 * (1 - alpha * model.dt_s))) ** 2

    def effective_settings(self, model: Model) -> dict[str, object]:
        """Only the product of `mu` and `direction` counts, and only the parameters that `hold_soc` picks."""
        switching_gain = scale(self.mu / 2, self.direction)
        follows_soc = self.hold_soc is None and model.cell.varies_with_soc
        return super().effective_settings(model) | {
            "mu": switching_gain,
            "direction": switching_gain,
            "hold_soc": None if follows_soc else self.parameters(model, 0.5),
            "boundary_v": self.boundary_v or 0.0,
        }

    def parameters(self, model: Model, soc: Scalar) -> Parameters:
        return model.parameters(soc if self.hold_soc is None else self.hold_soc)

    def smoothed(self) -> Self:
        return replace(self, boundary_v=max(self.boundary_v or 0.0, SMOOTH_BOUNDARY_V))

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        rate = add(scale(error, self.gain), scale(switch(error, self.boundary_v), scale(self.mu / 2, self.direction)))
        return rate, memory
