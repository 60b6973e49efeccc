"""Whether two runs of the same study have the same results, apart from rounding."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.support.wording import counted

ABSOLUTE, RELATIVE = 1e-4, 1e-3
"""A hundredth of a point of SOC, and a thousandth of the value. Another CPU changes a score in float32 by less."""
_STEPPED = re.compile(
    "convergence_time_s|settling_time_s|recovery_time_s|_converged|within_3_sigma|duration_s|asleep_s"
)
"""These results jump when rounding moves an error across the band, or a step's end to the next sample."""
_STEPPED_SHARE = 0.01
"""So this share of their rows may differ. The errors that decide a verdict must still agree in every row."""
_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_NAMES_A_ROW = ("estimator", "scenario", "factor", "log", "name")


class Difference(NamedTuple):
    file: str
    column: str
    """Empty if the difference is in no single column."""
    text: str

    def __str__(self) -> str:
        return f"{self.file}{', ' if self.column else ''}{self.column}: {self.text}."


def table_differences(file: str, stored: pd.DataFrame, now: pd.DataFrame) -> Iterator[Difference]:
    """The tables must have their rows in the same order. A column that only `now` has is no difference."""
    if len(stored) != len(now):
        yield Difference(file, "", f"{counted(len(stored), 'row')} stored, and {len(now):,} now")
        return
    for column in map(str, stored):
        if column not in now:
            yield Difference(file, column, "it is no longer computed")
            continue
        rows = np.flatnonzero(_differs(stored[column], now[column]))
        if len(rows) > (_STEPPED_SHARE * len(stored) if _STEPPED.search(column) else 0):
            yield Difference(file, column, _described(stored, now, column, rows))


def _as_numbers(values: pd.Series) -> np.ndarray | None:
    is_number = pd.api.types.is_numeric_dtype(values) or values.isna().all()
    return values.to_numpy(dtype=float, na_value=np.nan) if is_number else None


def _differs(stored: pd.Series, now: pd.Series) -> np.ndarray:
    before, after = _as_numbers(stored), _as_numbers(now)
    if before is None or after is None:
        return stored.map(str).to_numpy() != now.map(str).to_numpy()
    if not pd.api.types.is_float_dtype(stored):
        return ~np.isclose(after, before, rtol=0, atol=0, equal_nan=True)
    return ~np.isclose(after, before, rtol=RELATIVE, atol=_absolute_tolerance(before), equal_nan=True)


def _absolute_tolerance(values: np.ndarray) -> float:
    """A column of small numbers, such as a probability of 1e-6, is judged on its own scale."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return float(np.clip(largest / 10, np.finfo(np.float32).eps, ABSOLUTE))


def _described(stored: pd.DataFrame, now: pd.DataFrame, column: str, rows: np.ndarray) -> str:
    row = rows[0]
    before, after = _as_numbers(stored[column]), _as_numbers(now[column])
    if before is not None and after is not None:
        row = rows[np.nan_to_num(abs(after[rows] - before[rows]), nan=np.inf).argmax()]
    where = ", ".join(f"{name} {stored[name].iloc[row]}" for name in _NAMES_A_ROW if name in stored) or f"row {row + 1}"
    values = f"{_shown(stored[column].iloc[row])} stored, and {_shown(now[column].iloc[row])} now"
    return f"{len(rows):,} of {counted(len(stored), 'row')} differ; at {where} it is {values}"


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def text_differences(file: str, stored: str, now: str) -> Iterator[Difference]:
    """The words must be the same, and the numbers nearly. Comments in C, and the breaking of lines, do not count."""
    before, after = (re.sub(r"/\*.*?\*/", "", text, flags=re.S).split() for text in (stored, now))
    for place, (old, new) in enumerate(zip([*before, "(the end)"], [*after, "(the end)"])):
        if old != new and not _differ_by_rounding(old, new):
            context = " ".join(before[max(place - 4, 0) : place])
            yield Difference(file, "", f"after '{context}' comes '{old}' as stored, and '{new}' now")
            return


def _differ_by_rounding(old: str, new: str) -> bool:
    if _NUMBER.sub("0", old) != _NUMBER.sub("0", new):
        return False
    before, after = (np.array(_NUMBER.findall(word), dtype=float) for word in (old, new))
    return bool(np.allclose(after, before, rtol=RELATIVE, atol=0))
