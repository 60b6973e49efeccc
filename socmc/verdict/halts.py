"""The scenarios in which a user's code crashed or timed out: how many, why, and how to see one again."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from socmc.results.summary import HALTS
from socmc.support.wording import counted, seconds

OUTPUT_FILE = "output.txt"
_TELLING_LINE = re.compile(
    r"runtime error: |^SUMMARY: Addr|Assertion |what\(\): |^[\w.]*(Error|Exception)\b|^it must be"
)
"""How sanitizers, `assert`, C++ and Python say what went wrong."""
_LONGEST_LINE = 200


def telling_line(output: str) -> str:
    """The last line of a halted scenario's output that names a cause, if any does."""
    lines = [line.strip() for line in output.splitlines() if _TELLING_LINE.search(line)]
    return lines[-1][:_LONGEST_LINE] if lines else ""


def failures(row: Mapping[Any, Any]) -> dict[str, int]:
    """Of a summary's row: the scenarios that are not ok, by what the estimator did. Only foreign ones can halt."""
    halted = {words: row.get(status, 0) for status, words in HALTS.items()}
    counts = {"diverged": row["diverged"] - sum(halted.values()), **halted}
    return {words: count for words, count in counts.items() if count}


def failure_notes(info: Mapping[str, Any], summary: pd.DataFrame) -> Iterator[str]:
    accounts = {(each["estimator"], each["scenario"]): each for each in info.get("accounts", [])}
    statuses = {words: status for status, words in HALTS.items()}
    for row in summary.to_dict("records"):
        label = row["estimator"]
        for words, count in failures(row).items():
            note = f"{label} {words} in {counted(count, 'scenario')}, counted as infinite error."
            if words in statuses:
                first = row[f"first_{statuses[words]}"]
                rerun = info["study"].get("rerun", f"socmc.trace(study, {{scenario}}, {label!r})")
                note += f"{_story(accounts.get((label, first)))} Reproduce: {rerun.replace('{scenario}', str(first))}"
            yield note


def _story(account: Mapping[str, Any] | None) -> str:
    if not account:
        return ""
    if not account["cause"]:
        story = f" Scenario {account['scenario']} did not do so again, so the code may read memory that it never set."
    else:
        story = f" In scenario {account['scenario']} it {account['cause']} at {seconds(account['time_s'])} s"
        story += f": {said.rstrip('.')}." if (said := telling_line(account["output"])) else "."
    if account["may_sanitize"] and not telling_line(account["output"]):
        story += f" To find the line, add ++estimators.{account['estimator']}.sanitize=true."
    return story
