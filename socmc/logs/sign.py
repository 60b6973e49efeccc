"""Which way the current flows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.cells import matches
from socmc.logs.charge import REST
from socmc.logs.records import Records
from socmc.support.caveat import Caveat, Code

_CHARGE = r"(?i)^(c|(.*[^a-z])?(cc|cv|cccv|cp)? ?(ch|cha|chg|chrg|charge|charging)([^a-z].*)?)$"
_DISCHARGE = r"(?i)^d$|^dis$|dch|dsch|dsg|disch"
_BDF_HEADERS = ("current / a", "current_ampere")


class Signed(NamedTuple):
    current_a: np.ndarray
    """Discharge is positive."""
    basis: str
    caveats: tuple[Caveat, ...] = ()


def _signed(records: Records, direction: float, reason: str) -> Signed:
    basis = f"discharge is {'positive' if direction > 0 else 'negative'} in the file ({reason})"
    return Signed(direction * records.values["current"] + 0.0, basis)


def discharge_positive(records: Records, sign: str, gaps: np.ndarray) -> Signed:
    """What the voltage does across `gaps` says nothing of the logged current."""
    current, voltage = records.values["current"], records.values["voltage"]
    if sign in ("charge_positive", "discharge_positive"):
        return _as_given(records, sign, gaps)
    if not current.any():
        return Signed(np.zeros_like(current), "no current flows")
    loaded = np.abs(current) > REST * np.abs(current).max()
    one_sided = np.ptp(np.sign(current[loaded])) == 0
    flags = _directions(records.flags, current.size)
    if (one_sided or sign == "unsigned") and flags[loaded].all():
        return _by_flag(records, flags, loaded)
    if sign == "unsigned":
        basis = "unsigned in the file; each step's direction is from its voltage (log.sign)"
        return Signed(_by_step(records, loaded, gaps), basis)

    votes, rows = _responses(current, voltage, gaps)
    if one_sided and (row := _reversal(records, loaded, flags, votes, rows, gaps)) is not None:
        raise _no_sign(records, row, loaded, gaps)
    if direction := _majority(votes):
        return _signed(records, direction, "from the voltage's response to current steps")
    if direction := _majority(flags * current):
        return _signed(records, direction, f"from the flag {records.columns['flag']}")
    if "charged" in records.values:
        out, into = (np.maximum(np.diff(records.values[role]), 0) for role in ("discharged", "charged"))
        if direction := _majority((out - into) * current[1:]):
            return _signed(records, direction, "from the charge and discharge counters")
    changes = np.where(gaps, 0, np.diff(voltage))
    fall = -np.sum((np.sign(current[1:]) * changes)[loaded[1:] & loaded[:-1]])
    # Against steps that disagree, only a large drift that the whole voltage path shares can decide.
    needed = max(0.1 * np.abs(voltage).max(), 0.6 * np.abs(changes).sum()) if votes.size else 0
    if abs(fall) > max(needed, 3 * _noise_v(voltage)):
        return _signed(records, np.sign(fall), "from the voltage's drift under load")
    if records.columns["current"].header.lower() in _BDF_HEADERS:
        return _signed(records, -1, "Battery Data Format convention")
    raise InputError(
        f"{records.place(int(loaded.argmax()))}: the voltage does not show whether this current charges "
        "or discharges. Set log.sign=charge_positive or log.sign=discharge_positive."
    )


def _as_given(records: Records, sign: str, gaps: np.ndarray) -> Signed:
    current, direction = records.values["current"], 1.0 if sign == "discharge_positive" else -1.0
    signed = _signed(records, direction, "log.sign")
    if not current.any() or _majority(_responses(current, records.values["voltage"], gaps)[0]) != -direction:
        return signed
    text = (
        f"{records.where}: the voltage contradicts log.sign={sign}, since it rises with each step to more "
        "discharge. Set log.sign=auto."
    )
    return signed._replace(caveats=(Caveat(Code.SIGN_CONTRADICTED, "log.sign", text),))


def _by_flag(records: Records, flags: np.ndarray, loaded: np.ndarray) -> Signed:
    """If the flags only confirm a sign, the rows at rest share it. If the current has none, neither has theirs."""
    current, basis = records.values["current"], f"from the flag {records.columns['flag']}"
    agreement = np.sign(flags * current)[loaded]
    at_rest = agreement[0] * current if np.ptp(agreement) == 0 else 0.0
    return Signed(np.where(flags, flags * np.abs(current), at_rest) + 0.0, basis)


def _no_sign(records: Records, row: int, loaded: np.ndarray, gaps: np.ndarray) -> InputError:
    try:
        _by_step(records, loaded, gaps)
        advice = "Set log.sign=unsigned to take each step's direction from its voltage, or name"
    except InputError:
        advice = "Name"
    return InputError(
        f"{records.place(row)}: the current in {records.columns['current']} has no sign: the cell both charges and "
        f"discharges under it. {advice} a charge/discharge column with log.flag_column. If it really flows one way, "
        "set log.sign=charge_positive or log.sign=discharge_positive."
    )


def _before(starts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The row before each start; or the start itself, if a gap lies between them."""
    return np.where(np.r_[True, gaps][starts], starts, starts - 1)


def _directions(flags: pa.Array | None, count: int) -> np.ndarray:
    """Return 1 where the flag says discharge, -1 where it says charge, and 0 elsewhere."""
    if flags is None:
        return np.zeros(count)
    return np.where(matches(flags, _DISCHARGE), 1.0, np.where(matches(flags, _CHARGE), -1.0, 0.0))


def _majority(votes: np.ndarray) -> float:
    total = votes.sum()
    return float(np.sign(total)) if abs(total) > 0.6 * np.abs(votes).sum() else 0.0


def _noise_v(voltage: np.ndarray) -> float:
    """Return a change of voltage too large to be noise or rounding."""
    wiggle = np.quantile(np.abs(np.diff(voltage, 2)), 0.25) if voltage.size > 8 else 0.0
    return float(max(8 * wiggle, 3e-4 * np.abs(voltage).max()))


def _responses(current: np.ndarray, voltage: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a vote and a row per current step; the vote is positive if voltage falls as current rises."""
    readings = []
    floor = min(_noise_v(voltage), 0.3 * np.ptp(voltage))
    for lag in (1, 2):  # The voltage may be sampled a row late.
        di, dv = current[lag:] - current[:-lag], voltage[lag:] - voltage[:-lag]
        steps = np.flatnonzero(np.abs(di) > max(0.2 * np.abs(di).max(initial=0), 0.02 * np.abs(current).max()))
        steps = steps[~(gaps[steps] | gaps[steps + lag - 1])]
        if steps.size < 200:  # Among many steps the noise averages out.
            steps = steps[np.abs(dv[steps]) > floor]
        readings.append((-di[steps] * dv[steps], steps + lag))
    return max(readings, key=lambda reading: abs(reading[0].sum()))


def _reversal(
    records: Records, loaded: np.ndarray, flags: np.ndarray, votes: np.ndarray, rows: np.ndarray, gaps: np.ndarray
) -> int | None:
    """Return a row at which a current of one sign evidently flows the other way than before."""
    into, out = np.flatnonzero(loaded & (flags < 0)), np.flatnonzero(loaded & (flags > 0))
    if into.size and out.size:
        return int(max(into[0], out[0]))
    time_s, voltage, size = records.values["time"], records.values["voltage"], np.abs(records.values["current"])
    starts = np.flatnonzero(np.r_[True, gaps | (np.abs(np.diff(size)) > 0.05 * np.maximum(size[1:], size[:-1]))])
    ends, before = np.r_[starts[1:], size.size] - 1, _before(starts, gaps)
    high, low = np.maximum.reduceat(voltage, starts), np.minimum.reduceat(voltage, starts)
    # Only long, steady loads count, and none that follows a heavier one, from which the voltage recovers.
    recent = np.max([size[np.maximum(starts - back, 0)] for back in range(1, 6)], axis=0)
    pushed = loaded[starts] & (size[starts] >= recent) & (time_s[ends] - time_s[starts] >= 60)
    swing = 0.08 * np.abs(voltage).max()
    rises = starts[pushed & (np.maximum(high - voltage[before], voltage[ends] - low) > swing)]
    falls = starts[pushed & (np.maximum(voltage[before] - low, high - voltage[ends]) > swing)]
    if rises.size and falls.size:
        return int(max(rises[0], falls[0]))
    # Only rising loads count: in a coarse log, a load may pull the voltage further before it ends.
    weights = np.sqrt(np.abs(votes)) * (size[rows] > size[np.maximum(rows - 2, 0)])
    up, down = votes * weights > 0, votes * weights < 0
    if min(weights[up].sum(), weights[down].sum()) > 0.1 * weights.sum():
        return int(max(rows[up].min(), rows[down].min()))
    return None


def _by_step(records: Records, loaded: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Sign each step, or each stretch between rests, by the voltage at its end against that before it."""
    current, voltage = records.values["current"], records.values["voltage"]
    starts = np.flatnonzero(np.r_[True, gaps | (np.diff(records.values.get("step", loaded)) != 0)])
    ends = np.r_[starts[1:], current.size] - 1
    fall = voltage[_before(starts, gaps)] - voltage[ends]
    directions = np.sign(fall)
    active = np.logical_or.reduceat(loaded, starts)
    for index in np.flatnonzero(active & (np.abs(fall) <= 3 * _noise_v(voltage))):
        if index == 0 or not active[index - 1]:
            raise InputError(
                f"{records.place(starts[index])}: the voltage does not show which way the current "
                "flows in this step. Add a charge/discharge column and name it with log.flag_column."
            )
        directions[index] = directions[index - 1]  # A constant-voltage step goes on as the one before it.
    return np.abs(current) * np.repeat(directions, ends - starts + 1) + 0.0
