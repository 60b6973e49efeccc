"""A fitted circuit as a `Cell`, with its numbers rounded as they are stored."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from socmc.cell.curves import ArrheniusTable, Table, TableOcv
from socmc.cell.spec import Cell, Hysteresis, TauPair
from socmc.identify.circuit import ABSENT, Circuit, Free
from socmc.identify.ocv_table import rising, simplified

_MOST_FALL = 0.9
"""The shift may take this share of a segment's rise away, which leaves a margin for rounding."""


def as_cell(circuit: Circuit, free: Free, tolerance_v: float) -> Cell:
    """The OCV loses the knots that it does not need for this RMS error."""

    def parameter(logarithms: np.ndarray) -> Any:
        values = np.exp(logarithms).reshape(circuit.shape[0], -1)
        if values.size == 1:
            return _rounded(values.item())
        kind = ArrheniusTable if circuit.temperature_c else Table
        return kind(_rounded(values), circuit.soc if values.shape[1] > 1 else (), circuit.temperature_c)

    def optional(logarithms: np.ndarray) -> Any:
        return None if (abs(logarithms) == ABSENT).all() else parameter(logarithms)

    tables = jax.jit(lambda free: (circuit.log_r(free), circuit.log_tau(free), *circuit.log_terms(free)))(free)
    log_r, log_tau, log_exchange, log_diffusion = map(np.asarray, tables)
    pairs = zip(log_r[1:], log_tau, log_exchange[1:], log_diffusion)
    curve = simplified(rising(np.array(circuit.ocv.soc), np.array(circuit.ocv.voltage_v) + free.ocv_v), tolerance_v)
    return Cell(
        capacity_ah=circuit.capacity_ah,
        ocv=curve,
        ocv_shift_v=_shift(circuit, free, curve),
        r0_ohm=parameter(log_r[0]),
        r0_exchange_a=optional(log_exchange[0]),
        rc=tuple(TauPair(parameter(r), parameter(tau), optional(i0), optional(k)) for r, tau, i0, k in pairs),
        hysteresis=_hysteresis(circuit, free),
        charge_efficiency=round(min(1 - float(free.lost_charge), 1.0), 5),
    )


def _rounded(values: Any) -> Any:
    return tuple(map(_rounded, values)) if np.ndim(values) else float(f"{values:.4g}")


def _hysteresis(circuit: Circuit, free: Free) -> Hysteresis | None:
    if not circuit.hysteresis_v:
        return None
    scale, rate = np.exp(jax.jit(circuit.log_hysteresis)(free.log_hysteresis))
    sizes = _rounded(scale * np.array(circuit.hysteresis_v.values))
    return Hysteresis(replace(circuit.hysteresis_v, values=sizes), _rounded(rate))


def _shift(circuit: Circuit, free: Free, curve: TableOcv) -> Table | None:
    """On the OCV's own knots, where it costs a sweep nothing."""
    if not free.ocv_per_k.any():
        return None
    per_k = np.interp(curve.soc, circuit.shift_soc, circuit.ocv_per_k(free))
    shifts = np.outer(np.subtract(circuit.shift_range_c, circuit.ocv_temperature_c), per_k)
    # The fit only penalises a falling OCV. What is left of that is taken out here.
    fall = np.max(-np.diff(shifts) / np.diff(curve.voltage_v))
    level = shifts.mean(axis=1, keepdims=True)
    shifts = level + (shifts - level) / max(fall / _MOST_FALL, 1)
    return Table(tuple(map(tuple, shifts.round(6).tolist())), curve.soc, circuit.shift_range_c)
