"""The factors that need a duty, a fault or a pack, or something in one."""

from collections.abc import Mapping

from socmc.cell.pack import Pack
from socmc.errors import InputError
from socmc.profiles.duty import Duty, texts_of
from socmc.profiles.phrases import parse
from socmc.scenarios.distributions import Distribution, Grid, extremes
from socmc.scenarios.factors import FACTORS, HABITS, OF_PACKS
from socmc.scenarios.faults import Fault


def lacking(duty: Duty | None, fault: Fault | None, pack: Pack | None) -> dict[str, str]:
    """Why each factor that could not act could not."""
    of_pack = {} if pack else dict.fromkeys(OF_PACKS, "there is one cell. Set pack.series to more")
    return _of_duty(duty) | _of_fault(fault) | of_pack


def _of_duty(duty: Duty | None) -> dict[str, str]:
    if duty is None:
        return dict.fromkeys(HABITS, "this is for profile=steps")
    phrases, groups, reasons = duty.phrases(), duty.groups(), {}
    if not any(phrase.loads and (phrase.length or not phrase.ends) for phrase in phrases):
        reasons["trip_scale"] = "no step drives for a length of time"
    if not any(phrase.verb == "sleep" and phrase.length for phrase in phrases):
        reasons["parking_scale"] = "no step sleeps for a length of time"
    if all(group.below_soc is None for group in groups):
        reasons["plug_in_soc"] = "no group of steps has a below_soc"
    timed = [group for group in groups if group.every_days is not None]
    if len(timed) != 1 or not any(parse(text).verb in ("charge", "hold") for text in texts_of(timed[0].steps)):
        reasons["full_charge_days"] = "just one group of steps must have an every_days, and that one must charge"
    return reasons


def _of_fault(fault: Fault | None) -> dict[str, str]:
    if fault is None:
        names = [name for name in FACTORS if name.startswith("fault_")]
        return dict.fromkeys(names, "no fault is set, such as fault=current_stuck")
    reasons = {} if len(fault.kinds) > 1 else {"fault_kind": "fault lists just one kind"}
    return reasons | fault.idle_keys()


def with_fault_kind(uncertainty: Mapping[str, Distribution], fault: Fault | None) -> dict[str, Distribution]:
    """Several kinds of fault take turns, unless the factor `fault_kind` says otherwise."""
    if fault is None or len(fault.kinds) == 1:
        return dict(uncertainty)
    last = len(fault.kinds) - 1
    kind = uncertainty.get("fault_kind", Grid(tuple(range(last + 1))))
    kind.check(FACTORS["fault_kind"])
    if round(extremes(kind, FACTORS["fault_kind"])[1]) > last:
        raise InputError(f"uncertainty.fault_kind can be {last} at most, since it counts fault's kinds from 0.")
    return {**uncertainty, "fault_kind": kind}
