"""The cell being fitted: free numbers that stand for positive, ordered parameters, and the voltage that they give."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.cell.curves import Table, TableOcv
from socmc.cell.model import Deviation, Model, Parameters
from socmc.cell.spec import Cell, Hysteresis, RcPair
from socmc.identify.data import Samples
from socmc.identify.ocv import rising

_TAU_RATIO = 1.5
"""Each time constant is at least this many times the one before."""


class Free(NamedTuple):
    """Tables are indexed [parameter, temperature, SOC]."""

    log_r: Any
    """R0, then each pair's R."""
    tau: Any
    """The logit of each time constant's place, on a log scale, between the one before and the longest allowed."""
    ocv_v: Any
    """Added at the OCV's knots."""
    log_hysteresis: Any
    """Its magnitude and rate; empty without it."""


def _voltage(model: Model, samples: Samples, p: Parameters) -> jax.Array:
    """The terminal voltage, with SOC from the log and parameters for every sample. Each log starts relaxed."""

    def step(relaxing: Any, inputs: Any) -> Any:
        time_s, soc, current, at = inputs
        x = (soc, *(jnp.where(time_s == 0, 0.0, v) for v in relaxing))
        return tuple(v + dv for v, dv in zip(x[1:], model.change(x, current, at)[1:])), x[1:]

    p = jax.tree.map(lambda values: jnp.broadcast_to(values, samples.soc.shape), p)
    start = (jnp.zeros(()),) * (model.size - 1)
    states = lax.scan(step, start, (samples.time_s, samples.soc, samples.current_a, p))[1]
    return model.voltage((samples.soc, *states), samples.current_a, p)


def predict(cell: Cell, samples: Samples) -> np.ndarray:
    """A finished cell's voltage over a log that is not thinned."""

    def run(samples: Samples, temperature_c: jax.Array) -> jax.Array:
        model = Model(cell, dt_s, temperature_c)
        return _voltage(model, samples, model.parameters(samples.soc))

    dt_s = float(samples.held_s[0])
    return np.asarray(jax.jit(run)(samples, samples.assumed_temperature_c))


def _rounded(values: Any) -> Any:
    return tuple(map(_rounded, values)) if np.ndim(values) else float(f"{values:.4g}")


class Circuit:
    """`cell` gives the OCV and the structure. An axis with no knots has one entry in the tables."""

    def __init__(
        self, cell: Cell, soc: tuple[float, ...], temperature_c: tuple[float, ...], tau_range_s: tuple[float, float]
    ) -> None:
        assert isinstance(cell.ocv, TableOcv)
        self.cell, self.ocv, self.soc, self.temperature_c = cell, cell.ocv, soc, temperature_c
        self.tau_range_s, self.shape = tau_range_s, (len(temperature_c) or 1, len(soc) or 1)

    def constant(self) -> "Circuit":
        return Circuit(self.cell, (), (), self.tau_range_s)

    def spread(self, free: Free) -> Free:
        """The tables that hold a constant circuit's values everywhere."""
        return free._replace(log_r=free.log_r + np.zeros(self.shape), tau=free.tau + np.zeros(self.shape))

    def _tau_limits(self, j: int, before: Any) -> tuple[Any, float]:
        low = math.log(self.tau_range_s[0]) if j == 0 else before + math.log(_TAU_RATIO)
        return low, math.log(self.tau_range_s[1] / _TAU_RATIO ** (len(self.cell.rc) - 1 - j))

    def log_tau(self, free: Free) -> jax.Array:
        rows: list[Any] = []
        for j, logit in enumerate(free.tau):
            low, high = self._tau_limits(j, rows[-1] if j else None)
            rows.append(low + (high - low) * jax.nn.sigmoid(logit))
        return jnp.array(rows).reshape(free.tau.shape)

    def tau_logits(self, log_tau: np.ndarray) -> np.ndarray:
        """The inverse of `log_tau`, for the nearest values that are allowed."""
        logits, before = np.zeros_like(log_tau), None
        for j, wanted in enumerate(log_tau):
            low, high = self._tau_limits(j, before)
            place = np.clip((wanted - low) / (high - low), 0.002, 0.998)
            logits[j], before = np.log(place / (1 - place)), low + (high - low) * place
        return logits

    def at(self, table: Any, soc: Any, temperature_c: Any) -> Any:
        """A table's value at each sample, linear between its knots as in a `Table`."""
        if self.shape == (1, 1):
            return table[0, 0]
        places = [
            jnp.interp(x, jnp.array(knots), jnp.arange(len(knots), dtype=float)) if knots else jnp.zeros_like(soc)
            for x, knots in ((temperature_c, self.temperature_c), (soc, self.soc))
        ]
        return jax.scipy.ndimage.map_coordinates(table, places, order=1, mode="nearest")

    def voltage(self, free: Free, samples: Samples) -> jax.Array:
        r, where = jnp.exp(free.log_r), (samples.soc, samples.temperature_c)
        c = [self.at(table, *where) for table in jnp.exp(self.log_tau(free)) / r[1:]]
        r0, *rc = (self.at(table, *where) for table in r)
        magnitude, rate = jnp.exp(free.log_hysteresis) if self.cell.hysteresis else (1.0, 0.0)
        leak = tuple(-jnp.expm1(-samples.held_s / (rj * cj)) for rj, cj in zip(rc, c))
        unit = replace(self.cell, hysteresis=self.cell.hysteresis and Hysteresis(1.0, 1.0))
        model = Model(unit, 1.0, deviation=Deviation(hysteresis=magnitude))
        voltage = _voltage(model, samples, Parameters(0.0, r0, tuple(rc), leak, rate * samples.held_s))
        return voltage + jnp.interp(samples.soc, jnp.array(self.ocv.soc), free.ocv_v)

    def to_cell(self, free: Free) -> Cell:
        def parameter(values: np.ndarray) -> Any:
            return _rounded(values[0, 0]) if values.size == 1 else Table(_rounded(values), self.soc, self.temperature_c)

        r, tau = np.exp(free.log_r), np.exp(self.log_tau(free))
        return replace(
            self.cell,
            ocv=rising(np.array(self.ocv.soc), np.array(self.ocv.voltage_v) + np.asarray(free.ocv_v)),
            r0_ohm=parameter(r[0]),
            rc=tuple(RcPair(parameter(rj), parameter(tj / rj)) for rj, tj in zip(r[1:], tau)),
            hysteresis=self.cell.hysteresis and Hysteresis(*_rounded(np.exp(free.log_hysteresis))),
        )
