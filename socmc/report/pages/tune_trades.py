"""What a tuning traded: what its gains lose elsewhere, and what it gave up so as to do no harm."""

from collections.abc import Iterator, Sequence

import pandas as pd

from socmc.report.pages.sections import Section, TableRow
from socmc.results.memory import Run
from socmc.results.statistics import ERROR
from socmc.support.wording import listed, points

_PLACES = {
    "study": "the study as given ({})",
    "envelope": "{}",
    "test_log": "the test log {}",
    "test_log_any_start": "the test log {}, from any start",
}
"""By the column `kind` of the table `elsewhere`."""
_MEDIANS = {ERROR: "largest error after the deadline", "jitter": "jitter"}
_LEAST_GROWTH = 1.02
"""Less may be chance."""
_LEAST_MEDIAN_GROWTH = 1.1


def would_do_harm(row: TableRow) -> bool:
    """Whether the starting gains were kept although others have a better objective."""
    return row.get("kept_because") in ("limits", "test_logs", "unstable")


def sentences(run: Run, scores: Sequence[TableRow], checks: Sequence[TableRow], unit: str) -> list[str]:
    """A paragraph for each estimator that has something to say. `unit` is the objective's."""
    elsewhere = run.read_table("elsewhere").to_dict("records") if run.has_table("elsewhere") else []
    paragraphs = []
    for row in scores:
        label = row["estimator"]
        as_given = [each for each in checks if (each["estimator"], each["starts"]) == (label, "stated")]
        own = [each for each in elsewhere if each["estimator"] == label]
        if said := [*_outcome(row, own), *_medians(row, as_given), *_without_limits(row, unit)]:
            paragraphs.append(f"{label}: {' '.join(said)}")
    if any(list(_without_limits(row, unit)) for row in scores):
        paragraphs.append(
            "For a larger improvement, narrow the keys under envelope to your battery's use, or set "
            "tune.check_elsewhere=false."
        )
    return paragraphs


def _place(row: TableRow) -> str:
    return _PLACES[row["kind"]].format(row["situation"])


def _outcome(row: TableRow, elsewhere: Sequence[TableRow]) -> Iterator[str]:
    reasons = {
        "limits": "No gains were found that are better in the study as given without being worse in other situations.",
        "unstable": "The better gains that were found are unstable.",
    }
    if reason := reasons.get(row.get("kept_because", "")):
        yield f"{reason} The starting gains are kept."
    if not elsewhere:
        return
    worst = max(elsewhere, key=lambda each: each["growth"])
    growth = f"{worst['growth'] - 1:.0%} worse at the 95th percentile in {_place(worst)}"
    if not row["improved"]:
        yield f"The gains that were found are {growth}. The starting gains are kept."
    elif worst["growth"] >= _LEAST_GROWTH:
        yield f"The new gains are {growth}. That is their largest loss in any situation."


def _medians(row: TableRow, as_given: Sequence[TableRow]) -> Iterator[str]:
    """The objective is of the worst scenarios, and may improve while the usual one gets worse."""
    for where, rows in (("In the study as given", as_given), ("In the test", [row])):
        changes = [
            f"{words} rises from {100 * before:.2g} to {100 * after:.2g}"
            for each in rows
            for name, words in _MEDIANS.items()
            for before, after in [(each.get(f"median_{name}_before", 0), each.get(f"median_{name}_after", 0))]
            if after > _LEAST_MEDIAN_GROWTH * before
        ]
        if changes:
            yield f"{where}, the median {listed(changes, 'and the median')} points."
            return


def _without_limits(row: TableRow, unit: str) -> Iterator[str]:
    if pd.notna(row.get("unlimited")) and row["unlimited"] < row["after"]:
        reached = points(row["unlimited"]) + ("%" if unit == "%" else f" {unit}")
        harm = f"{row['unlimited_growth']:.2f} times the error in {row['unlimited_worst_in']}"
        yield f"Without the checks in other situations, tuning would reach {reached}, with {harm}."


def section(elsewhere: pd.DataFrame) -> Section:
    def change(row: TableRow, measure: str) -> str:
        return f"{points(row[f'p95_{measure}_before'])} to {points(row[f'p95_{measure}_after'])}"

    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            "Situation": _place(row),
            "RMSE": change(row, "rmse"),
            "Largest error after the deadline": change(row, ERROR),
            "The worse change": f"{row['growth'] - 1:+.0%}",
        }
        for row in elsewhere.to_dict("records")
    )
    text = (
        "Each entry has the 95th percentile in points, first with the starting gains and then with the gains that "
        "were found. The new gains are accepted only if no entry grows by over 10%. The situations are those of "
        "task=qualify."
    )
    return Section("In other situations", text, table)
