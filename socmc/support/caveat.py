"""A caveat: one reason to doubt a verdict. Programs and tests go by its code, and people read its text."""

import warnings
from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from typing import NamedTuple

from socmc.array_types import Json, JsonObject
from socmc.errors import SocmcWarning
from socmc.support.text_files import printable


class Code(StrEnum):
    """The kinds of caveat. Their values are stored in run.json, and docs/reference/caveats.md explains each."""

    # The log.
    ROWS_LEFT_OUT = auto()
    COUNTER_DISAGREES = auto()
    CHARGE_IN_GAPS = auto()
    CURRENT_NOT_LOGGED = auto()
    SIGN_CONTRADICTED = auto()
    CURRENT_STUCK = auto()
    CURRENT_SATURATES = auto()
    CURRENT_WRAPS = auto()
    SEVERAL_BATTERIES = auto()
    REFERENCE_CONTRADICTED = auto()
    MODEL_CONTRADICTED = auto()
    EARLIER_READING = auto()
    START_FROM_VOLTAGE = auto()
    CIRCULAR_REFERENCE = auto()
    LOGGED_REFERENCE = auto()
    TOO_FEW_ANCHORS = auto()
    TEMPERATURE_NOT_LOGGED = auto()
    # The cell and the pack.
    OUTSIDE_MODEL = auto()
    NO_MODEL_ERROR = auto()
    POOR_FIT = auto()
    ASSUMED = auto()
    IMPLAUSIBLE = auto()
    FITTED_ON_LOG = auto()
    DEFAULT_CELL = auto()
    CELLS_ALIKE = auto()
    CELLS_NOT_MEASURED = auto()
    # The load and the fault.
    TOO_SHORT = auto()
    NARROW_SOC = auto()
    CUT_OFF = auto()
    STEP_NOT_ENDED = auto()
    STEP_NEVER_RUN = auto()
    STEP_ROUNDED = auto()
    SLEEP_LEFT_OUT = auto()
    FAULT_MISSED = auto()
    # The estimators.
    NOT_TOLD_OF_SLEEP = auto()
    START_IS_LENT = auto()
    READINGS_SET_ASIDE = auto()
    OVERCONFIDENT = auto()
    TUNED_FROM_ONE_GUESS = auto()
    TUNED_ON_LOG = auto()
    TUNED_FOR_ANOTHER_MODEL = auto()
    GAINS_NOT_CHECKED = auto()
    UNSTABLE_GAINS = auto()
    # The run.
    NOT_INDEPENDENT = auto()
    NO_EFFECT = auto()
    INCOMPLETE = auto()
    NOT_CHECKED = auto()
    INPUTS_NOT_RECORDED = auto()
    WITHOUT_CODE = auto()
    # The other tasks.
    NO_LOG_HELD_BACK = auto()
    VALIDATION_MISSED = auto()
    BEYOND_PREDICTION = auto()
    WORSE_ELSEWHERE = auto()
    IMPROVED_BY_CHANCE = auto()
    WIDE_INTERVALS = auto()
    SIGNED_METRIC = auto()
    NOT_COMPARABLE = auto()
    JOB_MISSING = auto()


class Caveat(NamedTuple):
    code: Code
    key: str
    """The config key that it is about; empty if there is no single one."""
    text: str

    def about(self, subject: str) -> "Caveat":
        """The same caveat, said of one among several logs or runs."""
        return self._replace(text=f"{subject}: {self.text}")


def no_effect(key: str, reason: str) -> Caveat:
    return Caveat(Code.NO_EFFECT, key, f"{key} has no effect: {reason}.")


class CaveatWarning(SocmcWarning):
    """A warning that is also a caveat."""

    def __init__(self, caveat: Caveat) -> None:
        super().__init__(caveat)
        self.caveat = caveat

    def __str__(self) -> str:
        return self.caveat.text


class NotAsAsked(CaveatWarning):
    """The study is not the one that the user described. The command stores this warning as a caveat."""


def warn_not_as_asked(caveat: Caveat, stacklevel: int = 1) -> None:
    warnings.warn(NotAsAsked(caveat), stacklevel=stacklevel + 1)


def without_repeats(caveats: Iterable[Caveat]) -> list[Caveat]:
    """The first caveat with each text."""
    by_text: dict[str, Caveat] = {}
    for caveat in caveats:
        by_text.setdefault(caveat.text, caveat)
    return list(by_text.values())


def stored_caveats(caveats: Iterable[Caveat], name: str = "caveats") -> JsonObject:
    """The two entries of run.json that hold these caveats: a list of their texts, and one of their codes and keys."""
    caveats = list(caveats)
    codes = [{"code": caveat.code.value, "key": caveat.key} for caveat in caveats]
    return {name: [printable(caveat.text) for caveat in caveats], _codes_entry(name): codes}


def caveats_in(record: Mapping[str, Json], name: str = "caveats") -> list[Caveat]:
    """The caveats that `stored_caveats` put in this record. Earlier releases stored only the texts."""
    texts, codes = record.get(name, []), record.get(_codes_entry(name), [])
    if len(codes) != len(texts):
        codes = [{}] * len(texts)
    return [Caveat(_known(entry.get("code")), entry.get("key", ""), text) for text, entry in zip(texts, codes)]


def _codes_entry(name: str) -> str:
    return f"{name.removesuffix('s')}_codes"


def _known(code: Json) -> Code:
    """A later release may have stored a code that this one lacks."""
    return Code(code) if code in list(Code) else Code.WITHOUT_CODE
