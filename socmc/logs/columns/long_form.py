"""Recognising the headers of a table in long form, in which each row has one signal's name, its value and a time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from socmc.logs.columns.roles import REQUIRED, count_required, ranked
from socmc.logs.source import LogSource

_NAME = (r"entity id|field|signal( name)?|topic", r"sensor|parameter|variable|metric|tag|key|pid|channel|name|type")
_VALUE = (r"(physical |phys )?value", r"state|reading|val|payload")
_UNIT = (r"units?( of measurement)?",)
"""The patterns for each of the three columns, the best first."""


class LongColumns(NamedTuple):
    """The indices of the columns."""

    time: int
    name: int
    value: int
    unit: int | None


def long_columns(headers: Sequence[str]) -> LongColumns | None:
    """Return None unless the table is in long form. It is not if it has a column for the voltage or the current."""
    words = [" ".join(re.findall(r"[^\W_]+", header)).lower() for header in headers]

    def first(patterns: tuple[str, ...]) -> int | None:
        return next((at for pattern in patterns for at, each in enumerate(words) if re.fullmatch(pattern, each)), None)

    name, value = first(_NAME), first(_VALUE)
    if name is None or value is None or ranked(headers, "voltage") or ranked(headers, "current"):
        return None
    times = ranked(headers, "time")
    return LongColumns(times[0], name, value, first(_UNIT)) if times else None


def count_found(headers: Sequence[str], source: LogSource) -> int:
    """As `count_required`. A table in long form counts as having all the required columns."""
    count = count_required(headers, source)
    return len(REQUIRED) if 0 < count < len(REQUIRED) and long_columns(headers) else count
