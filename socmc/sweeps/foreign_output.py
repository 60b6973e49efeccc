"""What a user's own code printed in the scenarios that matter, and why it halted there."""

import warnings
from typing import Any

import pandas as pd

from socmc.engine.batch import Batch
from socmc.errors import SocmcWarning
from socmc.foreign import Firmware
from socmc.foreign.exchange import TIMED_OUT, cause
from socmc.results.folder import RunFolder
from socmc.results.summary import HALTS
from socmc.support.wording import seconds
from socmc.verdict.halts import OUTPUT_FILE

_LINES_KEPT = 60
"""For the report. A sanitizer's is about as long."""


def store_accounts(folder: RunFolder, batch: Batch, summary: pd.DataFrame) -> None:
    """Of each foreign estimator's worst scenario, and of the first with each kind of halt."""
    accounts, texts = [], []
    for row in summary[summary["estimator"].isin(batch.study.foreign)].to_dict("records"):
        halted = [row[f"first_{status}"] for status in HALTS if row[status]]
        for scenario in dict.fromkeys([row["worst_scenario"], *halted]):
            account = _account(batch, row["estimator"], scenario)
            accounts.append(account | {"output": _shortened(account["output"])})
            if account["output"]:
                texts.append(f"==== {row['estimator']}, scenario {scenario} ====\n{account['output']}")
    if accounts:
        folder.update(accounts=accounts, outputs=[OUTPUT_FILE] if texts else [])
    if texts:
        folder.write_text(OUTPUT_FILE, "\n".join(texts))


def warn_of_halt(batch: Batch, label: str, scenario: int) -> None:
    account = _account(batch, label, scenario)
    if account["cause"]:
        message = f"{label} {account['cause']} at {seconds(account['time_s'])} s.\n{_shortened(account['output'])}"
        warnings.warn(message.strip(), SocmcWarning, stacklevel=3)


def _account(batch: Batch, label: str, scenario: int) -> dict[str, Any]:
    found, estimator = batch.account(label, scenario), batch.study.designed[label]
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
