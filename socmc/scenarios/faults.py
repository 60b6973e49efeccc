"""A fault that comes at some time and lasts for some time: its settings, and what it does to the sensors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp

from socmc.algebra import Scalar, select, total
from socmc.errors import InputError, as_list, check_name, check_number
from socmc.estimators.base import Sample
from socmc.scenarios.factors import Draw

KINDS = ("current_stuck", "voltage_stuck", "voltage_spike", "voltage_open", "temperature_stuck", "reboot")
_SOURCES = ("saved", "guess", "voltage")
KEYS = {
    "fault_time_s": "time_s",
    "fault_duration_s": "duration_s",
    "fault_spike_v": "spike_v",
    "reboot_from": "reboot_from",
    "save_every_s": "save_every_s",
}
"""The config keys, each with its field of `Fault`."""
_DURATION_S = 60.0
"""Of a stuck or open sensor, unless it is given: long enough to mislead, and short of a trip."""
_SLACK = 1e-3
"""Of a sample: rounding must not add one to a fault's length."""


@dataclass(frozen=True)
class Fault:
    """One in each scenario. With several `kinds`, the factor `fault_kind` says which.

    The factors `fault_time_s`, `fault_duration_s` and `fault_spike_v` take the place of their fields.
    """

    kinds: Any
    time_s: float | None = None
    """By default halfway through the run."""
    duration_s: float | None = None
    spike_v: float = 0.5
    """Added to the reading. By default it is within the guard's limits, and so reaches the estimator."""
    reboot_from: str = "saved"
    """What the estimator restarts from: its last `saved` state, its `guess`, or the `voltage`."""
    save_every_s: float = 600.0
    """It is also saved before each sleep."""

    def __post_init__(self) -> None:
        kinds = tuple(check_name("fault", kind, KINDS) for kind in as_list(self.kinds))
        if not kinds or len(set(kinds)) < len(kinds):
            raise InputError(f"fault must name each of its kinds once, out of: {', '.join(KINDS)}.")
        object.__setattr__(self, "kinds", kinds)
        for name in ("time_s", "duration_s"):
            if getattr(self, name) is not None:
                check_number(f"fault_{name}", getattr(self, name), at_least=0)
        check_number("fault_spike_v", self.spike_v)
        check_name("reboot_from", self.reboot_from, _SOURCES)
        check_number("save_every_s", self.save_every_s, above=0)

    @property
    def restores(self) -> bool:
        """Whether a saved state is needed."""
        return "reboot" in self.kinds and self.reboot_from == "saved"

    def idle_keys(self) -> dict[str, str]:
        """Those that cannot act on these kinds, each with the reason."""
        idle = {} if "voltage_spike" in self.kinds else {"fault_spike_v": "fault does not list voltage_spike"}
        if "reboot" not in self.kinds:
            return idle | dict.fromkeys(("reboot_from", "save_every_s"), "fault does not list reboot")
        return idle | ({} if self.reboot_from == "saved" else {"save_every_s": f"reboot_from is {self.reboot_from}"})


def usual_duration_s(kind: str, period_s: float) -> float:
    return {"voltage_spike": period_s, "reboot": 0.0}.get(kind, _DURATION_S)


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
