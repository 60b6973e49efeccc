"""What an export needs to know of one of a study's estimators."""

from typing import NamedTuple

from socmc.cell.pack import Pack
from socmc.estimators.base import Estimator
from socmc.estimators.scenario_model import ModelSetup
from socmc.study.plan import Plan
from socmc.support.caveat import Caveat


class ExportSubject(NamedTuple):
    label: str
    estimator: Estimator
    """With all its gains filled in."""
    model: ModelSetup
    bar_delta: Pack | None
    """The pack, if the estimator runs on it by bar-delta. The other methods need only the C for one cell."""
    caveats: tuple[Caveat, ...] = ()
    """The header states them."""
    always_temperature: bool = False
    """Whether the functions take a temperature even if the cell's model has no use for it."""

    @classmethod
    def of(cls, plan: Plan, label: str) -> "ExportSubject":
        pack = plan.situation.plant.pack
        bar_delta = pack if pack and pack.method_of(label) == "bar_delta" else None
        return cls(label, plan.estimators[label], plan.situation.model, bar_delta)
