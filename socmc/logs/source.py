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
    """Which measured log to read, and how to read it. The fields are the config keys under `log.`.

    Most files need only `path`. socmc finds the columns, the units and the current's sign from the file. If the file is
    ambiguous, reading stops with a message that names the key to set.
    """

    path: str | Path | tuple[str | Path, ...] | None = None
    """The log's file. For a log in several parts, give a list of files, or a pattern with `*`. A list is joined in its
    own order, and a pattern in the order of the numbers in the file names."""
    start_s: float | None = None
    """Use only the rows from this time on, in seconds on the file's own clock. If the file has dates, the time counts
    from the first row. None starts at the first row."""
    end_s: float | None = None
    """Use only the rows up to this time, in seconds on the file's own clock. If the file has dates, the time counts
    from the first row. None ends at the last row."""
    step: int | tuple[int, ...] | None = None
    """Use only the rows with this step number of the cycler, or with any of a list of step numbers. None uses all
    steps."""
    sheet: str | tuple[str, ...] | None = None
    """The name of the workbook's sheet to read, or a list of sheets to join. It is needed only if several sheets hold
    different logs. With None, socmc reads the sheets that have time, voltage and current."""
    struct: str | tuple[str, ...] | None = None
    """The name of the MATLAB struct or HDF5 group to read, or a list of them to join. The end of the name is enough. It
    is needed only if the file holds several different logs."""
    time_column: str | int | None = None
    """The column of the time, as its header or its position from 1. With None, socmc finds it by its header."""
    voltage_column: str | int | None = None
    """The column of the voltage, as its header or its position from 1. With None, socmc finds it by its header. It
    cannot be combined with `cell_columns`."""
    current_column: str | int | None = None
    """The column of the current, as its header or its position from 1. With None, socmc finds it by its header."""
    temperature_column: str | int | None = None
    """The column of the temperature, as its header or its position from 1. The word `none` ignores the temperature. By
    default, socmc finds the column by its header. A column that is 0 throughout counts as a dead sensor, unless you
    name it here."""
    counter_column: str | int | None = None
    """The column of the cycler's charge counter, as its header or its position from 1. The word `none` ignores the
    counter. By default, socmc finds the column by its header, and ignores a counter that disagrees with the current. A
    counter that you name here is always used."""
    step_column: str | int | None = None
    """The column of the cycler's step number, as its header or its position from 1. The word `none` ignores it. By
    default, socmc finds the column by its header."""
    flag_column: str | int | None = None
    """The column that marks each row as a charge or a discharge, such as `C` and `D`. Give its header or its position
    from 1. The word `none` ignores it. By default, socmc finds the column by its header."""
    time_unit: str | None = None
    """The unit of the time: `s`, `ms`, `us`, `ns`, `min`, `h` or `d`. With None, it is read from the header. If the
    header has no unit, seconds are assumed, unless the data show otherwise."""
    voltage_unit: str | None = None
    """The unit of the voltage: `V`, `mV` or `uV`. With None, it is read from the header. If the header has no unit,
    volts are assumed, but a usual value over 1,000 then needs this key."""
    current_unit: str | None = None
    """The unit of the current: `A`, `mA` or `uA`. With None, it is read from the header. If the header has no unit,
    amperes are assumed, unless the data show otherwise."""
    temperature_unit: str | None = None
    """The unit of the temperature: `C`, `K` or `F`. With None, it is read from the header. If the header has no unit,
    readings from 220 to 370 are taken as kelvin, and others as °C."""
    counter_unit: str | None = None
    """The unit of the charge counter: `Ah`, `mAh`, `uAh` or `As`. With None, it is read from the header. If the header
    has no unit, Ah is assumed, unless the data show otherwise."""
    sign: str = "auto"
    """The sign of the current in the file: `charge_positive`, `discharge_positive`, `unsigned` or `auto`. With `auto`,
    socmc finds the sign from the voltage, a flag column or the counters. `unsigned` takes the direction of each step
    from its voltage. That suits constant-current and constant-voltage steps, but not a drive cycle."""
    backwards: str = "error"
    """What to do when the time runs backwards. `error` stops reading, unless the time only restarts at each step or
    rolls over to 0. `drop` leaves out the rows whose time lies in the past. `restart` continues a clock that starts
    again. `sort` sorts the rows by their time."""
    gap_s: float | None = None
    """An interval between two rows counts as a gap if it is longer than this, in seconds. With None, a gap is an
    interval that is over ten times the usual interval on both sides. A log whose values hold (see `hold`) has gaps only
    if you set this key."""
    encoding: str | None = None
    """The encoding of a text file, as the name of a Python codec such as `utf-8` or `cp1252`. With None, socmc
    recognises UTF-8, UTF-16, UTF-32 and cp1252."""
    separator: str | None = None
    """The separator between the columns of a text file. Give one character, or `tab`, `comma`, `semicolon`, `space` or
    `pipe`. With None, socmc finds it from the file."""
    decimal: str = "auto"
    """The decimal mark in a text file: `point`, `comma`, or `auto` to find it from the file."""
    date_order: str = "auto"
    """How to read a date such as 03/04/2024: `day_first`, `month_first` or `auto`. With `auto`, reading stops if both
    orders are possible and give different times."""
    gaps: str | None = None
    """Set this to `sleep` if the logger slept during the gaps. No load is then assumed in a gap, and in a replay the
    estimators sleep through it. With None, a gap's charge is estimated from the current on its two sides, unless the
    voltage shows that the load stopped. In both cases, a charge counter is used if the log has one."""
    cell_columns: str | int | Sequence[str | int] | None = None
    """The columns with the voltages of a pack's cells. Give `auto`, a pattern such as `Cell*`, or a list of headers or
    positions from 1. The log's voltage is then the mean of these columns. With None, one voltage column is read, except
    that the replay of a pack uses `auto`."""
    capacity_ah: float | None = None
    """The cell's true capacity during this log, in ampere-hours. Set it for a worn cell. The reference SOC then uses
    this capacity, while the estimators keep the model's capacity. None means the model's capacity."""
    hold: bool | None = None
    """Whether each value stays valid until the next row. Set it to true if the logger writes a row only when a value
    changes. An empty entry then repeats the last value. Set it to false if the rows are samples of a changing current.
    With None, socmc decides from the time stamps in an MDF file or a table with one signal in each row. In other files
    it assumes samples, and warns or stops if irregular rows make the charge doubtful."""
    period_s: float | None = None
    """The time between two rows, in seconds, for a file that has no time column. It cannot be combined with
    `time_column` or `time_unit`. With None, the file must have a time column."""
    time_zone: str | None = None
    """The time zone of the file's local dates, such as `Europe/Berlin`. socmc uses it to undo the changes to and from
    summer time. With `UTC`, no change is undone. With None, a jump of one hour is undone if the clocks of some zone
    changed at exactly that date and time."""
    battery: str | int | None = None
    """The name or number of the battery to read, as it stands in the file. You must set it if one table holds the rows
    of several batteries."""
    battery_column: str | int | None = None
    """The column that says which battery each row belongs to, as its header or its position from 1. The word `none`
    treats all rows as one battery. By default, socmc looks for a header such as `battery_id`, `serial` or `vin`."""
    soc_column: str | int | None = None
    """The column of the SOC that the BMS reported, as its header or its position from 1. `reference=logged` and the
    estimator `method:logged` use it. With None, no SOC is read."""
    soc_unit: str | None = None
    """The unit of the reported SOC: `percent`, `fraction` or `permille`. With None, it is read from the header. If the
    header has no unit, the SOC is taken as percent if over a tenth of its values are above 1.5, and otherwise as a
    fraction."""
    current_wrap_a: float | None = None
    """The jump of the logged current when its integer overflows or is read without its sign, in amperes. For example,
    it is 655.36 for 16 bits with a resolution of 10 mA. socmc undoes jumps of this size. With None, socmc looks for
    such jumps itself, and gives a caveat if it finds any. 0 reads the current as it stands."""
    cells_in_series: int = 1
    """The number of cells in series, if the log has the voltage of a whole pack. The voltage is divided by this number,
    to give the voltage of the mean cell. It cannot be combined with `cell_columns`."""
    cells_in_parallel: int = 1
    """The number of cells in parallel, if the log has the current of a whole pack. The current and the charge counter
    are divided by this number, to give those of one cell."""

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
        """The paths of the log's files, in order, with any pattern expanded."""
        if self.path is None:
            raise InputError("log.path is not set. Give the measured file, as in log.path=data/us06.csv.")
        entries = self.path if isinstance(self.path, tuple) else (self.path,)
        return tuple(file for entry in entries for file in _matching(Path(str(entry)).expanduser()))

    @property
    def name(self) -> str:
        """A short name for messages: the name of the first file, and the number of further files."""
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
