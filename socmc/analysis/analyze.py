"""What the cell, load and sensors allow, whichever estimator is used; and how near each estimator comes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from socmc.analysis.bound import SensorNoise, cramer_rao
from socmc.analysis.identifiability import identifiability
from socmc.analysis.observability import observability
from socmc.analysis.stability import eigenvalues, guarantees
from socmc.cell.model import Model
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.traces import Tracer
from socmc.errors import InputError, check_type
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.profiles import Constant
from socmc.report.destination import Destination, Out, Progress, silent
from socmc.scenarios import Fixed, Mismatch
from socmc.scenarios.sampling import Sampler
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.support.caveat import Caveat, Code
from socmc.verdict.description import Description

_SCENARIOS, _POINTS, _ASSUMED_NOISE_V, _LEAST_PRIOR = 128, 1000, 0.002, 1e-6
_WITHOUT_SLEEP = Caveat(
    Code.SLEEP_LEFT_OUT,
    "profile.steps",
    "The bound needs one load, evenly sampled. So this is for the current of one run of the nominal cell, with its "
    "sleeps left out.",
)


@dataclass(frozen=True, kw_only=True)
class NominalCurrent(Constant):
    """What a duty has drawn from the nominal cell, as a prescribed load."""

    current_a: np.ndarray = field(compare=False)

    def current(self, capacity_ah: float, dt_s: float, initial_soc: float) -> np.ndarray:
        return self.current_a


class _Tables(dict[str, pd.DataFrame]):
    """A dictionary that a notebook can show as its answer."""


def analyze(
    study: Study, out: Out = None, *, progress: Progress = silent, record: Mapping[str, Any] | None = None
) -> dict[str, pd.DataFrame]:
    """The tables `observability`, `identifiability`, `eigenvalues`, `guarantees`, `cramer_rao` and `efficiency`."""
    if check_type("study", study, Study).log:
        raise InputError("log.path: task=analyze is about the model. To use the log's current, add profile=log.")
    destination = Destination(out, "analyze", {"study": study}, study.plan.inputs, record, progress)
    ideal, noise, assumed = _with_noise_alone(study)
    model, start = study.plan.design_model, study.plan.situation.sampling.constants["initial_soc"]
    load = (
        np.resize(
            study.plan.situation.current_a,
            study.plan.situation.timing.samples * study.plan.situation.timing.steps_per_sample,
        )
        .reshape(study.plan.situation.timing.samples, -1)
        .mean(axis=1)
    )
    noise_v = float(np.hypot(noise.voltage_noise_v, noise.voltage_noise_relative * model.ocv(start)[0]))
    warn_if_slow(study.plan, _SCENARIOS, "profile.duration_s")
    progress(0, 3)
    tables = {
        "eigenvalues": eigenvalues(study.plan.estimators, model),
        "guarantees": guarantees(study.plan.estimators, model),
    }
    with jax.enable_x64(True):
        tables["observability"] = observability(model)
        progress(1, 3)
        tables["identifiability"] = identifiability(model, load, start, noise_v)
    progress(2, 3)
    tables |= _against_the_bound(ideal, load, noise)
    progress(3, 3)
    about: dict[str, Any] = {"noise": noise._asdict(), "noise_assumed": assumed}
    about["left_out"] = [name for name in study.uncertainty if name not in ideal.uncertainty]
    about["left_out"] += ["fault"] * bool(study.fault) + ["pack"] * bool(study.pack)
    return destination.publish(
        _Tables(tables),
        tables,
        description=Description(ideal, [_WITHOUT_SLEEP] * study.plan.situation.timing.sleeps, ideal=True),
        **about,
    )


def _with_noise_alone(study: Study) -> tuple[Study, SensorNoise, bool]:
    """The study with a right model, its starting SOCs, and its sensor noise at the RMS level."""
    draws = Sampler(study.uncertainty, study.seed, "random").draw(0, 4096)
    levels = {name: float(np.sqrt(np.mean(draws[name] ** 2))) for name in SensorNoise._fields if name in draws}
    if assumed := not (levels.get("voltage_noise_v") or levels.get("voltage_noise_relative")):
        levels["voltage_noise_v"] = _ASSUMED_NOISE_V
    starts = {name: d for name, d in study.uncertainty.items() if name in ("initial_soc", "initial_guess")}
    uncertainty = starts | {name: Fixed(level) for name, level in levels.items()}
    profile = NominalCurrent(current_a=study.plan.situation.current_a) if study.plan.situation.duty else study.profile
    exact: dict[str, Any] = {
        "cell": study.plan.design_model.cell,
        "model": Mismatch(),
        "model_temperature_c": None,
        "fault": None,
        "pack": None,
    }
    ideal = replace(study, profile=profile, uncertainty=uncertainty, **exact)
    return ideal, SensorNoise(**levels), assumed


def _against_the_bound(study: Study, load: np.ndarray, noise: SensorNoise) -> dict[str, pd.DataFrame]:
    batch = Batch(study.plan, Engine(), 1)
    draws: dict[str, Any] = {**study.plan.situation.sampling.constants, **batch.sampler.draw(0, _SCENARIOS)}
    prior = max(np.mean((draws["initial_guess"] - draws["initial_soc"]) ** 2), _LEAST_PRIOR)
    with jax.enable_x64(True):
        model = Model(study.cell, study.plan.situation.timing.period_s, float(study.temperature_c))
        curves = {"": cramer_rao(model, load, np.atleast_1d(draws["initial_soc"])[:32], prior, noise)}
    length, tracer = study.plan.situation.timing.samples, Tracer(batch)
    for label in study.estimators:
        squares, counts = np.zeros(study.plan.situation.timing.samples), np.zeros(study.plan.situation.timing.samples)
        for piece in tracer.pieces(label, range(_SCENARIOS)):
            error = np.nan_to_num(piece["soc_estimate"] - piece["soc_true"], nan=DIVERGED_ERROR)
            np.add.at(squares, piece["sample"], np.minimum(abs(error), DIVERGED_ERROR) ** 2)
            np.add.at(counts, piece["sample"], 1)
        length = min(length, int(np.count_nonzero(counts == _SCENARIOS)))
        curves[label] = np.sqrt(squares / _SCENARIOS)
    late = slice(min(round(study.deadline_s / study.plan.situation.timing.period_s), length - 1), length)
    sizes = {label: np.sqrt(np.mean(curve[late] ** 2)) for label, curve in curves.items()}
    kept, bound = np.arange(0, length, -(-length // _POINTS)), curves.pop("")
    columns = {"time_s": kept * study.plan.situation.timing.period_s, "bound": bound[kept]}
    rows = [(label, sizes[label], sizes[""], sizes[label] / sizes[""]) for label in curves]
    return {
        "cramer_rao": pd.concat(
            pd.DataFrame({"estimator": k, **columns, "rms_error": v[kept]}) for k, v in curves.items()
        ),
        "efficiency": pd.DataFrame(rows, columns=["estimator", "rms_error", "bound", "ratio"]),
    }
