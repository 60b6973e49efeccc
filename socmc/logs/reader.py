"""Reading a measured log."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from socmc.errors import SocmcWarning
from socmc.logs.choices import records_of
from socmc.logs.columns import cell_roles
from socmc.logs.flow import flow_of
from socmc.logs.formats import open_parts
from socmc.logs.join import joined
from socmc.logs.log import DEAD_SENSOR, Log
from socmc.logs.sensor import live_temperature_c
from socmc.logs.source import LogSource, as_source
from socmc.logs.units import COUNTERS
from socmc.support.caveat import no_effect, warn_not_as_asked


def read_log(source: LogSource | str | Path | Sequence[str | Path]) -> Log:
    """Read a log from one file or several. Raise InputError where it is ambiguous or broken."""
    source = as_source("source", source)
    parts = [part for path in source.files for part in records_of(open_parts(path, source), source, str(path))]
    flow = flow_of(joined(parts), source)
    records, values = flow.records, flow.records.values
    temperature_c = live_temperature_c(records, is_named=source.temperature_column is not None)
    dead = [f"{records.where}: {records.understood[DEAD_SENSOR]}"] if DEAD_SENSOR in records.understood else []
    for message in (*(caveat.text for caveat in flow.caveats), *dead):
        warnings.warn(message, SocmcWarning, stacklevel=2)
    for quantity, roles in (("temperature", ("temperature",)), ("counter", COUNTERS)):
        if getattr(source, f"{quantity}_unit") is not None and not values.keys() & roles:
            cause = f"no {quantity} is read from {records.where}. Name its column in log.{quantity}_column"
            warn_not_as_asked(no_effect(f"log.{quantity}_unit", cause), stacklevel=2)

    kept = flow.kept
    whole = len(kept) == len(records.rows)

    def chosen(column: np.ndarray) -> np.ndarray:
        return column if whole else column[kept]

    def running(increments: np.ndarray) -> np.ndarray:
        total = chosen(np.r_[0.0, np.cumsum(increments)])
        return total - total[0]

    skips, of_pack = np.diff(kept) > 1, cell_roles(values)
    return Log(
        time_s=chosen(values["time"]),
        voltage_v=chosen(values["voltage"]),
        current_a=chosen(flow.current_a),
        discharged_ah=running(flow.moved_ah),
        counter_ah=None if flow.counted_ah is None else running(flow.counted_ah),
        temperature_c=None if temperature_c is None else chosen(temperature_c),
        step=chosen(values["step"]).astype(np.int64) if "step" in values else None,
        gaps=np.flatnonzero(flow.gaps[kept[:-1]] | skips),
        understood={"File": ", ".join(map(str, source.files)), **records.understood},
        rows=chosen(records.rows),
        edges=np.r_[np.where(skips, np.nan, flow.edges[kept[:-1]]), np.nan],
        caveats=tuple(flow.caveats),
        cells_v=np.column_stack([chosen(values[role]) for role in of_pack]) if of_pack else None,
    )
