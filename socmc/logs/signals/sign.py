"""Giving the current socmc's sign, in which discharge is positive.

Throughout, `gaps` marks the intervals in which a change of the voltage says nothing about the logged current.
"""

from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.logs.records import Records
from socmc.logs.signals.current import is_resting
from socmc.logs.signals.sign_evidence import (
    SignEvidence,
    all_evidence,
    by_steps,
    by_trend,
    decisive,
    flag_signs,
    step_responses,
)
from socmc.logs.signals.unsigned import first_reversal, sign_each_step, unsigned_error
from socmc.support.caveat import Caveat, Code

_BDF_HEADERS = ("current / a", "current_ampere")


class SignedCurrent(NamedTuple):
    current_a: np.ndarray
    """Discharge is positive."""
    basis: str
    """How the sign was found, in words for the log's summary."""
    caveats: tuple[Caveat, ...] = ()


def signed_current(records: Records, sign: str, gaps: np.ndarray) -> SignedCurrent:
    """Return the current with discharge positive. `sign` is the value of `log.sign`."""
    current = records.values["current"]
    if sign in ("charge_positive", "discharge_positive"):
        return _as_given(records, sign, gaps)
    if not current.any():
        return SignedCurrent(np.zeros_like(current), "no current flows")
    loaded = ~is_resting(current)
    has_one_sign = np.ptp(np.sign(current[loaded])) == 0
    flags = flag_signs(records)
    if (has_one_sign or sign == "unsigned") and flags[loaded].all():
        return _by_flag(records, flags, loaded)
    if sign == "unsigned":
        basis = "unsigned in the file; each step's direction is from its voltage (log.sign)"
        return SignedCurrent(sign_each_step(records, loaded, gaps), basis)

    responses = step_responses(records, gaps)
    if has_one_sign and (row := first_reversal(records, loaded, flags, responses, gaps)) is not None:
        raise unsigned_error(records, row, loaded, gaps)
    evidence = all_evidence(records, responses, loaded, gaps)
    if best := decisive(evidence):
        return _in_direction(records, best.direction, f"from {best.reason}")
    if records.columns["current"].header.lower() in _BDF_HEADERS:
        return _in_direction(records, -1, "Battery Data Format convention")
    raise InputError(
        f"{records.place(int(loaded.argmax()))}: the voltage does not show whether this current charges "
        f"or discharges.{_conflict(evidence)} Set log.sign=charge_positive or log.sign=discharge_positive."
    )


def _conflict(evidence: list[SignEvidence]) -> str:
    return "".join(f" By {each.reason}, discharge is {_word(each.direction)}." for each in evidence)


def _word(direction: float) -> str:
    return "positive" if direction > 0 else "negative"


def _in_direction(records: Records, direction: float, reason: str) -> SignedCurrent:
    basis = f"discharge is {_word(direction)} in the file ({reason})"
    return SignedCurrent(direction * records.values["current"] + 0.0, basis)  # Adding 0.0 turns -0.0 into 0.0.


def _as_given(records: Records, sign: str, gaps: np.ndarray) -> SignedCurrent:
    """Use the sign that the user has given, with a caveat if the voltage contradicts it."""
    direction = 1.0 if sign == "discharge_positive" else -1.0
    signed = _in_direction(records, direction, "log.sign")
    if not records.values["current"].any():
        return signed
    steps, trend = by_steps(step_responses(records, gaps)), by_trend(records, gaps)
    best = decisive([each for each in (steps, trend) if each.direction and (each is steps or each.is_strong)])
    if best is None or best.direction == direction:
        return signed
    how = "with each step to more discharge" if best is steps else "as the cell is discharged"
    text = f"{records.where}: the voltage contradicts log.sign={sign}, since it rises {how}. Set log.sign=auto."
    return signed._replace(caveats=(Caveat(Code.SIGN_CONTRADICTED, "log.sign", text),))


def _by_flag(records: Records, flags: np.ndarray, loaded: np.ndarray) -> SignedCurrent:
    """Take the sign of each row from its flag.

    If the flags only confirm the file's own sign, a row at rest keeps its small current. Otherwise it gets no current.
    """
    current = records.values["current"]
    directions = np.sign(flags * current)[loaded]
    at_rest = directions[0] * current if np.ptp(directions) == 0 else 0.0
    signed = np.where(flags, flags * np.abs(current), at_rest) + 0.0
    return SignedCurrent(signed, f"from the flag {records.columns['flag']}")
