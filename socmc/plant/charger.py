"""The signal that a charger gives to the BMS. It follows from a duty's steps, or is inferred from a current."""

import numpy as np

from socmc.cell.model import Model
from socmc.profiles.schedule import CURRENT, HOLD, POWER, Row, Schedule

ABSENT, CONSTANT_CURRENT, CONSTANT_VOLTAGE, FINISHED = range(4)
"""The states of the charger, as `socmc_charger` gets them. It stays FINISHED until the cell is used again."""
FULL_HOLD = 4
"""Not a state: it marks a step at constant voltage after which the charger has finished."""

_FULL_SOC, _LOW_SOC = 0.97, 0.5
"""A hold at the OCV of the first or above fills the cell. One below the OCV of the second is part of a discharge."""
_LEAST_END_SOC = 0.99
_TAPERED_C_RATE, _LONG_HOLD_S = 0.2, 1200.0
"""A hold does not fill the cell if it ends at a current above the first, or sooner than the second."""
_LEAST_CHARGE_S, _LEAST_C_RATE = 300.0, 0.005
"""In a log, a charger is present where a current above this rate charges for so long. No braking lasts as long."""
_HELD_SHARE, _TAPERED_SHARE = 0.005, 0.9
"""Its voltage is constant within this share of the last, once its current is below this share of the largest."""


def states_of_rows(schedule: Schedule, model: Model) -> np.ndarray:
    """For each row of the schedule: ABSENT, CONSTANT_CURRENT, CONSTANT_VOLTAGE or FULL_HOLD."""

    def state_of(row: Row) -> int:
        if row.number not in schedule.charging:
            return ABSENT
        if row.kind != HOLD:
            return CONSTANT_CURRENT if row.kind in (CURRENT, POWER) and row.cycles == (0, 0) else ABSENT
        if row.level[1] < model.ocv(_LOW_SOC)[0]:
            return ABSENT
        return FULL_HOLD if _fills_the_cell(row, model, schedule.period_s) else CONSTANT_VOLTAGE

    return np.array(list(map(state_of, schedule.rows)), float)


def _fills_the_cell(row: Row, model: Model, period_s: float) -> bool:
    if row.level[0] < model.ocv(_FULL_SOC)[0] or row.most_soc[0] < _LEAST_END_SOC:
        return False
    may_last = row.length[0] * period_s >= _LONG_HOLD_S
    return may_last and row.least_a[1] <= _TAPERED_C_RATE * model.cell.capacity_ah


def states_of_steps(current_a: np.ndarray, voltage_v: np.ndarray | None, model: Model, dt_s: float) -> np.ndarray:
    """The state at each step of a log, or of a prescribed current. Without a voltage, no charge finishes."""
    least_a = _LEAST_C_RATE * model.cell.capacity_ah
    states = np.full(len(current_a), float(ABSENT))
    in_use = np.r_[np.flatnonzero(abs(current_a) > least_a), len(current_a)]
    for first, stop in np.flatnonzero(np.diff(current_a < -least_a, prepend=False, append=False)).reshape(-1, 2):
        if (stop - first) * dt_s < _LEAST_CHARGE_S:
            continue
        states[first:stop] = CONSTANT_CURRENT
        if voltage_v is None or not (held := _held_steps(-current_a[first:stop], voltage_v[first:stop])):
            continue
        states[stop - held : stop] = CONSTANT_VOLTAGE
        has_tapered = -current_a[stop - 1] <= _TAPERED_C_RATE * model.cell.capacity_ah
        if has_tapered and np.nanmedian(voltage_v[stop - held : stop]) >= model.ocv(_FULL_SOC)[0]:
            states[stop : max(in_use[np.searchsorted(in_use, stop)], stop + 1)] = FINISHED
    return states


def _held_steps(charging_a: np.ndarray, voltage_v: np.ndarray) -> int:
    """How many of the last steps of a charge are at constant voltage."""
    known_v = voltage_v[np.isfinite(voltage_v)]
    if not known_v.size or charging_a[-1] > _TAPERED_SHARE * charging_a.max():
        return 0
    is_held = voltage_v >= (1 - _HELD_SHARE) * known_v[-1]
    return len(voltage_v) - int(is_held.argmax())
