"""A duty and a fault, in words."""

import math

import numpy as np

from socmc.briefing.values import values_text
from socmc.profiles.duty import Group
from socmc.scenarios.faults import KEYS, usual_duration_s
from socmc.study import Study
from socmc.wording import capped, duration, listed, seconds

_STEPS_SHOWN = 16
"""Of one list. The run's config has them all."""


def life_text(study: Study) -> str:
    assert study.schedule
    nominal, passes = study.nominal, study.schedule.passes
    peak = np.abs(nominal.diary.reach.current_a if nominal.diary.reach else 0).max() / study.cell.capacity_ah
    repeated = "" if passes == 1 else "repeated, " if math.isinf(passes) else f"{passes:,} times, "
    lasted = duration(float(nominal.diary.clock.seconds(study.period_s)))
    awake = f", is awake for {duration(nominal.samples * study.period_s)}" if nominal.diary.slept else ""
    life = "a life of the nominal cell" if study.schedule.is_random else "the nominal cell's run"
    return f"{repeated}sampled every {study.period_s:g} s; {life} lasts {lasted}{awake} and peaks at {peak:.3g} C"


def steps_text(study: Study, steps: tuple[str | Group, ...]) -> str:
    texts = [entry if isinstance(entry, str) else _group(study, entry) for entry in steps]
    return "; ".join(capped(texts, _STEPS_SHOWN))


def _group(study: Study, group: Group) -> str:
    conditions = [f"{group.repeat:,} times"] if group.repeat > 1 else []
    if group.chance is not None:
        conditions.append(f"{100 * group.chance:g}% of the time")
    if group.every_days is not None:
        conditions.append(f"every {values_text(study, 'full_charge_days', otherwise=group.every_days)} days")
    if group.below_soc is not None:
        conditions.append(f"below {values_text(study, 'plug_in_soc', 100, '%', group.below_soc)}")
    return f"{', '.join(conditions)} [{steps_text(study, group.steps)}]".lstrip()


def fault_text(study: Study) -> str:
    fault = study.fault
    assert fault

    def given(key: str, unit: str) -> str | None:
        value = getattr(fault, KEYS[key])
        return (
            values_text(study, key, unit=unit, otherwise=value)
            if key in study.uncertainty or value is not None
            else None
        )

    details = {
        "voltage_spike": f" of {given('fault_spike_v', ' V')}",
        "reboot": f" from the {fault.reboot_from}",
    }
    if fault.reboot_from == "saved":
        details["reboot"] = f" from the state saved every {seconds(fault.save_every_s)} s"
    kinds = listed((kind + details.get(kind, "") for kind in fault.kinds), "or")
    start = given("fault_time_s", " s") or f"{seconds(study.duration_s / 2)} s"
    usual = listed(dict.fromkeys(f"{usual_duration_s(kind, study.period_s):g} s" for kind in fault.kinds), "or")
    return f"{kinds}, at {start}, for {given('fault_duration_s', ' s') or usual}"
