"""A scenario's fault in the stream: spoiled readings, or the saves, the outage and the restart of a reboot."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats
from socmc.array_types import Scalar
from socmc.estimators.guard import screened
from socmc.estimators.scenario_model import ToldModels
from socmc.scenarios.factors import Draw
from socmc.sensors.fault_window import Episode, Held, first_held, spoiled, stuck
from socmc.sensors.signals import Instant, Pause, Power
from socmc.study import Study

_BISECTIONS = 20
"""As in an export's `init_from_voltage`: to a millionth."""


class MishapState(NamedTuple):
    held: Held
    has_restarted: Scalar
    next_save: Scalar | None


class Mishaps:
    def __init__(self, study: Study, draw: Draw) -> None:
        assert study.fault
        self._study, self._fault, self._draw = study, study.fault, draw
        self._episode = Episode(study.fault, draw, study.period_s, study.duration_s)
        self._sticks_temperature = study.heats_or_cools and "temperature_stuck" in study.fault.kinds
        self._save_every = max(round(study.fault.save_every_s / study.period_s), 1)
        self._source = study.fault.reboot_from if "reboot" in study.fault.kinds else None

    def start(self) -> MishapState:
        next_save = float(self._save_every) if self._source == "saved" else None
        return MishapState(
            first_held(self._episode, self._study.pack.series if self._study.pack else None),
            0.0 if self._source else None,
            next_save,
        )

    def spoil(self, state: MishapState, clock: Scalar, instant: Instant) -> tuple[MishapState, Instant]:
        """In a pack, the voltage is still each cell's, and a fault strikes them all."""
        true_c = 0.0 if instant.temperature_c is None else instant.temperature_c
        held, sample, stuck_c = spoiled(self._episode, state.held, clock, instant.sample, true_c)
        readings = {"current_a": sample.current_a, "voltage_v": sample.voltage_v}
        return state._replace(held=held), instant._replace(
            **readings, stuck_c=stuck_c if self._sticks_temperature else None
        )

    def signal(self, state: MishapState, clock: Scalar, instant: Instant) -> tuple[MishapState, Instant]:
        """With whether the fault acts, and what a reboot does."""
        acts = self._episode.lasts(clock)
        if self._source:
            state, power = self._power(state, clock, instant)
            instant, acts = instant._replace(power=power), acts | power.restarts
        return state, instant._replace(fault_end=jnp.where(acts, self._episode.end, -1.0))

    def pause(self, state: MishapState, before: Scalar, after: Scalar, pause: Pause) -> Pause:
        """The clock goes from `before` to `after`."""
        if self._sticks_temperature:
            pause = pause._replace(
                sensed_c=stuck(self._episode, state.held, "temperature_stuck", after, pause.sensed_c)
            )
        if self._source == "saved":
            pause = pause._replace(saves=(pause.slept_s > 0) & ~self._has_lost_power(state, before))
        return pause

    def _has_lost_power(self, state: MishapState, clock: Scalar) -> Scalar:
        """And has not yet restarted."""
        return self._episode.is_of("reboot") & (clock >= self._episode.start) & (state.has_restarted == 0)

    def _power(self, state: MishapState, clock: Scalar, instant: Instant) -> tuple[MishapState, Power]:
        """A reboot that falls in a sleep restarts the estimator at the first sample after it."""
        is_out = self._has_lost_power(state, clock)
        restarts = is_out & (clock >= self._episode.end)
        state = state._replace(has_restarted=jnp.where(restarts, 1.0, state.has_restarted))
        power = Power(is_out & ~restarts, None, restarts, None)
        if self._source == "voltage":
            return state, power._replace(soc=self._soc_from_voltage(restarts, instant))
        if state.next_save is None:
            return state, power
        saves = (clock >= state.next_save) & ~is_out
        state = state._replace(next_save=jnp.where(saves, clock + self._save_every, state.next_save))
        return state, power._replace(saves=saves)

    def _soc_from_voltage(self, restarts: Scalar, instant: Instant) -> Scalar:
        """That at which a rested cell would show this voltage as this current begins; without a good reading, 0.5.

        The loop has no turns unless a scenario of the block restarts.
        """
        study, sample = self._study, instant.sample
        is_good = screened(study.limits, sample, 0.0, instant.read_v).sample.valid if study.limits else sample.valid
        models = ToldModels(study, self._draw, study.limits)

        def halved(search: Any) -> Any:
            soc, reach = search
            model = models.at(instant.sensed_c, models.first.temperature_c)[0]
            rested_v = model.voltage(model.at_rest(soc), sample.current_a, model.parameters(soc))
            return soc + jnp.where(rested_v < sample.voltage_v, reach, -reach), reach / 2

        first = as_floats((0.5, jnp.where(restarts & is_good, 0.25, 0.0)))
        return lax.while_loop(lambda search: search[1] > 0.25 / 2**_BISECTIONS, halved, first)[0]
