"""When one scenario's fault acts."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import select, total
from socmc.array_types import Scalar
from socmc.estimators.base import Sample
from socmc.scenarios.factors import Draw
from socmc.scenarios.faults import Fault, usual_duration_s

_SLACK = 1e-3
"""Of a sample: rounding must not add one to a fault's length."""


class Episode:
    """One scenario's fault, from the sample `start` up to the sample `end`. The run lasts `run_s`."""

    def __init__(self, fault: Fault, draw: Draw, period_s: float, run_s: float) -> None:
        self.fault, self._draw = fault, draw
        time_s = draw.get("fault_time_s", run_s / 2 if fault.time_s is None else fault.time_s)
        duration_s = draw.get("fault_duration_s", fault.duration_s)
        if duration_s is None:
            duration_s = total(select(self.is_of(kind), usual_duration_s(kind, period_s), 0.0) for kind in fault.kinds)
        self.start = jnp.round(jnp.asarray(time_s / period_s, float))
        self.end = self.start + jnp.ceil(jnp.asarray(duration_s / period_s, float) * (1 - 1e-6) - _SLACK)

    def is_of(self, kind: str) -> Scalar:
        """A plain bool, unless that differs between scenarios."""
        kinds = self.fault.kinds
        if kind not in kinds or len(kinds) == 1:
            return kind in kinds
        return jnp.round(self._draw["fault_kind"]) == kinds.index(kind)

    def lasts(self, clock: Scalar) -> Scalar:
        return (clock >= self.start) & (clock < self.end)

    def acts(self, kind: str, clock: Scalar) -> Scalar:
        return self.is_of(kind) & self.lasts(clock) if kind in self.fault.kinds else False

    @property
    def spike_v(self) -> Scalar:
        return self._draw.get("fault_spike_v", self.fault.spike_v)


class Held(NamedTuple):
    """The last readings before the fault."""

    readings: dict[str, Scalar]
    """By the kind that would stick at it."""
    has_read: Scalar


def first_held(episode: Episode, cells: int | None) -> Held:
    first = {"voltage_stuck": jnp.zeros(cells or ())}
    return Held({kind: first.get(kind, 0.0) for kind in episode.fault.kinds if kind.endswith("_stuck")}, 0.0)


def stuck(episode: Episode, held: Held, kind: str, clock: Scalar, reading: Scalar) -> Scalar:
    """A sensor that is stuck from the very first sample stays at that one."""
    if kind not in held.readings:
        return reading
    return jnp.where(episode.acts(kind, clock) & (held.has_read > 0), held.readings[kind], reading)


def spoiled(
    episode: Episode, held: Held, clock: Scalar, sample: Sample, temperature_c: Scalar
) -> tuple[Held, Sample, Scalar]:
    """The sample and the temperature as the fault leaves them. An open wire reads 0 V, and does not say that it is."""
    sound = {"current_stuck": sample.current_a, "voltage_stuck": sample.voltage_v, "temperature_stuck": temperature_c}
    read = {kind: stuck(episode, held, kind, clock, reading) for kind, reading in sound.items()}
    kept = {kind: read[kind] for kind in held.readings}
    if "voltage_stuck" in kept:  # A missing voltage is nothing to stick at.
        kept["voltage_stuck"] = select(sample.valid, kept["voltage_stuck"], held.readings["voltage_stuck"])
    voltage_v = select(episode.acts("voltage_spike", clock), sample.voltage_v + episode.spike_v, read["voltage_stuck"])
    voltage_v = select(episode.acts("voltage_open", clock), 0.0, voltage_v)
    return Held(kept, 1.0), Sample(read["current_stuck"], voltage_v, sample.valid), read["temperature_stuck"]
