"""Storing all that helps to debug one scenario."""

import warnings

from socmc.engine.batch import Batch
from socmc.engine.foreign.calls import calls_in
from socmc.results.folder import RunFolder
from socmc.study import Study
from socmc.sweeps.debugging.replay_program import BUILD_SCRIPT, folder_names, replay_files
from socmc.sweeps.debugging.samples import SAMPLES_FILE, estimates_at, samples_csv
from socmc.sweeps.debugging.shrink import simplest_failure


def store_for_debugging(folder: RunFolder, study: Study, batch: Batch, scenario: int) -> None:
    """Write the files, and the entry `debugging` of run.json."""
    plan = batch.plan
    calls = calls_in(plan.situation, batch.engine, scenario)
    estimates = {label: estimates_at(batch, label, scenario, calls.tick) for label in batch.labels}
    texts = {SAMPLES_FILE: samples_csv(plan.situation, calls, estimates)}
    programs = folder_names(plan)
    for label, name in programs.items():
        files = replay_files(plan, label, scenario, calls, estimates[label])
        texts |= {f"{name}/{file}": text for file, text in files.items()}
    folder.write_copies({name: text.encode(errors="surrogateescape") for name, text in texts.items()})

    with warnings.catch_warnings(action="ignore"):  # A shorter study would repeat those of this one.
        simplest = {label: simplest_failure(study, batch, label, scenario) for label in batch.labels}
    entry = {
        "scenario": scenario,
        "builds": {label: f"{name}/{BUILD_SCRIPT}" for label, name in programs.items()},
        "simplest": {label: found._asdict() for label, found in simplest.items() if found},
    }
    folder.update(debugging=entry)
