"""Time the engine beside a C loop doing the same work, then each estimator beside the EKF, then measure memory.

Run on an idle machine with gcc: python experiments/benchmark/run.py [c] [estimators] [memory]
"""

import ctypes
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from socmc.cell import Model, builtin_cell
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.tables import result_tables
from socmc.estimators import ESTIMATORS, Ekf
from socmc.profiles import Dst
from socmc.scenarios import Fixed, Uniform
from socmc.study import Study

STUDY = Study(
    cell=builtin_cell("samsung_pgf_20c"),
    profile=Dst(duration_s=3600),
    estimators={"ekf": Ekf()},
    uncertainty={"r0_scale": Uniform(0.8, 1.2), "initial_soc": Uniform(0.8, 1.0)},
    scenarios=65536,
)


def engine_run(study):
    """A function that samples, simulates and tabulates the study; and the first call's extra time, for compiling."""
    batch = Batch(study, Engine(), study.total)

    def run():
        return next(result_tables(batch, [(0, study.total)]))

    return run, seconds(run) - seconds(run)


def c_run(study, folder):
    ekf, p = study.designed["ekf"], Model(study.cell, study.dt_s).parameters(0.5)
    numbers = {"R0": p.r0_ohm, "SOC_PER_A": p.soc_per_a, "R": ekf.r, "CUTOFF": study.cell.cutoff_v}
    numbers |= {"BAND": study.band, "GUESS": study.initial_guess, "DEADLINE": study.deadline_s}
    for prefix, first, values in (("R", 1, p.r_ohm), ("LEAK", 1, p.leak), ("Q", 0, ekf.q), ("P", 0, ekf.p0)):
        numbers |= {f"{prefix}{j}": value for j, value in enumerate(values, first)}
    macros = [f"-D{name}={value:.9e}f" for name, value in numbers.items()]
    macros.append("-DOCV=" + ",".join(map(str, study.cell.ocv.coefficients)))
    library, source = Path(folder, "loop.so"), Path(__file__).with_name("ekf_loop.c")
    flags = ["-O3", "-march=native", "-fopenmp", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, *macros, source, "-o", library], check=True)
    draws = Batch(study, Engine(), study.total).sampler.draw(0, study.total)
    arrays = [a.astype(np.float32) for a in (study.load, draws["r0_scale"], draws["initial_soc"])]
    arrays.append(np.empty((12, study.total), np.float32))

    def run():
        ctypes.CDLL(library).run(study.total, study.samples, *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return arrays[-1]

    return run


def check_equal(table, out):
    squared, absolute, squared_in, residual, worst, worst_in, late, waited, settled, n, within, final = out
    expected = {
        "rmse": np.sqrt(squared / n),
        "mae": absolute / n,
        "rmse_converged": np.sqrt(squared_in / (n - waited)),
        "voltage_rmse_v": np.sqrt(residual / n),
        "max_abs_error": worst,
        "max_abs_error_converged": worst_in,
        "max_abs_error_after_deadline": late,
        "final_error": final,
        "convergence_time_s": waited,
        "settling_time_s": np.where(settled < n, settled, np.nan),
        "within_3_sigma": within / n,
    }
    for name, values in expected.items():
        # Rounding can move a crossing of a threshold by a sample, in a few scenarios.
        tolerance = 1.5 / n if name == "within_3_sigma" else 2e-5
        agree = np.isclose(table[name].to_numpy(), values, rtol=0, atol=tolerance, equal_nan=True).mean()
        assert agree > 0.98, f"{name} agrees with C in only {agree:.1%} of scenarios"


def seconds(run):
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def rates(runs, study, rounds):
    """The best of several interleaved rounds, in million scenario-steps per second."""
    best = np.min([[seconds(run) for run in runs] for _ in range(rounds)], axis=0)
    return study.total * study.samples / best / 1e6


def against_c():
    noise = {"current_noise_a": Fixed(0.01), "voltage_noise_v": Fixed(0.005)}
    quiet, noisy = engine_run(STUDY)[0], engine_run(replace(STUDY, uncertainty=STUDY.uncertainty | noise))[0]
    with tempfile.TemporaryDirectory() as folder:
        loop = c_run(STUDY, folder)
        check_equal(quiet(), loop())
        c, ours, with_noise = rates([loop, quiet, noisy], STUDY, 5)
    print(f"C {c:.0f} M steps/s; socmc {ours:.0f}, {ours / c:.2f} of C")
    print(f"with sensor noise {with_noise:.0f}, which costs {ours / with_noise - 1:.0%} more")


def estimators():
    studies = [replace(STUDY, scenarios=8192, estimators={name: cls()}) for name, cls in ESTIMATORS.items()]
    runs, compile_s = zip(*map(engine_run, studies))
    speed = dict(zip(ESTIMATORS, rates(runs, studies[0], 2)))
    print("| Estimator | M steps/s | Time over `ekf` | Compilation (s) |\n|---|---|---|---|")
    for (name, rate), compiled in zip(speed.items(), compile_s):
        print(f"| `{name}` | {rate:.0f} | {speed['ekf'] / rate:.2f} | {compiled:.1f} |")


def memory():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "socmc", "estimators=[ekf]", "scenarios.n=1000000", f"out={folder}"]
        elapsed = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"A million scenarios of 3,600 steps, with report: {elapsed:.0f} s, peak memory {peak_gb:.2f} GB")


if __name__ == "__main__":
    # Memory goes first: a child's peak includes its parent's size when it was started.
    for part, function in {"memory": memory, "c": against_c, "estimators": estimators}.items():
        if part in sys.argv[1:] or not sys.argv[1:]:
            function()
