"""Where an estimator's gains came from. A report states this, and some caveats depend on it."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from socmc.array_types import JsonObject
from socmc.cell.model import Model
from socmc.estimators.parts.model_fingerprint import fingerprint
from socmc.logs.span import LogSpan
from socmc.support.caveat import Caveat, Code

E = TypeVar("E")
_ATTRIBUTE = "_origin"


class TunedFor(NamedTuple):
    """The model that the gains in a file were tuned for. What the file does not say is None."""

    file: str
    cell: str | None
    fingerprint: str | None
    dt_s: float | None

    def caveats(self, model: Model) -> Iterator[Caveat]:
        """The ways in which this model is another one."""
        others = []
        if self.fingerprint is not None and self.fingerprint != fingerprint(model.cell):
            others.append(f"another cell ({self.cell})")
        if self.dt_s not in (None, model.dt_s):
            others.append(f"dt_s={self.dt_s}")
        for other in others:
            text = f"gains_file: {self.file} was tuned for {other}; its gains may not suit this run."
            yield Caveat(Code.TUNED_FOR_ANOTHER_MODEL, "gains_file", text)


class GainSource(NamedTuple):
    text: str
    """The words for a report, such as "paper=D"."""
    only_guess: float | None = None
    """The initial guess of SOC that the gains were tuned with, if all scenarios had the same one."""
    logs: tuple[LogSpan, ...] = ()
    """The logs that the gains were tuned on."""
    tuned_for: TunedFor | None = None
    checked_in: JsonObject | None = {}
    """The keys of `envelope` that were narrowed when tuning checked the gains for harm. None if it did not check."""

    @property
    def check_text(self) -> str:
        if self.checked_in is None:
            return "only in the study that they were tuned on"
        keys = " ".join(f"envelope.{key}={value}".replace(" ", "") for key, value in self.checked_in.items())
        return f"only within {keys}" if keys else "in every situation of the cell's envelope"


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
