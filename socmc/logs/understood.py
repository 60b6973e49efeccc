"""How a table was read, in words for the log's summary."""

from socmc.logs.clock import Clock
from socmc.logs.columns import Column, cell_roles, looks_useful
from socmc.logs.table import Table
from socmc.support.wording import capped

_ASSUMED = {"voltage": "V", "current": "A", "temperature": "C", "counter": "Ah", "charged": "Ah", "discharged": "Ah"}
_MOST_UNUSED = 12


def how_read(table: Table, columns: dict[str, Column], clock: Clock, comma: bool) -> dict[str, str]:
    understood = {"Format": table.kind + ", decimal comma" * comma, "Time": f"{columns['time']} in {clock.notation}"}
    of_pack = cell_roles(columns)
    for role, column in columns.items():
        if role not in ("time", "flag", *of_pack):
            unit = f" in {column.unit or _ASSUMED[role] + ' (assumed)'}" if role in _ASSUMED else ""
            understood[role.capitalize()] = f"{column}{unit}"
    if of_pack:
        first, last = columns[of_pack[0]], columns[of_pack[-1]]
        understood["Voltage"] = f"the mean of {len(of_pack)} cells, {first} to {last}, in {first.unit or 'V (assumed)'}"
    return understood


def not_used(table: Table, used: list[Column], of_time: str) -> dict[str, str]:
    taken = {column.index for column in used}
    names = [f"'{header}'" for index, header in enumerate(table.headers) if index not in taken and looks_useful(header)]
    names = [name for name in names if name not in of_time]
    return {"Not used": ", ".join(capped(names, _MOST_UNUSED))} if names else {}
