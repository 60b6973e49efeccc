"""What must hold of a sweep: the keys under `require.`, and each estimator's outcome."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from socmc.errors import InputError, check_count, check_name, check_number, wrong_type
from socmc.results.folder import RunFolder
from socmc.results.intervals import Z_95
from socmc.results.memory import Run
from socmc.results.statistics import HEALTH, PERCENTILES
from socmc.results.summary import SEARCHED_COUNTS, SummaryRow, with_search_counted
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import counted, listed, percent, seconds
from socmc.verdict.caveats.results import awaits_its_check

_COUNTS = ("failed", "diverged", "cut_off", "lost_and_sure")
REQUIRABLE = ("pass_rate", *PERCENTILES, *_COUNTS, "caveats")
"""`pass_rate` is a least value. The others are greatest values: of a summary column, or of the number of caveats."""
BETTER_HIGH = {
    "pass_low": "require.pass_rate sets a lower limit on it",
    "pass_high": "require.pass_rate sets a lower limit on the lower end of the interval",
    "within_3_sigma": "require.caveats=0 fails an overconfident filter",
}
"""Columns on which an upper limit would pass the worse estimator, each with what to use instead."""
_NEED_NO_REFERENCE = ("caveats", "diverged", "cut_off")
_EVERY_ONE = "To ask that every scenario passes, set require.failed=0."


class Check(NamedTuple):
    estimator: str
    requirement: str
    limit: float
    value: float
    """For `pass_rate`, the lower end of its interval."""
    met: bool
    finding: str
    situation: str = ""
    """It is empty unless the study has several."""

    @property
    def subject(self) -> str:
        return f"{self.estimator} in {self.situation}" if self.situation else self.estimator


def checked_limits(require: object) -> dict[str, float]:
    """The requirements that are stated, with their limits."""
    if not isinstance(require, Mapping | None):
        raise wrong_type("require", require, 'a mapping such as {"pass_rate": 0.99}')
    return {name: _limit(name, limit) for name, limit in (require or {}).items() if limit is not None}


def _limit(name: str, limit: object) -> float:
    key = f"require.{name}"
    if name in BETTER_HIGH:
        raise InputError(f"{key} would be an upper limit on something that should be high; {BETTER_HIGH[name]}.")
    if check_name("require", name, REQUIRABLE) in (*_COUNTS, "caveats"):
        return check_count(key, limit, at_least=0)
    if name.endswith("_s"):
        return check_number(key, limit, at_least=0)
    if name == "pass_rate":
        return check_number(key, limit, above=0, at_most=1)
    if limit == 1:
        raise InputError(f"{key} is a fraction, so 1 would allow 100 points. For one point write 0.01.")
    return check_number(key, limit, at_least=0, at_most=1)


def strictest(requirements: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """One set of limits, which is met only if all of these are."""
    limits: dict[str, float] = {}
    for require in requirements:
        for name, limit in require.items():
            limits[name] = (max if name == "pass_rate" else min)(limit, limits.get(name, limit))
    return limits


def requirements_of(run: Run) -> dict[str, float]:
    """Until a sweep is finished, each of its shards may have stated some."""
    info = run.info()
    parts = run.parts().usable if isinstance(run, RunFolder) and awaits_its_check(info) else []
    return strictest([info.get("require", {}), *(part.stamp.get("require", {}) for part in parts)])


def statement(name: str, limit: float) -> str:
    return f"{name} {'>=' if name == 'pass_rate' else '<='} {limit:.10g}"


def judge(
    require: Mapping[str, float], summary: pd.DataFrame, caveats: Sequence[Caveat], unknown: Mapping[str, str]
) -> list[Check]:
    """A check for each row of the summary and each requirement. What was not measured is not met.

    `unknown` has the estimators whose errors are not known, each with the reason.
    """
    checks = []
    codes = {caveat.code for caveat in caveats}
    for row in with_search_counted(summary).assign(caveats=len(caveats)).to_dict("records"):
        for name, limit in require.items():
            value, met, finding = _pass_rate(row, limit) if name == "pass_rate" else _at_most(row, name, limit)
            if reason := _why_not_met(name, row, codes, unknown.get(row["estimator"])):
                met, finding = False, reason
            checks.append(Check(row["estimator"], name, limit, value, met, finding, row.get("situation", "")))
    return checks


def _why_not_met(name: str, row: SummaryRow, codes: set[Code], errors_unknown: str | None) -> str:
    """Why the requirement is missed whatever its value is. It is empty if the value decides."""
    if row["scenarios"] < row["planned"]:
        return f"Only {row['scenarios']:,} of {row['planned']:,} scenarios are done."
    if Code.INCOMPLETE in codes:
        return "The scenarios of other situations are not all done."
    if Code.NOT_CHECKED in codes and name == "caveats":
        return "The run has not been checked for caveats."
    if Code.NOT_CHECKED in codes and "situation" in row:
        return "The run was stopped before it had searched around its worst scenarios."
    if errors_unknown and name not in _NEED_NO_REFERENCE:
        return f"It was not measured: {errors_unknown}."
    if name.endswith("recovery_time_s") and (count := row.get("fault_outlasts_run")):
        return f"It was not measured: in {counted(count, 'scenario')} the run ends during the fault."
    return ""


def checks_table(checks: Sequence[Check]) -> pd.DataFrame:
    table = pd.DataFrame(checks)
    return table if table["situation"].any() else table.drop(columns="situation")


def outcome(checks: list[Check]) -> str:
    """One sentence on all the checks."""
    missed = [check for check in checks if not check.met]
    if not missed:
        return "Requirements: all are met."
    labels = dict.fromkeys(check.estimator for check in missed)
    return f"Requirements: MISSED in {len(missed)} of {counted(len(checks), 'check')}, by {listed(labels)}."


def _at_most(row: SummaryRow, name: str, limit: float) -> tuple[float, bool, str]:
    value = row.get(name, math.nan)
    if math.isnan(value):
        return value, False, f"It was not measured: {_why_unmeasured(name, name in row)}."
    if name in (*_COUNTS, "caveats"):
        found, allowed = f"{value:,.0f}", f"{limit:,}"
    elif name.endswith("_s"):
        found, allowed = "never" if math.isinf(value) else f"{seconds(value)} s", f"{seconds(limit)} s"
    else:
        unit = "%" if name.endswith(HEALTH) else " points"
        found, allowed = "unbounded" if math.isinf(value) else f"{100 * value:.4g}{unit}", f"{100 * limit:g}{unit}"
    scope = "" if name == "caveats" else f" in {counted(row['scenarios'], 'scenario')}"
    if searched := row.get("scenarios_in_search") if name.startswith(("worst_", *SEARCHED_COUNTS)) else 0:
        scope += f" and {searched:,} more from the search around the worst ones"
    return value, bool(value <= limit), f"It is {found}{scope}; the limit is {allowed}."


def _why_unmeasured(name: str, is_stored: bool) -> str:
    if name.endswith("max_cell_error"):
        return "it needs a simulated pack"
    if name == "lost_and_sure":
        return "this estimator reports no sigma" if is_stored else "it needs task=qualify or profile=steps"
    if not is_stored:
        return "an earlier socmc stored this run. Run it again, with overwrite=true"
    if name.endswith("jitter"):
        return "every scenario ends before the deadline"
    return (
        "this estimator reports no such estimate"
        if name.endswith(HEALTH)
        else "no scenario has a fault that ends within the run"
    )


def _pass_rate(row: SummaryRow, least: float) -> tuple[float, bool, str]:
    rate, low, count = row["pass_rate"], row["pass_low"], row["scenarios"]
    seen, wanted = f"{count - row['failed']:,} of {count:,} passed", f"{100 * least:.10g}%"
    if low >= least:
        return low, True, f"{seen}; the 95% interval starts at {percent(low)}%."
    if rate < least or (rate == least < 1):
        return low, False, f"{seen}: {percent(rate)}%, where over {wanted} is needed."
    if least == 1:
        return low, False, f"{seen}, but no number of scenarios proves 100%. {_EVERY_ONE}"
    needed = scenarios_needed(rate, least)
    if math.isnan(low):
        why = f"but nothing in them is random, and proving {wanted} needs {needed:,} random scenarios"
        return low, False, f"{seen}, {why}. {_EVERY_ONE}"
    few = f"Too few scenarios: at this rate, proving {wanted} needs {needed:,}. Raise scenarios.n."
    return low, False, f"{seen}, but the 95% interval starts at {percent(low)}%. {few}"


def scenarios_needed(rate: float, least: float) -> int:
    """The count at which Wilson's interval about `rate` ends at `least`."""
    return math.ceil(Z_95**2 * least * (1 - least) / (rate - least) ** 2)
