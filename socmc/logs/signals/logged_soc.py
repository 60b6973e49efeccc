"""The SOC that the BMS reported: its unit, and the rows in which the logger wrote a placeholder for it."""

import numpy as np

from socmc.errors import InputError
from socmc.logs.parsing.data_rows import held_over_empty_entries
from socmc.logs.records import Records
from socmc.logs.signals.current import stretches

_LARGEST_FRACTION = 1.5
"""A SOC without a unit is in percent if it usually is above this."""
_LOWEST, _HIGHEST = -0.2, 1.2
"""A BMS may report a little beyond empty and full. A value beyond these, such as 255%, is a placeholder."""
_LEAST_JUMP = 0.05
"""A row of zeros is a placeholder if the SOC jumps to it by more than this, and comes back to within this."""


def logged_soc(records: Records) -> np.ndarray | None:
    """Return the SOC as a fraction, or None if no column is named for it. The findings go into `records.understood`."""
    if "soc" not in records.columns:
        return None
    column = records.columns["soc"]
    if "soc" not in records.values:
        raise InputError(f"{records.where}: {column} holds no numbers. Check log.soc_column.")
    soc, unit = records.values["soc"], column.unit
    if unit is None:
        unit = "percent" if np.quantile(soc, 0.9) > _LARGEST_FRACTION else "fraction"
        soc = soc / 100 if unit == "percent" else soc
        unit += ", by its size"
    is_placeholder = (soc < _LOWEST) | (soc > _HIGHEST)
    if is_placeholder.mean() > 0.5:
        raise InputError(
            f"{records.where}: {column} would be a SOC of {100 * np.median(soc):.4g}%. Check log.soc_column, or set "
            "log.soc_unit to one of: percent, fraction, permille."
        )
    is_placeholder |= _false_zeros(soc)
    records.understood["SOC"] = f"{column} in {unit}"
    if is_placeholder.any():
        records.understood["SOC"] += f"; {is_placeholder.sum():,} rows have a placeholder, and keep the SOC before it"
    known = np.where(is_placeholder, np.nan, soc)
    return np.nan_to_num(held_over_empty_entries(known), nan=soc[~is_placeholder][0])


def _false_zeros(soc: np.ndarray) -> np.ndarray:
    """A BMS that sets its SOC to 0 at the cut-off does not jump back."""
    marked = np.zeros(len(soc), bool)
    for start, stop in stretches(soc == 0):
        around = soc[[row for row in (start - 1, stop) if 0 <= row < len(soc)]]
        is_last = stop == len(soc)
        marked[start:stop] = not is_last and around.min() > _LEAST_JUMP and np.ptp(around) < _LEAST_JUMP
    return marked
