"""What simulation predicts of a replay: the same load, temperature and starts, on the cell that the fit describes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from socmc.cell.spec import Cell
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.layout import BLOCK
from socmc.plant.cell import CellState
from socmc.plant.joined import nominal_states
from socmc.plant.setup import FollowedLog, PlantSetup
from socmc.results.statistics import ERROR
from socmc.results.summary import scores
from socmc.scenarios.distributions import Distribution, fitted_factors
from socmc.scenarios.sampling import Sampler
from socmc.study.plan import Plan, Situation
from socmc.study.run_time import warn_if_slow
from socmc.validate.groups import recording_of
from socmc.validate.real_errors import results_of
from socmc.validate.starts import LogInGroup, draws_of

_LEVELS = {"predicted_median": 0.5, "predicted_p95": 0.95}


class Prediction:
    """One simulation for a group of logs. `plan` replays them end to end, and `scenarios` is for each start."""

    def __init__(self, plan: Plan, logs: Sequence[LogInGroup], scenarios: int, engine: Engine) -> None:
        self._recording, self._logs = recording_of(plan), logs
        factors = _unknowns_of(plan.situation.plant.cell)
        self._each = scenarios if factors else 1
        self._stride = BLOCK * math.ceil(self._each / BLOCK)
        self._sampler = Sampler(factors, plan.situation.sampling.seed, "random")
        rows = np.concatenate([log.rows for log in logs])
        states = jax.tree.map(lambda *parts: np.concatenate(parts), *map(_states_at_starts, logs))
        followed = FollowedLog(self._recording, rows, self._stride, states)
        simulation = plan.with_situations([_simulation_of(plan.situation, followed).with_factors(factors)])
        warn_if_slow(simulation, self._each * len(rows), "validate.scenarios")
        self._batch = Batch(simulation, engine, self._stride * max(len(log.starts) for log in logs))

    def of_log(self, place: int) -> pd.DataFrame:
        """Percentiles of the error after the deadline, for each estimator. `scenario` is the index of the start."""
        log, each = self._logs[place], self._each
        draws = self._sampler.draw(0, each * len(log.starts))
        draws |= {name: values.repeat(each) for name, values in draws_of(log, self._recording).items()}
        starts = sum(len(earlier.starts) for earlier in self._logs[:place]) + np.arange(len(log.starts))
        indices = (self._stride * starts[:, None] + np.arange(each)).ravel()
        results = results_of(self._batch, indices, draws)

        errors = results.assign(scenario=results["scenario"] // each, error=scores(results, ERROR))
        by_start = errors.groupby(["estimator", "scenario"])["error"]
        percentiles = {name: by_start.agg(np.quantile, level, method="higher") for name, level in _LEVELS.items()}
        return pd.DataFrame(percentiles).reset_index()


def _unknowns_of(cell: Cell) -> dict[str, Distribution]:
    """A cell that was written by hand may state none. Simulation then takes its model as exact."""
    return fitted_factors(cell) if cell.model_error or cell.uncertainty else {}


def _simulated_cell(replay: Situation) -> PlantSetup:
    assert replay.plant.recording
    return replace(replay.plant, recording=None, charger=None, logged_c=replay.plant.recording.temperature_c)


def _states_at_starts(log: LogInGroup) -> CellState:
    plan = log.replay.plan
    temperature_c = float(plan.situation.sampling.constants["temperature_c"])
    return nominal_states(_simulated_cell(plan.situation), recording_of(plan), log.rows - log.first_row, temperature_c)


def _simulation_of(replay: Situation, followed: FollowedLog) -> Situation:
    """The replay with a simulated cell in the place of the measured one. A sleep becomes a rest without a voltage."""
    timing = replace(replay.timing, has_own_clock=False, sleeps=False)
    return replace(
        replay,
        timing=timing,
        plant=replace(_simulated_cell(replay), followed=followed),
        sensors=replace(replay.sensors, timing=timing),
        model=replace(replay.model, is_replay=False),
    )
