"""What was run, in a line for each topic."""

import dataclasses
import math

import numpy as np

from socmc.estimators.base import Estimator
from socmc.estimators.parts.origin import origin_of
from socmc.foreign import Firmware
from socmc.foreign.base import Foreign
from socmc.foreign.exchange import RESTORES, WAKES
from socmc.profiles.duty import Group
from socmc.scenarios.distributions import Distribution, Fixed, Grid, Uniform
from socmc.scenarios.factors import CHANGES_TEMPERATURE
from socmc.scenarios.faults import KEYS, usual_duration_s
from socmc.study import Study
from socmc.study.stored_form import stored_form
from socmc.support.wording import capped, counted, duration, listed, seconds, span
from socmc.verdict.caveats.pack import pack_text


def conditions(study: Study) -> dict[str, str]:
    lines = {"Cell": _cell(study)} | ({"Pack": pack_text(study.pack)} if study.pack else {})
    lines["Load"] = load_text(study)
    if study.duty:
        lines["Steps"] = steps_text(study, study.duty.steps)
    lines["Temperature"] = _temperature(study)
    if study.fault:
        lines["Fault"] = fault_text(study)
    if study.recording:
        lines["Reference SOC"] = study.recording.origin
    lines |= {"Start": _start(study), "Gains": _gains(study)}
    if study.foreign:
        lines["Own code"] = "; ".join(_own_code(study, label) for label in study.foreign)
    if study.guard:
        lines["Guard"] = guard_text(study)
    return lines | {"Factors": ", ".join(study.uncertainty) or "none"}


def guard_text(study: Study) -> str:
    if not study.limits:
        return "off, unlike in exported C"
    units = ("V", "A", "°C")[: 2 + study.senses_temperature]
    return f"lets through {listed(f'{span(*ends, digits=6)} {unit}' for ends, unit in zip(study.limits, units))}"


def _cell(study: Study) -> str:
    changes = [f"model.{key}={getattr(value, 'name', value)}" for key, value in study.model.changes().items()]
    model = f"; the estimators get {', '.join(changes)}" if changes else ""
    return f"{study.cell.name}, {study.cell.capacity_ah:g} Ah{model}"


def load_text(study: Study) -> str:
    scaled = f", times {values_text(study, 'load_scale')}" if "load_scale" in study.uncertainty else ""
    if study.duty:
        return f"{study.load_name}{scaled}, {life_text(study)}"
    c_rate = study.load / study.cell.capacity_ah
    rates = f"peak {abs(c_rate).max():.3g} C, mean {round(c_rate.mean(), 3) + 0.0:.2g} C{scaled}"
    length = f"{seconds(study.duration_s)} s in steps of {study.period_s:g} s"
    if study.recording and (sleeps := study.recording.sleeps) is not None:
        length += f", asleep for {seconds(np.diff(sleeps).sum() * study.dt_s)} s in {counted(len(sleeps), 'gap')}"
    return f"{study.load_name}, {rates}, {length}"


def _own_code(study: Study, label: str) -> str:
    build, fault = study.foreign[label], study.fault
    clauses = [f"{label} is {build.name}"]
    if study.pack:
        clauses.append("gets every cell's voltage" if build.takes_cells else "gets the mean voltage")
    if isinstance(study.designed[label], Firmware):
        if study.sleeps and not build.trial.hooks & WAKES:
            clauses.append("without socmc_wake, a sleep is one long socmc_step with no current and a NaN voltage")
        if fault and fault.restores and not build.trial.hooks & RESTORES:
            clauses.append("without socmc_save, only its SOC is saved")
    return ", and ".join(clauses)


def _temperature(study: Study) -> str:
    recording, text = study.recording or study.predicted, values_text(study, "temperature_c", unit=" °C")
    if recording and recording.logged_c is not None:
        text = f"{span(round(np.min(recording.logged_c)), round(np.max(recording.logged_c)))} °C, as logged"
    elif recording:
        text = f"not logged; {text} is assumed"
    if changes := [name for name in CHANGES_TEMPERATURE if name in study.uncertainty]:
        text += f", changed by {listed(changes)}"
    if not study.cell.varies_with_temperature:
        return f"{text}; the cell's model does not depend on it"
    if "model_temperature_c" in {*study.uncertainty, *study.constants}:
        text += f"; the model assumes {values_text(study, 'model_temperature_c', unit=' °C')}"
    return text


def _start(study: Study) -> str:
    guess = f"guess {values_text(study, 'initial_guess', 100, '%')}"
    if not study.recording:
        return f"true SOC {values_text(study, 'initial_soc', 100, '%')}, {guess}"
    places = {"join_soc": "at SOC {}", "join_share": "{} into the log"}
    joins = [
        text.format(values_text(study, name, 100, "%")) for name, text in places.items() if name in study.uncertainty
    ]
    return f"joins {listed(joins, 'or') if joins else 'at the first sample'}, {guess}"


def _gains(study: Study) -> str:
    groups: dict[str, list[str]] = {}
    for label, estimator in study.estimators.items():
        groups.setdefault(_origin_text(estimator), []).append(label)
    return "; ".join(f"{text} for {listed(labels)}" for text, labels in groups.items())


def _origin_text(estimator: Estimator) -> str:
    if origin := origin_of(estimator):
        return origin.text
    if isinstance(estimator, Foreign):
        return "parameters set" if estimator.parameters else "its own"
    fields = dataclasses.fields(estimator)  # type: ignore[arg-type]
    changed = [
        field.name for field in fields if stored_form(getattr(estimator, field.name)) != stored_form(field.default)
    ]
    return f"{', '.join(changed)} set" if changed else "default"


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


def values_text(study: Study, name: str, scale: float = 1.0, unit: str = "", otherwise: float | None = None) -> str:
    """Of a factor, or of what holds `otherwise`: by default, the study's key of that name."""
    distribution: Distribution = study.uncertainty.get(name) or Fixed(
        study.constants[name] if otherwise is None else otherwise
    )
    digits = 7 if unit == " s" else 3  # A time within a month.
    if isinstance(distribution, Fixed):
        return f"{scale * distribution.value:.{digits + 1}g}{unit}"
    if isinstance(distribution, Uniform):
        return f"{span(scale * distribution.low, scale * distribution.high, digits)}{unit}"
    if isinstance(distribution, Grid):
        return f"{span(scale * min(distribution.points), scale * max(distribution.points), digits)}{unit}"
    return f"{scale * distribution.mean:.{digits + 1}g} ± {scale * distribution.std:.2g}{unit}"
