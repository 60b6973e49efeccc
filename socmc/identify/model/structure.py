"""Choosing the circuit's structure from the logs: whether it has hysteresis, and where its knots lie."""

from dataclasses import replace

import numpy as np

from socmc.cell.curves import Table
from socmc.errors import InputError
from socmc.identify.inputs.reader import FitInputs
from socmc.identify.inputs.samples import SAME_TEMPERATURE_C, FitSamples, typical_temperature_c
from socmc.identify.model.circuit import FitCircuit
from socmc.identify.ocv.measured import MeasuredOcv
from socmc.identify.ocv.table import without_plunge
from socmc.identify.settings import Identification

_SOC_KNOTS = (0.0, 0.03, 0.07, 0.12, 0.2, 0.32, 0.55, 0.86, 1.0)
"""They are closest near empty, where resistance changes fastest. The surface SOC goes there even if the logs do not."""
_LEAST_SOC_SPAN = 0.1
"""Over a smaller range of SOC, a change with SOC cannot be distinguished from the settling of the pairs."""
_HYSTERESIS_KNOTS = np.linspace(0.05, 0.95, 7).round(2)
"""The sizes at the outer two knots are extrapolated from the inner ones.

Near its ends, the slow test's hysteresis is still changing sign, and the gap between the branches comes just as much
from their slopes.
"""
_SHIFT_KNOTS = (0.1, 0.4, 0.7, 1.0)
_SAME_RESISTANCE_C = 5.0
"""Over this change of temperature a resistance changes by about a sixth, which the model error covers."""
_WIDE_SPAN_C = 25.0
"""Over a wider range of temperature than this, a third knot lets the Arrhenius line bend."""
_TOLERATED_SOC_ERROR = 0.1
"""By default, hysteresis is fitted if leaving it out would cause a larger SOC error than this."""
_MEASURED_LOG_BOUND, _GUESSED_LOG_BOUND = 0.15, 3.0
"""The first keeps the size of the hysteresis near the slow test's. The second applies if that test has no charge.

Without the bound, the size grows severalfold to make up for what one state cannot follow in a drive cycle. It is then
far too large in a steady discharge.
"""
_GUESSED_HYSTERESIS_V = 0.01
_LEAST_HYSTERESIS_V = 1e-4


def circuit_for(settings: Identification, pairs: int, inputs: FitInputs, dt_s: float) -> FitCircuit:
    ocv = inputs.ocv
    temperatures_c = temperature_knots(settings, inputs)
    has_hysteresis = ocv.gap_soc_error > _TOLERATED_SOC_ERROR if settings.hysteresis == "auto" else settings.hysteresis
    return FitCircuit(
        capacity_ah=float(f"{ocv.capacity_ah:.5g}"),
        ocv=without_plunge(ocv.curve),
        pairs=pairs,
        hysteresis_v=_hysteresis_over_soc(ocv) if has_hysteresis else None,
        hysteresis_log_bound=_MEASURED_LOG_BOUND if ocv.half_gap else _GUESSED_LOG_BOUND,
        soc=_soc_knots(inputs) if settings.over_soc else (),
        temperature_c=temperatures_c,
        # Within one log the cell warms as it empties, so a shift with temperature would look like the OCV's own slope.
        shift_soc=_SHIFT_KNOTS if temperatures_c and _logs_differ_in_temperature(inputs) else (),
        ocv_temperature_c=round(ocv.temperature_c, 1),
        tau_range_s=(dt_s / 2, settings.max_tau_s),
        logs=len(inputs.fitted),
    )


def temperature_knots(settings: Identification, inputs: FitInputs) -> tuple[float, ...]:
    """Return no knots if the fit is not over temperature.

    By default it is, if the logs' temperatures differ, or if the cell warms or cools much within them.
    """
    by_log_c = [log.samples.loaded_temperatures_c for log in inputs.fitted]
    low, high = np.quantile(np.concatenate(by_log_c), [0.002, 0.998])  # They are NaN if a log has no temperature.
    is_needed = _logs_differ_in_temperature(inputs) or high - low > 2 * _SAME_RESISTANCE_C
    if not (is_needed if settings.over_temperature == "auto" else settings.over_temperature):
        return ()
    if lacking := [log.key for log, degrees in zip(inputs.fitted, by_log_c) if np.isnan(degrees).any()]:
        raise InputError(f"{lacking[0]} has no temperature. Give one, as in {{path:FILE,temperature_c:25}}.")
    low, high = round(low), round(high)
    if high - low < 2:
        raise InputError(f"identify.over_temperature: all logs are at {low:g} °C. Add others, or set it to false.")
    return tuple(np.linspace(low, high, 3 if high - low > _WIDE_SPAN_C else 2).round(1).tolist())


def near_typical_temperature(inputs: FitInputs) -> FitInputs:
    """Clip the fitted logs' temperatures to the range for which a cell without tables over temperature can hold."""
    typical_c = typical_temperature_c(np.concatenate([log.samples.loaded_temperatures_c for log in inputs.fitted]))

    def clipped(samples: FitSamples) -> FitSamples:
        degrees = samples.temperature_c.clip(typical_c - _SAME_RESISTANCE_C, typical_c + _SAME_RESISTANCE_C)
        return samples._replace(temperature_c=degrees)

    return inputs._replace(fitted=[log._replace(samples=clipped(log.samples)) for log in inputs.fitted])


def _logs_differ_in_temperature(inputs: FitInputs) -> bool:
    typical_c = [np.median(log.samples.loaded_temperatures_c) for log in inputs.fitted]
    return bool(np.fmax.reduce(typical_c) - np.fmin.reduce(typical_c) >= SAME_TEMPERATURE_C)


def without_resistive_gap(circuit: FitCircuit, ocv: MeasuredOcv, total_ohm: float) -> FitCircuit:
    """Part of the gap between the slow test's branches is its current times the resistance. That is not hysteresis."""
    if not (circuit.hysteresis_v and ocv.half_gap):
        return circuit
    drop_v = ocv.current_a * total_ohm
    sizes_v = np.maximum(np.subtract(circuit.hysteresis_v.values[0], drop_v), _LEAST_HYSTERESIS_V)
    return replace(circuit, hysteresis_v=replace(circuit.hysteresis_v, values=(tuple(sizes_v.tolist()),)))


def _soc_knots(inputs: FitInputs) -> tuple[float, ...]:
    soc = np.concatenate([log.samples.soc for log in inputs.fitted])
    low, high = np.clip([soc.min(), soc.max()], 0, 1)
    if high - low <= _LEAST_SOC_SPAN:
        return ()
    return _SOC_KNOTS


def _hysteresis_over_soc(ocv: MeasuredOcv) -> Table:
    sizes_v = np.full(len(_HYSTERESIS_KNOTS), _GUESSED_HYSTERESIS_V)
    if ocv.half_gap:
        around_knots = _HYSTERESIS_KNOTS[1:-1, None] + np.linspace(-0.03, 0.03, 13)
        inner_v = np.median(ocv.half_gap_at(around_knots), axis=1)
        sizes_v = np.maximum(np.pad(inner_v, 1, mode="reflect", reflect_type="odd"), _LEAST_HYSTERESIS_V)
    return Table((tuple(sizes_v.tolist()),), tuple(_HYSTERESIS_KNOTS.tolist()))
