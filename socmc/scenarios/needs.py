"""Refusing the factors that cannot act in a study, which would then look more robust than it is."""

from collections.abc import Collection, Mapping, Sequence

from socmc.cell.pack import Pack
from socmc.cell.spec import MAX_RC_PAIRS, Cell
from socmc.errors import InputError
from socmc.profiles.duty import Duty, texts_of
from socmc.profiles.phrases import parse
from socmc.scenarios.factors import FACTORS, NEEDS_STEPS, Need
from socmc.scenarios.faults import Fault
from socmc.support.shell import shell_word

Unmet = dict[Need, str]
"""The needs that a study does not meet, each with the reason. A factor is given the first reason that applies."""


class CannotApply(InputError):
    """The error for factors that would do nothing. It can say how to drop them in more than one way."""

    def __init__(self, reasons: str, dropped: Sequence[str], kept: Sequence[str]) -> None:
        super().__init__(reasons, dropped, kept)
        self.reasons = reasons
        self.dropped = dropped
        self.new_list = shell_word(f"uncertainty=[{','.join(kept)}]")

    def __str__(self) -> str:
        return self.advising(self.new_list)

    def advising(self, words: str) -> str:
        return f"{self.reasons}\nTo drop {'it' if len(self.dropped) == 1 else 'them'}, set {words}"


def check_needs(names: Collection[str], unmet: Mapping[Need, str]) -> None:
    """Refuse all of these factors that cannot act, in one error."""
    by_reason: dict[str, list[str]] = {}
    for name in names:
        if reason := reason_against(name, unmet):
            by_reason.setdefault(reason, []).append(name)
    if not by_reason:
        return
    lines = [f"{', '.join(f'uncertainty.{name}' for name in group)}: {reason}." for reason, group in by_reason.items()]
    dropped = [name for group in by_reason.values() for name in group]
    raise CannotApply("\n".join(lines), dropped, [name for name in names if name not in dropped])


def reason_against(name: str, unmet: Mapping[Need, str]) -> str:
    """Why this factor cannot act; empty if it can."""
    if name == "initial_soc" and Need.SIMULATION in unmet:
        return "a replay cannot change where the measured cell started; join_soc starts partway through the log"
    return next((reason for need, reason in unmet.items() if need in FACTORS[name].needs), "")


def unmet_needs(cell: Cell, is_replay: bool, duty: Duty | None, fault: Fault | None, pack: Pack | None) -> Unmet:
    if is_replay:
        unmet = {Need.SIMULATION: "a replay cannot change what the measured cell did; a sweep can"}
    else:
        unmet = {Need.REPLAY: "this is for task=replay; a sweep has initial_soc"}
    unmet |= _unmet_by_cell(cell) | _unmet_by_duty(duty) | _unmet_by_fault(fault)
    if not pack:
        unmet[Need.PACK] = "there is one cell. Set pack.series to more"
    return unmet


def _unmet_by_cell(cell: Cell) -> Unmet:
    lacks = {Need[f"RC{number}"]: f"RC pair {number}" for number in range(len(cell.rc) + 1, MAX_RC_PAIRS + 1)}
    if cell.hysteresis is None:
        lacks[Need.HYSTERESIS] = "hysteresis"
    if not cell.varies_with_temperature:
        lacks[Need.TEMPERATURE_TABLES] = "tables over temperature (samsung_pgf has them)"
    return {need: f"cell '{cell.name}' has no {what}" for need, what in lacks.items()}


def _unmet_by_duty(duty: Duty | None) -> Unmet:
    if duty is None:
        return dict.fromkeys(NEEDS_STEPS, "this is for profile=steps")
    phrases = duty.phrases()
    groups = duty.groups()
    unmet = {}
    if not any(phrase.loads and (phrase.length or not phrase.ends) for phrase in phrases):
        unmet[Need.TIMED_DRIVE] = "no step drives for a length of time"
    if not any(phrase.verb == "sleep" and phrase.length for phrase in phrases):
        unmet[Need.TIMED_SLEEP] = "no step sleeps for a length of time"
    if all(group.below_soc is None for group in groups):
        unmet[Need.PLUG_IN_RULE] = "no group of steps has a below_soc"
    timed = [group for group in groups if group.every_days is not None]
    if len(timed) != 1 or not any(parse(text).verb in ("charge", "hold") for text in texts_of(timed[0].steps)):
        unmet[Need.FULL_CHARGE_TIMER] = "just one group of steps must have an every_days, and that one must charge"
    return unmet


def _unmet_by_fault(fault: Fault | None) -> Unmet:
    if fault is None:
        return {Need.FAULT: "no fault is set, such as fault=current_stuck"}
    unmet = {}
    if len(fault.kinds) == 1:
        unmet[Need.SEVERAL_FAULTS] = "fault lists just one kind"
    if reason := fault.unused_keys().get("fault_spike_v"):
        unmet[Need.VOLTAGE_SPIKE] = reason
    return unmet
