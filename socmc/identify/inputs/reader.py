"""Reading all the files that the settings name, as a measured OCV and as dynamic logs that are prepared for the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from socmc.errors import InputError
from socmc.identify.datasheet.cell import cell_from_datasheet
from socmc.identify.datasheet.ocv_table import is_ocv_table, ocv_from_tables
from socmc.identify.inputs.excitation import check_excitation
from socmc.identify.inputs.prepared_log import PreparedLog, prepare_log
from socmc.identify.inputs.samples import near_room_temperature
from socmc.identify.inputs.screening import check_current_not_stuck, screened
from socmc.identify.ocv.logged_soc import ocv_from_logged_soc
from socmc.identify.ocv.measured import MeasuredOcv
from socmc.identify.ocv.rest_points import LogWithStart, is_stepped_test, ocv_from_rests, without_partly_charged
from socmc.identify.ocv.slow_test import ocv_from_slow_test
from socmc.identify.ocv.temperature_shift import OcvTest, with_temperature_shift
from socmc.identify.settings import NO_LOGS, DynamicLog, Identification
from socmc.logs import Log, LogSource, read_log
from socmc.logs.parsing.candidates import SeveralLogs
from socmc.logs.reader import read_log_that_is_not_counted


class FitInputs(NamedTuple):
    ocv: MeasuredOcv
    fitted: list[PreparedLog]
    validation: list[PreparedLog]
    cutoff_v: float | None
    notes: list[str]


class _ScreenedLog(NamedTuple):
    key: str
    """The config key of the log, for messages."""
    entry: DynamicLog
    log: Log


def read_inputs(settings: Identification, dt_s: float) -> FitInputs:
    notes: list[str] = []
    to_fit = _read_dynamic_logs("identify.logs", settings.logs, notes)
    to_validate = _read_dynamic_logs("identify.validation", settings.validation, notes)
    for key, entry, log in (*to_fit, *to_validate):
        check_current_not_stuck(key, entry.source.name, log)
    ocv = measured_ocv(settings, notes)
    if settings.curves and ocv is None:
        ocv = cell_from_datasheet(settings, None).ocv
    elif settings.curves:
        notes.append("identify.curves is not used: identify.ocv gives the OCV, and identify.logs give the rest.")
    ocv = ocv or _ocv_from_dynamic_logs(to_fit, settings.capacity_ah)
    fitted = [prepare_log(key, entry, log, ocv, dt_s) for key, entry, log in to_fit]
    validation = [prepare_log(key, entry, log, ocv, dt_s) for key, entry, log in to_validate]
    check_excitation(fitted, ocv.capacity_ah)

    notes += ocv.notes
    notes += [log.start.note for log in (*fitted, *validation) if log.start.note]
    fitted_sources = [entry.source for entry in settings.logs]
    used_twice = [entry.source for entry in settings.validation if entry.source in fitted_sources]
    notes += [f"{source.name} is also fitted, so it validates nothing." for source in used_twice]
    cutoff_v = None
    if discharge := ocv.points.get("slow discharge"):  # Only a slow discharge is known to reach the cut-off.
        lowest_v = min(discharge.voltage_v.min(), *(each.log.voltage_v.min() for each in to_fit))
        cutoff_v = round(float(lowest_v), 2)
    return FitInputs(ocv, fitted, validation, cutoff_v, notes)


def measured_ocv(settings: Identification, notes: list[str]) -> MeasuredOcv | None:
    """Return the OCV of `identify.ocv`, if that is set. What the screening finds is added to `notes`."""
    if not settings.ocv:
        return None
    try:
        are_tables = [is_ocv_table(source) for source in settings.ocv]
        if all(are_tables):
            return ocv_from_tables(settings.ocv, settings.capacity_ah)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith("identify.") else f"identify.ocv: {error}") from None
    if not (settings.logs or settings.curves):
        raise InputError(NO_LOGS)
    return _ocv_from_ocv_tests(_read_ocv_tests(settings.ocv, notes), settings.capacity_ah)


def read_validation_logs(
    settings: Identification, ocv: MeasuredOcv, dt_s: float, notes: list[str]
) -> list[PreparedLog]:
    logs = _read_dynamic_logs("identify.validation", settings.validation, notes)
    return [prepare_log(key, entry, log, ocv, dt_s) for key, entry, log in logs]


def _read_one(source: LogSource) -> Log:
    return read_log(source) if source.soc_column is None else read_log_that_is_not_counted(source)


def _read(key: str, source: LogSource) -> Log:
    try:
        return _read_one(source)
    except InputError as error:
        hint = " For this file alone, write its entry as {path:FILE,KEY:VALUE}." if "log." in str(error) else ""
        raise InputError(f"{key}: {error}{hint}") from None


def _read_dynamic_logs(list_key: str, entries: Sequence[DynamicLog], notes: list[str]) -> list[_ScreenedLog]:
    """What the screening finds is added to `notes`."""
    logs = []
    for place, entry in enumerate(entries):
        key = f"{list_key}[{place}]"
        log = _read(key, entry.source)
        if entry.temperature_c is not None:
            log = replace(log, temperature_c=None)
        log, findings = screened(entry.source.name, log)
        notes.extend(findings)
        logs.append(_ScreenedLog(key, entry, log))
    return logs


def _read_ocv_tests(sources: Sequence[LogSource], notes: list[str]) -> list[OcvTest]:
    """Return a test for each temperature, the nearest to room temperature first. Findings are added to `notes`."""
    named_logs = []
    for place, source in enumerate(sources):
        for log in _read_every_log(f"identify.ocv[{place}]", source):
            log, findings = screened(source.name, log)
            notes.extend(findings)
            named_logs.append((source.name, log))
    tests = []
    while named_logs:
        temperature_c, chosen = near_room_temperature([log.temperature_c for _, log in named_logs])
        names, logs = zip(*(named_logs[index] for index in chosen))
        tests.append(OcvTest(", ".join(dict.fromkeys(names)), round(temperature_c, 1), list(logs)))
        named_logs = [each for index, each in enumerate(named_logs) if index not in chosen]
    return tests


def _read_every_log(key: str, source: LogSource) -> list[Log]:
    """If the file holds several logs and `source` names none of them, read them all."""
    try:
        return [_read_one(source)]
    except SeveralLogs as several:
        return [_read(key, each) for each in several.sources]
    except InputError:
        return [_read(key, source)]  # This fails again, with the key in its message.


def _ocv_from_dynamic_logs(logs: list[_ScreenedLog], capacity_ah: float | None) -> MeasuredOcv:
    """A log with `initial_soc: rest` cannot be used, because its SOC depends on the OCV."""
    if with_soc := [log for _, _, log in logs if log.soc is not None]:
        return ocv_from_logged_soc(with_soc, capacity_ah)
    usable = [
        LogWithStart(log, None if isinstance(entry.initial_soc, str) else entry.initial_soc)
        for _, entry, log in logs
        if entry.initial_soc != "rest"
    ]
    return ocv_from_rests(without_partly_charged(usable), capacity_ah)


def _ocv_from_ocv_tests(tests: list[OcvTest], capacity_ah: float | None) -> MeasuredOcv:
    """The first test gives the capacity and the OCV. The others give the OCV's change with temperature."""
    main, *others = tests
    stepped = [LogWithStart(log, None) for log in main.logs if is_stepped_test(log)]
    ocv = ocv_from_rests(stepped, capacity_ah) if stepped else ocv_from_slow_test(main.logs, capacity_ah)
    ocv = ocv._replace(temperature_c=main.temperature_c)
    return with_temperature_shift(ocv, main, others) if others else ocv
