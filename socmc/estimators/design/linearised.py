"""An observer's error system, linearised: the plant that gains are designed for."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from socmc.array_types import Vector
from socmc.cell.curves import TableOcv
from socmc.cell.model import Model

FLATTEST_SLOPE_V = 0.05
"""Designs take a flatter OCV to have this slope, since no finite gain sees SOC through a plateau."""


class OcvSlopes(NamedTuple):
    """The least, the median and the greatest slope of the OCV, in volts per unit SOC."""

    low: float
    typical: float
    high: float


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
def slopes_on_grid(model: Model) -> dict[float, float]:
    """The OCV's slope by SOC, at every point of SOC and at each knot."""
    return {soc: float(model.ocv(soc)[1]) for soc in _soc_grid(model)}


@lru_cache(maxsize=8)
def ocv_slopes(model: Model) -> OcvSlopes:
    slope_at = slopes_on_grid(model)
    slopes = np.maximum([slope_at[soc] for soc in _soc_grid(model)], FLATTEST_SLOPE_V)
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
