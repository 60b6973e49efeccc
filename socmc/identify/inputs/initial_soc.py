"""The SOC at which a dynamic log starts, by the OCV that was measured. plant/initial_soc.py finds it."""

import numpy as np

from socmc.errors import InputError
from socmc.identify.ocv.measured import MeasuredOcv
from socmc.logs import Log
from socmc.logs.signals.resample import ResampledLog
from socmc.plant.initial_soc import SOC_MARGIN as SOC_MARGIN
from socmc.plant.initial_soc import InitialSoc, KnownCell, LogLabel, start_of

_OTHER_CELL_RATIO = 1.7
"""No load keeps a cell's voltage this many times below its OCV for half of a log. Two cells in series differ more."""


def find_initial_soc(
    key: str, name: str, given: float | str | None, log: Log, resampled: ResampledLog, ocv: MeasuredOcv
) -> InitialSoc:
    """`given` is `DynamicLog.initial_soc`. Messages name the log by its config `key` and its `name`."""
    _check_same_cell(key, name, log, ocv)
    return start_of(LogLabel(name, key), given, log, resampled, KnownCell(ocv.capacity_ah, ocv.curve, ocv.half_gap_at))


def _check_same_cell(key: str, name: str, log: Log, ocv: MeasuredOcv) -> None:
    usual_v = float(np.median(log.voltage_v))
    half_full_v = float(ocv.curve(0.5)[0])
    if not 1 / _OTHER_CELL_RATIO < usual_v / half_full_v < _OTHER_CELL_RATIO:
        raise InputError(
            f"{key}: {name} is at about {usual_v:.3g} V, and the OCV at {half_full_v:.3g} V. One may be a pack's. "
            "The log.* keys do not reach the slow test, so give its columns as in "
            "'identify.ocv=[{path:FILE,cell_columns:auto}]'."
        )
