"""Working out a study's plan: reading its logs, running its duty once, designing its gains and building its C.

A mistake that shows only in one of these is raised here, and so when the `Study` is made.
"""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import Estimator
from socmc.estimators.designing import designed_for, is_users
from socmc.estimators.display import DisplayVoltages
from socmc.estimators.guard import Guard
from socmc.estimators.logged import Logged
from socmc.estimators.scenario_model import ModelSetup
from socmc.foreign import Firmware
from socmc.foreign.base import Foreign
from socmc.foreign.loading import watching_reads
from socmc.metrics.columns import Scoring
from socmc.metrics.totals import PassRule
from socmc.plant.clock import Timing
from socmc.plant.prior_load import CarriedLoad
from socmc.plant.recording import Recording, cell_in_log, load_recording
from socmc.plant.sequencing.dry_run import NominalRun, nominal_runs
from socmc.plant.sequencing.sequencer import frame_ticks
from socmc.plant.setup import PlantSetup
from socmc.profiles import PROFILES, Duty, Measured
from socmc.profiles.schedule import SLEEP, schedule_of
from socmc.scenarios.distributions import Distribution, extremes
from socmc.scenarios.factors import FACTORS, TEMPERATURE_CHANGES
from socmc.scenarios.sampling import Sampling, grid_size, whole_runs
from socmc.scenarios.situations import Situations
from socmc.sensors.setup import SensorSetup
from socmc.study.own_code import own_files, reading_subject
from socmc.study.plan import Plan, Situation
from socmc.support.provenance import file_hashes
from socmc.support.text_files import printable
from socmc.support.wording import counted

if TYPE_CHECKING:
    from socmc.study.study import Study

_DEFAULT_SOC = 0.9
_MAX_LAG_STEPS = 64
"""Each step of lag is one more number in every scenario's state."""
_MAX_SAMPLES = 2**24
"""The metrics count samples in float32."""


def make_plan(study: "Study") -> Plan:
    situation = _situation(study)
    model = situation.model.nominal
    estimators, caveats = {}, []
    for label, estimator in _with_their_columns(study).items():
        if situation.model.display and isinstance(estimator, Firmware):
            estimator = estimator.for_display()
        with watching_reads(reading_subject(estimator)) if is_users(estimator) else nullcontext():
            estimators[label], found = designed_for(model, label, estimator)
        caveats += found
    builds = {label: each.build(model) for label, each in estimators.items() if isinstance(each, Foreign)}
    if builds or situation.model.display:
        situation = situation.with_charger()
    inputs = file_hashes(load_files(study)) | own_files(study)
    for build in builds.values():
        inputs |= build.hashes
    return Plan(
        design_model=model,
        estimators=estimators,
        design_caveats=tuple(caveats),
        builds=builds,
        situations=(situation,),
        inputs=inputs,
    )


def load_files(study: "Study") -> tuple[Path, ...]:
    """The files that the load or the log comes from."""
    if study.log:
        return study.log.files
    return study.profile.files() if study.profile else ()


def _situation(study: "Study") -> Situation:
    predicted = _predicted_replay(study)
    recording = _recording(study)
    _check_factors_suit_log(study, recording, predicted)
    lag_steps = _lag_steps(study)
    constants = _constants(study, recording, predicted)
    plant, nominal = _plant(study, constants, recording, predicted)
    timing = _timing(plant, nominal)
    sampling = _sampling(study, constants, plant)
    model = _model(study, timing, sampling)
    log = recording or predicted
    follows_logged_temperature = log is not None and log.temperature_c is not None
    sensors = SensorSetup(
        timing=timing,
        lag_steps=lag_steps,
        damping_time_s=study.shapes.damping_time_s,
        cells=study.pack.series if study.pack else None,
        temperature_changes=follows_logged_temperature
        or any(name in study.uncertainty for name in TEMPERATURE_CHANGES),
        fault=study.fault,
    )
    return Situation(
        name=_load_name(study),
        precision=study.precision,
        timing=timing,
        sampling=sampling,
        plant=plant,
        sensors=sensors,
        model=model,
        scoring=_scoring(study, timing, model),
        duty=study.profile if isinstance(study.profile, Duty) else None,
        nominal_runs=tuple(nominal),
        predicted=predicted,
    )


def _recording(study: "Study") -> Recording | None:
    if not study.log:
        return None
    series = study.pack.series if study.pack else None
    columns = [each.column for each in _with_their_columns(study).values() if isinstance(each, Logged)]
    return load_recording(
        study.log,
        study.cell,
        study.dt_s,
        study.initial_soc,
        series=series,
        reference=study.reference,
        temperature_c=study.temperature_c,
        soc_columns=[column for column in dict.fromkeys(columns) if column is not None],
    )


def _with_their_columns(study: "Study") -> dict[str, Estimator]:
    """The estimators by label. A logged SOC that names no column gets that of `log.soc_column`."""
    return {
        label: Logged(study.log.soc_column) if study.log and isinstance(each, Logged) and each.column is None else each
        for label, each in study.estimators.items()
    }


def _predicted_replay(study: "Study") -> Recording | None:
    if not (isinstance(study.profile, Measured) and study.profile.as_logged):
        return None
    return load_recording(study.profile.source, study.cell, study.dt_s, study.initial_soc, study.profile.log)


def _check_factors_suit_log(study: "Study", recording: Recording | None, predicted: Recording | None) -> None:
    if recording and (join := study.uncertainty.get("join_soc")):
        lowest = recording.soc.min()
        if extremes(join, FACTORS["join_soc"])[0] < lowest:
            raise InputError(f"uncertainty.join_soc: the log's SOC falls only to {lowest:.3f}; stay above that.")
    if "temperature_c" in study.uncertainty and predicted and predicted.temperature_c is not None:
        raise InputError("uncertainty.temperature_c: the log gives the temperature; set profile.as_logged=false.")


def _lag_steps(study: "Study") -> int:
    lag = study.uncertainty.get("voltage_lag_s")
    steps = math.ceil(extremes(lag, FACTORS["voltage_lag_s"])[1] / study.dt_s) if lag else 0
    if steps > _MAX_LAG_STEPS:
        raise InputError(f"uncertainty.voltage_lag_s can reach {_MAX_LAG_STEPS} steps of dt_s at most; lower it.")
    return steps


def _constants(study: "Study", recording: Recording | None, predicted: Recording | None) -> dict[str, float]:
    initial_soc = _initial_soc(study, recording, predicted)
    constants = {"initial_soc": initial_soc, "initial_guess": study.initial_guess, "temperature_c": study.temperature_c}
    if study.model_temperature_c is not None:
        constants["model_temperature_c"] = study.model_temperature_c
    return constants


def _initial_soc(study: "Study", recording: Recording | None, predicted: Recording | None) -> float:
    if predicted:
        # A simulated cell stops at empty. It must not stop before the charge of a log that begins near there.
        below_empty = min(predicted.soc[: predicted.soc.argmax() + 1].min(), 0.0)
        return float(np.clip(predicted.soc[0] - below_empty, 0, 1))
    if isinstance(study.initial_soc, str | None):
        return recording.found_soc if recording and recording.found_soc is not None else _DEFAULT_SOC
    return study.initial_soc


def _plant(
    study: "Study", constants: Mapping[str, float], recording: Recording | None, predicted: Recording | None
) -> tuple[PlantSetup, list[NominalRun]]:
    steps_per_sample = 1 if study.sample_period_s is None else round(study.sample_period_s / study.dt_s)
    cell = recording.cell_of(cell_in_log(study.cell, study.log)) if study.log and recording else study.cell
    if predicted and isinstance(study.profile, Measured):
        # A replay goes on below the cut-off, and so must its prediction.
        cell = replace(cell_in_log(cell, study.profile.source), cutoff_v=None)
    plant = PlantSetup(cell=cell, dt_s=study.dt_s, steps_per_sample=steps_per_sample, steps=1, shapes=study.shapes)

    if isinstance(study.profile, Duty):
        situations = len(_own_factors(study))
        schedule = schedule_of(study.profile, study.cell, study.dt_s, steps_per_sample, by_situation=situations > 0)
        plant = replace(plant, schedule=schedule)
        nominal = nominal_runs(plant, constants, study.uncertainty, situations)  # No ramps, and so it needs no length.
        return replace(plant, steps=round(_duty_duration_s(plant, nominal) / study.dt_s), pack=study.pack), nominal

    if recording:
        load_a = recording.current_a
    else:
        assert study.profile
        load_a = study.profile.current(study.cell.capacity_ah, study.dt_s, constants["initial_soc"])
    logged_c = predicted.temperature_c if predicted else None
    if logged_c is not None:  # The load has the log's last, partial step too.
        logged_c = np.resize(np.r_[logged_c, logged_c[-1]], len(load_a))
    return replace(plant, steps=len(load_a), pack=study.pack, load_a=load_a, recording=recording, logged_c=logged_c), []


def _own_factors(study: "Study") -> dict[str, Mapping[str, Distribution]]:
    return study.profile.factors() if isinstance(study.profile, Situations) else {}


def _duty_duration_s(plant: PlantSetup, nominal: list[NominalRun]) -> float:
    """A duty that is repeated up to a set time has that length. Any other has the length of its longest nominal run."""
    assert plant.schedule
    if math.isinf(plant.schedule.passes):
        return plant.schedule.limit * plant.period_s
    return max(float(each.status.clock.seconds(plant.period_s)) for each in nominal)


def _timing(plant: PlantSetup, nominal: list[NominalRun]) -> Timing:
    if plant.schedule and nominal:
        samples = sum(each.samples for each in nominal) // len(nominal)
        ticks = max(each.ticks for each in nominal)
        duration_s = _duty_duration_s(plant, nominal)
        sleeps = plant.schedule.has(SLEEP)
    else:
        samples = ticks = -(-plant.steps // plant.steps_per_sample)
        duration_s = samples * plant.period_s
        sleeps = plant.recording is not None and plant.recording.sleeps is not None
    if samples > _MAX_SAMPLES:
        raise InputError(f"profile.duration_s: at most {_MAX_SAMPLES:,} samples; shorten it or raise dt_s.")
    return Timing(
        dt_s=plant.dt_s,
        steps_per_sample=plant.steps_per_sample,
        samples=samples,
        ticks=ticks,
        duration_s=duration_s,
        has_own_clock=sleeps or plant.schedule is not None,
        sleeps=sleeps,
        frame_ticks=frame_ticks(plant.schedule, plant.period_s),
    )


def _sampling(study: "Study", constants: Mapping[str, float], plant: PlantSetup) -> Sampling:
    points = grid_size(study.uncertainty)
    sampling = Sampling(
        uncertainty=study.uncertainty,
        constants=constants,
        seed=study.seed,
        method=study.sampler,
        total=-(-study.scenarios // points) * points,
        has_random_steps=bool(plant.schedule and plant.schedule.is_random),
    )
    if not (situations := _own_factors(study)):
        return sampling
    return replace(
        sampling,
        total=len(situations) * whole_runs(study.scenarios),
        situations=situations,
        made_possible=CarriedLoad(study.cell, study.shapes, constants).lowered,
    )


def _model(study: "Study", timing: Timing, sampling: Sampling) -> ModelSetup:
    cell = study.model.apply(study.cell)
    design_c = study.temperature_c if study.model_temperature_c is None else study.model_temperature_c
    nominal = Model(cell, timing.period_s, float(design_c))
    guard = study.guard or Guard()
    return ModelSetup(
        nominal=nominal,
        senses_temperature=cell.varies_with_temperature and not sampling.sets("model_temperature_c"),
        limits=guard.limits(nominal) if guard.enabled else None,
        is_replay=study.log is not None,
        display=DisplayVoltages.of(nominal) if study.score == "display" else None,
    )


def _scoring(study: "Study", timing: Timing, model: ModelSetup) -> Scoring:
    deadline = math.ceil(study.deadline_s / timing.period_s - 1e-9)
    if not isinstance(study.profile, Duty):
        deadline = min(deadline, timing.samples)
    return Scoring(
        rule=PassRule(study.band, deadline),
        deadline_s=study.deadline_s,
        period_s=timing.period_s,
        is_pack=study.pack is not None,
        has_guard=model.limits is not None,
    )


def _load_name(study: "Study") -> str:
    if study.log:
        return study.log.name
    if isinstance(study.profile, Situations):
        return counted(len(study.profile.by_name), "situation")
    if (files := load_files(study)) and not isinstance(study.profile, Duty):
        return printable(files[0].name)
    names = (name for name, cls in PROFILES.items() if type(study.profile) is cls)
    return next(names, type(study.profile).__name__)
