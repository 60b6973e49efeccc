"""The simplest scenario that still fails: with the factors that it does not need at nominal, and cut short."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.engine.batch import Batch
from socmc.engine.traces import Tracer
from socmc.errors import InputError
from socmc.scenarios.sampling import SITUATION
from socmc.scenarios.situations import Situations
from socmc.study import Study

_WITHOUT_NOMINAL = (SITUATION, "swing_target", "model_temperature_c", "plug_in_soc", "full_charge_days")
"""Neither these nor the factors of a fault have a value at which they do nothing."""
_ONE_IS_NOMINAL = ("_scale", "_gain", "soh", "join_soc")
_MOST_TIME_S = 120.0
"""A slow estimator of the user's is not shrunk if one try of each factor would take longer."""


class SimplestFailure(NamedTuple):
    needed: dict[str, float]
    """The factors without which it passes, with their values."""
    at: dict[str, float]
    """The values that take the place of the drawn ones."""
    first_failure_s: float
    lasting_first_error: float | None
    """The error at the first sample, if it is outside the band from there until the failure."""
    cut: dict[str, float]
    """The config key that ends the run just after that time, with its value. It is empty if that run would pass."""


def simplest_failure(study: Study, batch: Batch, label: str, scenario: int) -> SimplestFailure | None:
    """It is None if the scenario passes, or if the estimator is too slow."""
    situation = batch.plan.situation
    drawn = {name: float(values[0]) for name, values in batch.sampler.draw(scenario, scenario + 1).items()}
    names = [name for name, value in drawn.items() if np.isfinite(value) and _has_nominal(name)]
    build = batch.plan.builds.get(label)
    if build and len(names) * build.trial.scenario_s(situation.timing.samples) > _MOST_TIME_S:
        return None

    def values_without(unneeded: list[str]) -> dict[str, float]:
        at = {**situation.sampling.fixed, **{name: _nominal(batch, name) for name in unneeded}}
        if "initial_guess" in unneeded:
            at["initial_guess"] = _true_start(batch, drawn | at)
        return at

    if not _fails(batch, label, scenario, values_without([])):
        return None
    unneeded: list[str] = []
    for _ in names:  # A factor that was needed may no longer be, once others have gone.
        count = len(unneeded)
        for name in names:
            if name not in unneeded and _fails(batch, label, scenario, values_without([*unneeded, name])):
                unneeded.append(name)
        if len(unneeded) == count:
            break
    at = values_without(unneeded)
    first_s, first_error = _first_failure(batch, label, scenario, at)
    needed = {name: drawn[name] for name in names if name not in unneeded}
    return SimplestFailure(needed, at, first_s, first_error, _cut_after(first_s, study, batch, label, scenario, at))


def _has_nominal(name: str) -> bool:
    return name not in _WITHOUT_NOMINAL and not name.startswith("fault_")


def _nominal(batch: Batch, name: str) -> float:
    return float(batch.plan.situation.sampling.constants.get(name, name.endswith(_ONE_IS_NOMINAL)))


def _true_start(batch: Batch, draw: Mapping[str, float]) -> float:
    situation = batch.plan.situation
    if recording := situation.plant.recording:
        return round(float(recording.soc[recording.first_sample(draw, np)].clip(0, 1)), 4)
    return draw.get("initial_soc", situation.sampling.constants["initial_soc"])


def _fails(batch: Batch, label: str, scenario: int, at: Mapping[str, float]) -> bool:
    draws = replace(batch.plan.situation.sampling, fixed=at).sampler().draw(scenario, scenario + 1)
    totals = batch.totals([label], np.array([scenario]), draws)[label]
    return not batch.columns(totals)["passed"][0]


def _first_failure(batch: Batch, label: str, scenario: int, at: Mapping[str, float]) -> tuple[float, float | None]:
    """Its time, and `lasting_first_error`. A run that ends before its deadline fails at its last sample."""
    trace = Tracer(batch).table(label, range(scenario, scenario + 1), draw=at)
    scoring = batch.plan.situation.scoring
    error, time_s = (trace["soc_estimate"] - trace["soc_true"]).to_numpy(), trace["time_s"].to_numpy()
    is_outside = abs(error) > scoring.rule.band
    has_failed = np.isnan(error) | (is_outside & (time_s >= scoring.deadline_s))
    row = int(has_failed.argmax()) if has_failed.any() else len(error) - 1
    return float(time_s[row]), float(error[0]) if is_outside[: row + 1].all() else None


def _cut_after(
    time_s: float, study: Study, batch: Batch, label: str, scenario: int, at: Mapping[str, float]
) -> dict[str, float]:
    """The shorter run is tried, since ramps and the time of a fault follow a run's length."""
    situation = batch.plan.situation
    length_s = time_s + 2 * situation.timing.period_s
    if isinstance(study.profile, Situations) or (length_s >= situation.timing.duration_s and not situation.duty):
        return {}
    with suppress(InputError, TypeError):  # Not every load can be given a length.
        alone = {label: study.estimators[label]}
        if study.log and (recording := situation.plant.recording):
            draw = {name: values[0] for name, values in batch.sampler.draw(scenario, scenario + 1).items()} | dict(at)
            joins_s = recording.span.start_s + float(recording.first_sample(draw, np)) * study.dt_s
            cut = {"log.end_s": joins_s + length_s}
            shorter = replace(study, estimators=alone, log=replace(study.log, end_s=joins_s + length_s))
        else:
            cut = {"profile.duration_s": length_s}
            shorter = replace(study, estimators=alone, profile=replace(study.profile, duration_s=length_s))  # type: ignore[type-var]
        if _fails(Batch(shorter.plan, batch.engine, 1), label, scenario, at):
            return cut
    return {}
