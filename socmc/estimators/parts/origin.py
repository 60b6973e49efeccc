"""Where an estimator's gains came from, which a report states and its caveats depend on."""

import copy
from typing import Any, NamedTuple, TypeVar

from socmc.logs.span import LogSpan

E = TypeVar("E")
_ATTRIBUTE = "_origin"


class Origin(NamedTuple):
    text: str
    only_guess: float | None = None
    """The one guess that tuning started from, if it did not vary."""
    logs: tuple[LogSpan, ...] = ()
    """Those that it was tuned on."""


def with_origin(estimator: E, origin: Origin) -> E:
    """A copy that bears the mark. That is no field: it changes no run's identity, and `replace` rightly drops it."""
    marked = copy.copy(estimator)
    object.__setattr__(marked, _ATTRIBUTE, origin)
    return marked


def origin_of(estimator: Any) -> Origin | None:
    return getattr(estimator, _ATTRIBUTE, None)
