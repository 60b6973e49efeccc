"""A qualification: a sweep of the study that has every situation of an envelope."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

import pandas as pd

from socmc.array_types import Json
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.engine.devices import Engine
from socmc.errors import check_flag, check_type
from socmc.qualify.envelope import Envelope, OperatingLimits
from socmc.qualify.situations import LIGHTEST_LOAD, situations_within
from socmc.report.destination import Progress, check_hooks, silent
from socmc.results import Shard
from socmc.scenarios import Fault, Fixed, Uniform, UniformWithEnds, fitted, fitted_factors
from socmc.scenarios.distributions import Distribution
from socmc.scenarios.factors import FACTORS, NEEDS_STEPS, Need
from socmc.study import Study
from socmc.study.study import replaced_quietly
from socmc.sweeps.run import sweep

REBOOT = Fault("reboot", duration_s=2.0, save_every_s=30.0)
"""A watchdog's reset, from a state that was saved so lately that a 1 C load costs under a point."""
_SET_BY_ENVELOPE = ("temperature_c", "initial_soc", "initial_guess", "soh", "load_scale", "prior_load")
_OF_ANOTHER_LOAD = NEEDS_STEPS | Need.REPLAY | Need.FAULT
_USUAL_CELL_V = 3.7


def is_set_by_situations(factor: str) -> bool:
    """Whether a study's own distribution of this factor has no place in a qualification."""
    return factor in _SET_BY_ENVELOPE or bool(FACTORS[factor].needs & _OF_ANOTHER_LOAD)


def over_envelope(study: Study, envelope: Envelope | None = None, *, draw_from_fit: bool = True) -> Study:
    """Make the study that a qualification runs: the same cell and estimators in every situation of an envelope.

    The new study has ordinary sensor errors, scaled to the cell. The given study's own factors are added, or take the
    place of those errors. Its load and its start are dropped, and so is any fault except a reboot.

    Args:
        study: The study that gives the cell and the estimators. Each situation gets `study.scenarios` scenarios.
        envelope: The operating range. None stands for `Envelope()`, which takes the range from the cell.
        draw_from_fit: If True, the scenarios also draw everything that the cell's fit is unsure of.

    Returns:
        The new study.
    """
    check_type("study", study, Study)
    limits = (Envelope() if envelope is None else check_type("envelope", envelope, Envelope)).limits(study.cell)
    own = {name: each for name, each in study.uncertainty.items() if not is_set_by_situations(name)}
    of_the_fit = _unknown_to_fit(study.cell) if check_flag("draw_from_fit", draw_from_fit) else {}
    keeps_fault = study.fault is not None and study.fault.kinds == ("reboot",)
    return replaced_quietly(
        study,
        profile=situations_within(limits, study.cell, study.plan.situation.timing.period_s, study.deadline_s),
        log=None,
        initial_soc=None,
        initial_guess=Study.initial_guess,
        uncertainty=_envelope_factors(limits) | _sensor_errors(study) | of_the_fit | own,
        fault=replace(study.fault, time_s=None) if study.fault and keeps_fault else REBOOT,
    )


def _envelope_factors(limits: OperatingLimits) -> dict[str, Distribution]:
    """A guess may be anywhere that the battery can be."""
    return {
        "temperature_c": UniformWithEnds(*limits.temperature_c),
        "initial_soc": UniformWithEnds(*limits.soc),
        "initial_guess": UniformWithEnds(*limits.soc),
        "soh": UniformWithEnds(*limits.soh),
        "load_scale": UniformWithEnds(LIGHTEST_LOAD, 1.0),
        "prior_load": Fixed(0.0),
    }


def _sensor_errors(study: Study) -> dict[str, Distribution]:
    """Those of a calibrated shunt and of a usual monitor chip. The model may be of several cells in series."""
    one_c_a = study.cell.capacity_ah
    cells = max(round(float(Model(study.cell, 1.0).ocv(0.5)[0]) / _USUAL_CELL_V), 1)

    def between(low: float, high: float) -> Uniform:
        return Uniform(float(f"{low:.2g}"), float(f"{high:.2g}"))

    errors: dict[str, Distribution] = {
        "current_bias_a": between(-0.001 * one_c_a, 0.001 * one_c_a),
        "current_gain": Uniform(0.995, 1.005),
        "current_noise_a": between(0.001 * one_c_a, 0.004 * one_c_a),
        "voltage_bias_v": between(-0.002 * cells, 0.002 * cells),
        "voltage_noise_v": between(0.0005 * cells, 0.002 * cells),
    }
    situation = study.plan.situation
    if study.cell.varies_with_temperature and situation.model.senses_temperature:
        errors["temperature_bias_c"] = Uniform(-1.0, 1.0)
    return errors


def _unknown_to_fit(cell: Cell) -> dict[str, Distribution]:
    """Without their correlation, a fit's factors together would overstate what it does not know."""
    if cell.correlation is not None:
        return fitted_factors(cell)
    return {"model_error_v": fitted(cell, "model_error_v")} if cell.model_error else {}


def qualify(
    study: Study,
    out: str | PathLike[str],
    engine: Engine | None = None,
    *,
    envelope: Envelope | None = None,
    only: int | None = None,
    at: Mapping[str, float] | None = None,
    shard: Shard | None = None,
    require: Mapping[str, float] | None = None,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> pd.DataFrame:
    """Test estimators over a battery's whole operating range, and write the results and the report.

    This runs `sweep` on `over_envelope(study, envelope)`.

    Args:
        study: The study that gives the cell and the estimators. Each situation gets `study.scenarios` scenarios.
        out: The folder to write in, as a path or a `RunFolder`.
        engine: The devices to use. None stands for `Engine()`.
        envelope: The operating range. None stands for `Envelope()`, which takes the range from the cell.
        only: The index of one scenario to run alone, as in `sweep`.
        at: With `only`: values that take the place of the scenario's drawn factors.
        shard: The part of the scenarios to compute, as in `sweep`.
        require: Limits for the report and `junit.xml`, as in `sweep`. Each applies in every situation.
        progress: A function that is called with the number of rows that are done, and with the number of rows in all.
        record: Further entries for `run.json`.

    Returns:
        The summary, with one row for each situation and estimator.
    """
    check_hooks(progress, record)
    given = "" if envelope is None else ", envelope=envelope"
    labels = {"title": "qualify", "rerun": f"qualify(study, out{given}, only={{scenario}})", **(record or {})}
    study = over_envelope(study, envelope)
    return sweep(study, out, engine, only=only, at=at, shard=shard, require=require, progress=progress, record=labels)
