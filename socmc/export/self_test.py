"""The test vectors of an export's self-test: a few short runs across the cell's range, with JAX's results for them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.algebra import as_floats
from socmc.array_types import JsonObject
from socmc.cell.model import Model
from socmc.cell.pack import Pack, PackCharge
from socmc.cell.ranges import temperature_range
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.display import Display, DisplayVoltages, next_display
from socmc.estimators.guard import RUNAWAY_SOC, screened, screened_temperature
from socmc.estimators.scenario_model import ModelSetup
from socmc.estimators.series import BarDelta, CellVoltages, OnOneVoltage

_TRUE_SOCS = (0.12, 0.38, 0.63, 0.91)
"""There is one run for each. They avoid the knots of usual tables, where rounding could choose the other slope."""
_GUESS_ERROR = 0.02
_C_RATES = (0.0, 0.5, 0.5, 0.3, -0.4, -0.4, 0.1, 0.7, 0.7, 0.2)
"""The current at each sample of a run."""
_FAULTY_SAMPLE = 4
_FAULTS: tuple[JsonObject, ...] = (
    {"current_a": math.nan},
    {"voltage_v": 0.0, "temperature_c": -127.0},
    {"voltage_v": math.nan, "valid": False},
    {"voltage_v": math.inf, "current_a": 1e9},
)
"""For each run, the readings that replace those of the faulty sample."""
_SLEEP_BEFORE_SAMPLE = 7
_SLEEP_S = 120.0
CELL_STEP_V = 0.004
"""In a pack, the cells' voltages differ from the test vector's by -2, -1, 0, 1 and 2 times this, in turn."""


class SelfTestRow(NamedTuple):
    """One call of the exported C, with the results that it must give."""

    action: str
    """START from the guess `value`, WAKE after `value` seconds, or STEP."""
    temperature_c: float
    value: float = 0.0
    current_a: float = 0.0
    voltage_v: float = 0.0
    valid: bool = False
    soc: float = 0.0
    soc_display: float = 0.0
    predicted_v: float = 0.0
    flags: tuple[str, ...] = ()
    """The names of the flags that must be set in the status."""


class SmallCount(NamedTuple):
    """A current that takes a third of the resolution of a float32 SOC in each step, and the fall that it gives."""

    current_a: float
    steps: int
    fall: float

    @classmethod
    def of(cls, model: Model) -> "SmallCount":
        steps, fall_per_step = 200, 2e-8
        return cls(fall_per_step * 3600 * model.cell.capacity_ah / model.dt_s, steps, steps * fall_per_step)


class _RunSettings(NamedTuple):
    true_soc: float
    temperature_c: float
    fault: JsonObject


def self_test_rows(setup: ModelSetup, estimator: Estimator, pack: Pack | None = None) -> list[SelfTestRow]:
    """The rows of all the runs. With a `pack`, each row has the pack's SOC under bar-delta."""
    covered = temperature_range(setup.nominal.cell)
    temperatures = np.linspace(covered.low, covered.high, len(_TRUE_SOCS)).round(1).tolist()
    runs = map(_RunSettings, _TRUE_SOCS, temperatures, _FAULTS)
    return [row for run in runs for row in _rows_with_results(setup, estimator, pack, run)]


def _rows_of_inputs(model: Model, run: _RunSettings) -> Iterator[SelfTestRow]:
    """The rows of one run, without results. The readings are rounded, to keep the C file short."""
    x = model.at_rest(run.true_soc)
    p = model.parameters(run.true_soc)
    yield SelfTestRow("START", model.temperature_c, round(run.true_soc + _GUESS_ERROR, 4))
    for k, c_rate in enumerate(_C_RATES):
        if k == _SLEEP_BEFORE_SAMPLE:
            yield SelfTestRow("WAKE", model.temperature_c, _SLEEP_S)
        current_a = float(f"{c_rate * model.cell.capacity_ah:.4g}")
        voltage_v = float(f"{float(model.voltage(x, current_a, p)):.5g}")
        row = SelfTestRow("STEP", model.temperature_c, current_a=current_a, voltage_v=voltage_v, valid=True)
        yield row._replace(**run.fault) if k == _FAULTY_SAMPLE else row


def _rows_with_results(
    setup: ModelSetup, estimator: Estimator, pack: Pack | None, run: _RunSettings
) -> Iterator[SelfTestRow]:
    """Run the guard and the estimator on the rows of one run. It ends before any sample on which the C would restart.

    Nothing is compiled, since that would take longer than these few steps.
    """
    model, limits = setup.nominal, setup.limits
    assert limits
    true_model = Model(model.cell, model.dt_s, run.temperature_c) if setup.senses_temperature else model
    method = BarDelta(estimator, pack) if pack else OnOneVoltage(estimator)
    offsets_v = CELL_STEP_V * (np.arange(pack.series) % 5 - 2) if pack else np.zeros(1)
    state, display, voltages = None, Display(0.0), DisplayVoltages.of(model)
    spare_current_a = 0.0
    for row in _rows_of_inputs(true_model, run):
        flags = {}
        if setup.senses_temperature:
            temperature_c, is_bad = screened_temperature(limits, row.temperature_c, model.temperature_c)
            flags["BAD_TEMPERATURE"] = is_bad
            model = Model(model.cell, model.dt_s, temperature_c)
        if row.action == "START":
            state, display = method.init(model, as_floats(row.value)), Display(row.value)
        elif row.action == "WAKE":
            state = method.wake(model, state, as_floats(row.value))
            spare_current_a, display = 0.0, display.after_sleep(row.value)
        else:
            cells_v = row.voltage_v + offsets_v
            sample = Sample(as_floats(row.current_a), as_floats(cells_v.mean()), row.valid)
            checked = screened(limits, sample, spare_current_a)
            spare_current_a = checked.spare_current_a
            flags |= {"BAD_CURRENT": checked.bad_current, "BAD_VOLTAGE": checked.bad_voltage}
            if not checked.sample.valid:
                cells_v = np.zeros_like(cells_v)
            state, estimate, socs = as_floats(
                method.step(model, state, checked.sample, CellVoltages(as_floats(cells_v)))
            )
            if pack and socs is not None:
                charges = PackCharge.of_equal_cells(socs.min(), socs.mean(), socs.max())
                estimate = estimate._replace(soc=charges.scored(pack.score))
            if not _is_sound(estimate):
                return
            soc = np.clip(estimate.soc, 0.0, 1.0)
            display = next_display(model, voltages, display, soc, checked.sample, checked.sample.voltage_v)
            row = row._replace(
                soc=float(estimate.soc), soc_display=float(display.soc), predicted_v=float(estimate.voltage_v)
            )
        yield row._replace(flags=tuple(name for name, is_set in flags.items() if is_set))


def _is_sound(estimate: Estimate) -> bool:
    """The same test as `is_sound` in guard.c.j2."""
    has_possible_variance = estimate.soc_variance is None or estimate.soc_variance >= 0
    return abs(estimate.soc) <= RUNAWAY_SOC and math.isfinite(estimate.voltage_v) and has_possible_variance
