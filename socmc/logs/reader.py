"""Reading a measured log, from its files to a `Log`."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from socmc.errors import SocmcWarning
from socmc.logs.columns.roles import COUNTERS, cell_roles
from socmc.logs.formats.registry import open_file
from socmc.logs.log import DEAD_SENSOR, Log
from socmc.logs.parsing.candidates import parse_file
from socmc.logs.parsing.join import join_parts
from socmc.logs.records import Records
from socmc.logs.signals.charge import ChargeFlow, charge_flow
from socmc.logs.signals.logged_soc import logged_soc
from socmc.logs.signals.overflow import without_overflow
from socmc.logs.signals.temperature import live_temperature_c
from socmc.logs.source import LogSource, as_source
from socmc.support.caveat import Caveat, Code, no_effect, warn_not_as_asked


def read_log(source: LogSource | str | Path | Sequence[str | Path]) -> Log:
    """Read a measured log from a cycler or a BMS.

    The file's format is recognised from its content. A file that is broken or ambiguous raises `InputError`, with a
    message that says what to do. If the log's charge may be wrong, there is a `SocmcWarning`.

    Args:
        source: The path of the file, or a list of paths for a log in several parts. Pass a `LogSource` to choose
            columns, units or a window of time.

    Returns:
        The log in seconds, volts, amperes and °C, with discharge current positive.
    """
    source = as_source("source", source)
    parts = [part for path in source.files for part in parse_file(open_file(path, source), source, str(path))]
    flow = charge_flow(without_overflow(join_parts(parts), source.current_wrap_a), source)
    records = flow.records
    temperature_c = live_temperature_c(records, is_named=source.temperature_column is not None)

    for caveat in flow.caveats:
        warnings.warn(caveat.text, SocmcWarning, stacklevel=2)
    if DEAD_SENSOR in records.understood:
        warnings.warn(f"{records.where}: {records.understood[DEAD_SENSOR]}", SocmcWarning, stacklevel=2)
    for caveat in _units_without_a_column(records, source):
        warn_not_as_asked(caveat, stacklevel=2)
    return _of_mean_cell(_log_of_chosen_rows(flow, temperature_c, source), source)


def _units_without_a_column(records: Records, source: LogSource) -> Iterator[Caveat]:
    for quantity, roles in (("temperature", ("temperature",)), ("counter", COUNTERS), ("soc", ("soc",))):
        if getattr(source, f"{quantity}_unit") is not None and records.values.keys().isdisjoint(roles):
            cause = f"no {quantity} is read from {records.where}. Name its column in log.{quantity}_column"
            yield no_effect(f"log.{quantity}_unit", cause)


def _log_of_chosen_rows(flow: ChargeFlow, temperature_c: np.ndarray | None, source: LogSource) -> Log:
    records, values, kept = flow.records, flow.records.values, flow.chosen_rows
    keeps_all = len(kept) == len(records.rows)

    def chosen(column: np.ndarray) -> np.ndarray:
        return column if keeps_all else column[kept]

    def running_total(increments: np.ndarray) -> np.ndarray:
        total = chosen(np.r_[0.0, np.cumsum(increments)])
        return total - total[0]

    skips_rows = np.diff(kept) > 1
    cells = cell_roles(values)
    soc = logged_soc(records)
    return Log(
        time_s=chosen(values["time"]),
        voltage_v=chosen(values["voltage"]),
        current_a=chosen(flow.current_a),
        discharged_ah=running_total(flow.moved_ah),
        counter_ah=None if flow.counted_ah is None else running_total(flow.counted_ah),
        temperature_c=None if temperature_c is None else chosen(temperature_c),
        step=chosen(values["step"]).astype(np.int64) if "step" in values else None,
        gaps=np.flatnonzero(flow.gaps[kept[:-1]] | skips_rows),
        understood={"File": ", ".join(map(str, source.files)), **records.understood},
        rows=chosen(records.rows),
        edges=np.r_[np.where(skips_rows, np.nan, flow.edges[kept[:-1]]), np.nan],
        caveats=tuple(flow.caveats),
        cells_v=np.column_stack([chosen(values[role]) for role in cells]) if cells else None,
        soc=None if soc is None else chosen(soc),
    )


def _of_mean_cell(log: Log, source: LogSource) -> Log:
    """Scale a pack's log to one of its cells."""
    series, parallel = source.cells_in_series, source.cells_in_parallel
    if series == parallel == 1:
        return log
    return replace(
        log,
        voltage_v=log.voltage_v / series,
        current_a=log.current_a / parallel,
        discharged_ah=log.discharged_ah / parallel,
        counter_ah=None if log.counter_ah is None else log.counter_ah / parallel,
        understood=log.understood | {"Pack": f"scaled to one cell, of {series} in series and {parallel} in parallel"},
    )


def read_log_that_is_not_counted(source: LogSource) -> Log:
    """As `read_log`, but with no word of a charge that the log lacks. That spoils only a count of the charge."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = read_log(source)
    of_a_count = [caveat for caveat in log.caveats if caveat.code == Code.CURRENT_NOT_LOGGED]
    for warning in caught:
        if str(warning.message) not in [caveat.text for caveat in of_a_count]:
            warnings.warn(warning.message, stacklevel=1)
    return replace(log, caveats=tuple(caveat for caveat in log.caveats if caveat not in of_a_count))
