"""How time, memory and compilation grow with a pack's cells."""

import numpy as np

from experiments.benchmark.work import engine_run, seconds
from experiments.presets import table
from socmc import Engine, Study
from socmc.cell import Pack
from socmc.engine.batch import Batch
from socmc.profiles import Dst

ROUNDS, CELL_SCENARIOS = 7, 49_152
COMMON = ["r0_scale", "capacity_scale", "current_bias_a", "voltage_noise_v"]
SPREADS = ["soc_spread", "capacity_spread", "r0_spread", "leak_spread_a", "voltage_spread_v"]


def study_of(cell, series, method):
    pack = Pack(series=series, method=method) if series > 1 else None
    keys = {"uncertainty": COMMON + SPREADS * (series > 1), "scenarios": CELL_SCENARIOS // series, "initial_soc": 0.8}
    return Study(cell=cell, profile=Dst(duration_s=1800), estimators=["ekf"], pack=pack, **keys)


def block_bytes(study):
    """Of a device's program, for each block of 128 scenarios that it holds at once and for its tables."""
    memory = Batch(study.plan, Engine(devices=1), 1).traced().lower().compile().memory_analysis()
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes


def rows(cell):
    cases = [
        (1, "mean"),
        *((series, "each") for series in (12, 96, 192)),
        (12, "bar_delta"),
        (96, "bar_delta"),
        (96, "mean"),
    ]
    studies = [study_of(cell, *case) for case in cases]
    runs, compiling_s = zip(*map(engine_run, studies))
    best = np.min([list(map(seconds, runs)) for _ in range(ROUNDS)], axis=0)
    for (series, method), study, took, compile_s in zip(cases, studies, best, compiling_s):
        named = f"`{method}`" if series > 1 else ""
        yield f"`{cell}`", series, named, f"{took / best[0]:.2f}", f"{block_bytes(study) / 1e6:.0f}", f"{compile_s:.1f}"


def report():
    headings = ("Cell", "Cells", "Method", "A cell-step over a single cell's", "Memory (MB)", "Compilation (s)")
    print(table(headings, [row for cell in ("samsung_pgf_20c", "panasonic_18650pf_v2") for row in rows(cell)]))
