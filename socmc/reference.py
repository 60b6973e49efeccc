"""The reference SOC of a measured log, which estimators are scored against."""

import warnings
from dataclasses import replace

import numpy as np

from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.errors import InputError, SocmcWarning
from socmc.logs.reader import read_log
from socmc.logs.resample import resample
from socmc.logs.source import LogSource
from socmc.scenarios.recorded import Recording

_SOC_MARGIN = 0.1
_VOLTAGE_DOUBT_V = 0.1


def load_recording(source: LogSource, cell: Cell, dt_s: float, initial_soc: float | None) -> Recording:
    """Count charge from `initial_soc` at the window's start; by default, from full at the file's start."""
    log = read_log(source)
    series = resample(log, dt_s)
    if not np.isfinite(series.voltage_v).any():
        raise InputError(f"log.gap_s: all of {source.path} counts as gaps; raise it.")
    if initial_soc is None:
        if source.step is not None:
            raise InputError("initial_soc: with log.step, give the true SOC at the start of that step.")
        initial_soc = 1.0
        if source.start_s is not None:
            whole = read_log(replace(source, start_s=None))
            initial_soc -= float(np.interp(log.time_s[0], whole.time_s, whole.net_ah)) / cell.capacity_ah
    soc = initial_soc - series.discharged_ah / cell.capacity_ah
    if soc.min() < -_SOC_MARGIN or soc.max() > 1 + _SOC_MARGIN:
        raise InputError(
            f"initial_soc: from {initial_soc:.3g}, {source.path} takes cell '{cell.name}' ({cell.capacity_ah:g} Ah) "
            f"over SOC {soc.min():.2f} to {soc.max():.2f}. Check initial_soc, and that cell or cell_file is this log's."
        )
    _warn_if_start_is_doubtful(cell, initial_soc, float(log.current_a[0]), float(log.voltage_v[0]))
    if cell.coverage:  # A fit measured this efficiency on such logs. Another cell's is only its model's claim.
        put_in = np.cumsum(np.maximum(-series.current_a[:-1], 0)) * dt_s / (3600 * cell.capacity_ah)
        soc[1:] -= (1 - cell.charge_efficiency) * put_in
    temperature = series.temperature_c if cell.varies_with_temperature or cell.coverage else None
    return Recording(soc, series.current_a, series.voltage_v, temperature)


def _warn_if_start_is_doubtful(cell: Cell, soc: float, current_a: float, voltage_v: float) -> None:
    model = Model(cell, 1.0)
    p = model.parameters(soc)
    expected = model.ocv(soc)[0] - p.r0_ohm * current_a
    if abs(voltage_v - expected) > _VOLTAGE_DOUBT_V + sum(p.r_ohm) * max(abs(current_a), cell.capacity_ah):
        message = f"initial_soc: the log starts at {voltage_v:.3f} V, but SOC {soc:.3g} suggests {expected:.3f} V."
        warnings.warn(f"{message} The reference SOC may be wrong.", SocmcWarning, stacklevel=1)
