"""Every exported estimator on an emulated Cortex-M4F and M0, against JAX: python -m experiments.export.costs"""

import tempfile
from typing import NamedTuple

import numpy as np

from experiments.export.cortex_m import Chip, flash_bytes
from experiments.presets import table
from socmc import Engine, Study
from socmc.engine.batch import Batch
from socmc.engine.layout import BLOCK
from socmc.estimators import ESTIMATORS
from socmc.export import export_c
from socmc.profiles import Nedc

CELL, TEMPERATURE_C, COUNTED_STEPS = "panasonic_18650pf", 12.0, 60
FAULTS = {"voltage_noise_v": 0.002, "current_noise_a": 0.01, "voltage_dropout": 0.05}


def study_of(cell, name):
    load = Nedc(duration_s=2360)
    return Study(cell=cell, profile=load, estimators=[name], uncertainty=FAULTS, temperature_c=TEMPERATURE_C)


def simulated(study, name):
    """The first scenario's current and voltage, and the engine's SOC."""
    batch = Batch(study.plan, Engine(devices=1), 1)
    segments = batch.segments(name, 0, batch.sampler.draw(0, BLOCK), np.ones(BLOCK, bool))
    rows = [(s.current_a, np.where(s.has_voltage, s.voltage_v, np.nan), e.soc) for (s, _), e in segments]
    return (np.concatenate(channel)[: study.samples, 0] for channel in zip(*rows))


class Costs(NamedTuple):
    usual: int
    """The median of the instructions in a step at an unchanged temperature."""
    moved: int
    """The most in a step at a new temperature."""
    stack: int
    state: int
    flash: int
    difference: float
    """The largest from JAX's SOC."""


def measure(study, name, folder, core="M4F"):
    code = export_c(study, folder)[name]
    current_a, voltage_v, expected = simulated(study, name)
    chip = Chip(folder, name, core)
    assert chip.call("selftest") == 0, name
    soc = chip.run(study.initial_guess, current_a[: -COUNTED_STEPS * 4], voltage_v[: -COUNTED_STEPS * 4], TEMPERATURE_C)
    counted = slice(len(soc), len(soc) + COUNTED_STEPS)
    temperatures_c = TEMPERATURE_C + 0.1 * (np.arange(COUNTED_STEPS) // 10)
    counts, stack = chip.costs(current_a[counted], voltage_v[counted], temperatures_c)
    difference = abs(soc - expected[: len(soc)]).max()
    return Costs(
        int(np.median(counts)), counts.max(), stack, code.state_bytes, flash_bytes(folder, name, core), difference
    )


def row(name):
    study = study_of(CELL, name)
    with tempfile.TemporaryDirectory() as folder:
        m4, m0 = (measure(study, name, f"{folder}/{core}", core) for core in ("M4F", "M0"))
    numbers = (m4.usual, m4.moved, m0.usual, m0.moved, m4.stack, m4.state, m4.flash)
    return f"`{name}`", *(f"{each:,}" for each in numbers), f"{100 * m4.difference:.1g}"


if __name__ == "__main__":
    headings = ("M4F, usual", "M4F, new temperature", "M0, usual", "M0, new temperature", "Stack", "State", "Flash")
    print(table(("Estimator", *headings, "From JAX (points)"), map(row, ESTIMATORS)))
