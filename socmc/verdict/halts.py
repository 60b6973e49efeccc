"""The scenarios in which a user's code crashed or timed out: how many, why, and how to see one again."""

import re
from collections.abc import Iterator

import pandas as pd

from socmc.array_types import JsonObject
from socmc.estimators.guard import RUNAWAY_SOC
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.results.statistics import HALTS
from socmc.results.summary import SummaryRow
from socmc.support.wording import counted, seconds

OUTPUT_FILE = "output.txt"
_NAMES_A_CAUSE = re.compile(
    r"runtime error: |^SUMMARY: Addr|Assertion |what\(\): |^[\w.]*(Error|Exception)\b|^it must be"
)
"""How sanitizers, `assert`, C++ and Python say what went wrong."""
_LONGEST_LINE = 200
_DIVERGED = (
    f"An estimate has diverged if it is not a number, ends over {100 * DIVERGED_ERROR:g} points off, is ever over "
    f"{100 * (RUNAWAY_SOC - 1):g} points off, or has a negative variance."
)


def cause_line(output: str) -> str:
    """The last line of a halted scenario's output that names a cause, if any does."""
    lines = [line.strip() for line in output.splitlines() if _NAMES_A_CAUSE.search(line)]
    return lines[-1][:_LONGEST_LINE] if lines else ""


def failures(row: SummaryRow) -> dict[str, int]:
    """Counts of the failed scenarios, by what the estimator did. Only C and Python can halt."""
    halted = {words: row.get(status, 0) for status, words in HALTS.items()}
    counts = {"diverged": row["diverged"] - sum(halted.values()), **halted}
    return {words: count for words, count in counts.items() if count}


def failure_notes(info: JsonObject, summary: pd.DataFrame) -> Iterator[str]:
    outputs = {(each["estimator"], each["scenario"]): each for each in info.get("accounts", [])}
    statuses = {words: status for status, words in HALTS.items()}
    for row in summary.to_dict("records"):
        label = row["estimator"]
        for words, count in failures(row).items():
            note = f"{label} {words} in {counted(count, 'scenario')}, counted as infinite error."
            if words == "diverged":
                note += f" {_DIVERGED}"
            if words in statuses:
                first = row[f"first_{statuses[words]}"]
                rerun = info["study"].get("rerun", f"socmc.trace(study, {{scenario}}, {label!r})")
                note += _what_happened(outputs.get((label, first)))
                note += f" Reproduce: {rerun.replace('{scenario}', str(first))}"
            yield note


def _what_happened(output: JsonObject | None) -> str:
    if not output:
        return ""
    if not output["cause"]:
        text = (
            f" Scenario {output['scenario']} did not fail when it was run again, so the code may read memory that it "
            "never set."
        )
    else:
        text = f" In scenario {output['scenario']} it {output['cause']} at {seconds(output['time_s'])} s"
        text += f": {said.rstrip('.')}." if (said := cause_line(output["output"])) else "."
    if output["may_sanitize"] and not cause_line(output["output"]):
        text += f" To find the line, add ++estimators.{output['estimator']}.sanitize=true."
    return text
