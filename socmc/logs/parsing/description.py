"""Describing how a table was read, for `Log.understood`."""

from socmc.logs.columns.roles import Column, cell_roles, looks_useful, topic_of
from socmc.logs.columns.times import ParsedTimes
from socmc.logs.formats.base import RawTable
from socmc.support.wording import capped

_DEFAULT_UNITS = {
    "voltage": "V",
    "current": "A",
    "temperature": "C",
    "counter": "Ah",
    "charged": "Ah",
    "discharged": "Ah",
}
_MOST_UNUSED_NAMED = 12


def describe_columns(
    table: RawTable, columns: dict[str, Column], times: ParsedTimes, decimal_comma: bool
) -> dict[str, str]:
    """Return the format, and the column and unit of each role, by topic."""
    understood = {
        "Format": f"{table.kind}, decimal comma" if decimal_comma else table.kind,
        "Time": f"{columns['time']} in {times.notation}",
    }
    cells = cell_roles(columns)
    for role, column in columns.items():
        if role in _DEFAULT_UNITS:
            understood[role.capitalize()] = f"{column} in {_unit_of(column, role)}"
        elif role in ("step", "soc"):
            understood[topic_of(role)] = str(column)
    if cells:
        first, last = columns[cells[0]], columns[cells[-1]]
        understood["Voltage"] = f"the mean of {len(cells)} cells, {first} to {last}, in {_unit_of(first, 'voltage')}"
    return understood


def describe_unused_columns(table: RawTable, used: list[Column], time_description: str) -> dict[str, str]:
    """Name the columns that look useful but are not used, unless the description of the time names them already."""
    taken = {column.index for column in used}
    names = [f"'{header}'" for index, header in enumerate(table.headers) if index not in taken and looks_useful(header)]
    names = [name for name in names if name not in time_description]
    return {"Not used": ", ".join(capped(names, _MOST_UNUSED_NAMED))} if names else {}


def _unit_of(column: Column, role: str) -> str:
    return column.unit or f"{_DEFAULT_UNITS[role]} (assumed)"
