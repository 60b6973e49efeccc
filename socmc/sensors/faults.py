"""Fault injection: one scenario's wrong readings, or the saves, the outage and the restart of its reboot."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, select, total
from socmc.array_types import Flag, Scalar
from socmc.estimators.guard import screened
from socmc.estimators.scenario_model import ModelSetup, ScenarioModel
from socmc.plant.clock import Timing
from socmc.scenarios.factors import Draw
from socmc.scenarios.faults import Fault, usual_duration_s
from socmc.sensors.setup import SensorSetup
from socmc.sensors.signals import FrameStart, Reboot, Signals

_ROUNDING_SAMPLES = 1e-3
"""Taken from a fault's length, so that rounding does not add a whole sample to it."""
_BISECTIONS = 20
"""These find SOC to a millionth, as an export's `init_from_voltage` does."""


class FaultWindow:
    """When one scenario's fault acts: from the sample `start` up to the sample `end`. With NaN, it never does."""

    def __init__(self, fault: Fault, draw: Draw, timing: Timing) -> None:
        self._kinds = fault.kinds
        self._draw = draw
        period_s = timing.period_s
        time_s = draw.get("fault_time_s", timing.duration_s / 2 if fault.time_s is None else fault.time_s)
        duration_s = draw.get("fault_duration_s", fault.duration_s)
        if duration_s is None:
            duration_s = total(select(self.is_of(kind), usual_duration_s(kind, period_s), 0.0) for kind in fault.kinds)
        self.start = jnp.round(jnp.asarray(time_s / period_s, float)) + draw.get("fault_delay", 0.0)
        self.end = self.start + jnp.ceil(jnp.asarray(duration_s / period_s, float) * (1 - 1e-6) - _ROUNDING_SAMPLES)

    def is_of(self, kind: str) -> Flag:
        """Whether the fault is of this kind. It is a plain bool, unless the kind differs between scenarios."""
        if kind not in self._kinds or len(self._kinds) == 1:
            return kind in self._kinds
        return jnp.round(self._draw["fault_kind"]) == self._kinds.index(kind)

    def contains(self, clock: Scalar) -> Flag:
        return (clock >= self.start) & (clock < self.end)

    def acts(self, kind: str, clock: Scalar) -> Flag:
        return self.is_of(kind) & self.contains(clock) if kind in self._kinds else False


class FaultState(NamedTuple):
    last_readings: dict[str, Scalar]
    """What a stuck sensor would go on reading, by the kind of fault."""
    has_read: Scalar
    """1 after the first sample."""
    has_restarted: Scalar
    """1 after the restart, and 0 before it. It is None without a reboot."""
    next_save: Scalar | None
    """The time on the clock."""


class FaultInjector:
    """The sensor is at `first_sensed_c` when the scenario starts. A restart from the voltage needs the `model`."""

    def __init__(self, fault: Fault, setup: SensorSetup, model: ModelSetup, draw: Draw, first_sensed_c: Scalar) -> None:
        self._fault = fault
        self._cells = setup.cells
        self._model = model
        self._draw = draw
        self._first_sensed_c = first_sensed_c
        self._window = FaultWindow(fault, draw, setup.timing)
        self._sticks_temperature = setup.temperature_changes and "temperature_stuck" in fault.kinds
        self._save_every = max(round(fault.save_every_s / setup.timing.period_s), 1)
        self._reboot_from = fault.reboot_from if "reboot" in fault.kinds else None

    def start(self) -> FaultState:
        first = {"current_stuck": 0.0, "voltage_stuck": jnp.zeros(self._cells or ()), "temperature_stuck": 0.0}
        return FaultState(
            last_readings={kind: first[kind] for kind in self._fault.kinds if kind in first},
            has_read=0.0,
            has_restarted=0.0 if self._reboot_from else None,
            next_save=float(self._save_every) if self._reboot_from == "saved" else None,
        )

    def corrupt(self, state: FaultState, clock: Scalar, signals: Signals) -> tuple[FaultState, Signals]:
        """The readings as the fault leaves them. An open wire reads 0 V, and does not say that it is open.

        In a pack, `signals.voltage_v` still has each cell's voltage here, and a fault strikes them all.
        """
        sample = signals.sample
        true_c = 0.0 if signals.temperature_c is None else signals.temperature_c
        sound = {"current_stuck": sample.current_a, "voltage_stuck": sample.voltage_v, "temperature_stuck": true_c}
        read = {kind: self._stuck(state, kind, clock, reading) for kind, reading in sound.items()}
        last = {kind: read[kind] for kind in state.last_readings}
        if "voltage_stuck" in last:  # A missing voltage is nothing to stick at.
            last["voltage_stuck"] = select(sample.valid, last["voltage_stuck"], state.last_readings["voltage_stuck"])

        spike_v = self._draw.get("fault_spike_v", self._fault.spike_v)
        voltage_v = select(self._window.acts("voltage_spike", clock), sample.voltage_v + spike_v, read["voltage_stuck"])
        voltage_v = select(self._window.acts("voltage_open", clock), 0.0, voltage_v)
        stuck_c = read["temperature_stuck"] if self._sticks_temperature else None
        signals = signals._replace(current_a=read["current_stuck"], voltage_v=voltage_v, stuck_c=stuck_c)
        return state._replace(last_readings=last, has_read=1.0), signals

    def mark(self, state: FaultState, clock: Scalar, signals: Signals) -> tuple[FaultState, Signals]:
        """Add to the signals whether the fault acts, and what a reboot does."""
        acts = self._window.contains(clock)
        if self._reboot_from:
            state, reboot = self._reboot(state, clock, signals)
            signals = signals._replace(reboot=reboot)
            acts = acts | reboot.restarts
        return state, signals._replace(fault_end=jnp.where(acts, self._window.end, -1.0))

    def begin_frame(self, state: FaultState, before: Scalar, after: Scalar, frame: FrameStart) -> FrameStart:
        """What the fault changes in a sleep, in which the clock goes from `before` to `after`."""
        if self._sticks_temperature:
            frame = frame._replace(sensed_c=self._stuck(state, "temperature_stuck", after, frame.sensed_c))
        if self._reboot_from == "saved":
            frame = frame._replace(saves=(frame.slept_s > 0) & ~self._has_lost_power(state, before))
        return frame

    def _stuck(self, state: FaultState, kind: str, clock: Scalar, reading: Scalar) -> Scalar:
        """A sensor that is stuck from the very first sample stays at that one."""
        if kind not in state.last_readings:
            return reading
        return jnp.where(self._window.acts(kind, clock) & (state.has_read > 0), state.last_readings[kind], reading)

    def _has_lost_power(self, state: FaultState, clock: Scalar) -> Flag:
        """Whether the BMS has lost its power, and has not yet restarted."""
        return self._window.is_of("reboot") & (clock >= self._window.start) & (state.has_restarted == 0)

    def _reboot(self, state: FaultState, clock: Scalar, signals: Signals) -> tuple[FaultState, Reboot]:
        """A reboot that falls in a sleep restarts the estimator at the first sample after it."""
        is_out = self._has_lost_power(state, clock)
        restarts = is_out & (clock >= self._window.end)
        state = state._replace(has_restarted=jnp.where(restarts, 1.0, state.has_restarted))
        reboot = Reboot(is_down=is_out & ~restarts, saves=None, restarts=restarts, soc=None)
        if self._reboot_from == "voltage":
            return state, reboot._replace(soc=self._soc_from_voltage(restarts, signals))
        if state.next_save is None:
            return state, reboot
        saves = (clock >= state.next_save) & ~is_out
        state = state._replace(next_save=jnp.where(saves, clock + self._save_every, state.next_save))
        return state, reboot._replace(saves=saves)

    def _soc_from_voltage(self, restarts: Flag, signals: Signals) -> Scalar:
        """The SOC at which a rested cell would show this voltage as this current begins; 0.5 for a bad reading.

        The loop does not run unless a scenario of the block restarts.
        """
        sample = signals.sample
        limits = self._model.limits
        is_good = screened(limits, sample, 0.0, signals.read_v).sample.valid if limits else sample.valid
        models = ScenarioModel(self._model, self._draw, self._first_sensed_c, limits)

        def bisect(search: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            soc, move = search
            model = models.at(signals.sensed_c, models.first.temperature_c)[0]
            rested_v = model.voltage(model.at_rest(soc), sample.current_a, model.parameters(soc))
            return soc + jnp.where(rested_v < sample.voltage_v, move, -move), move / 2

        first = as_floats((0.5, jnp.where(restarts & is_good, 0.25, 0.0)))
        return lax.while_loop(lambda search: search[1] > 0.25 / 2**_BISECTIONS, bisect, first)[0]
