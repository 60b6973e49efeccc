"""The head of a report: what the terminal prints, and what a result shows in a notebook."""

import html
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.memory import RUN_ATTRIBUTE, Run
from socmc.results.summary import over_all_situations
from socmc.support.caveat import Caveat
from socmc.support.wording import seconds
from socmc.verdict import findings
from socmc.verdict.answers import answers
from socmc.verdict.caveats.rules import sweep_caveats
from socmc.verdict.pairs import leading_pairs, sentence, stored_pairs
from socmc.verdict.reference import why_errors_are_unknown
from socmc.verdict.requirements import Check, judge, outcome, requirements_of, statement
from socmc.verdict.situations import matrix
from socmc.verdict.situations.failures import Failure, failures_of

T = TypeVar("T")
_WeakTable = weakref.ref[pd.DataFrame] | None


class View(NamedTuple):
    answer: str
    conditions: Mapping[str, str]
    """What was run, by topic."""
    caveats: list[Caveat]
    notes: list[str]
    table: pd.DataFrame | None
    """Its cells are text."""
    key: str = ""
    """How to read the table."""
    checks: Sequence[Check] = ()
    findings: Sequence[str] = ()
    """What the answer means in practice."""
    failures: Sequence[Failure] = ()
    """Of several situations: where each estimator fails in each."""

    @property
    def met(self) -> bool:
        return all(check.met for check in self.checks)

    def requirement_lines(self) -> list[str]:
        """The outcome, and then each miss."""
        misses = [
            f"{check.subject} misses {statement(check.requirement, check.limit)}. {check.finding}"
            for check in self.checks
            if not check.met
        ]
        return [outcome(list(self.checks)), *misses] if self.checks else []


def conditions_of(study: JsonObject) -> dict[str, str]:
    """A run of an earlier release recorded only its cell and load."""
    load = f"{study['profile']}, {seconds(study['duration_s'])} s in steps of {study['dt_s']:g} s"
    return study.get("conditions", {"Cell": study["cell"], "Load": load})


def sweep_view(run: Run, summary: pd.DataFrame) -> View:
    info = run.info()
    study = info["study"]
    caveats = sweep_caveats(info, summary)
    checks = sweep_checks(run, summary, requirements_of(run))
    notes = findings.notes_of(run, over_all_situations(summary))
    of_pairs = list(map(sentence, leading_pairs(stored_pairs(run), why_errors_are_unknown(study, summary, caveats))))
    if "situations" in study:
        return View(
            matrix.verdict(study, summary, caveats),
            conditions_of(study),
            caveats,
            notes,
            matrix.matrix(study, summary),
            matrix.KEY,
            checks,
            [*matrix.lost_and_sure(study, summary), *of_pairs],
            failures_of(run, summary),
        )
    table = (findings.short_table(summary), findings.TABLE_KEY)
    if (summary["scenarios"] == 1).all():
        table = (findings.table_of_one_scenario(summary), findings.KEY_OF_ONE_SCENARIO)
    answer = findings.verdict(study, summary, caveats)
    return View(answer, conditions_of(study), caveats, notes, *table, checks, [*answers(run, summary), *of_pairs])


def sweep_checks(run: Run, summary: pd.DataFrame, require: Mapping[str, float]) -> list[Check]:
    caveats = sweep_caveats(run.info(), summary)
    return judge(require, summary, caveats, why_errors_are_unknown(run.info()["study"], summary, caveats))


def displayed(result: T, view: Callable[[], View], run: Run | None = None) -> T:
    """`result` itself, which a notebook now shows as this view.

    The hooks go on the instance. A table thus stays a plain DataFrame, and what is derived from it, of which the
    verdict is no longer true, shows as one.
    """
    frame = weakref.ref(result) if isinstance(result, pd.DataFrame) else None
    hooks: dict[str, object] = {"_repr_html_": partial(_html, view, frame)}
    hooks["_repr_mimebundle_"] = partial(_bundle, view, frame)
    for name, value in (hooks | {RUN_ATTRIBUTE: run}).items():
        object.__setattr__(result, name, value)
    return result


def _bundle(
    view: Callable[[], View], frame: _WeakTable, include: object = None, exclude: object = None
) -> dict[str, str]:
    shown = view()
    parts = [
        shown.answer,
        *shown.findings,
        *(f"Caveat: {caveat.text}" for caveat in shown.caveats),
        *shown.requirement_lines(),
    ]
    parts += [] if shown.table is None else [shown.table.to_string(index=False), shown.key]
    return {
        "text/plain": "\n".join([*parts, *(each.text for each in shown.failures), *shown.notes]).strip(),
        "text/html": _html(lambda: shown, frame),
    }


def _html(view: Callable[[], View], frame: _WeakTable) -> str:
    shown = view()

    def paragraph(text: str, style: str = "") -> str:
        return f'<p style="{style}">{html.escape(text)}</p>'

    marked = "border-left: 4px solid #e69f00; padding-left: .6em"
    parts = [paragraph(shown.answer, "font-weight: bold"), *map(paragraph, shown.findings)]
    parts += [paragraph(f"Caveat: {caveat.text}", marked) for caveat in shown.caveats]
    parts += map(paragraph, shown.requirement_lines())
    parts += [] if shown.table is None else [shown.table.to_html(index=False, border=0)]
    parts += [paragraph(failure.text) for failure in shown.failures]
    small = [shown.key, *shown.notes, *(f"{topic}: {text}" for topic, text in shown.conditions.items())]
    parts += [paragraph(text, "font-size: small; margin: 0") for text in small if text]
    if frame and (rows := frame()) is not None:
        parts.append(f"<details><summary>The DataFrame</summary>{pd.DataFrame._repr_html_(rows)}</details>")
    return "\n".join(parts)
