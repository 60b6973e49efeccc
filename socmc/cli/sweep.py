"""`task=sweep` and `task=replay`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from socmc import provenance
from socmc.cli.build import build_study, fields_of
from socmc.cli.job import Job
from socmc.cli.typed import reconcile
from socmc.engine.batch import Engine
from socmc.errors import SocmcWarning
from socmc.report import print_summary
from socmc.results import RunFolder
from socmc.runs import sweep


def run(job: Job) -> None:
    config, console, only = job.config, job.console, job.config["scenarios"]["only"]
    engine = Engine(**fields_of(Engine, "engine", config["engine"]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SocmcWarning)
        reconcile(config, job.typed)
        study = build_study(config)
    notes = [str(warning.message) for warning in caught if issubclass(warning.category, SocmcWarning)]
    for note in notes:
        console.print(f"Warning: {note}", style="yellow", markup=False)
    devices = jax.local_devices()[: engine.devices]
    console.print(
        f"{job.name}: {study.total if only is None else 1:,} scenarios x {len(study.estimators)} estimators x "
        f"{study.samples:,} samples, on {len(devices)} x {devices[0].device_kind} in {study.precision}",
        markup=False,
    )
    files = [str(path) for path in (config["cell_file"], config["model"]["cell_file"]) if path is not None]
    record = {
        "config": config,
        "title": config["title"] or job.name,
        "profile": config["profile"]["name"],
        "rerun": f"{job.command} scenarios.only={{scenario}}",
        "warnings": notes,
        "inputs": provenance.file_hashes(files),
    }
    with _progress_bar(console, study.samples) as progress:
        sweep(study, job.out, engine, only=only, progress=progress, record=record)
    print_summary(RunFolder(job.out), console)


@contextmanager
def _progress_bar(console: Console, samples: int) -> Iterator[Callable[[int, int], None]]:
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[rate]}"))
    bar = Progress(*columns, TimeRemainingColumn(), console=console, speed_estimate_period=600)
    task = bar.add_task("Simulating", rate="")

    def update(done: int, total: int) -> None:
        if not bar.live.is_started:
            bar.reset(task, completed=done, total=total)
            bar.start()
        bar.update(task, completed=done)
        if speed := bar.tasks[0].speed:
            bar.update(task, rate=f"{speed * samples / 1e6:,.1f} M steps/s")

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
