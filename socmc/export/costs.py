"""What an estimator's C would cost on a pack, by the pack's method."""

from typing import Any

import jax

from socmc.errors import InputError
from socmc.export.files import Traced, traced
from socmc.export.scalars import COSTS
from socmc.study import Study

_PER_CELL = 3
"""Operations that take a cell's SOC into the least, the greatest and the sum."""
_DELTA_WORDS = 2


def pack_costs(study: Study) -> list[dict[str, Any]]:
    """Operations in a step, without the guard, and bytes of state. They are None for what cannot be exported."""
    assert study.pack
    costs = []
    for label in (label for label in study.designed if label not in study.foreign):
        try:
            with jax.enable_x64(False):
                operations, state_bytes = cost_of(study, label, traced(study, label))
        except InputError:
            operations = state_bytes = None
        method = study.pack.method_of(label)
        costs.append({"estimator": label, "method": method, "operations": operations, "state_bytes": state_bytes})
    return costs


def cost_of(study: Study, label: str, found: Traced) -> tuple[Any, Any]:
    assert study.pack
    cells, method = study.pack.series, study.pack.method_of(label)
    counts = {name: sum(body.costs[cost] for cost in COSTS) for name, body in found.bodies.items()}
    words = sum(member.size for member in found.functions.members.values())
    if method == "each":
        return cells * (counts["update"] + _PER_CELL), 4 * cells * words
    on_the_mean = counts["update"] + cells
    if method == "mean":
        return on_the_mean, 4 * words
    deltas = -(-cells // study.pack.delta_every) * counts["delta"]
    return on_the_mean + counts["bar"] + deltas + cells * _PER_CELL, 4 * (words + cells * _DELTA_WORDS + 1)
