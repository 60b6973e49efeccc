"""The fitted circuit as a `Cell`, with its numbers rounded as they are stored."""

from dataclasses import replace

import jax
import numpy as np

from socmc.cell.curves import ArrheniusTable, Table, TableOcv
from socmc.cell.spec import Cell, ChargeResistance, Hysteresis, TauPair
from socmc.identify.model.charging import with_rising_charge_branch
from socmc.identify.model.circuit import ABSENT, CHARGE_KNOTS, FitCircuit, FreeParameters
from socmc.identify.ocv.table import rising_table, simplified

_MOST_LOST_RISE = 0.9
"""The shift with temperature may cancel this share of an OCV segment's rise. That leaves a margin for rounding."""


def circuit_as_cell(circuit: FitCircuit, free: FreeParameters, ocv_tolerance_v: float = 0.0) -> Cell:
    """The OCV keeps only the knots that it needs in order to stay within this RMS error."""

    def parameter(logarithms: np.ndarray) -> float | Table:
        values = np.exp(logarithms).reshape(circuit.shape[0], -1)
        if values.size == 1:
            return _rounded(values.item())
        kind = ArrheniusTable if circuit.temperature_c else Table
        return kind(_rounded_rows(values), circuit.soc if values.shape[1] > 1 else (), circuit.temperature_c)

    def optional(logarithms: np.ndarray) -> float | Table | None:
        return None if (abs(logarithms) == ABSENT).all() else parameter(logarithms)

    def bounded(free: FreeParameters) -> tuple[jax.Array, ...]:
        return circuit.log_r(free), circuit.log_tau(free), circuit.log_exchange(free), circuit.log_diffusion(free)

    log_r, log_tau, log_exchange, log_diffusion = map(np.asarray, jax.jit(bounded)(free))
    pairs = tuple(
        TauPair(parameter(r), parameter(tau), optional(exchange), optional(diffusion))
        for r, tau, exchange, diffusion in zip(log_r[1:], log_tau, log_exchange[1:], log_diffusion)
    )
    refined_ocv = rising_table(np.array(circuit.ocv.soc), np.array(circuit.ocv.voltage_v) + free.ocv_v)
    ocv = simplified(refined_ocv, ocv_tolerance_v)
    cell = Cell(
        capacity_ah=circuit.capacity_ah,
        ocv=ocv,
        ocv_shift_v=_ocv_shift(circuit, free, ocv),
        r0_ohm=parameter(log_r[0]),
        r0_exchange_a=optional(log_exchange[0]),
        rc=pairs,
        hysteresis=_hysteresis(circuit, free),
        charge_efficiency=round(min(1 - float(free.lost_charge), 1.0), 5),
        charge_resistance=_charge_resistance(circuit, free),
        r0_at_surface=bool(circuit.soc) and any(pair.soc_per_v for pair in pairs),
        hysteresis_law=circuit.hysteresis_law if circuit.hysteresis_v else Cell.hysteresis_law,
    )
    return with_rising_charge_branch(cell)


def _charge_resistance(circuit: FitCircuit, free: FreeParameters) -> ChargeResistance | None:
    r0_scale, rc_scales, diffusion_scale = map(np.asarray, jax.jit(circuit.charge_scales)(free))
    has_diffusion = (free.log_diffusion != -ABSENT).any()
    charge = ChargeResistance(
        CHARGE_KNOTS[0],
        r0_scale=_rounded(r0_scale.item()),
        rc_scale=Table(_rounded_rows(rc_scales[None]), CHARGE_KNOTS) if circuit.pairs and np.ptp(rc_scales) else 1.0,
        diffusion_scale=_rounded(diffusion_scale.item()) if has_diffusion else 1.0,
    )
    changes_nothing = not circuit.soc and charge == ChargeResistance(CHARGE_KNOTS[0])
    return None if free.is_two_way or changes_nothing else charge


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _rounded_rows(values: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(map(_rounded, row)) for row in values)


def _hysteresis(circuit: FitCircuit, free: FreeParameters) -> Hysteresis | None:
    if not circuit.hysteresis_v:
        return None
    scale, rate = np.exp(jax.jit(circuit.log_hysteresis)(free.log_hysteresis))
    sizes_v = _rounded_rows(scale * np.array(circuit.hysteresis_v.values))
    return Hysteresis(replace(circuit.hysteresis_v, values=sizes_v), _rounded(rate))


def _ocv_shift(circuit: FitCircuit, free: FreeParameters, ocv: TableOcv) -> Table | None:
    """Return the OCV's shift with temperature. It is put on the OCV's own knots, where it adds no work to a sweep."""
    if not free.ocv_per_k.any():
        return None
    per_k = np.interp(ocv.soc, circuit.shift_soc, circuit.ocv_per_k(free))
    shifts_v = np.outer(np.subtract(circuit.shift_range_c, circuit.ocv_temperature_c), per_k)
    # The fit only penalises a falling OCV. If the OCV would still fall, the shift is flattened here.
    lost_rise = np.max(-np.diff(shifts_v) / np.diff(ocv.voltage_v))
    mean_v = shifts_v.mean(axis=1, keepdims=True)
    shifts_v = mean_v + (shifts_v - mean_v) / max(lost_rise / _MOST_LOST_RISE, 1)
    return Table(tuple(map(tuple, shifts_v.round(6).tolist())), ocv.soc, circuit.shift_range_c)
