"""How the scenarios went, as the engine recorded it. A task without a sweep's rows goes by its first scenarios."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import pandas as pd

from socmc.array_types import JsonObject
from socmc.cell.growth import has_regions
from socmc.cell.ranges import ranges_of
from socmc.plant.reach import QUANTITIES
from socmc.results.reader import Results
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
    def columns(self) -> Sequence[str]:
        """The result columns that it reads."""

    def add(self, rows: pd.DataFrame) -> None: ...

    def caveats(self, share_text: ShareText) -> Iterator[Caveat]: ...


class _Ranges:
    """The least and the greatest value of each quantity, over all scenarios."""

    def __init__(self, situation: Situation) -> None:
        quantities = [name for name in QUANTITIES if name != "temperature_c" or not situation.plant.recording]
        self.columns = [f"{end}_{name}" for name in quantities for end in ("least", "most")]
        self.found: JsonObject = {name: [math.inf, -math.inf] for name in quantities}

    def add(self, rows: pd.DataFrame) -> None:
        for name, (least, most) in self.found.items():
            self.found[name] = [
                min(least, float(rows[f"least_{name}"].min())),
                max(most, float(rows[f"most_{name}"].max())),
            ]

    def caveats(self, share_text: ShareText) -> Iterator[Caveat]:
        yield from ()


class Outcomes:
    """`results` may lack columns, if an earlier release began the sweep. The first scenarios then fill in for those."""

    def __init__(self, plan: Plan, results: Results | None, label: str) -> None:
        ranges = _Ranges(plan.situation)
        tallies: list[OutcomeRule] = [ranges, *_tallies(plan.situation)]
        stored = [each for each in tallies if results and set(each.columns) <= set(results.columns)]
        total = 0
        if results and stored:
            for rows in results.batches(label, list({name for each in stored for name in each.columns})):
                total += len(rows)
                for each in stored:
                    each.add(rows)
        tried = first_outcomes(plan) if len(stored) < len(tallies) else pd.DataFrame()

        def of_results(count: int) -> str:
            return f"{percent(count / total)}% of the scenarios ({count:,} of {total:,})"

        def of_first_scenarios(count: int) -> str:
            return f"{percent(count / len(tried))}% of the scenarios"

        self.caveats: list[Caveat] = []
        for each in tallies:
            if each not in stored:
                each.add(tried)
            self.caveats += each.caveats(of_results if each in stored else of_first_scenarios)
        self.reached = ranges.found
        """The least and the greatest value of each quantity."""


def _tallies(situation: Situation) -> Iterator[OutcomeRule]:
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
