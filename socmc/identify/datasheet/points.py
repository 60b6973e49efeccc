"""Finding the curves in a table of numbers: which column is the axis, which are voltages, and what each stands for."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.identify.datasheet.number_table import NumberColumn, NumberTable, read_number_table
from socmc.identify.settings import AXIS_UNITS
from socmc.logs.columns.roles import columns_named, listed_headers, ranked
from socmc.logs.columns.units import UNITS, split_header, symbol_of
from socmc.logs.source import LogSource

_SOC = re.compile(r"(?i)(?<![a-z])(soc|z)(?![a-z])|state.of.charge|remaining")
_DEPTH = re.compile(r"(?i)(?<![a-z])dod(?![a-z])|depth")
_AXIS = re.compile(r"(?i)capacity|(?<![a-z])(m?ah|x|q|time|percent|pct)(?![a-z])|%")
_VOLTAGE = re.compile(r"(?i)ocv|emf|volt|(?<![a-z])(m?v|u|e|y|voc|uoc|v0|em)(?![a-z])")
_DISCHARGE, _CHARGE = re.compile(r"(?i)dis|dch|dsg|^d$"), re.compile(r"(?i)charg|chg|cha(?![a-z])|^c$")
_DEGREES = re.compile(
    r"(?i)(?<![a-z\d.])t?(-|\u2212|n|m(?:inus)?_?|p)?(\d+(?:\.\d+)?)[ _]?(?:°|º|deg)? ?([ck℃])(?![a-z])"
)
_ONLY_DEGREES = re.compile(r"(?i)(?:(?:t|temp\w*?|ocv|v|u)[ _=]*)?(-|\u2212|n|m)?(\d+(?:\.\d+)?) ?°?()")
_LEAST_SHARE_OF_TOP = 0.3
"""A voltage stays above this share of its highest value, and an axis of charge begins far below it."""
_HIGHEST_V = 1000.0
"""A voltage without a unit that is usually above this is in mV."""
_LOWEST_K = 200.0


class TableCurve(NamedTuple):
    """One curve, with its points in the file's order."""

    where: str
    axis_header: str
    axis: np.ndarray
    voltage_v: np.ndarray
    temperature_c: float | None
    is_charge: bool | None
    """It is None unless the file says which way the current flowed."""

    @property
    def axis_unit(self) -> str | None:
        """One of `AXIS_UNITS`, if the header states it."""
        for quantity in ("counter", "soc", "time"):
            symbol = symbol_of(quantity, split_header(self.axis_header, quantity)[1])
            if symbol in AXIS_UNITS:
                return symbol
        return "percent" if "%" in self.axis_header else None

    @property
    def is_over_soc(self) -> bool:
        """Whether the header names the SOC or the depth of discharge."""
        return bool(_SOC.search(self.axis_header) or _DEPTH.search(self.axis_header))

    @property
    def rises(self) -> bool:
        """Whether the voltage rises along the axis. A header that says the opposite is refused."""
        rises = bool(np.corrcoef(self.axis, self.voltage_v)[0, 1] > 0)
        if (_DEPTH if rises else _SOC).search(self.axis_header) and not (_SOC if rises else _DEPTH).search(
            self.axis_header
        ):
            raise InputError(
                f"{self.where}: the voltage {'rises' if rises else 'falls'} with '{self.axis_header}', and a cell's "
                f"does not. If that column is the {'SOC' if rises else 'depth of discharge'}, name it "
                f"{'SOC' if rises else 'DOD'}. If one column is in the reverse order, turn it round."
            )
        return rises


def read_curves(source: LogSource) -> list[TableCurve]:
    """A table may have a column for each curve.

    Or it has their rows one below another, with columns that label them.
    """
    table = read_number_table(source)
    headers = [column.header for column in table.columns]
    numeric = [index for index, column in enumerate(table.columns) if np.isfinite(column.values).sum() >= 3]
    temperature = next((index for index in ranked(headers, "temperature") if index in numeric), None)
    if temperature is None and "T" in headers:
        temperature = headers.index("T")
    others = [index for index in numeric if index != temperature and index not in ranked(headers, "current")]
    axes, voltages = _axes_and_voltages(table, others, source)
    groups = _row_groups(table, temperature)
    curves: list[TableCurve] = []
    for index in voltages:
        axis = table.columns[max((at for at in axes if at < index), default=axes[0])]
        curves += _curves_of(table.where, axis, table.columns[index], groups, source)
    return curves


def _axes_and_voltages(table: NumberTable, indices: list[int], source: LogSource) -> tuple[list[int], list[int]]:
    def stays_high(index: int) -> bool:
        values = table.columns[index].values
        return bool(
            np.nanmin(values) > _LEAST_SHARE_OF_TOP * np.nanmax(values) and np.nanmax(values) > np.nanmin(values)
        )

    headers = [column.header for column in table.columns]
    named = [at for at in indices if (_SOC.search(headers[at]) or _DEPTH.search(headers[at]))]
    named = named or [at for at in indices if _AXIS.search(headers[at])]
    named = [at for at in named if not (stays_high(at) and _VOLTAGE.search(headers[at]))]
    axes = named or [at for at in indices if not stays_high(at) and not _VOLTAGE.search(headers[at])]
    voltages = [at for at in indices if at not in axes and stays_high(at)]
    voltages = [at for at in voltages if _VOLTAGE.search(headers[at])] or voltages
    if source.voltage_column is not None:
        voltages = [at for at in columns_named(headers, source.voltage_column)[:1] if at in indices]
    if not axes or not voltages:
        raise InputError(
            f"{table.where}: no {'voltage' if axes else 'column of SOC, depth of discharge or Ah'} was recognised "
            f"among {listed_headers(headers)}. Name the columns as in 'SOC (%)' or 'Capacity (Ah)', and 'Voltage (V)'."
        )
    return axes, voltages


class _RowGroup(NamedTuple):
    rows: np.ndarray
    temperature_c: float | None
    is_charge: bool | None


def _row_groups(table: NumberTable, temperature: int | None) -> list[_RowGroup]:
    """Split the rows by a column of temperatures, and by a column that says 'charge' or 'discharge'."""
    count = len(table.columns[0].values)
    degrees: list[float | None] = [None] * count
    if temperature is not None:
        values = table.columns[temperature].values
        is_label = np.unique(values).size <= count / 3  # Otherwise it is the cell's own temperature as it warms.
        degrees = [_celsius(each if is_label else np.nanmedian(values)) for each in values]
    by_column = ([_is_charge(text) for text in column.texts] for column in table.columns)
    directions = next((each for each in by_column if {True, False} <= set(each)), [None] * count)
    labels = list(zip(degrees, directions))
    return [_RowGroup(np.array([each == label for each in labels]), *label) for label in dict.fromkeys(labels)]


def _curves_of(
    where: str, axis: NumberColumn, voltage: NumberColumn, groups: list[_RowGroup], source: LogSource
) -> Iterator[TableCurve]:
    unit = source.voltage_unit or symbol_of("voltage", split_header(voltage.header, "voltage")[1])
    unit = unit or ("mV" if np.nanmedian(voltage.values) > _HIGHEST_V else "V")
    if unit not in UNITS["voltage"]:
        raise InputError(f"{where}: voltage_unit must be one of {', '.join(UNITS['voltage'])}, not '{unit}'.")
    voltage_v = voltage.values * UNITS["voltage"][unit].scale / source.cells_in_series
    if (lacks_axis := np.isfinite(voltage_v) & np.isnan(axis.values)).any():
        point_v = voltage.values[lacks_axis.argmax()]
        raise InputError(f"{where}: the point at a voltage of {point_v:g} has no SOC or charge. Mend or remove it.")
    for group in groups:
        rows = group.rows & np.isfinite(axis.values + voltage_v)
        if rows.sum() >= 3 and np.ptp(axis.values[rows]) and np.ptp(voltage_v[rows]):
            in_header_c = _temperature_in(voltage.header)
            temperature_c = group.temperature_c if in_header_c is None else in_header_c
            is_charge = _is_charge(voltage.header) if group.is_charge is None else group.is_charge
            yield TableCurve(where, axis.header, axis.values[rows], voltage_v[rows], temperature_c, is_charge)


def _is_charge(text: str) -> bool | None:
    return False if _DISCHARGE.search(text) else True if _CHARGE.search(text) else None


def _temperature_in(header: str) -> float | None:
    """The temperature in a header such as 'OCV 25°C', 'ocv_n10C' or '-10'."""
    found = _DEGREES.search(header) or _ONLY_DEGREES.fullmatch(re.sub(r"\s*[(\[]m?V[)\]]", "", header))
    if not found:
        return None
    return _celsius((-1 if found[1] and found[1].lower() != "p" else 1) * float(found[2]))


def _celsius(degrees: float) -> float | None:
    if np.isnan(degrees):
        return None
    return round(float(degrees - 273.15 if degrees > _LOWEST_K else degrees), 2)
