"""The speed of estimators outside JAX: an exported `ekf` that is fed back in, and a Python function."""

import tempfile
from dataclasses import replace
from pathlib import Path

from experiments.benchmark.work import STUDY, engine_run, rates
from experiments.presets import table
from socmc import Engine
from socmc.export import export_c
from socmc.foreign import Firmware, PythonFunction

USES_THE_HEAP = """#include <stdlib.h>
__attribute__((constructor)) static void use(void) { void *volatile p = malloc(1); free(p); }
"""


def report():
    with tempfile.TemporaryDirectory() as folder:
        tabled, heap = replace(STUDY, cell="panasonic_18650pf_v2"), Path(folder, "heap.c")
        heap.write_text(USES_THE_HEAP)
        export_c(STUDY, f"{folder}/plain"), export_c(tabled, f"{folder}/tabled")
        plain = f"{folder}/plain/*.c"
        cases = {
            "`ekf` in JAX": (STUDY, "ekf", 4096),
            "The exported `ekf`": (STUDY, Firmware(sources=[plain]), 1024),
            "The same, with a process for each scenario": (STUDY, Firmware(sources=[plain, heap]), 512),
            "The same, under the sanitizers": (STUDY, Firmware(sources=[plain], sanitize=True), 256),
            "The exported `ekf` of `panasonic_18650pf_v2`": (tabled, Firmware(sources=[f"{folder}/tabled/*.c"]), 256),
            "A Coulomb counter in Python": (STUDY, PythonFunction(function="examples.counter.count"), 256),
        }
        runs, results = {}, {}
        for name, (study, estimator, count) in cases.items():
            for cores in (1, 2):
                run = engine_run(replace(study, estimators={"e": estimator}, scenarios=count), Engine(count, cores))[0]
                runs[name, cores], results[name] = (run, count), run()["rmse"].to_numpy()
        speed = rates(runs, 15)
    jax, exported = (results[name][:1024] for name in list(cases)[:2])
    print(f"The exported `ekf`'s RMSE is within {abs(exported - jax).max():.1g} of JAX's in every scenario.")
    rows = [(name, f"{speed[name, 1]:.3g}", f"{speed[name, 2]:.3g}") for name in cases]
    print(table(("M steps/s", "One process", "Two"), rows))
