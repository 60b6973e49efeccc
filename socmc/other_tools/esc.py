"""Plett's enhanced self-correcting (ESC) model, as the struct that his toolbox saves.

The equations are in G. L. Plett, Battery Management Systems, Volume I: Battery Modeling (2015), chapter 2.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from socmc.errors import InputError
from socmc.other_tools.circuit import NOTICEABLE_V, Pair, ToolCircuit, ValueGrid

_REQUIRED = ("SOC", "OCV0", "OCVrel", "temps", "QParam", "R0Param")
_STEP_C = 0.5
"""The toolbox joins its temperatures with splines, which are read at this spacing."""
_NOTICEABLE_SHARE = 0.005


def is_esc(fields: Mapping[str, Any]) -> bool:
    return "OCV0" in fields and "OCVrel" in fields


def esc_circuit(fields: Mapping[str, Any], temperature_c: float) -> ToolCircuit:
    if missing := [name for name in _REQUIRED if name not in fields]:
        raise InputError(f"this ESC model lacks {', '.join(missing)}. It needs its dynamic part as well as its OCV.")
    temps = np.atleast_1d(fields["temps"]).astype(float)
    nearest_c = float(np.clip(temperature_c, temps.min(), temps.max()))
    degrees = np.unique(np.r_[np.arange(temps.min(), temps.max(), _STEP_C), temps, nearest_c])

    def tabled(name: str, default: float = 0.0) -> np.ndarray:
        """Indexed [temperature, pair]."""
        values = np.asarray(fields.get(name, np.full(len(temps), default)), float)
        if values.size % len(temps):
            raise InputError(f"{name} has {values.size} values for {len(temps)} temperatures.")
        return values.reshape(len(temps), -1) if values.ndim < 2 or len(values) == len(temps) else values.T

    def grids(name: str, default: float = 0.0) -> list[ValueGrid]:
        return [ValueGrid(_spline(temps, column, degrees)[:, None], (), degrees) for column in tabled(name, default).T]

    def at_nearest(name: str, default: float = 0.0) -> float:
        return float(grids(name, default)[0].on((), [nearest_c])[0, 0])

    soc, ocv_c = np.ravel(fields["SOC"]), np.unique([temps.min(), temperature_c, temps.max()])
    efficiency = at_nearest("etaParam", 1.0)
    circuit = ToolCircuit(
        tool="Plett's ESC model",
        name=str(fields["name"]) if isinstance(fields.get("name"), str) else None,
        capacity_ah=at_nearest("QParam"),
        ocv_v=ValueGrid(np.ravel(fields["OCV0"]) + np.outer(ocv_c, fields["OCVrel"]), soc, ocv_c),
        r0_ohm=grids("R0Param")[0],
        pairs=[Pair(r, tau_s=tau) for r, tau in zip(grids("RParam"), grids("RCParam", 1.0))],
        hysteresis_v=grids("MParam")[0],
        hysteresis_per_capacity=at_nearest("GParam"),
        charge_efficiency=efficiency if 0 < efficiency < 1 else 1.0,
        left_out_v=abs(at_nearest("M0Param")),
    )
    if (
        circuit.charge_efficiency < 1
    ):  # The toolbox drives its pairs and its hysteresis with the current that is stored.
        circuit.charge_pair_scale = ValueGrid(np.full((1, 1), circuit.charge_efficiency))
        circuit.hysteresis_per_capacity *= circuit.charge_efficiency**0.5  # One rate serves both directions.
    if not 0 < efficiency <= 1:
        circuit.not_carried.append(f"Its charge efficiency of {efficiency:.4g} is not possible, and was taken as 1.")
    if circuit.left_out_v > NOTICEABLE_V:
        circuit.not_carried.append(
            f"Its instantaneous hysteresis M0, of {1e3 * circuit.left_out_v:.2g} mV, is left out."
        )
    constants = {"QParam": "the capacity", "etaParam": "the charge efficiency", "GParam": "the rate of the hysteresis"}
    if varying := [
        words for name, words in constants.items() if np.ptp(tabled(name)) > _NOTICEABLE_SHARE * abs(tabled(name)).max()
    ]:
        circuit.not_carried.append(
            f"At every temperature, these keep their value of {nearest_c:g} °C: {', '.join(varying)}. "
            "import.temperature_c chooses that temperature."
        )
    return circuit


def _spline(temps: np.ndarray, values: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """MATLAB's cubic spline. Between positive values it may swing below 0, where it is cut off."""
    from scipy.interpolate import CubicSpline  # Slow to import.

    if len(temps) == 1:
        return values
    order = temps.argsort()
    joined = CubicSpline(temps[order], values[order])(degrees)
    return joined if values.min() < 0 else np.maximum(joined, values.min() / 10)
