"""Finishing a stored sweep, although default gains, the guard and the reading of logs may have changed since."""

import dataclasses
import warnings
from collections.abc import Mapping

from socmc.array_types import Json, JsonObject
from socmc.errors import SocmcWarning
from socmc.estimators.guard import Guard
from socmc.estimators.parts.extended import ExtendedFilter
from socmc.profiles import Measured
from socmc.results import RunFolder
from socmc.study import Study
from socmc.support.caveat import Caveat, Code

LOG_READING = 2
"""Stored with a sweep, and raised when a log may give another charge. Reading 1 ramped across every step."""


def mixed_readings(study: Study, begun_with: int) -> list[Caveat]:
    """The caveat of a sweep whose stored scenarios saw its log as an earlier release read it."""
    if begun_with == LOG_READING or not (study.log or isinstance(study.profile, Measured)):
        return []
    text = (
        "This run was begun by a release that could misread a log's charge, and keeps the scenarios computed then. "
        "Run it with a new out, or with overwrite=true."
    )
    return [Caveat(Code.EARLIER_READING, "out", text)]


def as_begun(study: Study, info: JsonObject) -> Study:
    """The study with the defaults that its stored run began with. `info` is that run's run.json."""
    return _with_earlier_guard(_with_earlier_gains(study, info.get("gains", {})), info)


def _with_earlier_gains(study: Study, stored_gains: Mapping[str, Mapping[str, Json]]) -> Study:
    """Extended filters that began without `q_jump` go on without it."""
    earlier = {
        label: dataclasses.replace(designed, q_jump=None)
        for label, designed in study.plan.estimators.items()
        if isinstance(designed, ExtendedFilter)
        and designed.q_jump is not None
        and stored_gains.get(label, {}).get("q_jump") is None
    }
    if not earlier:
        return study
    message = f"out: this run began with earlier default gains for {', '.join(earlier)}, and keeps them."
    warnings.warn(f"{message} Give a new folder for today's.", SocmcWarning, stacklevel=4)
    return dataclasses.replace(study, estimators={**study.estimators, **earlier})


def _with_earlier_guard(study: Study, info: JsonObject) -> Study:
    """A run that began without a guard goes on without one. Its conditions say so."""
    return study if info.get("guard") else dataclasses.replace(study, guard=Guard(enabled=False))


def requirements_on_resuming(folder: RunFolder, stated: dict[str, float], total: int) -> dict[str, float]:
    """Whoever finishes a run checks what it was begun with. Running a finished one again states them anew."""
    stored = folder.info().get("require", {})
    if folder.gaps(total):
        return stored | stated
    if dropped := [f"require.{name}" for name in stored if name not in stated]:
        warnings.warn(f"This run was checked against {', '.join(dropped)}, and no longer is.", SocmcWarning, 3)
    return stated
