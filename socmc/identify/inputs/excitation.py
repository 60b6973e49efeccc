"""Whether the currents in the fitted logs can show the cell's resistances, and how it behaves while it charges."""

from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.identify.inputs.prepared_log import PreparedLog
from socmc.identify.inputs.samples import FitSamples
from socmc.logs.signals.current import stretches

_REST_C_RATE = 0.02
"""Loggers show up to this much at rest."""
_LEAST_EXCITATION_C_RATE = 0.05
"""A smaller change of the current moves the voltage by only a few millivolts."""
_SUSTAINED_SOC = 0.1
"""A sustained charge adds this much SOC without a break. Regenerative braking adds a point or two."""
_STEP_SHARE, _MANY_STEPS = 0.05, 12
"""A load has many steps if its current jumps this often by this share of its range. A whole cycle has at most 8."""


class LoadFeatures(NamedTuple):
    """What a log can show of the cell."""

    charges: bool
    """Whether it has a sustained charge."""
    discharges: bool
    steps_often: bool


def check_excitation(logs: list[PreparedLog], capacity_ah: float) -> None:
    """Refuse a log that only rests, and logs whose current hardly varies when they are taken together."""
    c_rates = [log.samples.measured().current_a / capacity_ah for log in logs]
    for log, c_rate in zip(logs, c_rates):
        if abs(c_rate).max(initial=0.0) < _REST_C_RATE:
            raise InputError(
                f"{log.key}: {log.name} has no excitation: its current stays below {_REST_C_RATE} C, so it says "
                "nothing about R and C. Leave it out, and give pulses or a drive cycle."
            )
    if np.ptp(np.concatenate(c_rates)) < _LEAST_EXCITATION_C_RATE:
        raise InputError(
            f"identify.logs has no excitation: the current in {', '.join(log.name for log in logs)} varies by less "
            f"than {_LEAST_EXCITATION_C_RATE} C, so it says nothing about R and C. Add pulses or a drive cycle."
        )


def notes_on_charging(logs: list[PreparedLog]) -> list[str]:
    """Return a note if no log has a sustained charge."""
    if any(features_of_load(log.samples).charges for log in logs):
        return []
    return [
        "No fitted log has a sustained charge, so the cell's voltage while it charges is not checked. Add a CC-CV "
        "charge from nearly empty to identify.logs; a row each minute is enough."
    ]


def shows_r0_in_charge(samples: FitSamples) -> bool:
    """Whether the voltage is known on both sides of a step to or from a charge. A slowly logged file lacks that."""
    current_a = samples.current_a
    is_step = abs(np.diff(current_a)) > _STEP_SHARE * np.ptp(current_a)
    is_charging = np.minimum(current_a[:-1], current_a[1:]) < -_STEP_SHARE * np.ptp(current_a)
    return bool(np.any(is_step & is_charging & np.isfinite(np.diff(samples.voltage_v))))


def features_of_load(samples: FitSamples) -> LoadFeatures:
    soc = samples.soc
    first, stop = stretches(samples.current_a < 0).T
    return LoadFeatures(
        charges=bool(np.any(soc[stop - 1] - soc[first] >= _SUSTAINED_SOC)),
        discharges=bool(np.max(np.maximum.accumulate(soc) - soc) >= _SUSTAINED_SOC),
        steps_often=bool(
            np.sum(abs(np.diff(samples.current_a)) > _STEP_SHARE * np.ptp(samples.current_a)) >= _MANY_STEPS
        ),
    )
