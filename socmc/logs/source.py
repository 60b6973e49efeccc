"""Which log to read, and how."""

import codecs
import glob
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from zoneinfo import available_timezones

from socmc.errors import InputError, check_count, check_flag, check_name, check_number, wrong_type
from socmc.support.text_files import printable
from socmc.support.wording import by_numbers

_CHOICES = {
    "sign": ("auto", "charge_positive", "discharge_positive", "unsigned"),
    "backwards": ("error", "drop", "restart", "sort"),
    "decimal": ("auto", "point", "comma"),
    "date_order": ("auto", "day_first", "month_first"),
}
_DECIMAL_NAMES = {".": "point", ",": "comma"}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}


@dataclass(frozen=True)
class LogSource:
    """The keys under `log.`. Whatever is left at None or "auto" is worked out from the file.

    A column is given by its header or its position from 1; "none" ignores an optional column.
    """

    path: str | Path | tuple[str | Path, ...] | None = None
    """One file. A log in several parts is given as a list of files, or as a pattern with `*`."""
    start_s: float | None = None
    end_s: float | None = None
    step: int | tuple[int, ...] | None = None
    sheet: str | tuple[str, ...] | None = None
    struct: str | tuple[str, ...] | None = None
    time_column: str | int | None = None
    voltage_column: str | int | None = None
    current_column: str | int | None = None
    temperature_column: str | int | None = None
    counter_column: str | int | None = None
    step_column: str | int | None = None
    flag_column: str | int | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    temperature_unit: str | None = None
    counter_unit: str | None = None
    sign: str = "auto"
    backwards: str = "error"
    gap_s: float | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str = "auto"
    date_order: str = "auto"
    gaps: str | None = None
    """With "sleep", the logger slept in each gap: no load flows, and a replay's estimators get no samples."""
    cell_columns: str | int | Sequence[str | int] | None = None
    """The voltages of a pack's cells: "auto", a pattern with `*`, or a list. The log's voltage is then their mean."""
    capacity_ah: float | None = None
    """The cell's true capacity in this log, if it is not the model's. The estimators are not told."""
    hold: bool | None = None
    """Whether each value holds until the next row. That is so if the logger writes a row only when a value changes."""
    period_s: float | None = None
    """The time between two rows, for a file that has no time column."""
    time_zone: str | None = None
    """The zone of the file's dates, such as "Europe/Berlin". With "UTC", the clock is never taken to have changed."""
    battery: str | int | None = None
    """Which battery to read, if the rows of several are in one table."""
    battery_column: str | int | None = None
    """The column that says which battery each row is of."""
    soc_column: str | int | None = None
    """The SOC that the BMS reported. It is read only if it is named here."""
    soc_unit: str | None = None
    current_wrap_a: float | None = None
    """By how much the logged current jumps when its integer overflows. With 0, no such jump is looked for."""
    cells_in_series: int = 1
    """The log is of a pack with so many cells in series. Its voltage is divided by this, to give the mean cell's."""
    cells_in_parallel: int = 1
    """The same for the current and the counter."""

    def __post_init__(self) -> None:
        for key in ("path", "sheet", "struct", "cell_columns"):
            if isinstance(items := getattr(self, key), list | tuple):
                if not items:
                    raise InputError(f"log.{key} is an empty list. Give one or more.")
                object.__setattr__(self, key, tuple(items))
        object.__setattr__(self, "decimal", _DECIMAL_NAMES.get(str(self.decimal), self.decimal))
        for key, choices in _CHOICES.items():
            check_name(f"log.{key}", getattr(self, key), choices)
        start = -float("inf") if self.start_s is None else check_number("log.start_s", self.start_s)
        if self.end_s is not None:
            check_number("log.end_s", self.end_s, above=start)
        for key in ("gap_s", "capacity_ah", "period_s"):
            if getattr(self, key) is not None:
                check_number(f"log.{key}", getattr(self, key), above=0)
        self._check_field_log_keys()
        if self.cell_columns is not None and self.voltage_column is not None:
            raise InputError("log.voltage_column has no place beside log.cell_columns, whose mean is the voltage.")
        if self.gaps is not None:
            check_name("log.gaps", self.gaps, ("sleep",))
        if self.step is not None:
            steps = self.step if isinstance(self.step, list | tuple) else [self.step]
            object.__setattr__(self, "step", tuple(check_count("log.step", step, at_least=0) for step in steps))
        if self.separator is not None:
            object.__setattr__(self, "separator", _checked_separator(str(self.separator)))
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _checked_encoding(str(self.encoding)))

    def _check_field_log_keys(self) -> None:
        if self.hold is not None:
            check_flag("log.hold", self.hold)
        if self.current_wrap_a is not None:
            check_number("log.current_wrap_a", self.current_wrap_a, at_least=0)
        for key in ("cells_in_series", "cells_in_parallel"):
            object.__setattr__(self, key, check_count(f"log.{key}", getattr(self, key)))
        if self.cell_columns is not None and self.cells_in_series > 1:
            raise InputError("log.cells_in_series is not needed beside log.cell_columns, which are single cells.")
        if self.period_s is not None and (self.time_column is not None or self.time_unit is not None):
            raise InputError("log.period_s takes the place of a time column. Remove log.time_column and log.time_unit.")
        if self.time_zone is not None and self.time_zone not in available_timezones():
            raise InputError(f"log.time_zone: '{self.time_zone}' is not a known zone. Write it as in Europe/Berlin.")

    @property
    def files(self) -> tuple[Path, ...]:
        if self.path is None:
            raise InputError("log.path is not set. Give the measured file, as in log.path=data/us06.csv.")
        entries = self.path if isinstance(self.path, tuple) else (self.path,)
        return tuple(file for entry in entries for file in _matching(Path(str(entry)).expanduser()))

    @property
    def name(self) -> str:
        first, *others = self.files
        return printable(f"{first.name} and {len(others)} more" if others else first.name)


def _checked_separator(given: str) -> str:
    separator = _SEPARATOR_NAMES.get(given, given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise InputError("log.separator must be one character, or tab, comma, semicolon, space or pipe.")
    return separator


def _checked_encoding(name: str) -> str:
    """Return Python's own name for the encoding."""
    try:
        name = codecs.lookup(name).name
        "".encode(name)  # This refuses the codecs that are not for text, such as zlib.
    except LookupError:
        raise InputError(f"log.encoding: unknown name '{name}'. Try utf-8 or cp1252.") from None
    return name


def _matching(path: Path) -> list[Path]:
    """Return the files that match a pattern, in the order of the numbers in their names."""
    if "*" not in str(path) or path.exists():
        return [path]
    found = glob.glob(glob.escape(str(path)).replace("[*]", "*"))
    found.sort(key=by_numbers)
    return list(map(Path, found)) or [path]


def as_source(key: str, source: object) -> LogSource:
    """Make a `LogSource` from a path, a list of paths, or a mapping of its keys. Messages name the config `key`."""
    if isinstance(source, LogSource):
        return source
    if isinstance(source, Mapping):
        names = [field.name for field in fields(LogSource)]
        return LogSource(**{check_name(key, name, names): value for name, value in source.items()})
    if isinstance(source, list | tuple) and all(isinstance(entry, str | PathLike) for entry in source):
        return LogSource(tuple(source))
    if not isinstance(source, str | PathLike):
        raise wrong_type(key, source, "a path or a LogSource")
    return LogSource(source if isinstance(source, str) else Path(source))
