"""`task=check_gpu`."""

import sys
from dataclasses import replace

import pandas as pd

from socmc.analysis.device_check import LEAST_SHARE, TOLERANCE, check_gpu, under_test
from socmc.cli.gate import EXIT_CODE
from socmc.cli.job import Job
from socmc.engine.devices import WIDEST
from socmc.report.terminal import table_of
from socmc.support.wording import listed


def run(job: Job) -> None:
    study, engine = job.study(job.log), under_test(job.engine)
    devices = engine.chosen_devices()
    if engine.platform == "cpu":
        job.say("engine.platform=cpu: the CPU runs the GPU's program, so this says nothing of any GPU.")
    elif "scenarios.n" not in job.asked.typed:
        study = replace(study, scenarios=WIDEST * len(devices))  # Fewer would understate its rate.
    job.announce(f"{study.total:,} scenarios of {study.samples:,} samples in {study.precision}")
    with job.progress("Checking") as progress:
        rows = check_gpu(study, engine, progress=progress)
    job.console.print(table_of(_shown(rows)))
    rule = f"{LEAST_SHARE:.0%} of {rows.compared[0]:,} scenarios within {100 * TOLERANCE:g} points of the CPU's"
    if rows.agrees.all():
        job.say(f"\nEvery estimator has at least {rule}.")
        return
    job.say(f"\nFewer than {rule}: {listed(rows.estimator[~rows.agrees])}. Run these with engine.platform=cpu.")
    sys.exit(EXIT_CODE)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "estimator": rows.estimator,
            "agree %": (100 * rows.share).map("{:.2f}".format),
            "worst, points": (100 * rows.largest_difference).map("{:.2g}".format),
            "GPU, M steps/s": (rows.gpu_steps_per_s / 1e6).map("{:,.1f}".format),
            "CPU, M steps/s": (rows.cpu_steps_per_s / 1e6).map("{:,.1f}".format),
        }
    )
