"""What any estimator could do with this cell, this load and these sensors, and how near each estimator comes to it.

The estimators are run in an ideal study. There the true cell is exactly their model, and only the start and the sensor
noise are uncertain.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import jax
import numpy as np
import pandas as pd

from socmc.analysis.model.cramer_rao import SensorNoise, cramer_rao_bound
from socmc.analysis.model.identifiability import identifiability
from socmc.analysis.model.observability import observability
from socmc.analysis.model.stability import eigenvalues, guarantees, stability_verdicts
from socmc.array_types import Json
from socmc.cell.model import Model
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.traces import Tracer
from socmc.errors import InputError, check_type
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.profiles import Constant
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.scenarios import Fixed, Mismatch
from socmc.scenarios.distributions import Distribution
from socmc.scenarios.sampling import Sampler, Sampling
from socmc.study import Study
from socmc.study.plan import Plan, Situation
from socmc.study.run_time import warn_if_slow
from socmc.support.caveat import Caveat, Code
from socmc.verdict.description import Description

_SCENARIOS = 128
"""Each estimator's RMS error is taken over so many scenarios."""
_STARTS_IN_BOUND = 32
"""The bound's expectations are taken over the starting SOCs of the first so many scenarios."""
_DRAWS_OF_NOISE_LEVEL = 4096
_ASSUMED_VOLTAGE_NOISE_V = 0.002
"""The bound needs some noise on the voltage. This is used if the study has none."""
_LEAST_PRIOR_VARIANCE = 1e-6
"""Even a guess that is exactly right counts as uncertain by 0.1 points."""
_MOST_CURVE_POINTS = 1000
_START_FACTORS = ("initial_soc", "initial_guess")
_PROGRESS_STEPS = 3
_SLEEP_LEFT_OUT = Caveat(
    Code.SLEEP_LEFT_OUT,
    "profile.steps",
    "The bound needs one load, evenly sampled. So this is for the current of one run of the nominal cell, with its "
    "sleeps left out.",
)


@dataclass(frozen=True, kw_only=True)
class NominalCurrent(Constant):
    """The current that a duty draws from the nominal cell, as a prescribed load. run.json stores this class's name."""

    current_a: np.ndarray = field(compare=False)

    def current(self, capacity_ah: float, dt_s: float, initial_soc: float) -> np.ndarray:
        return self.current_a


class _AnalysisTables(dict[str, pd.DataFrame]):
    """A notebook shows this as the answer. A plain dictionary cannot have the attributes that this needs."""


@writes_in_out
def analyze(
    study: Study, out: Out = None, *, progress: Progress = silent, record: Mapping[str, Json] | None = None
) -> dict[str, pd.DataFrame]:
    """Work out what any estimator could achieve with this model, this load and this sensor noise.

    The analysis is of the estimators' model of the cell.

    Args:
        study: The study to analyse. It must simulate one load, and not replay a log.
        out: The folder for the results and the report, as a path or a `RunFolder`. With None, nothing is written.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        The tables `observability`, `identifiability`, `eigenvalues`, `guarantees`, `cramer_rao` and `efficiency`, by
        name.
    """
    if check_type("study", study, Study).log:
        raise InputError("log.path: task=analyze is about the model. To use the log's current, add profile=log.")
    plan = study.plan
    plan.check_has_one_load("task=analyze")
    situation = plan.situation
    destination = Destination(out, "analyze", {"study": study}, plan.inputs, record, progress)

    noise_levels = _rms_noise_levels(situation.sampling)
    is_noise_assumed = not (noise_levels.get("voltage_noise_v") or noise_levels.get("voltage_noise_relative"))
    if is_noise_assumed:
        noise_levels["voltage_noise_v"] = _ASSUMED_VOLTAGE_NOISE_V
    noise = SensorNoise(**noise_levels)
    ideal = replace(
        study,
        cell=plan.design_model.cell,
        profile=NominalCurrent(current_a=situation.current_a) if situation.duty else study.profile,
        uncertainty=_start_and_noise_factors(situation.sampling, noise_levels),
        model=Mismatch(),
        model_temperature_c=None,
        fault=None,
        pack=None,
    )
    warn_if_slow(plan, _SCENARIOS, "profile.duration_s")
    tables = _tables(plan, ideal.plan, noise, progress)

    left_out = [name for name in study.uncertainty if name not in ideal.uncertainty]
    if study.fault:
        left_out.append("fault")
    if study.pack:
        left_out.append("pack")
    caveats = [_SLEEP_LEFT_OUT] if situation.timing.sleeps else []
    return destination.publish(
        _AnalysisTables(tables),
        tables,
        description=Description(ideal, caveats, ideal=True),
        noise=noise._asdict(),
        noise_assumed=is_noise_assumed,
        left_out=left_out,
        stability=stability_verdicts(plan.estimators, plan.design_model),
    )


def _rms_noise_levels(sampling: Sampling) -> dict[str, float]:
    """The RMS over the scenarios of each of the study's factors that `SensorNoise` has."""
    draws = Sampler(sampling.uncertainty, sampling.seed, "random").draw(0, _DRAWS_OF_NOISE_LEVEL)
    return {name: float(np.sqrt(np.mean(draws[name] ** 2))) for name in SensorNoise._fields if name in draws}


def _start_and_noise_factors(sampling: Sampling, noise_levels: Mapping[str, float]) -> dict[str, Distribution]:
    starts = {name: distribution for name, distribution in sampling.uncertainty.items() if name in _START_FACTORS}
    return starts | {name: Fixed(level) for name, level in noise_levels.items()}


def _tables(plan: Plan, ideal: Plan, noise: SensorNoise, progress: Progress) -> dict[str, pd.DataFrame]:
    model = plan.design_model
    initial_soc = plan.situation.sampling.constants["initial_soc"]
    current_a = _mean_current_of_each_sample(plan.situation)
    ocv_v, _ = model.ocv(initial_soc)
    noise_v = float(np.hypot(noise.voltage_noise_v, noise.voltage_noise_relative * ocv_v))

    progress(0, _PROGRESS_STEPS)
    tables = {"eigenvalues": eigenvalues(plan.estimators, model), "guarantees": guarantees(plan.estimators, model)}
    with jax.enable_x64(True):
        tables["observability"] = observability(model)
        progress(1, _PROGRESS_STEPS)
        tables["identifiability"] = identifiability(model, current_a, initial_soc, noise_v)
    progress(2, _PROGRESS_STEPS)
    tables |= _errors_against_bound(ideal, current_a, noise)
    progress(3, _PROGRESS_STEPS)
    return tables


def _mean_current_of_each_sample(situation: Situation) -> np.ndarray:
    timing = situation.timing
    return np.resize(situation.current_a, (timing.samples, timing.steps_per_sample)).mean(axis=1)


def _errors_against_bound(ideal: Plan, current_a: np.ndarray, noise: SensorNoise) -> dict[str, pd.DataFrame]:
    """The table `cramer_rao` has each estimator's RMS error and the bound over time.

    The table `efficiency` has both as an RMS over the time after the deadline. Both tables end with the shortest
    scenario.
    """
    situation = ideal.situation
    period_s = situation.timing.period_s
    tracer = Tracer(Batch(ideal, Engine(), 1))
    bound = _bound(ideal, current_a, noise)
    errors = {label: _rms_error_over_time(tracer, label) for label in ideal.estimators}
    length = min(map(len, errors.values()))

    kept = np.arange(0, length, math.ceil(length / _MOST_CURVE_POINTS))
    curves = [
        pd.DataFrame({"estimator": label, "time_s": kept * period_s, "bound": bound[kept], "rms_error": error[kept]})
        for label, error in errors.items()
    ]
    deadline = round(situation.scoring.deadline_s / period_s)
    after_deadline = slice(min(deadline, length - 1), length)
    efficiency = pd.DataFrame(
        {"estimator": label, "rms_error": _rms(error[after_deadline]), "bound": _rms(bound[after_deadline])}
        for label, error in errors.items()
    )
    efficiency["ratio"] = efficiency["rms_error"] / efficiency["bound"]
    return {"cramer_rao": pd.concat(curves), "efficiency": efficiency}


def _rms(values: np.ndarray) -> float:
    return np.sqrt(np.mean(values**2))


def _bound(ideal: Plan, current_a: np.ndarray, noise: SensorNoise) -> np.ndarray:
    """The Cramér-Rao bound at each sample. The prior's variance is the mean square of the starting error."""
    sampling = ideal.situation.sampling
    draws = sampling.with_constants(sampling.sampler().draw(0, _SCENARIOS))
    prior_variance = max(np.mean((draws["initial_guess"] - draws["initial_soc"]) ** 2), _LEAST_PRIOR_VARIANCE)
    initial_socs = np.atleast_1d(draws["initial_soc"])[:_STARTS_IN_BOUND]
    with jax.enable_x64(True):
        design = ideal.design_model
        model = Model(design.cell, design.dt_s, design.temperature_c)  # It is made again, to be in float64 throughout.
        return cramer_rao_bound(model, current_a, initial_socs, prior_variance, noise)


def _rms_error_over_time(tracer: Tracer, label: str) -> np.ndarray:
    """The RMS of the estimator's error over the scenarios, at each sample that all of them reach."""
    samples = tracer.situation.timing.samples
    sum_of_squares = np.zeros(samples)
    scenarios = np.zeros(samples)
    for piece in tracer.pieces(label, range(_SCENARIOS)):
        error = np.nan_to_num(piece["soc_estimate"] - piece["soc_true"], nan=DIVERGED_ERROR)
        np.add.at(sum_of_squares, piece["sample"], np.minimum(abs(error), DIVERGED_ERROR) ** 2)
        np.add.at(scenarios, piece["sample"], 1)
    reached_by_all = np.count_nonzero(scenarios == _SCENARIOS)
    return np.sqrt(sum_of_squares[:reached_by_all] / _SCENARIOS)
