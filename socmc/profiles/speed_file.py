"""Text files of vehicle speed against time."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns.numbers import has_decimal_comma, is_empty, to_numbers
from socmc.logs.formats.text_lines import read_rows

SPEED_UNITS = {"mph": 0.44704, "km/h": 1 / 3.6, "m/s": 1.0}
_MAX_SPEED_MPS = 400 / 3.6
_MAX_GRADE = 0.5

# Patterns over a column's name and unit, as lower-case words.
_SPEED_SPELLINGS = {
    "mph": r"\b(mph|mi h|miles? (per )?h(ou)?r?)\b",
    "km/h": r"\b(km ?(per )?h(ou)?r?|km?ph)\b",
    "m/s": r"\b(mps|m (per )?s(ec)?|met(er|re)s? (per )?sec(ond)?)\b(?! ?[2²])",
}
_SPEED = "|".join([r"\b(speed|velocity)\b|^v\b", *_SPEED_SPELLINGS.values()])
_TIME = r"\b(time|timestamp|secs?|seconds)\b|^[ts]\b"
_GRADE = r"\b(grade|gradient|slope)\b"
_TIME_UNITS = {r"\b(ms|msec|milliseconds?)\b": 1e-3, r"\b(mins?|minutes?)\b": 60.0, r"\b(h|hrs?|hours?)\b": 3600.0}


class SpeedTrace(NamedTuple):
    time_s: np.ndarray
    speed_mps: np.ndarray
    grade: np.ndarray
    """The rise of the road over the distance travelled."""


class _SpeedTable(NamedTuple):
    path: Path
    names: list[str]
    """The header of each column, in lower-case words. The list is empty if the file has no header."""
    rows: list[tuple[int, list[str]]]
    """The line number and the entries of each data row."""

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.rows[row][0]}: {problem}")

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            raise self.error(int(np.argmax(bad)), problem)

    def entries(self, index: int) -> pa.Array:
        return pa.array([row[index].strip() if index < len(row) else "" for _, row in self.rows], pa.string())

    def column(self, index: int, what: str, decimal_comma: bool) -> np.ndarray:
        entries = self.entries(index)
        values = to_numbers(entries, decimal_comma)
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.error(row, f"the {what} {entries[row].as_py()!r} is not a plain number. Mend or delete the row.")
        return values

    def decimal_comma(self, time: int, others: list[int]) -> bool:
        """In 1,250 the comma separates thousands if the file has decimal points, or if only then the time rises."""
        if (comma := has_decimal_comma(map(self.entries, (time, *others)))) is not None:
            return comma
        if any(has_decimal_comma([self.entries(index)]) is None for index in others):
            return True  # No speed and no grade is in the thousands.
        as_decimals, as_thousands = to_numbers(self.entries(time), True), to_numbers(self.entries(time), False)
        rises_as_decimals = (np.diff(as_decimals) > 0).all()
        rises_as_thousands = (np.diff(as_thousands) > 0).all()
        if rises_as_decimals and rises_as_thousands and as_decimals[0] >= 1:
            raise self.error(0, "a comma in the time could mark decimals or thousands. Write it without either.")
        return bool(rises_as_decimals or not rises_as_thousands)


def read_speed(path: Path, speed_unit: str | None) -> SpeedTrace:
    """Read time, speed and, if present, grade. Without a header the columns are seconds and speed."""
    table = _read_table(path)
    time, speed, grade = _find_columns(table)
    names = table.names or ["", ""]
    seconds = next((scale for pattern, scale in _TIME_UNITS.items() if re.search(pattern, names[time])), 1.0)
    if grade is not None and is_empty(table.entries(grade)).all():
        grade = None
    comma = table.decimal_comma(time, [speed] if grade is None else [speed, grade])
    time_s = table.column(time, "time", comma) * seconds
    speeds = table.column(speed, "speed", comma)
    unit = _speed_unit(path, names[speed], speed_unit)
    speed_mps = speeds * SPEED_UNITS[unit]
    rise = np.zeros_like(time_s)
    if grade is not None:
        rise = table.column(grade, "grade", comma)
        if re.search(r"\b(percent|pct)\b", names[grade]):
            rise = rise / 100
        if re.search(r"\b(deg|degrees?)\b", names[grade]):
            rise = np.tan(np.radians(rise))
    table.refuse(np.diff(time_s, prepend=-np.inf) <= 0, "time does not increase. Sort the rows and delete repeats.")
    table.refuse(speed_mps < 0, "the speed is negative. Give its magnitude.")
    table.refuse(speed_mps > _MAX_SPEED_MPS, f"the speed is above 400 km/h. Check that the file is in {unit}.")
    table.refuse(np.abs(rise) > _MAX_GRADE, "the grade is above 50%. If it is in percent, put % in the column's name.")
    if not speed_mps.any():
        raise InputError(f"{path}: the speed is zero throughout. For a rest, use profile=constant profile.c_rate=0.")
    return SpeedTrace(time_s - time_s[0], speed_mps, rise)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("%", " percent ").replace("°", " deg ")
    return " ".join(re.findall(r"^(?:cyc|speed)|[^\W_]+", spaced.lower()))  # Also splits CYCMPS and speedkmh.


def _is_number(entry: str) -> bool:
    return re.fullmatch(r"[-+\u2212]?[\d.,:]*\d[.,]?([eE][-+]?\d+)?", entry) is not None


def _read_table(path: Path) -> _SpeedTable:
    """Split the file at its header: the last line that names time and speed, with any line of units below it."""
    lines = [(number, row) for number, row in enumerate(read_rows(path), 1) if any(row)]
    names: list[str] = []
    start = 0
    for index, (_, row) in enumerate(lines):
        words = [_words(entry) for entry in row]
        filled = [entry for entry in row if entry]
        if len(filled) > 1 and all(map(_is_number, filled)):
            break
        if any(map(_is_number, filled)):
            continue
        if names and index == start and len(filled) > 1 and not re.search(r"time|speed|cyc", " ".join(words)):
            units = words + [""] * len(names)
            names, start = [f"{name} {unit}".strip() for name, unit in zip(names, units)], index + 1
        elif len(filled) > 1 and any(re.search(_SPEED, word) for word in words):
            names, start = words, index + 1
    rows = [line for line in lines[start:] if not line[1][0].startswith("#")]
    if not names:  # No header was recognised, so the data starts at the first row with a number.
        start = next((k for k, (_, row) in enumerate(rows) if any(map(_is_number, row))), len(rows))
        if start and len(header := rows[start - 1][1]) == 2:  # The column that is not time is speed.
            names = [_words(entry) for entry in header]
            names[0 if re.search(_TIME, names[1]) else 1] += " speed"
        rows = rows[start:]
    if len(rows) < 2:
        raise InputError(f"{path}: fewer than two rows of numbers. Give a text file with columns of time and speed.")
    table = _SpeedTable(path, names, rows)
    width = len(names) or 2
    table.refuse(
        np.array([any(row[width:]) for _, row in rows]),
        f"more than {width} cells. Name every column, as in 'time_s,speed_kmh', and quote any decimal comma.",
    )
    return table


def _find_columns(table: _SpeedTable) -> tuple[int, int, int | None]:
    """Return the indices of the time, the speed and any grade."""
    if not table.names:
        return 0, 1, None

    def matching(pattern: str) -> list[int]:
        return [index for index, name in enumerate(table.names) if re.search(pattern, name)]

    speeds, grades = matching(_SPEED), matching(_GRADE)
    times = [index for index in matching(_TIME) if index not in speeds]
    if not times and len(table.names) == 2 and speeds == [1]:
        times = [0]
    for what, found, least in (("time", times, 1), ("speed", speeds, 1), ("grade", grades, 0)):
        if not least <= len(found) <= 1:
            raise InputError(
                f"{table.path}: found {len(found)} {what} columns among {table.names}. "
                "Keep one of each, named like 'time_s' and 'speed_kmh'."
            )
    return times[0], speeds[0], grades[0] if grades else None


def _speed_unit(path: Path, name: str, given: str | None) -> str:
    named = next((unit for unit, pattern in _SPEED_SPELLINGS.items() if re.search(pattern, name)), None)
    if named and given and named != given:
        raise InputError(f"profile.speed_unit is {given}, but the header of {path} says {named}. Drop or mend one.")
    if unit := named or given:
        return unit
    raise InputError(f"{path}: no header gives the speed's unit. Set profile.speed_unit to mph, km/h or m/s.")
