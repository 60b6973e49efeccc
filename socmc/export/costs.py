"""What an estimator's C code would cost on a pack, for each of the pack's methods."""

import math
from typing import NamedTuple

import jax

from socmc.array_types import JsonObject
from socmc.cell.pack import Pack
from socmc.errors import InputError
from socmc.export.files import WORD_BYTES, delta_words
from socmc.export.functions import TranslatedEstimator, translate_estimator
from socmc.export.subject import ExportSubject
from socmc.export.translation.elementwise import COSTS
from socmc.study.plan import Plan

_OPERATIONS_PER_CELL = 3
"""Each cell's SOC is taken into the least SOC, the greatest SOC and the sum."""


class _PackCost(NamedTuple):
    operations: int | None
    state_bytes: int | None


def pack_costs(plan: Plan) -> list[JsonObject]:
    """A row for each estimator, with the operations in one step and the bytes of state. The guard is not counted.

    Both numbers are None for an estimator that cannot be exported.
    """
    pack = plan.situation.plant.pack
    assert pack
    rows = []
    for label in (label for label in plan.estimators if label not in plan.builds):
        method = pack.method_of(label)
        try:
            with jax.enable_x64(False):
                cost = _cost_of(translate_estimator(ExportSubject.of(plan, label)), pack, method)
        except InputError:
            cost = _PackCost(None, None)
        rows.append({"estimator": label, "method": method, **cost._asdict()})
    return rows


def _cost_of(translated: TranslatedEstimator, pack: Pack, method: str) -> _PackCost:
    cells = pack.series
    counts = {name: sum(body.costs[cost] for cost in COSTS) for name, body in translated.bodies.items()}
    words = sum(member.size for member in translated.writer.members.values())
    if method == "each":
        return _PackCost(cells * (counts["update"] + _OPERATIONS_PER_CELL), WORD_BYTES * cells * words)
    on_the_mean = counts["update"] + cells  # Each cell adds one operation to the mean of the voltages.
    if method == "mean":
        return _PackCost(on_the_mean, WORD_BYTES * words)
    on_the_deltas = counts["bar"] + math.ceil(cells / pack.delta_every) * counts["delta"]
    operations = on_the_mean + on_the_deltas + cells * _OPERATIONS_PER_CELL
    return _PackCost(operations, WORD_BYTES * (words + delta_words(pack)))
