"""Finishing a stored sweep, although default gains and the reading of logs may have changed since it began."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from socmc.errors import SocmcWarning
from socmc.estimators.parts.extended import ExtendedFilter
from socmc.profiles import Measured
from socmc.study import Study

LOG_READING = 2
"""Stored with a sweep, and raised when a log may give another charge. Reading 1 ramped across every step."""


def mixed_readings(study: Study, begun_with: int) -> list[str]:
    """The caveat of a sweep whose stored scenarios saw its log as an earlier release read it."""
    if begun_with == LOG_READING or not (study.log or isinstance(study.profile, Measured)):
        return []
    return [
        "This run was begun by a release that could misread a log's charge, and keeps the scenarios computed then. "
        "Run it with a new out, or with overwrite=true."
    ]


def as_begun(study: Study, stored_gains: Mapping[str, Mapping[str, Any]]) -> Study:
    """`stored_gains` is the `gains` of run.json. Extended filters that began without `q_jump` go on without it."""
    earlier = {
        label: dataclasses.replace(designed, q_jump=None)
        for label, designed in study.designed.items()
        if isinstance(designed, ExtendedFilter)
        and designed.q_jump is not None
        and stored_gains.get(label, {}).get("q_jump") is None
    }
    if not earlier:
        return study
    message = f"out: this run began with earlier default gains for {', '.join(earlier)}, and keeps them."
    warnings.warn(f"{message} Give a new folder for today's.", SocmcWarning, stacklevel=3)
    return dataclasses.replace(study, estimators={**study.estimators, **earlier})
