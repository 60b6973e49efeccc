"""Every exported estimator on an emulated Cortex-M4F, against JAX: python -m experiments.export.costs"""

import tempfile

import numpy as np

from experiments.export.cortex_m4 import Chip, flash_bytes
from experiments.presets import table
from socmc import Engine, Study
from socmc.engine.batch import Batch
from socmc.engine.layout import BLOCK
from socmc.estimators import ESTIMATORS
from socmc.export import export_c
from socmc.profiles import Nedc

CELLS, TEMPERATURE_C, COUNTED_STEPS = ("samsung_pgf_20c", "panasonic_18650pf"), 12.0, 30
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


def measure(study, name, folder):
    """Instructions, bytes of stack, state and flash, and the largest difference from JAX in SOC."""
    code = export_c(study, folder)[name]
    current_a, voltage_v, expected = simulated(study, name)
    chip = Chip(folder, name)
    assert chip.call("selftest") == 0, name
    difference = abs(chip.run(study.initial_guess, current_a, voltage_v, TEMPERATURE_C) - expected).max()
    instructions, stack = chip.costs(current_a[:COUNTED_STEPS], voltage_v[:COUNTED_STEPS], TEMPERATURE_C)
    return instructions, stack, code.state_bytes, flash_bytes(folder, name), difference


def row(name):
    found = []
    for cell in CELLS:
        with tempfile.TemporaryDirectory() as folder:
            found.append(measure(study_of(cell, name), name, folder))
    *pairs, differences = zip(*found)
    return f"`{name}`", *(f"{plain:,} / {tabled:,}" for plain, tabled in pairs), f"{100 * max(differences):.1g}"


if __name__ == "__main__":
    print(table(("Estimator", "Instructions", "Stack", "State", "Flash", "From JAX (points)"), map(row, ESTIMATORS)))
