"""An observer's error system, linearised: the plant that gains are designed for, and the stability of the loop."""

import warnings
from typing import NamedTuple

import numpy as np

from socmc.algebra import Vector
from socmc.cell.curves import TableOcv
from socmc.cell.model import Model
from socmc.errors import SocmcWarning

FLATTEST_SLOPE_V = 0.05
"""Designs take a flatter OCV to have this slope, since no finite gain sees SOC through a plateau."""


class Slopes(NamedTuple):
    """Of the OCV, in volts per unit SOC."""

    low: float
    typical: float
    high: float


class ErrorSystem(NamedTuple):
    """x' = F x and e = C x, for SOC and the RC voltages. Hysteresis is left to decay by itself."""

    f: np.ndarray
    c: np.ndarray
    dt_s: float

    def with_drift(self) -> "ErrorSystem":
        """The system with a constant rate of SOC drift as its second state: what integral action estimates."""
        f = np.diag(np.insert(np.diag(self.f), 1, 1.0))
        f[0, 1] = self.dt_s
        return ErrorSystem(f, np.insert(self.c, 1, 0.0), self.dt_s)


def _soc_grid(model: Model) -> list[float]:
    knots = model.cell.ocv.soc if isinstance(model.cell.ocv, TableOcv) else ()
    return [*np.linspace(0, 1, 101).tolist(), *knots]


def ocv_slopes(model: Model) -> Slopes:
    slopes = np.maximum([float(model.ocv(soc)[1]) for soc in _soc_grid(model)], FLATTEST_SLOPE_V)
    return Slopes(*np.quantile(slopes, [0, 0.5, 1]).tolist())


def error_system(model: Model, soc: float = 0.5) -> ErrorSystem:
    """With R and C at this SOC, and the OCV's typical slope."""
    f = np.diag([1.0, *(1 - float(leak) for leak in model.parameters(soc).leak)])
    return ErrorSystem(f, np.array([ocv_slopes(model).typical] + [-1.0] * model.pairs), model.dt_s)


def as_gain(model: Model, designed: np.ndarray) -> Vector:
    """A vector designed for the error system, as plain floats laid out as the model's state."""
    return (*designed.tolist(), *(0.0,) * (model.size - len(designed)))


def spectral_radius(model: Model, soc: float, gain: Vector, ki: float = 0, kd: float = 0, leak: float = 1) -> float:
    """The factor by which the slowest error grows in one step of a 1 C discharge at this SOC.

    The feedback is `gain` e, plus on SOC an integral and a derivative whose filter moves by `leak` each step.
    """
    n, dt = model.size, model.dt_s
    f = np.eye(n + 2)
    f[:n, :n] = model.transition(model.cell.capacity_ah, model.parameters(soc))
    c = np.array([*model.voltage_gradient(model.at_rest(soc)), 0, 0], dtype=float)
    drift, filtered = np.eye(n + 2)[n:]
    correction = -dt * np.outer([*gain, ki, 0], c)
    correction[-1] = leak * (-c - filtered)
    correction[0] += dt * (drift + correction[n]) + kd * correction[-1]
    return float(np.abs(np.linalg.eigvals(f @ (np.eye(n + 2) + correction))).max())


def warn_if_unstable(key: str, model: Model, gain: Vector, ki: float = 0, kd: float = 0, leak: float = 1) -> None:
    """Warn if the discrete loop is unstable at any SOC."""
    radius, soc = max((spectral_radius(model, soc, gain, ki, kd, leak), soc) for soc in _soc_grid(model))
    if radius > 1 + 1e-7:
        warnings.warn(
            f"{key}: the observer is unstable at dt_s={model.dt_s:g}. At SOC {soc:.2f}, where the OCV slope is "
            f"{float(model.ocv(soc)[1]):.3g} V, errors grow by {100 * (radius - 1):.3g}% a step. "
            "Lower the gains or dt_s, check their signs, or leave them unset to have them designed.",
            SocmcWarning,
            stacklevel=3,
        )
