"""The cell being fitted: free numbers that stand for positive, ordered parameters, and the voltage that they give."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.cell.curves import Table, TableOcv, arrhenius_axis
from socmc.cell.model import Model, Parameters, surface_soc
from socmc.cell.spec import Cell, Hysteresis, RcPair
from socmc.identify.data import Samples
from socmc.identify.ocv_table import cells_in_series

_TAU_RATIO = 2.0
"""Each time constant is at least this many times the one before. Closer pairs only trade resistance."""
_SOC_REACH, _SHARE_REACH = math.log(3), math.log(2.5)
"""R0 stays within this factor of its value at mid SOC, and a pair's ratio to R0 within this factor of its mean. Else
the pairs trade resistance from knot to knot, and run to many ohms where no log has been, as near empty in the cold."""
EXCHANGE_C_RATE, SOC_PER_V, _TERM_REACH = 3.0, 1.0, math.log(30)
"""Exchange currents and diffusion stay within this factor of these values. Far beyond, a pair is a switch on the
current's sign, which can fit a log and is no model of the cell."""
_MOST_OCV_PER_K = 3e-4
"""Entropic coefficients are mostly below this. Left free, the shift takes up the slow polarisation of a cold cell."""
ABSENT = 14.0
"""An exchange current with this logarithm, or a diffusion with its negative, has no effect and is left out."""


class Free(NamedTuple):
    """Axes are named: resistance (R0, then the pairs), pair, temperature knot, SOC knot, OCV knot and log."""

    log_r: Any
    """[resistance, temperature, SOC]. Like most of the others, it passes through the circuit's bounds."""
    tau: Any
    """[pair, temperature]: the logit of its place, on a log scale, between the one before and the longest allowed."""
    log_exchange: Any
    """[resistance, temperature]"""
    log_diffusion: Any
    """[pair, temperature]"""
    ocv_v: Any
    """[OCV knot]: added to the slow test's curve."""
    ocv_per_k: Any
    """[knot of `Circuit.shift_soc`]: the OCV's change with temperature."""
    log_hysteresis: Any
    """A factor on its size, and its rate; empty without it."""
    lost_charge: Any
    """One less the charge efficiency."""
    start_soc: Any
    """[log]: added to its starting SOC."""
    start_hysteresis: Any
    """[log]: as a share of the size."""


@partial(jax.jit, static_argnums=1)
def _bounded(x: Any, reach: float) -> jax.Array:
    """x itself up to half of `reach`, and from there smoothly towards it."""
    inside = jnp.clip(x, -reach / 2, reach / 2)
    beyond = x - inside
    return inside + beyond / jnp.sqrt(1 + (2 * beyond / reach) ** 2)


def _bracket(knots: tuple[float, ...], x: Any) -> tuple[Any, Any]:
    """For each x, the segment that it lies in or beyond, and its place along that."""
    segment = (x[:, None] >= jnp.array(knots[1:-1])).sum(axis=1)
    low, high = jnp.array(knots)[segment], jnp.array(knots)[segment + 1]
    return segment, (x - low) / (high - low)


def _line(knots: tuple[float, ...], values: Any, x: Any, continued: bool = False) -> Any:
    """What `BrokenLine` gives, by look-ups, which suit long arrays and their derivatives."""
    segment, place = _bracket(knots, x)
    values = jnp.asarray(values)
    return values[segment] + (place if continued else place.clip(0, 1)) * jnp.diff(values)[segment]


def _states(model: Model, samples: Samples, p: Parameters, first_hysteresis_v: Any) -> tuple[Any, ...]:
    """The state at each sample, with SOC from the log and parameters for every sample. Each log starts relaxed."""

    def step(relaxing: Any, inputs: Any) -> Any:
        time_s, soc, current, at, first = inputs
        x = (soc, *(jnp.where(time_s == 0, start, v) for start, v in zip((*(0.0,) * model.pairs, first), relaxing)))
        return tuple(v + dv for v, dv in zip(x[1:], model.change(x, current, at)[1:])), x[1:]

    inputs = (samples.time_s, samples.soc, samples.current_a, p, first_hysteresis_v)
    inputs = jax.tree.map(lambda values: jnp.broadcast_to(values, samples.soc.shape), inputs)
    return (samples.soc, *lax.scan(step, (jnp.zeros(()),) * (model.size - 1), inputs)[1])


def predict(cell: Cell, samples: Samples) -> np.ndarray:
    """A finished cell's voltage over logs that are not thinned, each from rest."""

    def run(samples: Samples, temperature_c: jax.Array) -> jax.Array:
        model = Model(cell, dt_s, temperature_c)
        p = model.parameters(samples.soc)
        return model.voltage(_states(model, samples, p, 0.0), samples.current_a, p)

    dt_s = float(samples.held_s[0])
    samples = samples._replace(soc=samples.soc - (1 - cell.charge_efficiency) * samples.charged)
    return np.asarray(jax.jit(run)(samples, samples.assumed_temperature_c))


@dataclass(frozen=True)
class Circuit:
    """The structure to fit. An axis with no knots has one entry in the tables."""

    capacity_ah: float
    ocv: TableOcv
    pairs: int
    hysteresis_v: Table | None
    """Its size over SOC, before the fit scales it."""
    hysteresis_reach: float
    """The bound on that scale's logarithm."""
    soc: tuple[float, ...]
    temperature_c: tuple[float, ...]
    shift_soc: tuple[float, ...]
    """The knots of the OCV's change with temperature; none unless the fit is over temperature."""
    ocv_temperature_c: float
    tau_range_s: tuple[float, float]
    logs: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.temperature_c) or 1, len(self.soc) or 1

    @property
    def shift_range_c(self) -> tuple[float, float]:
        known = (*self.temperature_c, self.ocv_temperature_c)
        return min(known), max(known)

    @property
    def cells_in_series(self) -> float:
        return cells_in_series(self.ocv)

    @property
    def nonlinear(self) -> range:
        """The resistances that may depend on current, as charge transfer does: all but the slowest pair."""
        return range(max(self.pairs, 1))

    @property
    def diffusing(self) -> range:
        """The pairs that may move the surface SOC: the slowest two."""
        return range(max(self.pairs - 2, 0), self.pairs)

    def constant(self) -> "Circuit":
        return replace(self, soc=(), temperature_c=(), shift_soc=())

    def blank(self) -> Free:
        """Zeros, but with no diffusion and no exchange currents."""
        temperatures = self.shape[0]
        return Free(
            log_r=np.zeros((1 + self.pairs, *self.shape)),
            tau=np.zeros((self.pairs, temperatures)),
            log_exchange=np.full((1 + self.pairs, temperatures), ABSENT),
            log_diffusion=np.full((self.pairs, temperatures), -ABSENT),
            ocv_v=np.zeros(len(self.ocv.soc)),
            ocv_per_k=np.zeros(len(self.shift_soc)),
            log_hysteresis=np.zeros(2 if self.hysteresis_v else 0),
            lost_charge=np.zeros(()),
            start_soc=np.zeros(self.logs),
            start_hysteresis=np.zeros(self.logs),
        )

    def _tau_limits(self, j: int, before: Any) -> tuple[Any, float]:
        shortest, longest = map(math.log, self.tau_range_s)
        ratio = min(math.log(_TAU_RATIO), (longest - shortest) / (self.pairs + 1))
        return shortest if j == 0 else before + ratio, longest - ratio * (self.pairs - 1 - j)

    def log_r(self, free: Free) -> jax.Array:
        series, ratios = free.log_r[:1], free.log_r[1:] - free.log_r[:1]
        middle = series[:, :, int(np.argmin(abs(np.array(self.soc or [0]) - 0.5))), None]
        series = middle + _bounded(series - middle, _SOC_REACH)
        typical = ratios.mean(axis=(1, 2), keepdims=True)
        return jnp.concatenate([series, series + typical + _bounded(ratios - typical, _SHARE_REACH)])

    def log_terms(self, free: Free) -> tuple[jax.Array, jax.Array]:
        """Of the exchange currents, and of diffusion."""

        def about(centre: float, numbers: Any) -> jax.Array:
            bounded = math.log(centre) + _bounded(numbers - math.log(centre), _TERM_REACH)
            return jnp.where(abs(numbers) == ABSENT, numbers, bounded)

        return about(EXCHANGE_C_RATE * self.capacity_ah, free.log_exchange), about(SOC_PER_V, free.log_diffusion)

    def ocv_per_k(self, free: Free) -> jax.Array:
        return _bounded(free.ocv_per_k, _MOST_OCV_PER_K * self.cells_in_series)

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

    def log_hysteresis(self, numbers: Any) -> jax.Array:
        """The logarithms of the factor on its size, and of its rate."""
        size, rate = numbers
        return jnp.array([_bounded(size, self.hysteresis_reach), rate])

    def temperature_weights(self, temperature_c: Any) -> jax.Array:
        """[sample, knot]: how the logarithms at the knots combine, as in an `ArrheniusTable`."""
        if not self.temperature_c:
            return jnp.ones((1, 1))
        segment, place = _bracket(tuple(map(arrhenius_axis, self.temperature_c)), arrhenius_axis(temperature_c))
        below, above = (jax.nn.one_hot(knot, len(self.temperature_c)) for knot in (segment, segment + 1))
        return below + place[:, None] * (above - below)

    def resistances(self, log_r: Any, soc: Any, by_temperature: jax.Array) -> jax.Array:
        """[resistance, sample]"""
        if not self.soc:
            return jnp.exp(log_r[:, :, 0] @ by_temperature.T)
        segment, place = _bracket(self.soc, soc)

        def at(knot: jax.Array) -> jax.Array:
            weights = by_temperature[:, :, None] * jax.nn.one_hot(knot, len(self.soc))[:, None, :]
            return jnp.exp(log_r.reshape(len(log_r), -1) @ weights.reshape(len(soc), -1).T)

        below = at(segment)
        return below + place.clip(0, 1) * (at(segment + 1) - below)

    def voltage(self, free: Free, samples: Samples) -> jax.Array:
        """By the cell's own equations, with the parameters looked up for all samples at once."""
        soc = samples.soc + free.start_soc[samples.log] - free.lost_charge * samples.charged
        by_temperature = self.temperature_weights(samples.temperature_c)
        r0, *r = self.resistances(self.log_r(free), soc, by_temperature)

        def at_temperature(logarithms: Any) -> jax.Array:
            return jnp.exp(by_temperature @ logarithms)

        tau = map(at_temperature, self.log_tau(free))
        log_exchange, log_diffusion = self.log_terms(free)
        exchange = tuple(at_temperature(row) if j in self.nonlinear else None for j, row in enumerate(log_exchange))
        diffusion = tuple(at_temperature(row) if j in self.diffusing else 0.0 for j, row in enumerate(log_diffusion))
        size, rate = 0.0, 0.0
        if self.hysteresis_v:
            scale, rate = jnp.exp(self.log_hysteresis(free.log_hysteresis))
            size = scale * _line(self.hysteresis_v.soc, self.hysteresis_v.values[0], soc)
        leak = tuple(-jnp.expm1(-samples.held_s / seconds) for seconds in tau)
        p = Parameters(0.0, r0, tuple(r), leak, rate * samples.held_s, (size, 0.0), exchange)

        hysteresis = Hysteresis(1.0, 1.0) if self.hysteresis_v else None
        model = Model(Cell(self.capacity_ah, self.ocv, 1.0, (RcPair(1.0, 1.0),) * self.pairs, hysteresis), 1.0)
        x = _states(model, samples._replace(soc=soc), p, size * free.start_hysteresis[samples.log])
        surface = surface_soc(x, diffusion)
        ocv = _line(self.ocv.soc, np.array(self.ocv.voltage_v) + free.ocv_v, surface, continued=True)
        if self.shift_soc:
            warmer = jnp.clip(samples.temperature_c, *self.shift_range_c) - self.ocv_temperature_c
            ocv += warmer * _line(self.shift_soc, self.ocv_per_k(free), surface)
        return model.terminal(ocv, x, samples.current_a, p)
