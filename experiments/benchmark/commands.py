"""Whole commands, from start to exit, and where the time of a large one goes."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from unittest import mock

import jax
import numpy as np

from experiments.benchmark import peers
from experiments.benchmark.work import STUDY, engine_run, rates, textbook
from experiments.presets import table
from socmc import simulate
from socmc.engine import programs
from socmc.engine.blocks.compiled import Compiled
from socmc.scenarios import Uniform

LARGE = 10_000_000
EKF = "estimators=[ekf] estimators.ekf.q_jump=0 uncertainty=[r0_scale,initial_soc] uncertainty.initial_soc.low=0.8"
"""The work of `STUDY`, with the textbook EKF that C implements."""
SHORT = "profile.duration_s=16 deadline_s=8"
"""With so few samples, nearly all of a scenario's time is the host's."""
_SCRIPT = "from socmc.cli.main import main; main(); print(open('/proc/self/status').read())"


def timed(words, cache):
    """The seconds, and the process's own peak memory in GB, from Linux's /proc."""
    with tempfile.TemporaryDirectory() as folder:
        command, began = [sys.executable, "-c", _SCRIPT, *words.split()], time.perf_counter()
        output = subprocess.check_output(command, cwd=folder, env=os.environ | {"SOCMC_CACHE": cache}, text=True)
        return time.perf_counter() - began, int(output.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def report():
    commands = {
        "`--help`": ("--help", 3),
        "100 scenarios of `ekf`": (f"{EKF} scenarios.n=100", 4),
        "`+experiment=rint_mc`": ("+experiment=rint_mc", 4),
        "A million scenarios of `ekf`": (f"{EKF} scenarios.n=1e6", 2),
        "Ten million, of 16 samples": (f"{EKF} {SHORT} scenarios.n={LARGE}", 2),
        "Ten million": (f"{EKF} scenarios.n={LARGE}", 1),
    }
    with tempfile.TemporaryDirectory() as cache:
        found = {name: min(timed(words, cache) for _ in range(rounds)) for name, (words, rounds) in commands.items()}
        runs = {"C": peers.c_loop(STUDY.total, cache), "loop": engine_run(textbook(STUDY))[0]}
        speed = rates({name: (run, STUDY.total) for name, run in runs.items()}, 7)
    rows = [(name, f"{took:.1f}", f"{memory:.2f}") for name, (took, memory) in found.items()]
    print(table(("Command", "Time (s)", "Peak memory (GB)"), rows))

    fixed_s, host_s, whole_s = (found[name][0] for name in ("100 scenarios of `ekf`", *list(commands)[-2:]))
    parts = {
        "Starting, and the traces and the report": fixed_s,
        "Drawing, counting and writing the scenarios": host_s - fixed_s,
        "The loop over time": whole_s - host_s,
    }
    print(table(("Part", "Time (s)", "Share"), [(k, f"{v:.1f}", f"{v / whole_s:.0%}") for k, v in parts.items()]))
    print(f"A device of any speed could make it {whole_s / host_s:.1f} times as fast.")
    whole = LARGE * STUDY.samples / whole_s / 1e6
    print(f"Of C's rate, the loop has {speed['loop'] / speed['C']:.2f}, and the command {whole / speed['C']:.2f}.")


def again():
    """How long `simulate` waits before it computes: the first time, and with other numbers."""
    calls, usual = [], Compiled._call

    def noted(*given):
        state = usual(*given)  # It returns as soon as the program is launched.
        calls.append(time.perf_counter())
        return state

    small = textbook(replace(STUDY, scenarios=256))
    changes = {
        "The first": {},
        "Another seed": {"seed": 1},
        "Another band": {"band": 0.03},
        "Other ranges": {"uncertainty": small.uncertainty | {"r0_scale": Uniform(0.5, 2.0)}},
        "Another gain": {"estimators": {"ekf": replace(small.estimators["ekf"], r=2e-4)}},
        "Another guess": {"initial_guess": 0.6},
    }
    waits = {}
    jax.clear_caches()
    with mock.patch.object(Compiled, "_call", noted), mock.patch.object(programs, "_kept", {}):
        for name, change in changes.items():
            calls.clear()
            began = time.perf_counter()
            simulate(replace(small, **change))
            waits[name] = calls[0] - began
    rows = [(name, f"{wait:.3f}", f"{wait / waits['The first']:.2f}") for name, wait in waits.items()]
    print(table(("Call of `simulate`", "Wait (s)", "Over the first"), rows))


def gain_map():
    """A map of 16 x 16 gains with 512 scenarios at each, over a sweep of as many rows."""
    axes = "gain_map.axes=[{gain:pi.kp.0,low:1e-4,high:3,points:16},{gain:pi.ki,low:1e-8,high:1e-2,points:16}]"
    commands = (f"task=gain_map estimators=[pi] {axes} scenarios.n=512", "estimators=[pi] scenarios.n=131072")
    with tempfile.TemporaryDirectory() as cache:
        of_map, of_sweep = np.min([[timed(words, cache)[0] for words in commands] for _ in range(4)], axis=0)
    print(f"The map takes {of_map:.1f} s, which is {of_map / of_sweep:.2f} of the sweep's time.")
