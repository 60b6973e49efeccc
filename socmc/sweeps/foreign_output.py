"""What a user's own code printed in the scenarios that matter, and why it halted there."""

import warnings

import pandas as pd

from socmc.array_types import JsonObject
from socmc.engine.batch import Batch
from socmc.errors import SocmcWarning
from socmc.foreign import Firmware
from socmc.foreign.exchange import TIMED_OUT, cause
from socmc.results.folder import RunFolder
from socmc.results.statistics import HALTS
from socmc.support.wording import seconds
from socmc.verdict.halts import OUTPUT_FILE

_LINES_KEPT = 60
"""The lines of output that the report shows. A sanitizer's message is about as long."""


def store_outputs(folder: RunFolder, batch: Batch, summary: pd.DataFrame) -> None:
    """Store what the code printed in its worst scenario, and in the first with each kind of halt."""
    entries, texts = [], []
    for row in summary[summary["estimator"].isin(batch.plan.builds)].to_dict("records"):
        halted = [row[f"first_{status}"] for status in HALTS if row[status]]
        for scenario in dict.fromkeys([row["worst_scenario"], *halted]):
            entry = _output_of(batch, row["estimator"], scenario)
            entries.append(entry | {"output": _shortened(entry["output"])})
            if entry["output"]:
                texts.append(f"==== {row['estimator']}, scenario {scenario} ====\n{entry['output']}")
    if entries:
        folder.update(accounts=entries, outputs=[OUTPUT_FILE] if texts else [])
    if texts:
        folder.write_text(OUTPUT_FILE, "\n".join(texts))


def warn_of_halt(batch: Batch, label: str, scenario: int) -> None:
    entry = _output_of(batch, label, scenario)
    if entry["cause"]:
        message = f"{label} {entry['cause']} at {seconds(entry['time_s'])} s.\n{_shortened(entry['output'])}"
        warnings.warn(message.strip(), SocmcWarning, stacklevel=3)


def _output_of(batch: Batch, label: str, scenario: int) -> JsonObject:
    found, estimator = batch.output_of(label, scenario), batch.plan.estimators[label]
    can_sanitize = isinstance(estimator, Firmware) and bool(estimator.sources) and not estimator.sanitize
    return {
        "estimator": label,
        "scenario": scenario,
        "cause": cause(found.halt) if found.halt else None,
        "time_s": found.time_s,
        "output": found.output,
        "may_sanitize": can_sanitize and found.halt != TIMED_OUT,
    }


def _shortened(output: str) -> str:
    return "\n".join(output.rstrip().splitlines()[-_LINES_KEPT:])
