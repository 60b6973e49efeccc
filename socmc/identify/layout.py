"""The structure to fit: whether there is hysteresis, and knots where the logs have been."""

from dataclasses import replace

import numpy as np

from socmc.cell.curves import Table
from socmc.errors import InputError
from socmc.identify.circuit import Circuit
from socmc.identify.data import SAME_TEMPERATURE_C
from socmc.identify.inputs import Inputs
from socmc.identify.ocv import Equilibrium
from socmc.identify.ocv_table import without_plunge
from socmc.identify.settings import Identification

_SOC_KNOTS = np.array([0, 0.025, 0.06, 0.12, 0.25, 0.5, 0.85, 1])
"""As shares of the logs' range. Resistance changes fastest near empty."""
_LEAST_SOC_SPAN = 0.1
"""Over less, no change with SOC can be told from the pairs' settling."""
_HYSTERESIS_KNOTS = np.linspace(0.05, 0.95, 7).round(2)
"""The outer two continue the line of the inner ones: there the slow test's hysteresis is still turning over, and the
gap between its branches comes as much from their slopes."""
_SHIFT_KNOTS = (0.1, 0.4, 0.7, 1.0)
_BENT_SPAN_C = 25.0
"""Over a wider span than this a third temperature knot lets the Arrhenius line bend."""
_AMBIGUOUS_SOC = 0.1
"""By default hysteresis is fitted if leaving it out would cost this much SOC."""
_MEASURED_REACH, _GUESSED_REACH = 0.15, 3.0
"""The size of the hysteresis stays this near the slow test's, if that has a charge. Left free, it grows severalfold to
make up for what one state cannot follow in a drive cycle, and is then far out in a steady discharge."""
_GUESSED_HYSTERESIS_V, _LEAST_HYSTERESIS_V = 0.01, 1e-4


def layout(settings: Identification, pairs: int, inputs: Inputs, dt_s: float) -> Circuit:
    equilibrium, soc = inputs.equilibrium, np.concatenate([log.samples.soc for log in inputs.fitted])
    low, high = np.clip([soc.min(), soc.max()], 0, 1)
    knots = np.unique((low + (high - low) * _SOC_KNOTS).round(3)) if high - low > _LEAST_SOC_SPAN else np.array([])
    temperatures = temperature_knots(settings, inputs)
    hysteresis = equilibrium.ambiguity > _AMBIGUOUS_SOC if settings.hysteresis == "auto" else settings.hysteresis
    return Circuit(
        capacity_ah=float(f"{equilibrium.capacity_ah:.5g}"),
        ocv=without_plunge(equilibrium.curve),
        pairs=pairs,
        hysteresis_v=_hysteresis_shape(equilibrium) if hysteresis else None,
        hysteresis_reach=_MEASURED_REACH if equilibrium.half_gap else _GUESSED_REACH,
        soc=tuple(knots.tolist()) if settings.over_soc and len(knots) > 1 else (),
        temperature_c=temperatures,
        shift_soc=_SHIFT_KNOTS if temperatures else (),
        ocv_temperature_c=round(equilibrium.temperature_c, 1),
        tau_range_s=(dt_s / 2, settings.max_tau_s),
        logs=len(inputs.fitted),
    )


def temperature_knots(settings: Identification, inputs: Inputs) -> tuple[float, ...]:
    typical = [np.median(log.samples.temperature_c) for log in inputs.fitted]
    spans = np.nan_to_num(np.fmax.reduce(typical) - np.fmin.reduce(typical)) >= SAME_TEMPERATURE_C
    if not (spans if settings.over_temperature == "auto" else settings.over_temperature):
        return ()
    if lacking := [log.key for log, value in zip(inputs.fitted, typical) if np.isnan(value)]:
        raise InputError(f"{lacking[0]} has no temperature. Give one, as in {{path:FILE,temperature_c:25}}.")
    degrees = np.concatenate([log.samples.temperature_c for log in inputs.fitted])
    low, high = np.quantile(degrees, [0.002, 0.998]).round()
    if high - low < 2:
        raise InputError(f"identify.over_temperature: all logs are at {low:g} °C. Add others, or set it to false.")
    return tuple(np.linspace(low, high, 3 if high - low > _BENT_SPAN_C else 2).round(1).tolist())


def _hysteresis_shape(equilibrium: Equilibrium) -> Table:
    sizes = np.full(len(_HYSTERESIS_KNOTS), _GUESSED_HYSTERESIS_V)
    if equilibrium.half_gap:
        around = _HYSTERESIS_KNOTS[1:-1, None] + np.linspace(-0.03, 0.03, 13)
        inner = np.median(equilibrium.half_gap_at(around), axis=1)
        sizes = np.maximum(np.pad(inner, 1, mode="reflect", reflect_type="odd"), _LEAST_HYSTERESIS_V)
    return Table((tuple(sizes.tolist()),), tuple(_HYSTERESIS_KNOTS.tolist()))


def less_slow_drop(circuit: Circuit, equilibrium: Equilibrium, total_ohm: float) -> Circuit:
    """With the part of the branches' gap that the slow current explains taken out of the hysteresis."""
    if not (circuit.hysteresis_v and equilibrium.half_gap):
        return circuit
    drop_v = equilibrium.current_a * total_ohm
    sizes = np.maximum(np.subtract(circuit.hysteresis_v.values[0], drop_v), _LEAST_HYSTERESIS_V)
    return replace(circuit, hysteresis_v=replace(circuit.hysteresis_v, values=(tuple(sizes.tolist()),)))
