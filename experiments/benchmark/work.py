"""The work that every contender does, and how it is timed."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments.benchmark.studies import plain
from socmc import Engine
from socmc.engine.batch import Batch
from socmc.engine.tables import result_tables
from socmc.scenarios.sampling import Sampler

STUDY = plain()


def is_held_to_avx2():
    return "xla_cpu_max_isa=AVX2" in os.environ.get("XLA_FLAGS", "")


def machine():
    """The CPU, which every figure must name. It is read from Linux's /proc."""
    from socmc.support.cores import usable_cores  # Earlier releases, which this module also times, lack it.

    first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in first.splitlines())}
    vectors = (
        "held to AVX2" if is_held_to_avx2() else "AVX-512" if "avx512f" in facts.get("flags", "") else "no AVX-512"
    )
    return f"{usable_cores()} cores of {facts.get('model name')}, family {facts.get('cpu family')}, {vectors}"


def textbook(study):
    """With the EKF that the peers implement."""
    return replace(study, estimators={"ekf": replace(study.designed["ekf"], q_jump=None)})


def draws(count):
    """The first scenarios' R0 scales and starting SOCs."""
    drawn = Sampler(STUDY.uncertainty, STUDY.seed, STUDY.sampler).draw(0, count)
    return drawn["r0_scale"].astype(np.float32), drawn["initial_soc"].astype(np.float32)


def engine_run(study, engine=None):
    """A function that samples, simulates and tabulates the study; and the first call's extra time, for compiling."""
    plan = getattr(study, "plan", study)  # This also times earlier releases, whose engine took the study itself.
    batch = Batch(plan, engine or Engine(chunk=study.total), study.total)

    def run():
        return next(result_tables(batch, [(0, study.total)]))

    return run, seconds(run) - seconds(run)


def seconds(run):
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def rates(runs, rounds):
    """The best of several interleaved rounds, in million scenario-steps a second. A run is (function, scenarios)."""
    best = np.min([[seconds(run) for run, _ in runs.values()] for _ in range(rounds)], axis=0)
    return {name: count * STUDY.samples / took / 1e6 for (name, (_, count)), took in zip(runs.items(), best)}
