"""An observer's error system, linearised: the plant that gains are designed for, and the stability of the loop."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from socmc.array_types import Vector
from socmc.cell.curves import TableOcv
from socmc.cell.model import Model
from socmc.support.caveat import Caveat, CaveatWarning, Code

FLATTEST_SLOPE_V = 0.05
"""Designs take a flatter OCV to have this slope, since no finite gain sees SOC through a plateau."""


class OcvSlopes(NamedTuple):
    """The least, the median and the greatest slope of the OCV, in volts per unit SOC."""

    low: float
    typical: float
    high: float


class LinearFeedback(NamedTuple):
    """A linear feedback of the voltage error e.

    Each state gets `gain` e. SOC also gets `ki` times the integral of e, and `kd` times the derivative of e after a
    low-pass filter. In each step, that filter moves towards e by the share `leak`.
    """

    gain: Vector
    ki: float = 0.0
    kd: float = 0.0
    leak: float = 1.0


class ErrorSystem(NamedTuple):
    """x' = F x and e = C x, for SOC and the RC voltages. Other states get no correction, and decay by themselves."""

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


@lru_cache(maxsize=8)
def ocv_slopes(model: Model) -> OcvSlopes:
    slopes = np.maximum([float(model.ocv(soc)[1]) for soc in _soc_grid(model)], FLATTEST_SLOPE_V)
    return OcvSlopes(*np.quantile(slopes, [0, 0.5, 1]).tolist())


def error_system(model: Model, soc: float = 0.5, slope_v: float | None = None) -> ErrorSystem:
    """The error system with R and C at this SOC. Without `slope_v`, the OCV has its typical slope."""
    f = np.diag([1.0, *(1 - float(leak) for leak in model.parameters(soc).leak)])
    c = model.gradient_at_slope(ocv_slopes(model).typical if slope_v is None else slope_v)
    return ErrorSystem(f, np.array(model.states.soc_and_rc_of(c), dtype=float), model.dt_s)


def as_gain(model: Model, designed: np.ndarray) -> Vector:
    """A vector designed for the error system, as plain floats laid out as the model's state."""
    soc, *rc = designed.tolist()
    return model.states.vector(soc=soc, rc=tuple(rc))


@lru_cache(maxsize=8)
def _open_loops(model: Model, socs: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """F and C at each SOC in a 1 C discharge, with two more states for an integral and a derivative's filter."""
    n = model.size
    f = np.tile(np.eye(n + 2), (len(socs), 1, 1))
    f[:, :n, :n] = [model.steady_transition(model.cell.capacity_ah, model.parameters(soc)) for soc in socs]
    return f, np.array([[*model.voltage_gradient(model.at_rest(soc)), 0, 0] for soc in socs], dtype=float)


def error_eigenvalues(
    model: Model, socs: Sequence[float], gain: Vector, ki: float = 0, kd: float = 0, leak: float = 1
) -> np.ndarray:
    """The eigenvalues of one step of the error, with a row for each SOC. The gains are as in `LinearFeedback`."""
    n, dt = model.size, model.dt_s
    f, c = _open_loops(model, tuple(socs))
    drift, filtered = np.eye(n + 2)[n:]
    correction = -dt * np.array([*gain, ki, 0])[:, None] * c[:, None, :]
    correction[:, -1] = leak * (-c - filtered)
    correction[:, 0] += dt * (drift + correction[:, n]) + kd * correction[:, -1]
    used = list(range(n))
    if ki:
        used.append(n)
    if kd:
        used.append(n + 1)
    return np.linalg.eigvals((f @ (np.eye(n + 2) + correction))[:, used][:, :, used])


def warn_if_unstable(key: str, model: Model, gain: Vector, ki: float = 0, kd: float = 0, leak: float = 1) -> None:
    """Warn if the discrete loop is unstable at any SOC."""
    socs = _soc_grid(model)
    radii = abs(error_eigenvalues(model, socs, gain, ki, kd, leak)).max(axis=1)
    radius, soc = max(zip(radii, socs))
    if radius > 1 + 1e-7:
        text = (
            f"{key}: the observer is unstable at dt_s={model.dt_s:g}. At SOC {soc:.2f}, where the OCV slope is "
            f"{float(model.ocv(soc)[1]):.3g} V, errors grow by {100 * (radius - 1):.3g}% a step. "
            "Lower the gains or dt_s, check their signs, or leave them unset to have them designed."
        )
        warnings.warn(CaveatWarning(Caveat(Code.UNSTABLE_GAINS, key, text)), stacklevel=3)
