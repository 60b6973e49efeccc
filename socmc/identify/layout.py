"""The structure to fit: whether there is hysteresis, and knots where the logs have been."""

import numpy as np

from socmc.cell.spec import Cell, Hysteresis, RcPair
from socmc.errors import InputError
from socmc.identify.circuit import Circuit
from socmc.identify.data import Samples, name_of
from socmc.identify.ocv import Equilibrium
from socmc.identify.settings import Identification

_SOC_KNOTS = np.array([0, 0.03, 0.06, 0.09, 0.12, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1])
_TEMPERATURE_SPAN_C, _TEMPERATURE_STEP_C = 8.0, 10.0
_AMBIGUOUS_SOC = 0.1
"""By default hysteresis is fitted if leaving it out would cost this much SOC."""


def layout(
    settings: Identification, pairs: int, equilibrium: Equilibrium, logs: dict[str, Samples], dt_s: float
) -> Circuit:
    """`logs` are by their config keys."""
    soc, temperature = (
        np.concatenate([getattr(log, key) for log in logs.values()]) for key in ("soc", "temperature_c")
    )
    first = max(np.searchsorted(_SOC_KNOTS, soc.min() + 0.01) - 1, 0)
    knots = _SOC_KNOTS[first : np.searchsorted(_SOC_KNOTS, soc.max() - 0.01) + 1]
    typical = [np.median(log.temperature_c) for log in logs.values()]
    spans = np.nan_to_num(np.fmax.reduce(typical) - np.fmin.reduce(typical)) >= _TEMPERATURE_SPAN_C
    temperatures: tuple[float, ...] = ()
    if spans if settings.over_temperature == "auto" else settings.over_temperature:
        if lacking := [key for key, value in zip(logs, typical) if np.isnan(value)]:
            raise InputError(f"{lacking[0]} has no temperature. Give one, as in {{path:FILE,temperature_c:25}}.")
        low, high = np.quantile(temperature, [0.002, 0.998]).round()
        if high - low < 2:
            raise InputError(f"identify.over_temperature: all logs are at {low:g} °C. Add others, or set it to false.")
        number = max(round((high - low) / _TEMPERATURE_STEP_C), 1) + 1
        temperatures = tuple(np.linspace(low, high, number).round(1).tolist())
    hysteresis = equilibrium.ambiguity > _AMBIGUOUS_SOC if settings.hysteresis == "auto" else settings.hysteresis
    capacity = float(f"{equilibrium.capacity_ah:.5g}")
    cell = Cell(
        capacity,
        equilibrium.curve,
        1.0,
        (RcPair(1.0, 1.0),) * pairs,
        Hysteresis(equilibrium.hysteresis_v or 0.02, 30 / (3600 * capacity)) if hysteresis else None,
        name=str(settings.name),
        source=str(settings.source or "Fitted to " + ", ".join(map(name_of, settings.logs))),
    )
    soc_knots = tuple(knots.tolist()) if settings.over_soc and len(knots) > 1 else ()
    return Circuit(cell, soc_knots, temperatures, (dt_s / 2, settings.max_tau_s))
