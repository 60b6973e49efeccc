"""Lives without sensors or estimators. Only running a duty shows how long it is, and where it takes the cell."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from socmc.errors import InputError
from socmc.plant.sequencing.duty import MOST_TICKS
from socmc.plant.sequencing.sequenced_plant import Diary
from socmc.plant.setup import Rig
from socmc.profiles.schedule import LONGEST_RUN
from socmc.scenarios.distributions import Distribution, Grid
from socmc.scenarios.factors import FACTORS, HABITS, Draw, is_noise
from socmc.scenarios.noise import Noise, make_pool
from socmc.scenarios.sampling import Draws
from socmc.support.wording import duration

_TICKS = 4096
"""In one call."""
_SHAPING = ("initial_soc", "temperature_c", *HABITS)
"""The factors without which there is no life to speak of. The nominal one takes their medians."""


class _Legs(NamedTuple):
    """Indexed [scenario, leg], and the samples further by tick."""

    diary: Diary
    """As each leg begins."""
    slept_s: Any
    soc: Any
    current_a: Any
    """NaN while the scenario idles."""


class Nominal(NamedTuple):
    """One life."""

    diary: Diary
    ticks: int
    samples: int
    legs: pd.DataFrame
    """Those with a sleep or a sample: `time_s`, `slept_s` before that, `step`, `samples`, `soc`, and the currents
    `least_a`, `mean_a` and `most_a`."""
    currents: Callable[[], np.ndarray]
    """At each sample. They are simulated anew, since they are many and seldom needed."""


class Pilot:
    """`constants` stand in for the factors that are not drawn."""

    def __init__(self, rig: Rig, constants: Draw, seed: int, precision: str) -> None:
        self._rig, self._constants, self._seed, self._precision = rig, constants, seed, precision
        self._leg = rig.leg
        self._jitted = jax.jit(jax.vmap(self._legs, (0, 0, 0, None, None)))

    def _life(self, draw: Draw, index: Any, pool: Any) -> Any:
        return self._rig.life({**self._constants, **draw}, Noise(pool, np.uint32(self._seed), index, 0))

    def _legs(self, state: Any, draw: Draw, index: Any, first_tick: Any, pool: Any) -> tuple[Any, _Legs]:
        life = self._life(draw, index, pool)

        def tick(state: Any, number: Any) -> Any:
            state, lived = life.step(state, number)
            return state, (lived.truth.soc, jnp.where(lived.live > 0, lived.truth.current_a, jnp.nan))

        def leg(state: Any, first: Any) -> Any:
            begun, slept_s = life.turn(state, first)
            state, (soc, current_a) = lax.scan(tick, begun, first + jnp.arange(float(self._leg)))
            return state, _Legs(life.diary(begun), slept_s, soc[0], current_a)

        start = jax.tree.map(lambda new, old: jnp.where(first_tick == 0, new, old), life.start(), state)
        return lax.scan(leg, start, first_tick + jnp.arange(0.0, _TICKS, self._leg))

    def _calls(self, draws: Draws, indices: np.ndarray) -> Iterator[_Legs]:
        """Until all are over."""
        draws = {name: values.astype(self._precision) for name, values in draws.items()}
        pool = make_pool(self._seed).astype(self._precision) if any(map(is_noise, draws)) else None
        arguments, state, tick = (draws, indices.astype(np.uint32)), None, 0.0
        while state is None or not np.all(state.pace.over):
            with jax.enable_x64(self._precision == "float64"):
                if state is None:
                    shapes = jax.eval_shape(
                        jax.vmap(lambda draw, index: self._life(draw, index, pool).start()), *arguments
                    )
                    state = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)
                state, legs = jax.device_get(self._jitted(state, *arguments, tick, pool))
            tick += _TICKS
            yield legs

    def lives(self, draws: Draws, indices: np.ndarray) -> tuple[Diary, int]:
        """Of the scenarios with these draws and indices; and the ticks that it takes for all to be over."""
        ticks = self._leg
        for legs in self._calls(draws, indices):
            ticks += self._leg * int((legs.diary.over == 0).any(axis=0).sum())
        return jax.tree.map(lambda values: values[:, -1], legs.diary), ticks

    def nominal(self) -> Nominal:
        ticks, tables = self._leg, []
        for legs in self._calls({}, np.zeros(1)):
            legs = jax.tree.map(lambda values: values[0], legs)
            ticks += self._leg * int((legs.diary.over == 0).sum())
            tables.append(self._table(legs))
        table = pd.concat(tables, ignore_index=True)
        diary = jax.tree.map(lambda values: values[-1], legs.diary)
        return Nominal(diary, ticks, int(table["samples"].sum()), table, self._currents)

    def _table(self, legs: _Legs) -> pd.DataFrame:
        samples = np.isfinite(legs.current_a).sum(axis=1)
        currents = {"least_a": np.fmin.reduce(legs.current_a, axis=1), "most_a": np.fmax.reduce(legs.current_a, axis=1)}
        currents["mean_a"] = np.nansum(legs.current_a, axis=1) / np.maximum(samples, 1)
        columns = {
            "time_s": legs.diary.clock.seconds(self._rig.dt_s * self._rig.steps_per_sample),
            "slept_s": legs.slept_s,
            "step": legs.diary.outcome.step.astype(int) if legs.diary.outcome else 0,
            "samples": samples,
            "soc": legs.soc,
        }
        table = pd.DataFrame(columns | {name: np.nan_to_num(values) for name, values in currents.items()})
        return table[(samples > 0) | (legs.slept_s > 0)]

    def _currents(self) -> np.ndarray:
        pieces = (legs.current_a.ravel() for legs in self._calls({}, np.zeros(1)))
        return np.concatenate([piece[np.isfinite(piece)] for piece in pieces]).astype(float)


def nominal_of(rig: Rig, constants: Draw, uncertainty: Mapping[str, Distribution]) -> Nominal:
    """Of a duty, which is refused if that life takes no time or finds no end."""
    medians = {name: _median(name, uncertainty[name]) for name in _SHAPING if name in uncertainty}
    nominal = Pilot(rig, {**constants, **medians}, 0, "float32").nominal()
    assert nominal.diary.outcome
    lasted_s = float(nominal.diary.clock.seconds(rig.dt_s * rig.steps_per_sample))
    if lasted_s == 0:
        start = {**constants, **medians}["initial_soc"]
        raise InputError(
            f"profile.steps: from SOC {start:g}, every step is skipped or at its end already, so nothing would run. "
            "Change initial_soc, or the steps."
        )
    if nominal.diary.outcome.stopped_step >= 0:
        return nominal
    if nominal.ticks * rig.steps_per_sample > MOST_TICKS / 2 or nominal.diary.clock.rounded >= LONGEST_RUN:
        raise InputError(
            f"profile.steps: after {duration(lasted_s)} the run is as long as one can be: {MOST_TICKS:,} steps of dt_s "
            f"awake, or {LONGEST_RUN:,} samples in all. Shorten it, sleep in place of resting, or raise dt_s."
        )
    raise InputError(
        f"profile.steps: after {duration(lasted_s)} every step is skipped or at its end already, so the run would "
        "never end. Add a step that takes time, such as a sleep."
    )


def _median(name: str, distribution: Distribution) -> float:
    if isinstance(distribution, Grid):
        return float(np.median(distribution.points))
    return float(distribution.quantile(np.array([0.5]), FACTORS[name])[0])
