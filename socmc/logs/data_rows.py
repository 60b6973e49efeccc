"""Which rows of a table hold measurements."""

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.cells import is_empty, is_text, matches, tidy
from socmc.logs.columns import REQUIRED


class NoRecords(InputError):
    """The table is empty, or as good as."""


def are_records(cells: dict[str, pa.Array], outline: list[pa.Array]) -> np.ndarray:
    """Tell records from blank lines, comments, repeated headers and interleaved summaries."""
    voltage, current = (
        matches(cells[role], r"^[^\pL]*\d") if is_text(cells[role]) else ~is_empty(cells[role])
        for role in ("voltage", "current")
    )
    is_record = voltage | current
    if not is_record.all():
        is_record |= matches(cells["time"], r"^[\d.,: /-]*\d$") | (
            ~is_empty(cells["time"]) & (not is_text(cells["time"]))
        )
    for column in outline:
        is_record &= is_empty(tidy(column))
    return is_record


def usable(values: dict[str, np.ndarray], rows: np.ndarray, where: str) -> tuple[np.ndarray, list[str]]:
    """Which rows to keep, and what the others are."""
    keep, left_out = np.isfinite(sum(values[role] for role in REQUIRED)), []
    if not keep.all():
        left_out.append(f"{in_words(rows[~keep])} with an empty time, voltage or current")
    last_v = values["voltage"][-1]
    if keep.sum() > 3 and last_v and np.isclose(last_v, np.nansum(values["voltage"][:-1]), rtol=1e-3, atol=0):
        left_out.append(f"row {rows[-1]}, which holds totals")
        keep[-1] = False
    check_enough(int(keep.sum()), where)
    return keep, left_out


def check_enough(count: int, where: str) -> None:
    if count < 2:
        raise NoRecords(
            f"{where}: fewer than two rows hold a time, a voltage and a current. Check the export, and "
            "log.time_column, log.voltage_column and log.current_column."
        )


def in_words(rows: np.ndarray) -> str:
    return f"row {rows[0]}" if rows.size == 1 else f"{rows.size:,} rows (the first is row {rows[0]})"
