"""Test vectors: a few short runs across the cell's range, with what JAX makes of each sample."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from socmc.algebra import as_floats
from socmc.cell.model import Model
from socmc.cell.pack import Charges, Pack
from socmc.cell.ranges import temperature_range
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.guard import RUNAWAY_SOC, screened, screened_temperature
from socmc.estimators.series import BarDelta, OnOneVoltage
from socmc.study import Study

_TRUE_SOCS, _GUESS_ERROR = (0.12, 0.38, 0.63, 0.91), 0.02
"""Off the round numbers at which tables have their knots, where rounding could choose the other slope."""
_C_RATES = (0.0, 0.5, 0.5, 0.3, -0.4, -0.4, 0.1, 0.7, 0.7, 0.2)
_FAULTY_SAMPLE, _SLEEP_BEFORE, _SLEEP_S = 4, 7, 120.0
_FAULTS = (
    {"current_a": math.nan},
    {"voltage_v": 0.0, "temperature_c": -127.0},
    {"voltage_v": math.nan, "valid": False},
    {"voltage_v": math.inf, "current_a": 1e9},
)
"""One for each run."""
CELL_STEP_V = 0.004
"""A pack's cells lie from two of these below the vector's voltage to two above, in turn."""


class Row(NamedTuple):
    action: str
    """START from the guess `value`, WAKE after `value` seconds, or STEP."""
    temperature_c: float
    value: float = 0.0
    current_a: float = 0.0
    voltage_v: float = 0.0
    valid: bool = False
    soc: float = 0.0
    predicted_v: float = 0.0
    flags: tuple[str, ...] = ()


def _inputs(model: Model, true_soc: float, fault: dict[str, Any]) -> Iterator[Row]:
    temperature_c, x = model.temperature_c, model.at_rest(true_soc)
    yield Row("START", temperature_c, round(true_soc + _GUESS_ERROR, 4))
    for k, c_rate in enumerate(_C_RATES):
        if k == _SLEEP_BEFORE:
            yield Row("WAKE", temperature_c, _SLEEP_S)
        current_a, p = float(f"{c_rate * model.cell.capacity_ah:.4g}"), model.parameters(true_soc)
        voltage_v = float(f"{float(model.voltage(x, current_a, p)):.5g}")
        row = Row("STEP", temperature_c, current_a=current_a, voltage_v=voltage_v, valid=True)
        yield row._replace(**fault) if k == _FAULTY_SAMPLE else row


def _is_sound(estimate: Estimate) -> bool:
    has_variance = estimate.soc_variance is None or estimate.soc_variance >= 0
    return abs(estimate.soc) <= RUNAWAY_SOC and math.isfinite(estimate.voltage_v) and has_variance


def vectors(study: Study, estimator: Estimator, pack: Pack | None = None) -> list[Row]:
    """With a `pack`, a row's SOC is that of bar-delta."""
    covered = temperature_range(study.model_cell)
    temperatures = np.linspace(covered.low, covered.high, len(_TRUE_SOCS)).round(1).tolist()
    return [row for run in zip(_TRUE_SOCS, temperatures, _FAULTS) for row in _run(study, estimator, pack, *run)]


def _run(
    study: Study, estimator: Estimator, pack: Pack | None, true_soc: float, run_c: float, fault: dict[str, Any]
) -> Iterator[Row]:
    """It stops short of a sample on which the estimator goes bad. So few steps are quicker without compiling."""
    model, limits = study.estimator_model, study.limits
    assert limits
    true_model = Model(model.cell, model.dt_s, run_c) if study.senses_temperature else model
    running, state, spare_current_a = BarDelta(estimator, pack) if pack else OnOneVoltage(estimator), None, 0.0
    for row in _inputs(true_model, true_soc, fault):
        flags = {}
        if study.senses_temperature:
            temperature_c, flags["BAD_TEMPERATURE"] = screened_temperature(
                limits, row.temperature_c, model.temperature_c
            )
            model = Model(model.cell, model.dt_s, temperature_c)
        if row.action == "START":
            state = running.init(model, as_floats(row.value))
        elif row.action == "WAKE":
            state, spare_current_a = running.wake(model, state, as_floats(row.value)), 0.0
        else:
            cells_v = row.voltage_v + (CELL_STEP_V * (np.arange(pack.series) % 5 - 2) if pack else np.zeros(1))
            sample = Sample(as_floats(row.current_a), as_floats(cells_v.mean()), row.valid)
            sample, spare_current_a, flags["BAD_CURRENT"], flags["BAD_VOLTAGE"] = screened(
                limits, sample, spare_current_a
            )
            state, estimate, socs = as_floats(
                running.step(model, state, sample, as_floats(cells_v if sample.valid else np.zeros_like(cells_v)))
            )
            if pack:
                estimate = estimate._replace(
                    soc=Charges(socs.min(), socs.mean(), socs.min(), 1 - socs.max()).scored(pack.score)
                )
            if not _is_sound(estimate):
                return
            row = row._replace(soc=float(estimate.soc), predicted_v=float(estimate.voltage_v))
        yield row._replace(flags=tuple(name for name, is_set in flags.items() if is_set))
