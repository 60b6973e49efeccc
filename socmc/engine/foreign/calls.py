"""All that an estimator is given in one scenario, tick by tick, in float32."""

from typing import NamedTuple

import jax
import numpy as np

from socmc.engine.devices import Engine, host_devices, in_precision
from socmc.engine.foreign.program import ForeignProgram
from socmc.engine.layout import BLOCK
from socmc.foreign import exchange
from socmc.metrics.totals import Sums
from socmc.study.plan import Situation


class Calls(NamedTuple):
    """The arrays have a row for each tick at which something happens."""

    guess: np.float32
    first_temperature_c: np.float32
    restart_soc: np.float32
    """The guess after a reboot that restores no state."""
    tick: np.ndarray
    time_s: np.ndarray
    soc_true: np.ndarray
    is_scored: np.ndarray
    """It is false at a tick that only ends a sleep."""
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray
    events: np.ndarray
    """As foreign/exchange.py describes them."""
    slept_s: np.ndarray
    cells_v: np.ndarray
    """Indexed [row, cell]. It has no columns without a pack."""


def calls_in(situation: Situation, engine: Engine, scenario: int) -> Calls:
    block, lane = divmod(scenario, BLOCK)
    drawn = situation.sampling.sampler().draw(block * BLOCK, (block + 1) * BLOCK)
    draws = np.array([drawn[name] for name in situation.sampling.drawn], situation.precision).reshape(1, -1, BLOCK)
    devices = host_devices(engine.chosen_devices())[:1]

    def by_lane(values: np.ndarray) -> np.ndarray:
        return values[0, min(lane, values.shape[1] - 1)]

    pieces, restart_soc = [], np.float32(0)
    with in_precision(situation.precision):
        program = ForeignProgram(situation.with_charger(), devices, Sums(), gives_cells=True, gives_charger=True)
        state = program.first_state
        for ticks in program.spans():
            state, inputs, stream = program.simulate(state, draws, np.array([block * BLOCK], np.uint32), ticks)
            span, guess, first_c = jax.tree.map(lambda values: by_lane(np.asarray(values)), inputs)
            signals = stream.signals
            clock = ticks.number.reshape(1, -1, 1) if signals.clock is None else signals.clock
            truth = [by_lane(np.asarray(each).swapaxes(1, 2)) for each in (clock, signals.soc_true, signals.live)]
            flags, slept_s, restart = span.events or (0, np.float32(0), guess)
            columns = [*truth, span.current_a, span.voltage_v, span.temperature_c, flags, slept_s]
            columns = [np.broadcast_to(each, ticks.number.size)[: span.counts] for each in columns]
            cells_v = np.zeros((span.counts, 0), np.float32) if span.cells_v is None else span.cells_v[: span.counts]
            pieces.append([*columns, cells_v])
            if (columns[-2] & exchange.RESTARTS).any():
                restart_soc = np.float32(restart)
            if not span.goes_on:
                break
    clock, soc_true, live, current_a, voltage_v, temperature_c, events, slept_s, cells_v = map(
        np.concatenate, zip(*pieces)
    )
    tick = np.flatnonzero((live > 0) | (slept_s > 0))
    time_s = clock.astype(float) * situation.timing.period_s
    rows = (time_s, soc_true, live > 0, current_a, voltage_v, temperature_c, events, slept_s, cells_v)
    return Calls(np.float32(guess), np.float32(first_c), restart_soc, tick, *(each[tick] for each in rows))
