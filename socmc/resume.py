"""Finishing a stored sweep with the gains that it began with, although defaults may have changed since."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from socmc.errors import SocmcWarning
from socmc.estimators.parts.extended import ExtendedFilter
from socmc.study import Study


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
