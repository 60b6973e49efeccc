"""The settings of a study that its other settings leave without effect."""

import dataclasses
from collections.abc import Iterator

from socmc.cell.pack import Pack
from socmc.foreign.function import python_functions
from socmc.profiles import Duty
from socmc.scenarios.distributions import Grid, extremes
from socmc.scenarios.factors import CIRCUIT, FACTORS, Effect, Need
from socmc.scenarios.faults import KEYS, Fault
from socmc.scenarios.needs import Unmet, reason_against
from socmc.study import Study
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code, no_effect
from socmc.support.wording import listed
from socmc.verdict.caveats.evidence import Evidence

_SWINGS = tuple(f"{name}_swing" for name in CIRCUIT)
_UNSEEN_CURRENTS = {"prior_load", "disturbance", "parasitic_a"}
"""With one of these factors, a current flows although the load has none."""
_BAR_DELTA_KEYS = ("delta_every", "delta_soc", "delta_voltage_v", "delta_resistance", "delta_capacity")


def settings_have_no_effect(evidence: Evidence) -> list[Caveat]:
    return [] if evidence.is_ideal else settings_without_effect(evidence.study)


def settings_without_effect(study: Study) -> list[Caveat]:
    rules = (_model, _constants, _factors, _guard, _fault, _gaps, _duty, _pack, _shapes, _own_code)
    return [caveat for rule in rules for caveat in rule(study)]


def overridden_by_factor(study: Study, name: str) -> Caveat:
    """The caveat for a plain key beside the factor of its name."""
    value = study.plan.situation.sampling.constants[name]
    fix = f"uncertainty.{name}.dist=fixed uncertainty.{name}.value={value:g}"
    if name == "temperature_c" and study.plan.situation.sampling.situations:
        fix = f"'envelope.temperature_c=[{value:g},{value:g}]'"
    but = ", and the key is used only to design the gains" if name.endswith("_c") else ""
    return no_effect(
        name, f"the factor of that name takes its place in every scenario{but}. For a fixed value, set {fix}"
    )


def _model(study: Study) -> Iterator[Caveat]:
    for name in study.model.unused_fields(study.cell):
        yield no_effect(f"model.{name}", "the model is the same without it")
    cell = study.plan.design_model.cell
    for name in ("model_temperature_c", "temperature_bias_c"):
        if study.plan.situation.sampling.sets(name) and not cell.varies_with_temperature:
            yield no_effect(name, f"cell '{cell.name}' has no tables over temperature")


def _constants(study: Study) -> Iterator[Caveat]:
    """Plain keys that were set to a value which their factor never takes."""
    for name in sorted(study.plan.situation.sampling.constants.keys() & study.uncertainty.keys()):
        low, high = extremes(study.uncertainty[name], FACTORS[name])
        value = getattr(study, name)
        if value != getattr(Study, name) and not low - 1e-9 <= value <= high + 1e-9:
            yield overridden_by_factor(study, name)


def _factors(study: Study) -> Iterator[Caveat]:
    unmet = _unmet_by_load(study.plan.situation)
    for name in study.uncertainty:
        key = f"uncertainty.{name}"
        if reason := reason_against(name, unmet):
            yield no_effect(key, reason)
        elif name == "temperature_step_c" and study.shapes.temperature_step_at == 1:
            yield no_effect(key, "shapes.temperature_step_at puts the step after the run's end")
        elif name in _SWINGS and not _can_choose(study, "swing_target", _SWINGS.index(name)):
            yield no_effect(key, f"uncertainty.swing_target is never {_SWINGS.index(name)}")


def _unmet_by_load(situation: Situation) -> Unmet:
    if schedule := situation.plant.schedule:
        flows = any(any(row.level) or row.has_own_level for row in schedule.rows)
        charges = bool(schedule.charging) or any(cycle.shape.min() < 0 for cycle in schedule.cycles)
    else:
        flows = bool(situation.current_a.any())
        charges = situation.current_a.min() < 0
    unmet = {}
    if not flows and not situation.sampling.uncertainty.keys() & _UNSEEN_CURRENTS:
        unmet[Need.CURRENT] = "no current flows"
    if not charges and not situation.plant.recording:
        unmet[Need.CHARGING] = "the load never charges"
    return unmet


def _can_choose(study: Study, factor: str, index: int) -> bool:
    """Whether a factor that chooses by number ever chooses this one. Without the factor, all are chosen."""
    distribution = study.uncertainty.get(factor)
    if distribution is None:
        return True
    if isinstance(distribution, Grid):
        return index in map(round, distribution.points)
    low, high = extremes(distribution, FACTORS[factor])
    return round(low) <= index <= round(high)


def _guard(study: Study) -> Iterator[Caveat]:
    if study.guard and len(study.plan.builds) == len(study.estimators):
        yield no_effect("guard", "C and Python estimators get the readings as they are")
    elif study.guard and study.guard.temperature_c and not study.plan.situation.model.senses_temperature:
        yield no_effect("guard.temperature_c", "the estimators' model does not read the temperature")


def _fault(study: Study) -> Iterator[Caveat]:
    if not (fault := study.fault):
        return
    overridden = {key: "the factor of that name takes its place" for key in KEYS if key in study.uncertainty}
    for key, reason in (fault.unused_keys() | overridden).items():
        if getattr(fault, KEYS[key]) != getattr(Fault, KEYS[key]):
            yield no_effect(key, reason)

    def kind_without_effect(kind: str, reason: str) -> Caveat:
        return no_effect(f"fault={kind}", reason)._replace(key="fault")

    for index, kind in enumerate(fault.kinds):
        if not _can_choose(study, "fault_kind", index):
            yield kind_without_effect(kind, f"uncertainty.fault_kind is never {index}")
    if "temperature_stuck" not in fault.kinds:
        return
    situation = study.plan.situation
    if not situation.sensors.temperature_changes:
        reason = "the temperature never changes. In a sweep, self_heating_c_per_w would change it"
        yield kind_without_effect("temperature_stuck", reason)
    elif not (situation.model.senses_temperature or study.plan.builds):
        yield kind_without_effect("temperature_stuck", "the estimators' model does not read the temperature")


def _gaps(study: Study) -> Iterator[Caveat]:
    recording = study.plan.situation.plant.recording
    if recording and recording.sleeps is not None and not len(recording.sleeps):
        yield no_effect(
            "log.gaps", "the log has no gaps. log.gap_s sets how long a pause between rows must be to count as a gap"
        )


def _duty(study: Study) -> Iterator[Caveat]:
    duty, schedule = study.plan.situation.duty, study.plan.situation.plant.schedule
    if not (duty and schedule):
        return
    without_rate = (name for phrase in duty.phrases() if not phrase.level for name in phrase.loads)
    if duty.c_rate != Duty.c_rate and all(name in (duty.loads or ()) for name in without_rate):
        reason = (
            "each step has its own rate. This key sets the peak rate only for a built-in load in a step that has no "
            '"at"'
        )
        yield no_effect("profile.c_rate", reason)
    if duty.longest_step_s is not None and not any(row.is_bound for row in schedule.rows):
        yield no_effect("profile.longest_step_s", "each step has a length of its own")


def _pack(study: Study) -> Iterator[Caveat]:
    if not (pack := study.pack):
        return
    reasons = {} if "bar_delta" in pack.methods else dict.fromkeys(_BAR_DELTA_KEYS, "it is for pack.method=bar_delta")
    if study.log:
        reasons |= dict.fromkeys(("balancing_a", "balancing_above_v"), "a replay cannot change what the cells did")
    elif not pack.balancing_a:
        reasons["balancing_above_v"] = "pack.balancing_a is 0"
    for key, reason in reasons.items():
        if getattr(pack, key) != getattr(Pack, key):
            yield no_effect(f"pack.{key}", reason)


def _shapes(study: Study) -> Iterator[Caveat]:
    if study.log:  # A replay may be run with a sweep's config, or beside a simulation in tuning.
        return
    for field in dataclasses.fields(study.shapes):
        shaped = [factor for factor in FACTORS.values() if field.name in factor.shaped_by]
        is_selected = any(factor.name in study.uncertainty for factor in shaped)
        if getattr(study.shapes, field.name) != field.default and not is_selected:
            plainest = min(shaped, key=lambda factor: len(factor.shaped_by))
            yield no_effect(f"shapes.{field.name}", f"it shapes a factor such as {plainest.name}, and none is selected")


def _own_code(study: Study) -> Iterator[Caveat]:
    """C and Python have their own model of the cell, and a Python function is given no guess."""
    keys = [f"model.{key}" for key in study.model.changes()]
    if study.log:
        keys += [f"uncertainty.{name}" for name in study.uncertainty if Effect.MOVES_MODEL in FACTORS[name].effect]
    if study.plan.builds and keys:
        text = (
            f"{listed(keys)} cannot affect {listed(study.plan.builds)}: C and Python estimators keep their own model "
            "of the cell."
        )
        yield Caveat(Code.NO_EFFECT, keys[0], text)
    functions = python_functions(study.plan.estimators)
    if functions and "initial_guess" in study.uncertainty:
        text = f"uncertainty.initial_guess cannot affect {listed(functions)}: a Python function gets no initial guess."
        yield Caveat(Code.NO_EFFECT, "uncertainty.initial_guess", text)
