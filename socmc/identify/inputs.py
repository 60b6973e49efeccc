"""From the files that the settings name to an equilibrium curve and dynamic logs, ready to fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify import data, ocv, rests
from socmc.identify.data import SAME_TEMPERATURE_C, Prepared
from socmc.identify.ocv import Equilibrium
from socmc.identify.screening import check_current_moves, screened
from socmc.identify.settings import DynamicLog, Identification
from socmc.logs import Log, LogSource, read_log
from socmc.logs.parsing.candidates import SeveralLogs


class Inputs(NamedTuple):
    equilibrium: Equilibrium
    fitted: list[Prepared]
    held_back: list[Prepared]
    cutoff_v: float | None
    notes: list[str]


def read_inputs(settings: Identification, dt_s: float) -> Inputs:
    notes: list[str] = []

    def cleaned(source: LogSource, log: Log) -> Log:
        log, found = screened(source.name, log)
        notes.extend(found)
        return log

    def dynamic(role: str) -> list[tuple[str, DynamicLog, Log]]:
        keyed = [(f"identify.{role}[{j}]", entry) for j, entry in enumerate(getattr(settings, role))]
        return [(key, entry, cleaned(entry.source, _dynamic(key, entry))) for key, entry in keyed]

    training, validation = dynamic("logs"), dynamic("validation")
    for key, entry, log in (*training, *validation):
        check_current_moves(key, entry.source.name, log)
    slow = [
        cleaned(source, log) for j, source in enumerate(settings.ocv) for log in _parts(f"identify.ocv[{j}]", source)
    ]
    equilibrium = _equilibrium(settings, slow, training)
    fitted, held_back = ([data.prepare(*log, equilibrium, dt_s) for log in logs] for logs in (training, validation))
    for prepared in fitted:
        data.check_excited(prepared, equilibrium.capacity_ah)

    notes += equilibrium.notes + [log.start.note for log in (*fitted, *held_back) if log.start.note]
    seen = [entry.source for entry in settings.logs]
    twice = [entry.source for entry in settings.validation if entry.source in seen]
    notes += [f"{source.name} is also fitted, so it validates nothing." for source in twice]
    cutoff_v = None
    if discharge := equilibrium.points.get("slow discharge"):  # Only that is known to reach the cut-off.
        cutoff_v = round(float(min(discharge[1].min(), *(log.voltage_v.min() for *_, log in training))), 2)
    return Inputs(equilibrium, fitted, held_back, cutoff_v, notes)


def _read(key: str, source: LogSource) -> Log:
    try:
        return read_log(source)
    except InputError as error:
        hint = " For this file alone, write its entry as {path:FILE,KEY:VALUE}." if "log." in str(error) else ""
        raise InputError(f"{key}: {error}{hint}") from None


def _dynamic(key: str, entry: DynamicLog) -> Log:
    """Without its own temperature, if another is given."""
    log = _read(key, entry.source)
    return log if entry.temperature_c is None else replace(log, temperature_c=None)


def _parts(key: str, source: LogSource) -> list[Log]:
    """Every part of the file, if it has several and none is named."""
    try:
        return [read_log(source)]
    except SeveralLogs as several:
        return [_read(key, part) for part in several.sources]
    except InputError:
        return [_read(key, source)]


def _equilibrium(settings: Identification, slow: list[Log], dynamic: list[tuple[str, DynamicLog, Log]]) -> Equilibrium:
    if not slow:
        known = [(log, entry.initial_soc) for _, entry, log in dynamic if entry.initial_soc != "rest"]
        starts = [(log, None if isinstance(soc, str) else soc) for log, soc in known]
        return rests.from_rests(rests.without_partly_charged(starts), settings.capacity_ah)
    # Branches from different temperatures must not be averaged.
    degrees = [data.typical_temperature_c(log.temperature_c) for log in slow]
    mildest = min(degrees, key=lambda value: abs(value - ROOM_TEMPERATURE_C))
    used = [log for log, value in zip(slow, degrees) if abs(value - mildest) < SAME_TEMPERATURE_C]
    if stepped := [(log, None) for log in used if rests.has_rest_points(log) and _ends_up_discharging(log)]:
        found = rests.from_rests(stepped, settings.capacity_ah)
    else:
        found = ocv.from_slow_test(used, settings.capacity_ah)
    if len(used) < len(slow):
        found.notes.append(
            f"Only the slow test at {mildest:.0f} °C is used; the dynamic logs give the OCV's change with temperature."
        )
    return found._replace(temperature_c=mildest)


def _ends_up_discharging(log: Log) -> bool:
    """Whether it falls from its fullest point by most of its range, as a stepped charge does not."""
    return bool(np.max(log.net_ah - np.minimum.accumulate(log.net_ah)) > np.ptp(log.net_ah) / 2)
