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
    """dx/dt = f(x, I) + L e + (mu / 2) P^-1 C' sign(e), with L and P from a linear matrix inequality."""

    PAPERS = {"E": {"hold_soc": 0.1}}

    gain: GainVector = per_state_gain("Correction of {} by the voltage error", soc_unit="1/(V s)", voltage_unit="1/s")
    """L."""
    direction: GainVector = per_state_gain("Share of the switching term for {}", soc_unit="V", voltage_unit="V²")
    """P^-1 C'."""
    mu: Scalar = scalar_gain("Size of the switching term", "1/(V s)")
    """0 removes the switching term."""
    alpha: float | None = design_setting(None)
    """The certified decay rate of x' P x, per second. None searches for the rate with the smallest ellipsoid."""
    slopes: Sequence[float] | None = design_setting(None)
    """The least and the greatest OCV slope to design for. By default they are the cell's."""
    current_bound_a: float = design_setting(0.05)
    voltage_bound_v: float = design_setting(0.02)
    hold_soc: float | None = static(None)
    """Use the R and C of this SOC at every SOC."""
    boundary_v: float | None = static(None)
    """The boundary layer: within this error, the sign becomes a straight line."""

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
        """E such that the error x of SOC and the RC voltages, before each correction, tends to x' E x <= 1 and stays.

        This is the inequality's P, widened to cover the switching term whichever way it points.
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
