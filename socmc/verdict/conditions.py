"""What was run, in a line for each topic."""

import dataclasses
import math

import numpy as np

from socmc.cell.pack import Pack
from socmc.estimators.base import Estimator
from socmc.estimators.logged import Logged
from socmc.estimators.parts.gain_source import gain_source_of
from socmc.estimators.scenario_model import ModelSetup
from socmc.foreign import Firmware
from socmc.foreign.base import Foreign
from socmc.foreign.exchange import RESTORES, WAKES
from socmc.profiles.duty import Group
from socmc.scenarios.distributions import Correlated, Distribution, Fixed, Grid, Uniform
from socmc.scenarios.factors import FACTORS, TEMPERATURE_CHANGES
from socmc.scenarios.faults import KEYS, Fault, usual_duration_s
from socmc.scenarios.sampling import Sampling
from socmc.study import Study
from socmc.study.plan import Plan, Situation
from socmc.study.stored_form import stored_form
from socmc.support.wording import capped, counted, duration, listed, seconds, span
from socmc.verdict.caveats.model import is_its_own_model

_STEPS_SHOWN = 16
"""The most steps of one list that are shown. The run's config has them all."""
_WITHOUT_UNIT = ("ratio", "fraction", "index")
_PACK_METHODS = {"mean": "on the mean voltage", "each": "on each cell", "bar_delta": "by bar-delta"}
_PACK_SCORES = {"usable": "usable SOC", "min": "lowest cell's SOC", "mean": "mean SOC"}


def conditions(study: Study) -> dict[str, str]:
    plan = study.plan
    situation = plan.situation
    lines = {"Cell": _cell(study)}
    if study.pack:
        lines["Pack"] = _pack(study.pack)
    lines["Load"] = _load(situation)
    if situation.duty and not situation.sampling.situations:
        lines["Steps"] = steps_text(situation.sampling, situation.duty.steps)
    lines["Temperature"] = _temperature(situation)
    if study.fault:
        lines["Fault"] = _fault(situation, study.fault)
    if situation.plant.recording:
        lines["Reference SOC"] = situation.plant.recording.origin
    elif situation.predicted and situation.predicted.found_soc is not None:
        lines["SOC of the log"] = situation.predicted.origin
    lines["Start"] = _start(situation)
    lines["Gains"] = _gains(study)
    if situation.model.display:
        lines["Scored"] = "the SOC for a display, with a reset at the end of each full charge"
    if plan.builds:
        lines["Own code"] = "; ".join(_own_code(plan, label) for label in plan.builds)
    if study.guard:
        lines["Guard"] = guard_text(situation.model)
    lines["Factors"] = ", ".join(_factor(situation.sampling, name) for name in study.uncertainty) or "none"
    return lines


def guard_text(model: ModelSetup) -> str:
    if not model.limits:
        return "off, unlike in exported C"
    units = ("V", "A", "°C") if model.senses_temperature else ("V", "A")
    return f"accepts readings of {listed(f'{span(*ends, digits=6)} {unit}' for ends, unit in zip(model.limits, units))}"


def _values(sampling: Sampling, name: str, scale: float = 1.0, unit: str = "", otherwise: float | None = None) -> str:
    """The values of a factor. If it is not selected, the value `otherwise`, or that of the plain key of its name."""
    own = (factors[name] for factors in sampling.situations.values() if name in factors)
    distribution: Distribution = (
        sampling.uncertainty.get(name)
        or next(own, None)
        or Fixed(sampling.constants[name] if otherwise is None else otherwise)
    )
    digits = 7 if unit == " s" else 3 if unit else 4  # Seven digits give a time within a month.
    if isinstance(distribution, Fixed):
        return f"{scale * distribution.value:.{digits + 1}g}{unit}"
    if isinstance(distribution, Uniform):
        return f"{span(scale * distribution.low, scale * distribution.high, digits)}{unit}"
    if isinstance(distribution, Grid):
        return f"{span(scale * min(distribution.points), scale * max(distribution.points), digits)}{unit}"
    return f"{scale * distribution.mean:.{digits + 1}g} ± {scale * distribution.std:.2g}{unit}"


def _factor(sampling: Sampling, name: str) -> str:
    """The name with its range. What was drawn from a fit is too small and too much to list."""
    if isinstance(sampling.uncertainty[name], Correlated):
        return f"{name} (fitted)"
    if any(name in own for own in sampling.situations.values()) and isinstance(sampling.uncertainty[name], Fixed):
        return f"{name} (by situation)"
    unit = FACTORS[name].unit
    return f"{name} ({_values(sampling, name, unit='' if unit in _WITHOUT_UNIT else f' {unit}')})"


def _cell(study: Study) -> str:
    changes = [f"model.{key}={getattr(value, 'name', value)}" for key, value in study.model.changes().items()]
    model = f"; the estimators get {', '.join(changes)}" if changes else ""
    if is_its_own_model(study):
        model = "; apart from the factors, the estimators have an exact model of it"
    return f"{study.cell.name}, {study.cell.capacity_ah:g} Ah{model}"


def _pack(pack: Pack) -> str:
    methods = listed(_PACK_METHODS[method] for method in pack.methods)
    if "bar_delta" in pack.methods and pack.delta_every > 1:
        methods += f", with each cell updated every {pack.delta_every} samples"
    text = f"{pack.series} cells in series, estimated {methods}; the {_PACK_SCORES[pack.score]} is scored"
    if pack.balancing_a:
        text += (
            f"; balancing draws {pack.balancing_a:g} A from cells {1e3 * pack.balancing_above_v:g} mV above the lowest"
        )
    return text


def _load(situation: Situation) -> str:
    sampling, timing, recording = situation.sampling, situation.timing, situation.plant.recording
    scaled = f", times {_values(sampling, 'load_scale')}" if "load_scale" in sampling.uncertainty else ""
    if sampling.situations:
        return f"{listed(sampling.situations)}{scaled}, sampled every {timing.period_s:g} s"
    if situation.duty:
        return f"{situation.name}{scaled}, {_nominal_run(situation)}"
    c_rate = situation.current_a / situation.plant.cell.capacity_ah
    rates = f"peak {abs(c_rate).max():.3g} C, mean {round(c_rate.mean(), 3) + 0.0:.2g} C{scaled}"
    length = f"{seconds(timing.duration_s)} s in steps of {timing.period_s:g} s"
    if recording and (sleeps := recording.sleeps) is not None:
        length += f", asleep for {seconds(np.diff(sleeps).sum() * timing.dt_s)} s in {counted(len(sleeps), 'gap')}"
    return f"{situation.name}, {rates}, {length}"


def _nominal_run(situation: Situation) -> str:
    schedule, nominal, period_s = situation.plant.schedule, situation.nominal, situation.timing.period_s
    assert schedule and nominal
    peak = nominal.frames[["least_a", "most_a"]].abs().to_numpy().max() / situation.plant.cell.capacity_ah
    repeated = {1: "", math.inf: "repeated, "}.get(schedule.passes, f"{schedule.passes:,} times, ")
    lasted = duration(float(nominal.status.clock.seconds(period_s)))
    awake = f", is awake for {duration(nominal.samples * period_s)}" if nominal.status.slept else ""
    run = "one run of the nominal cell" if schedule.is_random else "the nominal cell's run"
    return f"{repeated}sampled every {period_s:g} s; {run} lasts {lasted}{awake} and peaks at {peak:.3g} C"


def steps_text(sampling: Sampling, steps: tuple[str | Group, ...]) -> str:
    texts = [entry if isinstance(entry, str) else _group(sampling, entry) for entry in steps]
    return "; ".join(capped(texts, _STEPS_SHOWN))


def _group(sampling: Sampling, group: Group) -> str:
    when = [f"{group.repeat:,} times"] if group.repeat > 1 else []
    if group.chance is not None:
        when.append(f"{100 * group.chance:g}% of the time")
    if group.every_days is not None:
        when.append(f"every {_values(sampling, 'full_charge_days', otherwise=group.every_days)} days")
    if group.below_soc is not None:
        when.append(f"below {_values(sampling, 'plug_in_soc', 100, '%', group.below_soc)}")
    return f"{', '.join(when)} [{steps_text(sampling, group.steps)}]".lstrip()


def _temperature(situation: Situation) -> str:
    sampling = situation.sampling
    log = situation.plant.recording or situation.predicted
    text = _values(sampling, "temperature_c", unit=" °C")
    if log and log.logged_c is not None:
        text = f"{span(round(np.min(log.logged_c)), round(np.max(log.logged_c)))} °C, as logged"
    elif log:
        text = f"not logged; {text} is assumed"
    if changes := [name for name in TEMPERATURE_CHANGES if name in sampling.uncertainty]:
        text += f", changed by {listed(changes)}"
    if not situation.plant.cell.varies_with_temperature:
        return f"{text}; the cell's model does not depend on it"
    if sampling.sets("model_temperature_c"):
        text += f"; the model assumes {_values(sampling, 'model_temperature_c', unit=' °C')}"
    return text


def _fault(situation: Situation, fault: Fault) -> str:
    def given(key: str, unit: str) -> str | None:
        value = getattr(fault, KEYS[key])
        if value is None and key not in situation.sampling.drawn:
            return None
        return _values(situation.sampling, key, unit=unit, otherwise=value)

    details = {"voltage_spike": f" of {given('fault_spike_v', ' V')}", "reboot": f" from the {fault.reboot_from}"}
    if fault.reboot_from == "saved":
        details["reboot"] = f" from the state saved every {seconds(fault.save_every_s)} s"
    kinds = listed((kind + details.get(kind, "") for kind in fault.kinds), "or")
    start = given("fault_time_s", " s") or f"{seconds(situation.timing.duration_s / 2)} s"
    usual = dict.fromkeys(f"{usual_duration_s(kind, situation.timing.period_s):g} s" for kind in fault.kinds)
    return f"{kinds}, at {start}, for {given('fault_duration_s', ' s') or listed(usual, 'or')}"


def _start(situation: Situation) -> str:
    def in_percent(name: str) -> str:
        return _values(situation.sampling, name, 100, "%")

    guess = f"initial guess {in_percent('initial_guess')}"
    if not situation.plant.recording:
        return f"true SOC {in_percent('initial_soc')}, {guess}"
    places = {"join_soc": "at SOC {}", "join_share": "{} into the log"}
    joins = [text.format(in_percent(name)) for name, text in places.items() if name in situation.sampling.uncertainty]
    return f"the estimators start {listed(joins, 'or') if joins else 'at the first sample'}, {guess}"


def _gains(study: Study) -> str:
    labels_by_source: dict[str, list[str]] = {}
    for label, estimator in study.estimators.items():
        if not isinstance(estimator, Logged):
            labels_by_source.setdefault(_source_of_gains(estimator), []).append(label)
    return "; ".join(f"{source} for {listed(labels)}" for source, labels in labels_by_source.items()) or "none"


def _source_of_gains(estimator: Estimator) -> str:
    if source := gain_source_of(estimator):
        return source.text if source.checked_in == {} else f"{source.text}, checked {source.check_text},"
    if isinstance(estimator, Foreign):
        return "parameters set" if estimator.parameters else "its own"
    fields = dataclasses.fields(estimator)
    changed = [each.name for each in fields if stored_form(getattr(estimator, each.name)) != stored_form(each.default)]
    return f"{', '.join(changed)} set" if changed else "default"


def _own_code(plan: Plan, label: str) -> str:
    build, situation = plan.builds[label], plan.situation
    fault = situation.sensors.fault
    clauses = [f"{label} is {build.name}"]
    if situation.plant.pack:
        clauses.append("gets every cell's voltage" if build.takes_cells else "gets the mean voltage")
    if isinstance(plan.estimators[label], Firmware):
        if situation.timing.sleeps and not build.trial.hooks & WAKES:
            clauses.append("without socmc_wake, a sleep is one long socmc_step with no current and a NaN voltage")
        if fault and fault.restores and not build.trial.hooks & RESTORES:
            clauses.append("without socmc_save, only its SOC is saved")
    return ", and ".join(clauses)
