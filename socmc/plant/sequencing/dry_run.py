"""The plant alone, without sensors or estimators. Only running a duty shows how long it is and where it goes."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from socmc.array_types import Array, Scalar
from socmc.errors import InputError
from socmc.plant.sequencing.duty import MOST_TICKS
from socmc.plant.sequencing.sequenced_plant import RunStatus, SequencedPlant, SequencedState
from socmc.plant.sequencing.sequencer import frame_ticks
from socmc.plant.setup import PlantSetup
from socmc.profiles.schedule import LONGEST_RUN
from socmc.scenarios.distributions import Distribution, median
from socmc.scenarios.factors import FACTORS, NEEDS_STEPS, Draw, factors_that_need
from socmc.scenarios.noise import Noise, pool_for
from socmc.scenarios.sampling import SITUATION, Draws
from socmc.support.wording import duration

_TICKS_PER_CALL = 4096
_DECIDING_FACTORS = ("initial_soc", "temperature_c", *factors_that_need(NEEDS_STEPS))
"""These factors decide how a duty goes, so the nominal run takes their medians."""


class _Frames(NamedTuple):
    """What one call finds, indexed [scenario, frame]."""

    status: RunStatus
    """As each frame begins."""
    slept_s: Array
    soc: Array
    current_a: Array
    """Indexed further by tick. It is NaN while the scenario waits."""


class NominalRun(NamedTuple):
    """The run of the cell as it is described, through a duty."""

    status: RunStatus
    ticks: int
    samples: int
    frames: pd.DataFrame
    """A row for each frame with a sleep or a sample: `time_s`, `slept_s` before that, `step`, `samples`, `soc`, and the
    currents `least_a`, `mean_a` and `most_a`."""
    currents: Callable[[], np.ndarray]
    """Gives the current at each sample. It simulates them again, since they are many and seldom needed."""


class DryRun:
    """`constants` take the place of the factors that are not drawn."""

    def __init__(self, setup: PlantSetup, constants: Draw, seed: int, precision: str) -> None:
        self._setup = setup
        self._constants = constants
        self._seed = seed
        self._precision = precision
        self._frame_ticks = frame_ticks(setup.schedule, setup.period_s)
        self._jitted = jax.jit(jax.vmap(self._one_call, (0, 0, 0, None, None)))

    def ticks(self, draws: Draws, indices: np.ndarray) -> int:
        """The ticks until all the scenarios with these draws and indices are over."""
        ticks = self._frame_ticks
        for frames in self._calls(draws, indices):
            ticks += self._frame_ticks * int((frames.status.is_over == 0).any(axis=0).sum())
        return ticks

    def nominal(self, situations: int) -> list[NominalRun]:
        """The run of a scenario in which no factor is drawn; of so many situations, one of each."""
        count = max(situations, 1)
        draws = {SITUATION: np.arange(count)} if situations else {}
        tables: list[list[pd.DataFrame]] = [[] for _ in range(count)]
        ticks = np.full(count, self._frame_ticks)
        for frames in self._calls(draws, np.zeros(count)):
            ticks += self._frame_ticks * (frames.status.is_over == 0).sum(axis=1)
            for index, of_one in enumerate(tables):
                of_one.append(self._table(jax.tree.map(itemgetter(index), frames)))
        runs = []
        for index, table in enumerate(pd.concat(of_one, ignore_index=True) for of_one in tables):
            status = jax.tree.map(itemgetter((index, -1)), frames.status)
            currents = partial(self._currents, {name: values[index : index + 1] for name, values in draws.items()})
            runs.append(NominalRun(status, int(ticks[index]), int(table["samples"].sum()), table, currents))
        return runs

    def _plant(self, draw: Draw, index: Scalar, pool: Array) -> SequencedPlant:
        return SequencedPlant(self._setup, {**self._constants, **draw}, Noise(pool, np.uint32(self._seed), index, 0))

    def _one_call(
        self, state: SequencedState, draw: Draw, index: Scalar, first_tick: Scalar, pool: Array
    ) -> tuple[SequencedState, _Frames]:
        plant = self._plant(draw, index, pool)

        def one_tick(state: SequencedState, number: Scalar) -> tuple[SequencedState, tuple[Scalar, Scalar]]:
            state, tick = plant.step(state, number)
            return state, (tick.truth.soc, jnp.where(tick.live > 0, tick.truth.current_a, jnp.nan))

        def one_frame(state: SequencedState, first: Scalar) -> tuple[SequencedState, _Frames]:
            begun, slept_s = plant.begin_frame(state, first)
            state, (soc, current_a) = lax.scan(one_tick, begun, first + jnp.arange(float(self._frame_ticks)))
            return state, _Frames(plant.status(begun), slept_s, soc[0], current_a)

        start = jax.tree.map(lambda new, old: jnp.where(first_tick == 0, new, old), plant.start(), state)
        return lax.scan(one_frame, start, first_tick + jnp.arange(0.0, _TICKS_PER_CALL, self._frame_ticks))

    def _calls(self, draws: Draws, indices: np.ndarray) -> Iterator[_Frames]:
        """One call after another, until all the scenarios are over."""
        draws = {name: values.astype(self._precision) for name, values in draws.items()}
        indices = indices.astype(np.uint32)
        pool = pool_for(draws, self._seed, self._precision)
        with jax.enable_x64(self._precision == "float64"):
            starts = jax.vmap(lambda draw, index: self._plant(draw, index, pool).start())
            state = jax.tree.map(
                lambda shape: np.zeros(shape.shape, shape.dtype), jax.eval_shape(starts, draws, indices)
            )
        tick = 0.0
        while not np.all(state.sequencer.is_over):
            with jax.enable_x64(self._precision == "float64"):
                state, frames = jax.device_get(self._jitted(state, draws, indices, tick, pool))
            tick += _TICKS_PER_CALL
            yield frames

    def _table(self, frames: _Frames) -> pd.DataFrame:
        samples = np.isfinite(frames.current_a).sum(axis=1)
        columns = {
            "time_s": frames.status.clock.seconds(self._setup.period_s),
            "slept_s": frames.slept_s,
            "step": frames.status.steps.present.astype(int) if frames.status.steps else 0,
            "samples": samples,
            "soc": frames.soc,
            "least_a": np.nan_to_num(np.fmin.reduce(frames.current_a, axis=1)),
            "most_a": np.nan_to_num(np.fmax.reduce(frames.current_a, axis=1)),
            "mean_a": np.nansum(frames.current_a, axis=1) / np.maximum(samples, 1),
        }
        return pd.DataFrame(columns)[(samples > 0) | (frames.slept_s > 0)]

    def _currents(self, draws: Draws) -> np.ndarray:
        pieces = (frames.current_a.ravel() for frames in self._calls(draws, np.zeros(1)))
        return np.concatenate([piece[np.isfinite(piece)] for piece in pieces]).astype(float)


def nominal_runs(
    setup: PlantSetup, constants: Draw, uncertainty: Mapping[str, Distribution], situations: int
) -> list[NominalRun]:
    """Run a duty once, or once in each of so many situations. It is refused if a run takes no time, or finds no end."""
    medians = {name: median(uncertainty[name], FACTORS[name]) for name in _DECIDING_FACTORS if name in uncertainty}
    constants = {**constants, **medians}
    runs = DryRun(setup, constants, 0, "float32").nominal(situations)
    return [_checked(nominal, setup, constants) for nominal in runs]


def _checked(nominal: NominalRun, setup: PlantSetup, constants: Draw) -> NominalRun:
    assert nominal.status.steps
    lasted_s = float(nominal.status.clock.seconds(setup.period_s))
    if lasted_s == 0:
        raise InputError(
            f"profile.steps: from SOC {constants['initial_soc']:g}, every step is skipped or at its end already, so "
            "nothing would run. Change initial_soc, or the steps."
        )
    if nominal.status.steps.stopped >= 0:
        return nominal
    if nominal.ticks * setup.steps_per_sample > MOST_TICKS / 2 or nominal.status.clock.rounded >= LONGEST_RUN:
        raise InputError(
            f"profile.steps: after {duration(lasted_s)} the run is as long as one can be: {MOST_TICKS:,} steps of dt_s "
            f"awake, or {LONGEST_RUN:,} samples in all. Shorten it, sleep in place of resting, or raise dt_s."
        )
    raise InputError(
        f"profile.steps: after {duration(lasted_s)} every step is skipped or at its end already, so the run would "
        "never end. Add a step that takes time, such as a sleep."
    )
