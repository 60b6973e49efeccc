"""This checkout's speed beside an earlier commit's, in one run. It needs git, and an idle machine:

python -m experiments.benchmark.release [engine] [repeated] [host] [cold] [COMMIT]
"""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from experiments.benchmark.commands import SHORT
from experiments.benchmark.studies import OBSERVERS
from experiments.benchmark.work import seconds
from experiments.commits import installed, python
from experiments.presets import table

RELEASE = "71cf75d"
EIGHT = ["coulomb", *OBSERVERS]
SIXTEEN = [*EIGHT, "ekf", "ukf", "aukf", "srckf", "joint_ekf", "two_stage_ekf", "enhanced_ekf", "robust_ekf"]
WORKER = """
import sys
from experiments.benchmark.studies import *
from experiments.benchmark.work import *
run = engine_run(eval(sys.argv[1]))[0]
for _ in sys.stdin:
    print(seconds(run), flush=True)
"""


def command(package, words, cache):
    def run():
        process = python(package, "-m", "socmc", *words.split(), cache=cache, cwd=folder)
        process.communicate()
        assert not process.returncode, words

    with tempfile.TemporaryDirectory() as folder:
        return seconds(run)


def medians(timers, rounds):
    """The timers take turns, so that a slow spell of the machine falls on all of them."""
    return np.median([[timer() for timer in timers] for _ in range(rounds)], axis=0)


def compared(name, before, now):
    return name, f"{before:.2f}", f"{now:.2f}", f"{now / before:.2f}"


def engine_seconds(jobs, rounds):
    """Each job is a package and the expression of a study. Compiling is left out."""

    def timed(worker):
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    workers = []
    for package, study in jobs:
        workers.append(python(package, "-c", WORKER, study, stdin=subprocess.PIPE))
        timed(workers[-1])
    found = medians([partial(timed, worker) for worker in workers], rounds)
    for worker in workers:
        worker.communicate()
    return found


def engine(old, new):
    before, same, default = engine_seconds([(old, "plain()"), (new, "textbook(plain())"), (new, "plain()")], 41)
    yield compared("One `ekf`, as the release has it", before, same)
    yield compared("One `ekf`, with today's `q_jump`", before, default)
    alone = [f"under_many_factors(['{name}'])" for name in EIGHT]
    jobs = [(package, study) for package in (old, new) for study in (f"under_many_factors({EIGHT})", *alone)]
    before, now = engine_seconds(jobs, 7).reshape(2, -1)
    yield compared("Eight observers together", before[0], now[0])
    yield compared("The same, against the release's eight runs of one", before[1:].sum(), now[0])
    yield compared("The same, against today's eight runs of one", now[1:].sum(), now[0])


def repeated(old, new):
    """Each change is new to the cache, and is set against the release's run with no change."""
    fresh = count(1)
    for name, words in (("`ekf`", "scenarios.n=100 estimators=[ekf]"), ("`ekf` and `luenberger`", "scenarios.n=100")):
        timers = [partial(command, package, words, package / "cache") for package in (old, new)]
        medians(timers, 1)
        for change in ("seed={}", "band=0.04{}"):
            timers.append(lambda text=f"{words} {change}": command(new, text.format(next(fresh)), new / "cache"))
        before, *now = medians(timers, 7)
        for what, took in zip((f"100 scenarios of {name}, repeated", "With another seed", "With another band"), now):
            yield compared(what, before, took)


def host(old, new):
    """What a command costs beside its arithmetic."""

    def warm(words, rounds):
        timers = [partial(command, package, words, package / "cache") for package in (old, new)]
        medians(timers, 1)
        return medians(timers, rounds)

    short = f"estimators=[ekf] {SHORT} scenarios.n="
    few, many = warm(f"{short}1000", 3), warm(f"{short}8e6", 3)
    yield compared("Eight million scenarios of 16 samples", *many)
    yield compared("The same, less a run of a thousand", *(many - few))
    yield compared("`rint_mc`, repeated", *warm("+experiment=rint_mc", 5))


def cold(old, new):
    def timer(package, words):
        return lambda: command(package, words, tempfile.mkdtemp(dir=package))

    robustness = f"+experiment=full_robustness estimators=[{','.join(SIXTEEN)}]"
    jobs = (("`rint_mc`", "+experiment=rint_mc", 3), ("`full_robustness`, 16 estimators", robustness, 1))
    for name, words, rounds in jobs:
        yield compared(f"{name}, empty cache", *medians([timer(old, words), timer(new, words)], rounds))


def report(*words):
    parts = {part.__name__: part for part in (engine, repeated, host, cold)}
    commit = next((word for word in words if word not in parts), RELEASE)
    with tempfile.TemporaryDirectory() as folder:
        old, new = installed(Path(folder, "old"), commit), installed(Path(folder, "new"), None)
        print(table(("Work", "Before (s)", "Now (s)", "Ratio"), []))
        for name in [word for word in words if word in parts] or parts:
            for row in parts[name](old, new):
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    report(*sys.argv[1:])
