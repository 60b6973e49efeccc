"""The JSON of run.json, and where two such records differ."""

import json
from collections.abc import Iterator

from socmc.array_types import Json

_LONGEST = 40
"""The most characters of a value, in a line that names two."""


def to_json(value: Json) -> str:
    return json.dumps(value, indent=2, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def differences(first: Json, second: Json, key: str = "") -> Iterator[tuple[str, Json, Json]]:
    """Each dotted key at which two JSON values differ, with both values."""
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first | second:
            yield from differences(first.get(name), second.get(name), f"{key}.{name}" if key else name)
    elif first != second and to_json(first) != to_json(second):  # The second test lets NaN equal NaN.
        yield key, first, second


def brief(value: Json) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."
