"""Short runs of the engine that a verdict needs beside the task's own."""

from dataclasses import replace

import numpy as np

from socmc.array_types import Columns
from socmc.cell.ranges import voltage_range
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, host_engine
from socmc.estimators import Coulomb, CoulombOcv
from socmc.estimators.designing import is_users
from socmc.scenarios.distributions import Fixed
from socmc.study.plan import Plan

_LEAST_SCENARIOS, _MOST_SCENARIOS = 128, 4096
"""The first is one block. With the second, a share is good to about a point."""
_MOST_STEPS = 2**24
"""So many steps of one cell take less time than their compilation."""
_VOLTAGE_SHIFT = 5e-4
"""As a share of the full voltage: 2 mV a cell. That moves any SOC that is read from it, even in whole millivolts."""


def first_outcomes(plan: Plan) -> Columns:
    """How the true cell goes in the first scenarios. These stand for all of them in a task that has no sweep's rows."""
    situation = plan.situation
    steps = situation.timing.samples * (situation.sensors.cells or 1)
    count = int(np.clip(_MOST_STEPS // steps, _LEAST_SCENARIOS, _MOST_SCENARIOS))
    without_guard = replace(situation, model=replace(situation.model, limits=None))
    label = next(iter(plan.estimators))  # In a pack, the label says the method.
    alone = replace(plan, estimators={label: Coulomb()}, builds={}, situations=(without_guard,))
    batch = Batch(alone.with_sampling(method="random"), host_engine(Engine()), count)
    draws = batch.sampler.draw(0, count)
    return draws | batch.columns(batch.totals([label], np.arange(count), draws)[label])


def estimators_that_only_count(plan: Plan) -> list[str]:
    """The labels of those whose estimate in the first scenario does not change with the voltage.

    The built-in observers and filters read the voltage at every sample, and are not tried.
    """
    doubtful = {
        label: each
        for label, each in plan.estimators.items()
        if type(each) in (Coulomb, CoulombOcv) or is_users(each) or label in plan.builds
    }
    if not doubtful:
        return []
    situation = plan.situation
    draws = {name: values.repeat(2) for name, values in situation.sampling.sampler().draw(0, 1).items()}
    shift_v = _VOLTAGE_SHIFT * voltage_range(situation.plant.cell)[1]
    draws["voltage_bias_v"] = draws.get("voltage_bias_v", 0.0) + np.array([0.0, shift_v])
    shifted = situation.with_factors({"voltage_bias_v": Fixed(0.0)})
    batch = Batch(replace(plan, estimators=doubtful, situations=(shifted,)), host_engine(Engine()), 2)
    totals = batch.totals(batch.labels, np.zeros(2, int), draws)
    return [label for label in doubtful if np.ptp(batch.columns(totals[label])["rmse"]) == 0]
