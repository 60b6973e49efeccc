"""Released names whose code has moved. They keep working, and socmc's own code does not use them."""

from functools import partial
from operator import attrgetter
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

_MOVED = {
    "socmc.results.check_requirements": "socmc.verdict.judge",
    "socmc.results.paired_differences": "socmc.verdict.judge",
    "socmc.results.summarize": "socmc.verdict.judge",
}
"""Each public name, with the module of a later part that has its code."""

_IN_THE_PLAN = {
    "designed": "estimators",
    "estimator_model": "design_model",
    "foreign": "builds",
    "model_cell": "design_model.cell",
    "constants": "situation.sampling.constants",
    "draws_in_time": "situation.sampling.draws_in_time",
    "is_random": "situation.sampling.is_random",
    "total": "situation.sampling.total",
    "duration_s": "situation.timing.duration_s",
    "is_paced": "situation.timing.has_own_clock",
    "period_s": "situation.timing.period_s",
    "samples": "situation.timing.samples",
    "sleeps": "situation.timing.sleeps",
    "steps_per_sample": "situation.timing.steps_per_sample",
    "duty": "situation.duty",
    "load": "situation.current_a",
    "load_name": "situation.name",
    "nominal": "situation.nominal",
    "pilot": "situation.dry_run",
    "predicted": "situation.predicted",
    "rig": "situation.plant",
    "logged_temperature_c": "situation.plant.logged_c",
    "recording": "situation.plant.recording",
    "schedule": "situation.plant.schedule",
    "true_cell": "situation.plant.cell",
    "heats_or_cools": "situation.sensors.temperature_changes",
    "lag_steps": "situation.sensors.lag_steps",
    "limits": "situation.model.limits",
    "senses_temperature": "situation.model.senses_temperature",
}
"""What a `Study` derived by itself, and where its plan has it."""
_STUDY_METHODS = {"describe": "socmc.verdict.description:study_facts", "in_jax": "socmc.study.study:without_foreign"}
"""Its methods, and the functions of a study that they have become."""


def derived_from_study(study: Any, name: str) -> Any:
    """`Study.__getattr__`."""
    if name in _IN_THE_PLAN:
        return attrgetter(_IN_THE_PLAN[name])(study.plan)
    if name in _STUDY_METHODS:
        return partial(resolve_name(_STUDY_METHODS[name]), study)
    if name == "inputs":
        return tuple(map(Path, study.plan.inputs))
    if name == "files":
        return resolve_name("socmc.study.planning:load_files")(study)
    raise AttributeError(f"'{type(study).__name__}' object has no attribute '{name}'")


def moved_name(module: str, name: str) -> Any:
    """For the `__getattr__` of a module that has lost a name to a package that comes after it."""
    if (home := _MOVED.get(f"{module}.{name}")) is None:
        raise AttributeError(f"module '{module}' has no attribute '{name}'")
    return resolve_name(f"{home}:{name}")
