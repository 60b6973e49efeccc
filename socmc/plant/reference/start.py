"""Where a replay's reference SOC starts: as the user says, at full, or as a fit would find it.

A start that is found must not hide a fault. So a log whose first voltage shows a full cell starts full, whatever its
later rows suggest. So does one for which no start explains that voltage. The checks of the reference then judge it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell
from socmc.logs.log import Log
from socmc.logs.reader import read_log
from socmc.logs.signals.resample import resample
from socmc.logs.signals.response import first_stuck_row
from socmc.logs.source import LogSource
from socmc.plant.initial_soc import (
    InitialSoc,
    KnownCell,
    LogLabel,
    first_voltage_agrees,
    start_of,
    starts_full_beyond_doubt,
)
from socmc.support.caveat import Caveat, Code

_OCV_POINTS = 201
"""Half a point of SOC between two points of the curve is finer than a voltage can place a start."""
_MOST_STEPS = 2**20
"""The search reads only 1,500 rows, so a longer log is averaged over longer steps."""


class ReferenceStart(NamedTuple):
    soc: float
    """At the first row that is replayed."""
    basis: str
    """The words that say where it comes from."""
    caveats: tuple[Caveat, ...]
    """Its own, and those of reading the rows that it was counted over."""
    is_found: bool = False
    is_from_peak: bool = False


def reference_start(source: LogSource, log: Log, cell: Cell, dt_s: float, given: float | str | None) -> ReferenceStart:
    """`log` is what was read from `source`. Unless a start is `given`, a window is counted from the file's start."""
    if not isinstance(given, str | None):
        return ReferenceStart(given, "as initial_soc says", log.caveats)
    is_window = given is None and source.start_s is not None
    whole = read_log(replace(source, start_s=None)) if is_window else log
    start = _start(LogLabel(source.name), given, whole, cell, dt_s)
    soc = start.soc - float(whole.net_ah[-len(log.net_ah)]) / cell.capacity_ah
    if start.is_from_peak:
        basis = "as counted back from its fullest point, which is taken as full"
    elif start.is_from_voltage:
        basis = f"as found from the voltage{' at the start of the file' if is_window else ''}"
    else:
        basis = f"assuming that the {'file' if source.step is None else 'first step'} starts full"
    is_found = start.is_from_peak or start.is_from_voltage
    caveats = (*whole.caveats, *([_rough_start(source.name, soc)] if start.is_rough else []))
    return ReferenceStart(soc, basis, caveats, is_found, start.is_from_peak and not is_window)


def _rough_start(name: str, soc: float) -> Caveat:
    text = (
        f"{name} does not start full, so its start, SOC {soc:.2f}, was found from its voltage under load. That can be "
        "several points off, and the estimators read the same voltage. Give the true start in initial_soc."
    )
    return Caveat(Code.START_FROM_VOLTAGE, "initial_soc", text)


def _start(label: LogLabel, given: str | None, log: Log, cell: Cell, dt_s: float) -> InitialSoc:
    model = Model(cell, dt_s, _first_temperature_c(log))
    known, full = _known_cell(model), InitialSoc(1.0)
    first_a = float(log.current_a[0])
    if given is None and (
        _current_is_wrong(log) or starts_full_beyond_doubt(log, known, _least_drop_v(model, first_a))
    ):
        return full
    step_s = max(dt_s, float(np.ptp(log.time_s)) / _MOST_STEPS)
    start = start_of(label, given, log, resample(log, step_s), known)
    if given is None and start.is_from_voltage:
        total_ohm = _settled_drop_v(model, start.soc, first_a) / first_a if first_a else 0.0
        return start if first_voltage_agrees(start.soc, log, known, total_ohm) else full
    return start


def _current_is_wrong(log: Log) -> bool:
    return any(caveat.code == Code.SIGN_CONTRADICTED for caveat in log.caveats) or first_stuck_row(log) is not None


def _first_temperature_c(log: Log) -> float:
    known_c = [] if log.temperature_c is None else log.temperature_c[np.isfinite(log.temperature_c)]
    return float(known_c[0]) if len(known_c) else ROOM_TEMPERATURE_C


def _known_cell(model: Model) -> KnownCell:
    def half_gap_at(soc: float) -> float:
        soc = float(np.clip(soc, 0, 1))
        return abs(float(model.hysteresis_limit(soc, 1.0, model.parameters(soc))))

    socs = np.linspace(0, 1, _OCV_POINTS).tolist()
    curve = TableOcv(tuple(socs), tuple(float(model.ocv(soc)[0]) for soc in socs))
    return KnownCell(model.cell.capacity_ah, curve, half_gap_at)


def _least_drop_v(model: Model, current_a: float) -> float:
    """How far at least this current puts a full cell's voltage below its OCV. It is negative for a charge."""
    sudden_v = model.ocv(1.0)[0] - model.voltage(model.at_rest(1.0), current_a, model.parameters(1.0))
    return float(sudden_v) if current_a >= 0 else _settled_drop_v(model, 1.0, current_a)


def _settled_drop_v(model: Model, soc: float, current_a: float) -> float:
    return float(model.overpotential(model.settled(soc, current_a), current_a, model.parameters(soc)))
