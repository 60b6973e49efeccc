"""The settings of a study that its other settings leave without effect."""

import dataclasses
import re
from collections.abc import Iterator

from socmc.foreign.function import python_functions
from socmc.profiles import Duty
from socmc.scenarios.distributions import Grid, extremes
from socmc.scenarios.factors import CIRCUIT, FACTORS
from socmc.scenarios.faults import KEYS, Fault
from socmc.study import Study
from socmc.support.wording import listed
from socmc.verdict.caveats.pack import idle_pack_keys

_SWINGS = tuple(f"{name}_swing" for name in CIRCUIT)
_SHAPED = {
    "resistance_growth": ("soh",),
    "swing_period_s": _SWINGS,
    "damping_time_s": ("voltage_noise_damped_v", *_SWINGS),
    "temperature_step_at": ("temperature_step_c",),
    "thermal_time_s": ("self_heating_c_per_w",),
    "disturbance_hz": ("disturbance",),
}
"""The factors that each key under `shapes` acts on."""
_NEED_CURRENT = (*CIRCUIT, "soh", "load", "efficiency", "hysteresis", "self")
"""The first words of the factors that do nothing to a cell at rest."""
_OF_THE_CELL = re.compile(r".*_scale|ocv_.*")
"""In a replay these factors move the estimators' model, since the measured cell is as it was."""
Idle = Iterator[tuple[str, str]]
"""Keys, each with the reason."""


def no_effect(key: str, reason: str) -> str:
    return f"{key} has no effect: {reason}."


def idle_settings(study: Study) -> list[str]:
    found = [*_of_the_model(study), *_never_simulated(study), *_of_factors(study), *_of_the_guard(study)]
    found += [*_of_the_fault(study), *_of_the_pace(study), *idle_pack_keys(study)]
    # A replay may be of a sweep's config, or stand beside a simulation in tuning.
    found += [] if study.recording else _of_shapes(study)
    return [*(no_effect(*idle) for idle in found), *_not_reaching_foreign_code(study)]


def _of_the_guard(study: Study) -> Idle:
    if study.guard and len(study.foreign) == len(study.estimators):
        yield "guard", "C and Python estimators get the readings as they are"
    elif study.guard and study.guard.temperature_c and not study.senses_temperature:
        yield "guard.temperature_c", "the estimators' model does not read the temperature"


def _not_reaching_foreign_code(study: Study) -> Iterator[str]:
    """What acts on socmc's model of the cell, or on a guess that is not passed on."""
    keys = [f"model.{key}" for key in study.model.changes()]
    keys += [f"uncertainty.{name}" for name in study.uncertainty if study.recording and _OF_THE_CELL.fullmatch(name)]
    if study.foreign and keys:
        yield f"{listed(keys)} cannot reach {listed(study.foreign)}, whose own model of the cell stays as it is."
    functions = python_functions(study.designed)
    if functions and "initial_guess" in study.uncertainty:
        yield f"uncertainty.initial_guess cannot reach {listed(functions)}: a Python function is told no guess."


def overridden(study: Study, name: str) -> str:
    """Why a plain key is idle beside the factor of its name."""
    fix = f"uncertainty.{name}.dist=fixed uncertainty.{name}.value={study.constants[name]:g}"
    but = ", and it only designs the gains" if name.endswith("_c") else ""
    return f"the factor of that name takes its place in every scenario{but}. To fix it, set {fix}"


def _of_the_model(study: Study) -> Idle:
    for name in study.model.idle(study.cell):
        yield f"model.{name}", "the model is the same without it"
    if not study.model_cell.varies_with_temperature:
        for name in sorted({"model_temperature_c", "temperature_bias_c"} & {*study.constants, *study.uncertainty}):
            yield name, f"cell '{study.model_cell.name}' has no tables over temperature"


def _never_simulated(study: Study) -> Idle:
    """Plain keys that were set to a value which their factor never takes."""
    for name in sorted(study.constants.keys() & study.uncertainty.keys()):
        low, high = extremes(study.uncertainty[name], FACTORS[name])
        value = getattr(study, name)
        if value != getattr(Study, name) and not low - 1e-9 <= value <= high + 1e-9:
            yield name, overridden(study, name)


def _of_factors(study: Study) -> Idle:
    flows, charges = _flows(study)
    rests = not flows and not study.uncertainty.keys() & {"prior_load", "disturbance", "parasitic_a"}
    for name in study.uncertainty:
        key = f"uncertainty.{name}"
        if rests and name.split("_")[0] in _NEED_CURRENT:
            yield key, "no current flows"
        elif name == "efficiency_scale" and not charges and not study.recording:
            yield key, "the load never charges"
        elif name == "temperature_step_c" and study.shapes.temperature_step_at == 1:
            yield key, "shapes.temperature_step_at puts the step after the run's end"
        elif name in _SWINGS and not _can_be(study, "swing_target", _SWINGS.index(name)):
            yield key, f"uncertainty.swing_target is never {_SWINGS.index(name)}"


def _flows(study: Study) -> tuple[bool, bool]:
    """Whether the load ever has a current, and whether it ever charges."""
    if not (schedule := study.schedule):
        return bool(study.load.any()), bool(study.load.min() < 0)
    flows = any(any(row.level) or row.has_own_level for row in schedule.rows)
    return flows, bool(schedule.charging) or any(cycle.shape.min() < 0 for cycle in schedule.cycles)


def _of_the_fault(study: Study) -> Idle:
    if not (fault := study.fault):
        return
    idle = fault.idle_keys() | {
        key: "the factor of that name takes its place" for key in KEYS if key in study.uncertainty
    }
    yield from ((key, reason) for key, reason in idle.items() if getattr(fault, KEYS[key]) != getattr(Fault, KEYS[key]))
    for index, kind in enumerate(fault.kinds):
        if not _can_be(study, "fault_kind", index):
            yield f"fault={kind}", f"uncertainty.fault_kind is never {index}"
    if "temperature_stuck" in fault.kinds and not study.heats_or_cools:
        yield (
            "fault=temperature_stuck",
            "the temperature never changes. In a sweep, self_heating_c_per_w would change it",
        )
    elif "temperature_stuck" in fault.kinds and not (study.senses_temperature or study.foreign):
        yield "fault=temperature_stuck", "the estimators' model does not read the temperature"


def _of_the_pace(study: Study) -> Idle:
    if study.recording and study.recording.sleeps is not None and not len(study.recording.sleeps):
        yield "log.gaps", "the log has no gaps. log.gap_s says how long a pause in the rows is one"
    if not (study.duty and study.schedule):
        return
    duty = study.duty
    at_c_rate = (
        name for each in duty.phrases() if not each.level for name in each.loads if name not in (duty.loads or ())
    )
    if duty.c_rate != Duty.c_rate and not any(at_c_rate):
        yield (
            "profile.c_rate",
            'each step has its own rate. It is the peak of a built-in load that is driven without an "at"',
        )
    if duty.longest_step_s is not None and not any(row.is_bound for row in study.schedule.rows):
        yield "profile.longest_step_s", "each step has a length of its own"


def _can_be(study: Study, factor: str, index: int) -> bool:
    """Whether a factor that chooses by number ever chooses this one. Without the factor, all are chosen."""
    target = study.uncertainty.get(factor)
    if target is None:
        return True
    if isinstance(target, Grid):
        return index in map(round, target.points)
    low, high = extremes(target, FACTORS[factor])
    return round(low) <= index <= round(high)


def _of_shapes(study: Study) -> Idle:
    for field in dataclasses.fields(study.shapes):
        factors = _SHAPED[field.name]
        if getattr(study.shapes, field.name) != field.default and not study.uncertainty.keys() & factors:
            yield f"shapes.{field.name}", f"it shapes a factor such as {factors[0]}, and none is selected"
