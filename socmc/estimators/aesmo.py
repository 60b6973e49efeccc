"""The attractive-ellipsoid sliding-mode observer (paper E)."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from socmc.algebra import add, scale
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.errors import InputError, check_fraction, check_number
from socmc.estimators.base import check_per_state, gains, static
from socmc.estimators.design.linearised import Loop, as_gain, error_system, ocv_slopes, warn_if_unstable
from socmc.estimators.design.lmi import Problem, smallest_ellipsoid
from socmc.estimators.parts.observer import SMOOTH_BOUNDARY_V, Observer, switch

SWITCHING_SHARE = 0.1
"""The default switching term widens the certified ellipsoid by about this share."""


@gains
class Aesmo(Observer):
    """dx/dt = f(x, I) + L e + (mu / 2) P^-1 C' sign(e), with L and P from a linear matrix inequality."""

    PAPERS = {"E": {"hold_soc": 0.1}}

    gain: Any = None
    """L, for each state, per volt-second."""
    direction: Any = None
    """P^-1 C', for each state."""
    mu: Any = None
    """0 removes the switching term."""
    alpha: Any = static(None)
    """The certified decay rate of x' P x, per second. None searches for the one with the smallest ellipsoid."""
    slopes: Any = static(None)
    """The least and greatest OCV slope to design for; by default the cell's."""
    current_bound_a: float = static(0.05)
    voltage_bound_v: float = static(0.02)
    hold_soc: Any = static(None)
    """Use the R and C of this SOC throughout."""
    boundary_v: Any = static(None)
    """Within this error the sign becomes a straight line."""

    def design(self, model: Model) -> Self:
        problem, gain, direction, mu = self._problem(model), self.gain, self.direction, self.mu
        if gain is None or direction is None or mu is None:
            solution, c = smallest_ellipsoid(problem), error_system(model).c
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
        warn_if_unstable("gain", model, designed.gain)
        return designed

    def _problem(self, model: Model) -> Problem:
        low, _, high = ocv_slopes(model)
        slopes = (low, high) if self.slopes is None else self.slopes
        if not isinstance(slopes, tuple | list) or len(slopes) != 2:
            raise InputError(f"slopes must be a list of the least and the greatest OCV slope, not {slopes!r}.")
        low = check_number("slopes", slopes[0], above=0)
        p = model.parameters(0.5 if self.hold_soc is None else check_fraction("hold_soc", self.hold_soc))
        return Problem(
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
        problem, designed = self._problem(model), self.design(model)
        gain, p, alpha = smallest_ellipsoid(problem)
        if not np.allclose(designed.gain, as_gain(model, gain), rtol=1e-4, atol=1e-9):
            raise InputError("gain: only the designed gain has a certified ellipsoid; leave it unset.")
        switch = designed.mu / 2 * np.array(designed.direction[: len(p)]) * (1 - np.array([0, *problem.leak]))
        push = math.sqrt(switch @ p @ switch) / alpha
        return p / (push + math.sqrt(1 + push**2 * (1 - alpha * model.dt_s))) ** 2

    def parameters(self, model: Model, soc: Scalar) -> Parameters:
        return model.parameters(soc if self.hold_soc is None else self.hold_soc)

    def smoothed(self) -> Self:
        return replace(self, boundary_v=max(self.boundary_v or 0.0, SMOOTH_BOUNDARY_V))

    def loop(self, model: Model) -> Loop:
        return Loop(self.gain)

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Scalar) -> tuple[Vector, Vector]:
        return add(
            scale(error, self.gain), scale(switch(error, self.boundary_v), scale(self.mu / 2, self.direction))
        ), memory
