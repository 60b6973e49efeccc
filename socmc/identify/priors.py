"""The freedom that a fit may use: a normal prior on each way in which its parameters can move.

The free numbers are `centre + basis @ u`, and each u has a mean of 0 and its own standard deviation. The deviations
were chosen on the development cells of docs/real-cells.md; cross-validation then scales two groups of them:
`soc`, how much resistances vary with SOC, and `ocv`, how far the OCV leaves the slow test.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from socmc.cell.curves import arrhenius_axis
from socmc.identify.circuit import EXCHANGE_C_RATE, SOC_PER_V, Circuit, Free
from socmc.identify.inputs import Inputs

_LEVEL, _TAU = 1.0, 1.5
"""Of a resistance's logarithm, and of a time constant's logit."""
_LEAST_PAIR, _GREATEST_PAIR = 0.2, 3.0
"""The prior centres a pair's resistance within these multiples of R0."""
_ACTIVATION, _CROSS = 1.5, 0.7
"""Of an Arrhenius slope, in thousands of kelvin, and of its change with SOC."""
_BEND = 0.15
"""Of a logarithm's departure from Arrhenius's line at the middle temperature."""
_WALK, _KNEE_SOC = 0.3, 0.02
"""A logarithm walks by this much while the SOC above the lowest knot, plus `_KNEE_SOC`, changes by a factor of e."""
_OWN_SHARE = 0.7
"""A pair's curve leaves R0's with this share of the freedom that R0's has."""
_TERM_LEVEL, _TERM_ACTIVATION = 0.6, 0.7
"""As `_LEVEL` and `_ACTIVATION`, for exchange currents and diffusion."""
_OCV_V, _OCV_WIDTH, _BRANCH_SHARE = 0.004, 0.18, 0.5
"""The OCV may gain smooth bumps of this height and width in SOC, and move this share of the way to either branch."""
_STRETCH, _STEEPEST_V = 0.02, 1.5
"""It may also move as if the capacity had changed by this share since the slow test, but not by its steep ends."""
_OCV_PER_K = 1e-4
"""Of the OCV's change with temperature, in volts per kelvin."""
_HYSTERESIS_RATE = 1.5
"""Of its logarithm."""
_LOST_CHARGE, _RECHARGE = 0.005, 0.2
"""The deviation of the share of charge that is lost, where a log regains this much SOC."""
_FOUND_SOC = 0.02
"""Of a starting SOC that comes from the voltage."""
_PARTLY_CHARGED = 0.95
"""A log that starts below this may start on either branch of the hysteresis."""


class Prior(NamedTuple):
    centre: np.ndarray
    basis: np.ndarray
    """[free number, direction]"""
    std: np.ndarray
    group: np.ndarray
    """Each direction's name: an optional term, `soc` or `ocv`, or else `circuit`."""
    first: np.ndarray
    """The u to start from."""

    def scaled(self, scales: Mapping[str, float]) -> np.ndarray:
        return self.std * np.array([scales.get(name, 1.0) for name in self.group])


class _Direction(NamedTuple):
    group: str
    std: float
    field: str
    place: Any
    """An index into that field of `Free`."""
    values: Any
    first: float = 0.0


def optional_terms(circuit: Circuit) -> tuple[str, ...]:
    """Named by kind, and by the number of the resistance that they act on."""
    kinetics = (f"kinetics {j}" for j in circuit.nonlinear)
    diffusion = (f"diffusion {j + 1}" for j in circuit.diffusing)
    return (*kinetics, *diffusion, "ocv_temperature", "efficiency")


def kind_of(term: str) -> str:
    return term.split()[0]


def prior_for(circuit: Circuit, start: Free, inputs: Inputs, terms: Collection[str], refine_ocv: bool) -> Prior:
    """Of the optional terms, only `terms` are in the model."""
    directions = [*_circuit_directions(circuit), *_log_directions(circuit, inputs)]
    directions += _ocv_directions(circuit, inputs) if refine_ocv else []
    directions += [direction for direction in _term_directions(circuit, inputs) if direction.group in terms]
    columns = []
    for direction in directions:
        moved = Free(*map(np.zeros_like, start))
        getattr(moved, direction.field)[direction.place] = direction.values
        columns.append(flat(moved))
    std, group, first = (np.array([getattr(d, key) for d in directions]) for key in ("std", "group", "first"))
    return Prior(flat(_centre(circuit, start, inputs, terms)), np.transpose(columns), std, group, first)


def flat(free: Free) -> np.ndarray:
    return np.concatenate([np.ravel(values) for values in free])


def _centre(circuit: Circuit, start: Free, inputs: Inputs, terms: Collection[str]) -> Free:
    level, centre = start.log_r.mean(axis=2, keepdims=True), circuit.blank()
    level[1:] = np.clip(level[1:], level[0] + np.log(_LEAST_PAIR), level[0] + np.log(_GREATEST_PAIR))
    colder = level[0, :, 0] - level[0, -1, 0]  # Butler and Volmer's voltage, R I_0, barely changes with temperature.
    for j in range(1 + circuit.pairs):
        if f"kinetics {j}" in terms:
            centre.log_exchange[j] = np.log(EXCHANGE_C_RATE * circuit.capacity_ah) - colder
        if f"diffusion {j}" in terms:
            centre.log_diffusion[j - 1] = np.log(SOC_PER_V)
    if "efficiency" in terms:
        centre.lost_charge[...] = inputs.equilibrium.lost_charge
    return centre._replace(log_r=level + centre.log_r, tau=start.tau.clip(-2, 2), log_hysteresis=start.log_hysteresis)


def _warmth(circuit: Circuit) -> np.ndarray:
    """The temperature knots along Arrhenius's axis, from the warmest."""
    axis = arrhenius_axis(np.array(circuit.temperature_c or [0.0]))
    return axis - axis[-1]


def _over_temperature(circuit: Circuit, level_std: float) -> Iterator[tuple[float, np.ndarray]]:
    """A level, an Arrhenius slope and a bend: their deviations, and their values at the knots."""
    warmth = _warmth(circuit)
    yield from [(level_std, np.ones_like(warmth)), (_ACTIVATION, warmth), (_BEND, np.array([0, 1, 0]))][: len(warmth)]


def _circuit_directions(circuit: Circuit) -> Iterator[_Direction]:
    soc, warmth = np.array(circuit.soc), _warmth(circuit)
    middle = np.searchsorted(soc, 0.5)
    for j in range(1 + circuit.pairs):
        # What moves R0 moves every pair with it. A pair's own curve has less freedom.
        place, own = (..., 1.0) if j == 0 else (j, _OWN_SHARE)
        for std, values in _over_temperature(circuit, _LEVEL):
            yield _Direction("circuit", std, "log_r", j, values[:, None])
        for k, width in enumerate(np.diff(np.log(soc - soc[0] + _KNEE_SOC)) if circuit.soc else ()):
            outward = np.arange(len(soc)) <= k if k < middle else np.arange(len(soc)) > k
            yield _Direction("soc", own * _WALK * np.sqrt(width), "log_r", place, outward)
        if circuit.soc and circuit.temperature_c:
            for shape in (2 * soc - 1, np.exp(-soc / 0.2), (2 * soc - 1) ** 2):
                yield _Direction("soc", own * _CROSS, "log_r", place, np.outer(warmth, shape))
    for j in range(circuit.pairs):
        yield from (_Direction("circuit", std, "tau", j, values) for std, values in _over_temperature(circuit, _TAU))
    if circuit.hysteresis_v:
        yield _Direction("circuit", min(circuit.hysteresis_reach, _LEVEL), "log_hysteresis", 0, 1.0)
        yield _Direction("circuit", _HYSTERESIS_RATE, "log_hysteresis", 1, 1.0)


def _log_directions(circuit: Circuit, inputs: Inputs) -> Iterator[_Direction]:
    for j, log in enumerate(inputs.fitted):
        if log.start.found:
            yield _Direction("circuit", _FOUND_SOC, "start_soc", j, 1.0)
        if circuit.hysteresis_v and log.start.soc < _PARTLY_CHARGED:
            yield _Direction("circuit", 1.0, "start_hysteresis", j, 1.0)


def _ocv_directions(circuit: Circuit, inputs: Inputs) -> Iterator[_Direction]:
    soc, equilibrium = np.array(circuit.ocv.soc), inputs.equilibrium
    movable = (soc < 1) | (not equilibrium.anchored)
    size = circuit.cells_in_series
    for middle in np.linspace(0, 1, 9):
        yield _Direction("ocv", size * _OCV_V, "ocv_v", ..., movable * np.exp(-(((soc - middle) / _OCV_WIDTH) ** 2)))
    slope = np.minimum(np.gradient(circuit.ocv.voltage_v, soc), size * _STEEPEST_V)
    yield _Direction("ocv", _STRETCH, "ocv_v", ..., (1 - soc) * slope)
    if equilibrium.half_gap:
        # At the ends the gap comes from the branches' slopes.
        half_gap = equilibrium.half_gap_at(soc.clip(0.1, 0.95))
        yield _Direction("circuit", _BRANCH_SHARE, "ocv_v", ..., movable * half_gap)


def _term_directions(circuit: Circuit, inputs: Inputs) -> Iterator[_Direction]:
    # Both start weak: at full strength, diffusion can throw the first fit over the OCV's knee.
    for std, values, weaker in [(_TERM_LEVEL, 1.0, 1.5), (_TERM_ACTIVATION, _warmth(circuit), 0.0)][: circuit.shape[0]]:
        yield from (_Direction(f"kinetics {j}", std, "log_exchange", j, values, weaker / 2) for j in circuit.nonlinear)
        yield from (
            _Direction(f"diffusion {j + 1}", std, "log_diffusion", j, values, -weaker) for j in circuit.diffusing
        )
    for knot in range(len(circuit.shift_soc)):
        yield _Direction("ocv_temperature", _OCV_PER_K * circuit.cells_in_series, "ocv_per_k", knot, 1.0)
    # In a log that only discharges on the whole, lost charge cannot be told from an error in the OCV or the capacity.
    if any(np.max(log.samples.soc - np.minimum.accumulate(log.samples.soc)) > _RECHARGE for log in inputs.fitted):
        yield _Direction("efficiency", _LOST_CHARGE, "lost_charge", ..., 1.0)
    elif inputs.equilibrium.lost_charge:
        yield _Direction("efficiency", _LOST_CHARGE / 10, "lost_charge", ..., 1.0)
