"""The circuit that is fitted, and its voltage.

The optimiser moves `FreeParameters`, which may take any value. The circuit maps them to physical parameters that are
positive, ordered and bounded.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Array
from socmc.cell.curves import Table, TableOcv, arrhenius_axis
from socmc.cell.model import Model, Parameters, by_polarity, surface_soc
from socmc.cell.spec import Cell, Hysteresis, RcPair
from socmc.identify.inputs.samples import FitSamples
from socmc.identify.model.simulation import states_over
from socmc.identify.ocv.table import cells_in_series

_TAU_RATIO = 2.0
"""Each time constant is at least this many times the one before. Closer pairs only exchange resistance."""
_R0_LOG_BOUND = math.log(5)
"""R0 stays within this factor of its value at mid SOC."""
_PAIR_LOG_BOUND = math.log(4)
"""The ratio of a pair's resistance to R0 stays within this factor of its mean.

Without these two bounds the pairs exchange resistance from knot to knot. They then reach many ohms where the logs have
no data, for example near empty in the cold.
"""
_FALL_SHARE, _FALL_ROUNDING = 0.25, 0.05
"""Towards empty, a resistance falls by only this share of what its free parameters say. The corner is rounded.

Real resistances rise there. A fall mostly makes up for an error of the OCV, and is then wrong at any other current.
"""
TYPICAL_EXCHANGE_C_RATE = 3.0
TYPICAL_SOC_PER_V = 1.0
_TERM_LOG_BOUND = math.log(30)
"""The exchange currents and the diffusion stay within this factor of their typical values.

Far beyond that, a pair acts as a switch on the sign of the current. That can fit a log, but it is no model of the cell.
"""
_DIFFUSION_LOG_BOUND = math.log(5)
"""The diffusion stays below this many times its typical value.

Above that, the logs show only its product with the pair's resistance. A tiny change of them would then move both far.
"""
_MOST_OCV_PER_K = 3e-4
"""Entropic coefficients are mostly below this. Without a bound, the shift absorbs a cold cell's slow polarisation."""
ABSENT = 14.0
"""An exchange current with this logarithm has no effect, and is left out. So is a diffusion with its negative."""
CHARGE_KNOTS = (0.55, 0.86, 1.0)
"""A charge meets the resistances of the first of these SOCs, where neither end of a discharge has an effect.

If charges are fitted, the pairs' resistances may rise from each knot to the next. They may not fall, since the voltage
could then fall as the cell charges.
"""


class FreeParameters(NamedTuple):
    """The numbers that the fit moves. Most of them pass through the bounds of `FitCircuit` before they are used.

    The brackets name the axes. The resistances are R0 and then the pairs; temperature and SOC are the circuit's knots.
    """

    log_r: Array
    """[resistance, temperature, SOC]"""
    tau_logit: Array
    """[pair, temperature]: the logit of the time constant's position, on a log scale, in the range that it may have."""
    log_exchange: Array
    """[resistance, temperature]: the logarithm of the exchange current."""
    log_diffusion: Array
    """[pair, temperature]: the logarithm of the change of the surface SOC per volt across the pair."""
    log_charge_scale: Array
    """The logarithms of the factors on R0, on the pairs and on the diffusion, for a charging current."""
    log_charge_rise: Array
    """[segment of `CHARGE_KNOTS`]: the logarithm of the share by which the pairs' factor rises in it."""
    is_two_way: Array
    """It is 1 if the tables over SOC act on a charge too, and otherwise 0. The optimiser does not move it."""
    ocv_v: Array
    """[knot of the OCV]: this is added to the measured curve."""
    ocv_per_k: Array
    """[knot of `FitCircuit.shift_soc`]: the OCV's change with temperature."""
    log_hysteresis: Array
    """The logarithms of a factor on the hysteresis's size, and of its rate. It is empty if there is no hysteresis."""
    lost_charge: Array
    """One minus the charge efficiency."""
    start_soc: Array
    """[log]: this is added to the log's initial SOC."""
    start_hysteresis: Array
    """[log]: the initial hysteresis voltage, as a share of the hysteresis's size."""

    def flattened(self) -> np.ndarray:
        """Return all the numbers as one vector, which the fit calls `theta`."""
        return np.concatenate([np.ravel(values) for values in self])

    def zeros(self) -> "FreeParameters":
        """Return zeros in the same shapes."""
        return FreeParameters(*map(np.zeros_like, self))


@partial(jax.jit, static_argnums=1)
def _bounded(x: Array, bound: float) -> jax.Array:
    """Return x itself up to half of the bound. Beyond that, approach the bound smoothly."""
    inside = jnp.clip(x, -bound / 2, bound / 2)
    beyond = x - inside
    return inside + beyond / jnp.sqrt(1 + (2 * beyond / bound) ** 2)


def _slow_to_fall_towards_empty(log_r: Array, middle: int) -> jax.Array:
    """Shrink each fall from one knot to the next lower one, from the `middle` knot down. The last axis is SOC."""
    rises = -jnp.diff(log_r[..., : middle + 1])
    falls = _FALL_ROUNDING * (jax.nn.softplus(-rises / _FALL_ROUNDING) - math.log(2))
    taken_back = (1 - _FALL_SHARE) * jax.lax.cumsum(falls, axis=log_r.ndim - 1, reverse=True)
    return jnp.concatenate([log_r[..., :middle] + taken_back, log_r[..., middle:]], axis=-1)


def _locate(knots: tuple[float, ...], x: Array) -> tuple[jax.Array, jax.Array]:
    """Return the segment between two knots that is nearest to each x, and the fraction of that segment up to x."""
    segment = (x[:, None] >= jnp.array(knots[1:-1])).sum(axis=1)
    low, high = jnp.array(knots)[segment], jnp.array(knots)[segment + 1]
    return segment, (x - low) / (high - low)


def _interpolate(knots: tuple[float, ...], values: Array, x: Array, extrapolate: bool = False) -> jax.Array:
    """Interpolate as `BrokenLine` does, but by look-ups. Those are quicker for long arrays and their derivatives."""
    segment, fraction = _locate(knots, x)
    values = jnp.asarray(values)
    return values[segment] + (fraction if extrapolate else fraction.clip(0, 1)) * jnp.diff(values)[segment]


@dataclass(frozen=True)
class FitCircuit:
    """The structure of the circuit. If it has no knots over SOC or over temperature, that axis has a length of 1."""

    capacity_ah: float
    ocv: TableOcv
    pairs: int
    hysteresis_v: Table | None
    """The size of the hysteresis over SOC, before the fit scales it."""
    hysteresis_log_bound: float
    """The bound on the logarithm of that scale."""
    soc: tuple[float, ...]
    """The knots of the resistances over SOC."""
    temperature_c: tuple[float, ...]
    """The knots of the parameters over temperature."""
    shift_soc: tuple[float, ...]
    """The knots of the OCV's change with temperature. There are none unless the fit is over temperature."""
    ocv_temperature_c: float
    """The temperature at which the OCV was measured."""
    tau_range_s: tuple[float, float]
    logs: int
    """The number of logs, each of which has its own initial state."""
    hysteresis_law: str = "linear"

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one resistance's table: [temperature, SOC]."""
        return len(self.temperature_c) or 1, len(self.soc) or 1

    @property
    def shift_range_c(self) -> tuple[float, float]:
        """The range of temperature over which the OCV changes."""
        known_c = (*self.temperature_c, self.ocv_temperature_c)
        return min(known_c), max(known_c)

    @property
    def cells_in_series(self) -> float:
        return cells_in_series(self.ocv)

    @property
    def nonlinear_resistances(self) -> range:
        """The resistances that may depend on the current, as charge transfer does: all but the slowest pair's."""
        return range(max(self.pairs, 1))

    @property
    def diffusing_pairs(self) -> range:
        """The pairs that may move the surface SOC: the slowest two."""
        return range(max(self.pairs - 2, 0), self.pairs)

    @property
    def _middle_knot(self) -> int:
        return self.soc.index(CHARGE_KNOTS[0]) if self.soc else 0

    def without_knots(self) -> "FitCircuit":
        """Return the circuit whose parameters depend on neither SOC nor temperature."""
        return replace(self, soc=(), temperature_c=(), shift_soc=())

    def blank_parameters(self) -> FreeParameters:
        """Return free parameters that are all zero, except that the optional terms are absent."""
        temperatures = self.shape[0]
        return FreeParameters(
            log_r=np.zeros((1 + self.pairs, *self.shape)),
            tau_logit=np.zeros((self.pairs, temperatures)),
            log_exchange=np.full((1 + self.pairs, temperatures), ABSENT),
            log_diffusion=np.full((self.pairs, temperatures), -ABSENT),
            log_charge_scale=np.zeros(3),
            log_charge_rise=np.full(len(CHARGE_KNOTS) - 1, -ABSENT),
            is_two_way=np.zeros(()),
            ocv_v=np.zeros(len(self.ocv.soc)),
            ocv_per_k=np.zeros(len(self.shift_soc)),
            log_hysteresis=np.zeros(2 if self.hysteresis_v else 0),
            lost_charge=np.zeros(()),
            start_soc=np.zeros(self.logs),
            start_hysteresis=np.zeros(self.logs),
        )

    # From the free parameters to the physical ones, within their bounds.

    def log_r(self, free: FreeParameters) -> jax.Array:
        """Return the logarithms of the resistances, indexed [resistance, temperature, SOC]."""
        unbounded = _slow_to_fall_towards_empty(free.log_r, self._middle_knot)
        series = unbounded[:1]
        ratios = unbounded[1:] - series
        at_mid_soc = series[:, :, self._middle_knot, None]
        series = at_mid_soc + _bounded(series - at_mid_soc, _R0_LOG_BOUND)
        mean_ratios = ratios.mean(axis=(1, 2), keepdims=True)
        return jnp.concatenate([series, series + mean_ratios + _bounded(ratios - mean_ratios, _PAIR_LOG_BOUND)])

    def log_tau(self, free: FreeParameters) -> jax.Array:
        """Return the logarithms of the time constants, indexed [pair, temperature]."""
        rows: list[jax.Array] = []
        for pair, logit in enumerate(free.tau_logit):
            low, high = self._log_tau_limits(pair, rows[-1] if rows else None)
            rows.append(low + (high - low) * jax.nn.sigmoid(logit))
        return jnp.array(rows).reshape(free.tau_logit.shape)

    def tau_logits(self, log_tau: np.ndarray) -> np.ndarray:
        """This is the inverse of `log_tau`. A time constant that is not allowed becomes the nearest that is."""
        logits = np.zeros_like(log_tau)
        previous = None
        for pair, wanted in enumerate(log_tau):
            low, high = self._log_tau_limits(pair, previous)
            position = np.clip((wanted - low) / (high - low), 0.002, 0.998)
            logits[pair] = np.log(position / (1 - position))
            previous = low + (high - low) * position
        return logits

    def _log_tau_limits(self, pair: int, previous: Array | None) -> tuple[Array, float]:
        """A pair's time constant lies above that of the `previous` pair, and leaves room for the slower pairs."""
        shortest, longest = map(math.log, self.tau_range_s)
        spacing = min(math.log(_TAU_RATIO), (longest - shortest) / (self.pairs + 1))
        low = shortest if previous is None else previous + spacing
        return low, longest - spacing * (self.pairs - 1 - pair)

    def log_exchange(self, free: FreeParameters) -> jax.Array:
        return _bounded_term(free.log_exchange, TYPICAL_EXCHANGE_C_RATE * self.capacity_ah)

    def log_diffusion(self, free: FreeParameters) -> jax.Array:
        """Above its typical value, the diffusion has a bound of its own."""
        above = free.log_diffusion - math.log(TYPICAL_SOC_PER_V)
        limited = math.log(TYPICAL_SOC_PER_V) + _DIFFUSION_LOG_BOUND * jnp.tanh(above / _DIFFUSION_LOG_BOUND)
        return jnp.where(above > 0, limited, _bounded_term(free.log_diffusion, TYPICAL_SOC_PER_V))

    def charge_scales(self, free: FreeParameters) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Return the factors for a charge: on R0, on the pairs at each of `CHARGE_KNOTS`, and on the diffusion."""
        r0_scale, rc_scale, diffusion_scale = jnp.exp(free.log_charge_scale)
        rises = jnp.where(free.log_charge_rise == -ABSENT, 0.0, jnp.exp(free.log_charge_rise))
        return r0_scale, rc_scale * jnp.cumsum(jnp.r_[1.0, rises]), diffusion_scale

    def ocv_per_k(self, free: FreeParameters) -> jax.Array:
        return _bounded(free.ocv_per_k, _MOST_OCV_PER_K * self.cells_in_series)

    def log_hysteresis(self, unbounded: Array) -> jax.Array:
        """Return `FreeParameters.log_hysteresis` within its bounds."""
        size, rate = unbounded
        return jnp.array([_bounded(size, self.hysteresis_log_bound), rate])

    # From the parameters to the voltage.

    def voltage(self, free: FreeParameters, samples: FitSamples) -> jax.Array:
        """Return the voltage by the cell's own equations. The parameters are looked up for all samples at once."""
        soc = samples.soc + free.start_soc[samples.log_index] - free.lost_charge * samples.charged
        by_temperature = self._temperature_weights(samples.temperature_c)
        log_r = self.log_r(free)

        def at_temperature(logarithms: Array) -> jax.Array:
            return jnp.exp(by_temperature @ logarithms)

        r0_scale, rc_scales, diffusion_scale = self.charge_scales(free)
        rc_scale = _interpolate(CHARGE_KNOTS, rc_scales, soc)
        is_charging = (samples.current_a < 0) & (free.is_two_way == 0)

        def resistance(j: int, at_soc: Array, charge_scale: Array) -> jax.Array:
            tabled_ohm = self._resistance(log_r[j], jnp.where(is_charging, CHARGE_KNOTS[0], at_soc), by_temperature)
            return tabled_ohm * jnp.where(is_charging, charge_scale, 1.0)

        r = tuple(resistance(1 + pair, soc, rc_scale) for pair in range(self.pairs))
        tau_s = map(at_temperature, self.log_tau(free))
        log_exchange, log_diffusion = self.log_exchange(free), self.log_diffusion(free)
        exchange_a = tuple(
            at_temperature(row) if j in self.nonlinear_resistances else None for j, row in enumerate(log_exchange)
        )
        soc_per_v = tuple(
            at_temperature(row) if j in self.diffusing_pairs else 0.0 for j, row in enumerate(log_diffusion)
        )
        size_v: Array = 0.0
        rate: Array = 0.0
        if self.hysteresis_v:
            scale, rate = jnp.exp(self.log_hysteresis(free.log_hysteresis))
            size_v = scale * _interpolate(self.hysteresis_v.soc, self.hysteresis_v.values[0], soc)
        leak = tuple(-jnp.expm1(-samples.held_s / seconds) for seconds in tau_s)
        p = Parameters(0.0, 0.0, r, leak, rate * samples.held_s, (size_v, 0.0), exchange_a)

        model = self._equations()
        x = states_over(model, samples._replace(soc=soc), p, size_v * free.start_hysteresis[samples.log_index])
        soc_per_v = by_polarity(soc_per_v, model.states.rc_of(x), jnp.where(free.is_two_way == 0, diffusion_scale, 1.0))
        surface = surface_soc(model.states.soc_and_rc_of(x), soc_per_v)
        p = p._replace(r0_ohm=resistance(0, surface, r0_scale))
        ocv_v = _interpolate(self.ocv.soc, np.array(self.ocv.voltage_v) + free.ocv_v, surface, extrapolate=True)
        if self.shift_soc:
            warmer_k = jnp.clip(samples.temperature_c, *self.shift_range_c) - self.ocv_temperature_c
            ocv_v += warmer_k * _interpolate(self.shift_soc, self.ocv_per_k(free), surface)
        return model.terminal(ocv_v, x, samples.current_a, p)

    def _equations(self) -> Model:
        """Return a model with this circuit's states. Its own parameters are placeholders, which are never used."""
        hysteresis = Hysteresis(1.0, 1.0) if self.hysteresis_v else None
        pairs = (RcPair(1.0, 1.0),) * self.pairs
        return Model(Cell(self.capacity_ah, self.ocv, 1.0, pairs, hysteresis, hysteresis_law=self.hysteresis_law), 1.0)

    def _temperature_weights(self, temperature_c: Array) -> jax.Array:
        """Return the weight of each knot's logarithm, as an `ArrheniusTable` has it, indexed [sample, knot]."""
        if not self.temperature_c:
            return jnp.ones((1, 1))
        segment, fraction = _locate(tuple(map(arrhenius_axis, self.temperature_c)), arrhenius_axis(temperature_c))
        below, above = (jax.nn.one_hot(knot, len(self.temperature_c)) for knot in (segment, segment + 1))
        return below + fraction[:, None] * (above - below)

    def _resistance(self, log_r: jax.Array, soc: Array, by_temperature: jax.Array) -> jax.Array:
        """Return one resistance at every sample. `log_r` is indexed [temperature, SOC]."""
        if not self.soc:
            return jnp.exp(by_temperature @ log_r[:, 0])
        segment, fraction = _locate(self.soc, soc)

        def at(knot: jax.Array) -> jax.Array:
            return jnp.exp(sum(weight * row[knot] for weight, row in zip(by_temperature.T, log_r)))

        below = at(segment)
        return below + fraction.clip(0, 1) * (at(segment + 1) - below)


def _bounded_term(logarithms: Array, typical: float) -> jax.Array:
    """Keep the logarithms of an optional term near that of its typical value, unless they mark it as absent."""
    bounded = math.log(typical) + _bounded(logarithms - math.log(typical), _TERM_LOG_BOUND)
    return jnp.where(abs(logarithms) == ABSENT, logarithms, bounded)
