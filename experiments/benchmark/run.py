"""The benchmarks behind docs/evidence/performance.md. Run them on an idle machine, with gcc and the `benchmark` extra:

python -m experiments.benchmark.run [commands] [again] [map] [peers] [cells] [estimators] [bank] [duty] [packs]
    [foreign] [reader] [release]

XLA_FLAGS=--xla_cpu_max_isa=AVX2 holds both socmc and C to AVX2.
"""

import sys
import tempfile
from dataclasses import replace

import numpy as np

from experiments.benchmark import commands, duty, foreign, packs, peers, reader, release
from experiments.benchmark.work import STUDY, engine_run, machine, rates, textbook
from experiments.presets import table
from socmc import Engine
from socmc.cell import builtin_cell
from socmc.estimators import ESTIMATORS
from socmc.scenarios import Fixed, Uniform


def check_equal(peer, ours, theirs):
    for name, values in theirs.items():
        # Rounding can move a crossing of a threshold by a sample, in a few scenarios.
        tolerance = 1.5 / STUDY.samples if name == "within_3_sigma" else 2e-5
        if "dynamax" in peer:  # Its float32 sum of SOC is not compensated.
            tolerance = 1e-4
        agree = np.isclose(ours[name].to_numpy()[: len(values)], values, rtol=0, atol=tolerance, equal_nan=True).mean()
        assert agree > 0.98, f"{name} agrees with {peer} in only {agree:.1%} of scenarios"


def against_peers():
    noise, count = {"current_noise_a": Fixed(0.01), "voltage_noise_v": Fixed(0.005)}, STUDY.total
    study = textbook(STUDY)
    small = replace(study, scenarios=count // 4)
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            "C, vectorised by hand": (peers.c_loop(count, folder), count),
            "Numba `prange`": (peers.numba_prange(count // 4), count // 4),
            "dynamax under `vmap`": (peers.dynamax_vmap(512), 512),
            "FilterPy loop, one core": (peers.filterpy_loop(2), 2),
        }
        ours = engine_run(study)[0]
        for peer, (run, _) in runs.items():
            check_equal(peer, ours(), run())
        runs |= {
            "socmc": (ours, count),
            "socmc with sensor noise": (engine_run(replace(study, uncertainty=study.uncertainty | noise))[0], count),
            "socmc on one core": (engine_run(small, Engine(devices=1))[0], small.total),
        }
        speed = rates(runs, 5)
    print(
        table(
            ("EKF", "M steps/s", "socmc over this"),
            [(k, f"{v:.3g}", f"{speed['socmc'] / v:.3g}") for k, v in speed.items()],
        )
    )


def cells():
    """Cells with tables against the polynomial one: with one current for all scenarios, and with a bias on it."""
    names = (STUDY.cell.name, "samsung_29e", "panasonic_18650pf", "panasonic_18650pf_v2")
    small, columns = replace(STUDY, scenarios=STUDY.total // 4), []
    for uncertainty in (STUDY.uncertainty, STUDY.uncertainty | {"current_bias_a": Uniform(-0.05, 0.05)}):
        studies = {name: textbook(replace(small, cell=builtin_cell(name), uncertainty=uncertainty)) for name in names}
        speed = rates({name: (engine_run(study)[0], small.total) for name, study in studies.items()}, 7)
        columns.append([f"{speed[names[0]] / speed[name]:.1f}" for name in names])
    rows = zip((f"`{name}`" for name in names), *columns)
    print(table(("Cell", "Time", "Time with current bias"), rows))


def estimators(scenarios=8192):
    studies = {name: replace(STUDY, scenarios=scenarios, estimators={name: cls()}) for name, cls in ESTIMATORS.items()}
    built = {name: engine_run(study, Engine(chunk=scenarios)) for name, study in studies.items()}
    speed = rates({name: (run, scenarios) for name, (run, _) in built.items()}, 3)
    rows = [(f"`{k}`", f"{v:.0f}", f"{speed['ekf'] / v:.2f}", f"{built[k][1]:.1f}") for k, v in speed.items()]
    print(table(("Estimator", "M steps/s", "Time over `ekf`", "Compilation (s)"), rows))


def bank(scenarios=4096):
    """`bank_ekf` over `ekf` on other cells, with a bias on the current."""
    biased = STUDY.uncertainty | {"current_bias_a": Uniform(-0.05, 0.05)}
    for cell in ("panasonic_18650pf", "samsung_22f", "huanyu_lfp"):
        study, runs = replace(STUDY, cell=builtin_cell(cell), uncertainty=biased, scenarios=scenarios), {}
        for name in ("ekf", "bank_ekf"):
            alone = replace(study, estimators={name: ESTIMATORS[name]()})
            runs[name] = engine_run(alone, Engine(chunk=scenarios))[0], scenarios
        speed = rates(runs, 5)
        print(f"`{cell}`: `bank_ekf` takes {speed['ekf'] / speed['bank_ekf']:.1f} times `ekf`'s time")


if __name__ == "__main__":
    parts = {
        "commands": commands.report,
        "again": commands.again,
        "map": commands.gain_map,
        "peers": against_peers,
        "cells": cells,
        "estimators": estimators,
        "bank": bank,
        "duty": duty.report,
        "packs": packs.report,
        "foreign": foreign.report,
        "reader": reader.report,
        "release": release.report,
    }
    print(machine())
    for part in sys.argv[1:] or parts:
        parts[part]()
