"""The prior: the directions in which the fit may move the free parameters, and how far in each.

The flattened free parameters are `theta = centre + basis @ u`. Each u is normally distributed, with a mean of 0 and its
own standard deviation. The deviations here were chosen on the development cells of docs/evidence/real-cells.md.
The choice of the model scales two groups of them. `soc` is how much the resistances vary with SOC, and `ocv` is how
far the OCV may depart from the slow test.
"""

from collections.abc import Collection, Iterator, Mapping
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import arrhenius_axis
from socmc.identify.inputs.excitation import features_of_load, shows_r0_in_charge
from socmc.identify.inputs.reader import FitInputs
from socmc.identify.model.circuit import (
    CHARGE_KNOTS,
    TYPICAL_EXCHANGE_C_RATE,
    TYPICAL_SOC_PER_V,
    FitCircuit,
    FreeParameters,
)

_LEVEL_STD = 1.0
"""This is for the logarithm of a resistance."""
_TAU_LOGIT_STD = 1.5
_LEAST_PAIR, _GREATEST_PAIR = 0.2, 3.0
"""The prior centres a pair's resistance within these multiples of R0."""
_ACTIVATION_STD = 1.5
"""This is for the slope of an Arrhenius line, in thousands of kelvin."""
_ACTIVATION_OVER_SOC_STD = 0.3
"""This is for the change of that slope with SOC."""
_BEND_STD = 0.15
"""This is for the departure of a logarithm from its Arrhenius line, at the middle temperature."""
_WALK_STD, _KNEE_SOC = 0.3, 0.02
"""A resistance's logarithm is a random walk over log(SOC - lowest knot + `_KNEE_SOC`), with this deviation per unit."""
_PAIR_FREEDOM = 0.7
"""A pair's curve over SOC may depart from R0's curve with this share of the freedom that R0's curve has."""
_EXCHANGE_STD, _DIFFUSION_STD = 0.6, 1.2
"""These are for the logarithms of an exchange current and of a diffusion."""
_TERM_ACTIVATION_STD = 1.2
"""This is like `_ACTIVATION_STD`, but for those two."""
_CHARGE_RESISTANCE_STD, _CHARGE_DIFFUSION_STD = 0.3, 1.0
"""These are for the logarithms of the factors on the resistances and on the diffusion, for a charging current."""
_PLATEAU_SOC = (0.4, 0.9)
"""No OCV has a knee in this range."""
_FLAT_SLOPE_V, _NEAR_KNEE_SOC = 0.3, 0.15
"""An OCV as flat as this, like that of LFP, shows diffusion only in logs that go below this SOC, to its knee.

Other logs would leave the diffusion at a guess, which puts the knee of a harder load in the wrong place.
"""
_MOST_STEEPENING = 3.0
"""Diffusion acts on a charge in full if the OCV at full is at most this many times as steep as it is below.

A discharge shows its diffusion mostly by reaching the knee at empty early. LFP has a knee at full too, and a charge
does not reach that as early. So the diffusion of a charge is reduced in proportion to the steepness there.
"""
_TYPICAL_CHARGE_RISE, _CHARGE_RISE_STD = 0.2, 1.5
"""The pairs' factor rises by about this share in each segment towards full. The deviation is of its logarithm."""
_TERM_WEAKENING = 1.5
"""The fit starts with the diffusion's logarithm this far below its centre, and an exchange current's half as far above.

At full strength, diffusion can push the first fit over the knee of the OCV.
"""
_OCV_BUMP_STD_V, _OCV_BUMP_WIDTH = 0.004, 0.18
"""The OCV may gain smooth bumps with this height, and with this width in SOC."""
_OCV_BRANCH_STD = 0.5
"""The OCV may move this share of the way to either branch of the slow test."""
_OCV_STRETCH_STD, _STEEPEST_V = 0.02, 1.5
"""The OCV may move as if the capacity had changed by this share since the slow test. Its slope is limited for that."""
_OCV_KNEE_STD = 2.0
"""Below the lowest rest point, the OCV may bend down by this many times its extrapolated fall.

The resistances would otherwise stand in for that knee, and overdo it under a larger current.
"""
_OCV_PER_K_STD = 1e-4
"""This is for the OCV's change with temperature, in volts per kelvin."""
_HYSTERESIS_RATE_STD = 1.5
"""This is for the logarithm of the rate."""
_LOST_CHARGE_STD, _RECHARGE_SOC = 0.005, 0.2
"""This is for the share of the charge that is lost, if a log regains this much SOC."""
_INITIAL_SOC_STD = 0.02
"""This is for an initial SOC that was found from the voltage."""
_PARTLY_CHARGED_SOC = 0.95
"""A log that starts below this SOC may start on either branch of the hysteresis."""


class Prior(NamedTuple):
    centre: np.ndarray
    basis: np.ndarray
    """It is indexed [free parameter, direction]."""
    std: np.ndarray
    group: np.ndarray
    """The group of each direction: the name of an optional term, `soc`, `ocv`, or else `circuit`."""
    initial_u: np.ndarray
    """The u from which the fit starts."""

    def theta(self, u: np.ndarray) -> np.ndarray:
        """Return the flattened free parameters at u."""
        return self.centre + self.basis @ u

    def scaled_std(self, scales: Mapping[str, float]) -> np.ndarray:
        """Return the deviations, with those of some groups multiplied by these scales."""
        return self.std * np.array([scales.get(name, 1.0) for name in self.group])


class _PriorDirection(NamedTuple):
    """One unit of u adds `values` to `FreeParameters.<field>[place]`."""

    group: str
    std: float
    field: str
    place: int | EllipsisType
    values: np.ndarray | float
    initial_u: float = 0.0


def optional_terms(circuit: FitCircuit) -> tuple[str, ...]:
    """Return the names of the terms that the fit may leave out. A number names the resistance that a term acts on."""
    kinetics = (f"kinetics {j}" for j in circuit.nonlinear_resistances)
    diffusion = (f"diffusion {j + 1}" for j in circuit.diffusing_pairs)
    return (*kinetics, *diffusion, "ocv_temperature", "efficiency", "charging")


def kind_of(term: str) -> str:
    """Return the term's name without its number."""
    return term.split()[0]


def prior_for(
    circuit: FitCircuit, start: FreeParameters, inputs: FitInputs, terms: Collection[str], refine_ocv: bool
) -> Prior:
    """Return the prior around `start`. Of the optional terms, only `terms` are in the model."""
    directions = [*_circuit_directions(circuit), *_initial_state_directions(circuit, inputs)]
    if refine_ocv:
        directions += _ocv_directions(circuit, inputs)
    directions += [direction for direction in _term_directions(circuit, inputs) if direction.group in terms]
    terms = {direction.group for direction in directions}  # The logs may have nothing to say of a term.
    columns = []
    for direction in directions:
        change = start.zeros()
        getattr(change, direction.field)[direction.place] = direction.values
        columns.append(change.flattened())
    return Prior(
        centre=_centre(circuit, start, inputs, terms).flattened(),
        basis=np.transpose(columns),
        std=np.array([direction.std for direction in directions]),
        group=np.array([direction.group for direction in directions]),
        initial_u=np.array([direction.initial_u for direction in directions]),
    )


def _centre(circuit: FitCircuit, start: FreeParameters, inputs: FitInputs, terms: Collection[str]) -> FreeParameters:
    """The centre has the resistances of `start` averaged over SOC, and typical values for the optional terms."""
    centre = circuit.blank_parameters()
    level = start.log_r.mean(axis=2, keepdims=True)
    level[1:] = np.clip(level[1:], level[0] + np.log(_LEAST_PAIR), level[0] + np.log(_GREATEST_PAIR))
    # The Butler-Volmer voltage R I_0 hardly changes with temperature, so I_0 falls in the cold as R0 rises.
    rise_of_r0 = level[0, :, 0] - level[0, -1, 0]
    for j in range(1 + circuit.pairs):
        if f"kinetics {j}" in terms:
            centre.log_exchange[j] = np.log(TYPICAL_EXCHANGE_C_RATE * circuit.capacity_ah) - rise_of_r0
        if f"diffusion {j}" in terms:
            centre.log_diffusion[j - 1] = np.log(TYPICAL_SOC_PER_V)
    if "efficiency" in terms:
        centre.lost_charge[...] = inputs.ocv.lost_charge
    centre.log_charge_scale[-1] = np.log(min(_MOST_STEEPENING / _steepening_at_full(circuit), 1.0))
    if "charging" in terms:
        centre.log_charge_rise[...] = np.log(_TYPICAL_CHARGE_RISE)
    centre.log_hysteresis[...] = start.log_hysteresis
    if circuit.hysteresis_v and inputs.ocv.half_gap:  # A discharge alone hardly shows the size.
        centre.log_hysteresis[0] = 0.0
    return centre._replace(
        log_r=level + centre.log_r,
        tau_logit=start.tau_logit.clip(-2, 2),
        is_two_way=start.is_two_way,
    )


def _steepening_at_full(circuit: FitCircuit) -> float:
    """Return the OCV's slope over its last point of SOC, divided by its mean slope below that."""
    below, at_full = _slope_between(circuit, *_PLATEAU_SOC), _slope_between(circuit, 0.99, 1.0)
    return at_full / below if at_full > below > 0 else 1.0


def _slope_between(circuit: FitCircuit, low_soc: float, high_soc: float) -> float:
    low_v, high_v = np.interp([low_soc, high_soc], circuit.ocv.soc, circuit.ocv.voltage_v)
    return float(high_v - low_v) / (high_soc - low_soc)


def _arrhenius_knots(circuit: FitCircuit) -> np.ndarray:
    """Return the temperature knots on the Arrhenius axis, measured from the warmest."""
    axis = arrhenius_axis(np.array(circuit.temperature_c or [0.0]))
    return axis - axis[-1]


def _over_temperature(circuit: FitCircuit, level_std: float) -> list[tuple[float, np.ndarray]]:
    """Return the deviation, and the values at the temperature knots, of a level, an Arrhenius slope and a bend.

    There are only as many of the three as there are knots.
    """
    knots = _arrhenius_knots(circuit)
    return [(level_std, np.ones_like(knots)), (_ACTIVATION_STD, knots), (_BEND_STD, np.array([0, 1, 0]))][: len(knots)]


def _circuit_directions(circuit: FitCircuit) -> Iterator[_PriorDirection]:
    for resistance in range(1 + circuit.pairs):
        for std, values in _over_temperature(circuit, _LEVEL_STD):
            yield _PriorDirection("circuit", std, "log_r", resistance, values[:, None])
        if circuit.soc:
            yield from _directions_over_soc(circuit, resistance)
    for pair in range(circuit.pairs):
        for std, values in _over_temperature(circuit, _TAU_LOGIT_STD):
            yield _PriorDirection("circuit", std, "tau_logit", pair, values)
    if circuit.hysteresis_v:
        yield _PriorDirection("circuit", min(circuit.hysteresis_log_bound, _LEVEL_STD), "log_hysteresis", 0, 1.0)
        yield _PriorDirection("circuit", _HYSTERESIS_RATE_STD, "log_hysteresis", 1, 1.0)


def _directions_over_soc(circuit: FitCircuit, resistance: int) -> Iterator[_PriorDirection]:
    """The directions of R0 move every pair with it. The directions of a pair move only that pair, and less far."""
    place = ... if resistance == 0 else resistance
    freedom = 1.0 if resistance == 0 else _PAIR_FREEDOM
    soc = np.array(circuit.soc)
    knots = np.arange(len(soc))
    middle = np.searchsorted(soc, 0.5)
    for segment, width in enumerate(np.diff(np.log(soc - soc[0] + _KNEE_SOC))):
        away_from_middle = knots <= segment if segment < middle else knots > segment
        yield _PriorDirection("soc", freedom * _WALK_STD * np.sqrt(width), "log_r", place, away_from_middle)
    if circuit.temperature_c:
        for shape in (2 * soc - 1, np.exp(-soc / 0.2), (2 * soc - 1) ** 2):
            values = np.outer(_arrhenius_knots(circuit), shape)
            yield _PriorDirection("soc", freedom * _ACTIVATION_OVER_SOC_STD, "log_r", place, values)


def _initial_state_directions(circuit: FitCircuit, inputs: FitInputs) -> Iterator[_PriorDirection]:
    for index, log in enumerate(inputs.fitted):
        if log.start.is_from_voltage:
            yield _PriorDirection("circuit", _INITIAL_SOC_STD, "start_soc", index, 1.0)
        if circuit.hysteresis_v and log.start.soc < _PARTLY_CHARGED_SOC:
            yield _PriorDirection("circuit", 1.0, "start_hysteresis", index, 1.0)


def _ocv_directions(circuit: FitCircuit, inputs: FitInputs) -> Iterator[_PriorDirection]:
    soc, cells = np.array(circuit.ocv.soc), circuit.cells_in_series
    movable = np.ones(len(soc))
    if inputs.ocv.ends_at_rested_voltage:
        movable[soc >= 1] = 0.0
    for middle in np.linspace(0, 1, 9):
        bump = np.exp(-(((soc - middle) / _OCV_BUMP_WIDTH) ** 2))
        yield _PriorDirection("ocv", cells * _OCV_BUMP_STD_V, "ocv_v", ..., movable * bump)
    slope_v = np.minimum(np.gradient(circuit.ocv.voltage_v, soc), cells * _STEEPEST_V)
    yield _PriorDirection("ocv", _OCV_STRETCH_STD, "ocv_v", ..., (1 - soc) * slope_v)
    if (below := np.maximum(inputs.ocv.lowest_soc - soc, 0.0)).any():
        extrapolated_v = np.ptp(np.interp([soc[0], inputs.ocv.lowest_soc], soc, circuit.ocv.voltage_v))
        yield _PriorDirection("circuit", _OCV_KNEE_STD * extrapolated_v, "ocv_v", ..., (below / below[0]) ** 2)
    if inputs.ocv.half_gap:
        # At the two ends the gap comes from the slopes of the branches, so it is not used there.
        half_gap_v = inputs.ocv.half_gap_at(soc.clip(0.1, 0.95))
        yield _PriorDirection("circuit", _OCV_BRANCH_STD, "ocv_v", ..., movable * half_gap_v)


def _term_directions(circuit: FitCircuit, inputs: FitInputs) -> Iterator[_PriorDirection]:
    yield from _kinetics_and_diffusion(circuit, _can_show_diffusion(circuit, inputs))
    # Regenerative pulses are too short to show what a charge meets.
    if any(features_of_load(log.samples).charges for log in inputs.fitted):
        yield from _charge_directions(inputs)
    for knot in range(len(circuit.shift_soc)):
        yield _PriorDirection("ocv_temperature", _OCV_PER_K_STD * circuit.cells_in_series, "ocv_per_k", knot, 1.0)
    # Without a recharge in the logs, lost charge cannot be distinguished from an error in the OCV or the capacity.
    if max(_regained_soc(log.samples.soc) for log in inputs.fitted) > _RECHARGE_SOC:
        yield _PriorDirection("efficiency", _LOST_CHARGE_STD, "lost_charge", ..., 1.0)
    elif inputs.ocv.lost_charge:
        yield _PriorDirection("efficiency", _LOST_CHARGE_STD / 10, "lost_charge", ..., 1.0)


def _charge_directions(inputs: FitInputs) -> Iterator[_PriorDirection]:
    """Only a step of the current tells R0 from the pairs. Without one, they share one factor."""
    r0, pairs, diffusion = np.eye(3)
    has_step = any(shows_r0_in_charge(log.samples) for log in inputs.fitted)
    for resistances in (r0, pairs) if has_step else (r0 + pairs,):
        yield _PriorDirection("charging", _CHARGE_RESISTANCE_STD, "log_charge_scale", ..., resistances)
    yield _PriorDirection("charging", _CHARGE_DIFFUSION_STD, "log_charge_scale", ..., diffusion)
    for segment in range(len(CHARGE_KNOTS) - 1):
        yield _PriorDirection("charging", _CHARGE_RISE_STD, "log_charge_rise", segment, 1.0)


def _regained_soc(soc: np.ndarray) -> float:
    """Return the most SOC that a log first loses and then gains again."""
    highest_before, highest_after = np.maximum.accumulate(soc), np.maximum.accumulate(soc[::-1])[::-1]
    return float(np.max(np.minimum(highest_before, highest_after) - soc))


def _can_show_diffusion(circuit: FitCircuit, inputs: FitInputs) -> bool:
    is_flat = _slope_between(circuit, *_PLATEAU_SOC) < _FLAT_SLOPE_V * circuit.cells_in_series
    return not is_flat or min(log.samples.soc.min() for log in inputs.fitted) < _NEAR_KNEE_SOC


def _kinetics_and_diffusion(circuit: FitCircuit, has_diffusion: bool) -> Iterator[_PriorDirection]:
    kinetics = [
        _PriorDirection(f"kinetics {j}", _EXCHANGE_STD, "log_exchange", j, 1.0, _TERM_WEAKENING / 2)
        for j in circuit.nonlinear_resistances
    ]
    diffusion = [
        _PriorDirection(f"diffusion {j + 1}", _DIFFUSION_STD, "log_diffusion", j, 1.0, -_TERM_WEAKENING)
        for j in (circuit.diffusing_pairs if has_diffusion else ())
    ]
    for level in (*kinetics, *diffusion):
        yield level
        if circuit.temperature_c:
            yield level._replace(std=_TERM_ACTIVATION_STD, values=_arrhenius_knots(circuit), initial_u=0.0)
