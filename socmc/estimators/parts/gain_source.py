"""Where an estimator's gains came from. A report states this, and some caveats depend on it."""

import copy
from typing import NamedTuple, TypeVar

from socmc.logs.span import LogSpan

E = TypeVar("E")
_ATTRIBUTE = "_origin"


class GainSource(NamedTuple):
    text: str
    """The words for a report, such as "paper=D"."""
    only_guess: float | None = None
    """The initial guess of SOC that the gains were tuned with, if all scenarios had the same one."""
    logs: tuple[LogSpan, ...] = ()
    """The logs that the gains were tuned on."""


def with_gain_source(estimator: E, source: GainSource) -> E:
    """A copy of the estimator that records where its gains came from.

    The record is not a field. So it does not change a run's identity, and `dataclasses.replace` drops it, which is
    right when the gains change.
    """
    marked = copy.copy(estimator)
    object.__setattr__(marked, _ATTRIBUTE, source)
    return marked


def gain_source_of(estimator: object) -> GainSource | None:
    return getattr(estimator, _ATTRIBUTE, None)
