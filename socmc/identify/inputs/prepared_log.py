"""Preparing one dynamic log for the fit: resampling it at an even time step, and counting its SOC."""

import math
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.identify.inputs.initial_soc import SOC_MARGIN, InitialSoc, find_initial_soc
from socmc.identify.inputs.samples import FitSamples, samples_of_current
from socmc.identify.inputs.slow_logging import filled_between_rows
from socmc.identify.ocv.measured import MeasuredOcv
from socmc.identify.settings import DynamicLog
from socmc.logs import Log
from socmc.logs.signals.current import is_resting, stretches
from socmc.logs.signals.resample import ResampledLog, resample
from socmc.logs.signals.soc_changes import smoothed_soc
from socmc.logs.span import LogSpan

_LONG_GAP_S = 60.0


class PreparedLog(NamedTuple):
    key: str
    """The config key of the log, for messages."""
    name: str
    samples: FitSamples
    start: InitialSoc
    scored_s: np.ndarray
    """The time that each sample stands for in the log's errors. It is 0 unless its voltage was measured."""
    span: LogSpan


def prepare_log(key: str, entry: DynamicLog, log: Log, ocv: MeasuredOcv, dt_s: float) -> PreparedLog:
    resampled = resample(log, dt_s)
    name, capacity_ah = entry.source.name, ocv.capacity_ah
    if log.soc is None:
        start = find_initial_soc(key, name, entry.initial_soc, log, resampled, ocv)
        soc = start.soc - resampled.discharged_ah / capacity_ah
    else:  # Over days, a count alone would drift away from the cell.
        time_s = log.time_s[0] + dt_s * np.arange(len(resampled.current_a))
        soc = np.interp(time_s, log.time_s, smoothed_soc(log, capacity_ah))
        start = InitialSoc(float(soc[0]), note=f"The SOC in {name} is the one that its BMS logged.")
    if soc.min() < -SOC_MARGIN or soc.max() > 1 + SOC_MARGIN:
        raise InputError(
            f"{key}: from {start.soc:.3g}, {name} takes a cell of {capacity_ah:.3g} Ah over SOC {soc.min():.2f} to "
            f"{soc.max():.2f}. Give its start, as in {{path:FILE,initial_soc:0.8}}, or initial_soc:rest or peak."
        )
    degrees = resampled.temperature_c if entry.temperature_c is None else entry.temperature_c
    current_a, voltage_v, scored_s = filled_between_rows(log, resampled)
    current_a = _current_with_loads_in_gaps(resampled._replace(current_a=current_a))
    samples = samples_of_current(current_a, dt_s, soc, capacity_ah)._replace(
        voltage_v=voltage_v,
        temperature_c=np.full(len(soc), np.nan if degrees is None else degrees, dtype=float),
    )
    if start.is_from_peak:
        samples = samples._replace(charged=samples.charged - samples.charged[soc.argmax()])
    return PreparedLog(key, name, samples, start, scored_s, LogSpan.of(entry.source, log))


def _current_with_loads_in_gaps(resampled: ResampledLog) -> np.ndarray:
    """Move the charge of each long gap into the gap's first quarter, if the log resumes at rest.

    Such a log has left out a discharge and the rest after it, and not a small current all through the gap.
    """
    current_a = resampled.current_a.copy()
    resting = is_resting(current_a)
    for start, stop in stretches(np.isnan(resampled.voltage_v)):
        if (stop - start) * resampled.dt_s > _LONG_GAP_S and resting[stop : stop + 3].any():
            loaded_samples = math.ceil((stop - start) / 4)
            load_a = current_a[start:stop].sum() / loaded_samples
            current_a[start:stop] = 0.0
            current_a[start : start + loaded_samples] = load_a
    return current_a
