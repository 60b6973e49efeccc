"""How the scenarios went, as the engine recorded it. A task without a sweep's rows goes by its first scenarios."""

from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Protocol

from socmc.array_types import Columns, JsonObject
from socmc.cell.growth import has_regions
from socmc.cell.ranges import ranges_of
from socmc.plant.reach import QUANTITIES
from socmc.results.counting import Counting, Tallies
from socmc.results.groups import RowGroup
from socmc.results.reader import Results
from socmc.results.tally import Tally, total
from socmc.study.plan import Plan, Situation
from socmc.support.caveat import Caveat
from socmc.support.wording import percent
from socmc.verdict.caveats.evidence import ShareText
from socmc.verdict.caveats.lengths import ShortScenarios
from socmc.verdict.caveats.model import OutsideRange
from socmc.verdict.caveats.pack import Balancing
from socmc.verdict.caveats.regions import OutsideData
from socmc.verdict.caveats.steps import FaultOutcomes, StepOutcomes
from socmc.verdict.trial_runs import first_outcomes


class OutcomeRule(Protocol):
    """Counts one way in which scenarios can go otherwise than their study means them to."""

    @property
    def name(self) -> str:
        """As in `Counting`."""

    @property
    def columns(self) -> Sequence[str]:
        """The result columns that it reads."""

    def count(self, rows: Columns, tally: Tally) -> None: ...

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]: ...


class _Ranges:
    """The least and the greatest value of each quantity, over all scenarios."""

    name = "ranges"

    def __init__(self, situation: Situation) -> None:
        self.quantities = [name for name in QUANTITIES if name != "temperature_c" or not situation.plant.recording]
        self.columns = [f"{end}_{name}" for name in self.quantities for end in ("least", "most")]

    def count(self, rows: Columns, tally: Tally) -> None:
        for name in self.quantities:
            tally.note_range(name, rows[f"least_{name}"], rows[f"most_{name}"])

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        yield from ()


def outcome_countings(plan: Plan, columns: Container[str]) -> list[Counting]:
    """What is counted for the caveats, in results that have these columns."""
    rules = [_Ranges(plan.situation), *_rules(plan.situation)]
    return [_counting(rule, next(iter(plan.estimators))) for rule in rules if _can_read(rule, columns)]


def _can_read(rule: OutcomeRule, columns: Container[str]) -> bool:
    return all(name in columns for name in rule.columns)


def _counting(rule: OutcomeRule, label: str) -> Counting:
    """The true cell goes the same way for every estimator, so the rows of one are enough."""

    def count(groups: Mapping[RowGroup, Columns]) -> Tallies:
        return {group: _tally_of(rule, rows) for group, rows in groups.items() if group.estimator == label}

    return Counting(rule.name, rule.columns, count)


def _tally_of(rule: OutcomeRule, rows: Columns) -> Tally:
    tally = Tally()
    tally.sums["scenarios"] = len(rows[rule.columns[0]])
    rule.count(rows, tally)
    return tally


class Outcomes:
    """`results` may lack columns, if an earlier release began the sweep. The first scenarios then fill in for those."""

    def __init__(self, plan: Plan, results: Results | None, label: str) -> None:
        tried = cache(partial(first_outcomes, plan))
        ranges = _Ranges(plan.situation)
        self.caveats: list[Caveat] = []
        for rule in (ranges, *_rules(plan.situation)):
            is_stored = results is not None and _can_read(rule, results.columns)
            tally = (
                total(results.tallies(_counting(rule, label)).values())
                if results and is_stored
                else _tally_of(rule, tried())
            )
            self.caveats += rule.caveats(tally, partial(_share_text, tally.sums["scenarios"], is_stored))
            if rule is ranges:
                self.reached: JsonObject = {name: list(tally.range_of(name)) for name in ranges.quantities}
                """The least and the greatest value of each quantity."""


def _share_text(scenarios: int, are_all: bool, count: int) -> str:
    share = f"{percent(count / scenarios)}% of the scenarios"
    return f"{share} ({count:,} of {scenarios:,})" if are_all else share


def _rules(situation: Situation) -> Iterator[OutcomeRule]:
    plant = situation.plant
    if not plant.recording:
        yield from (OutsideRange(plant.cell, covered) for covered in ranges_of(plant.cell))
    if has_regions(plant.cell):
        yield OutsideData(plant.cell, is_replay=plant.recording is not None)
    if situation.duty:
        yield StepOutcomes(situation)
    if situation.sensors.fault:
        yield FaultOutcomes(situation)
    if plant.pack and plant.pack.balancing_a and not plant.recording:
        yield Balancing(plant.pack)
    yield ShortScenarios(situation)
