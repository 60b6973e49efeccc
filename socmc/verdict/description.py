"""All that a run stores about its study, so that a report can be built from the folder alone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.cell.ranges import ranges_of
from socmc.estimators import Logged
from socmc.results.reader import Results
from socmc.scenarios.distributions import described_factors
from socmc.scenarios.situations import Situations
from socmc.study import Study
from socmc.support.caveat import Caveat, Code, stored_caveats, without_repeats
from socmc.verdict.caveats.evidence import Evidence
from socmc.verdict.caveats.outcomes import Outcomes
from socmc.verdict.caveats.rules import study_caveats
from socmc.verdict.caveats.voltage import open_loop_of
from socmc.verdict.conditions import conditions, steps_text
from socmc.verdict.field_log import facts_of_reference
from socmc.verdict.load_table import load_table
from socmc.verdict.reference import CONTRADICTIONS
from socmc.verdict.trial_runs import estimators_that_only_count


class Description:
    """`ideal` is for a task that gives the estimators an exact model on purpose. `known` caveats come first."""

    def __init__(self, study: Study, known: Iterable[Caveat] = (), *, ideal: bool = False) -> None:
        self.study = study
        self._known = list(known)
        self._ideal = ideal
        self.open_loop = open_loop_of(study.plan.situation) if study.log else None

    def stored(self, results: Results | None = None, *, sweep: bool = False) -> JsonObject:
        """The entry `study` of run.json. `sweep` says that the task gives a pass rate over all the scenarios."""
        plan = self.study.plan
        outcomes = Outcomes(plan, results, next(iter(plan.estimators)))
        return self._entry(outcomes, sweep) | {"reached": outcomes.reached}

    def of_sweep(self, results: Results, *, has_all_scenarios: bool) -> JsonObject:
        """The same for a sweep or a replay, whose verdict says for which estimators the band holds."""
        only_count = {"only_count": _agreeing_by_construction(self.study)} if self.study.log else {}
        return self.stored(results, sweep=has_all_scenarios) | only_count

    def at_beginning(self, *, sweep: bool) -> JsonObject:
        """The same for a sweep that has no results yet."""
        return self._entry(None, sweep)

    def _entry(self, outcomes: Outcomes | None, sweep: bool) -> JsonObject:
        reached = outcomes.reached if outcomes else None
        evidence = Evidence(
            study=self.study, open_loop=self.open_loop, reached=reached, is_sweep=sweep, is_ideal=self._ideal
        )
        of_study = study_caveats(evidence)
        causes = [caveat for caveat in of_study if caveat.code in (*CONTRADICTIONS, Code.IMPLAUSIBLE)]
        caveats = without_repeats([*self._known, *causes, *(outcomes.caveats if outcomes else ()), *of_study])
        return study_facts(self.study) | {"conditions": conditions(self.study), **stored_caveats(caveats)}

    def load_table(self) -> pd.DataFrame:
        return load_table(self.study.plan.situation, self.open_loop)


def _agreeing_by_construction(study: Study) -> list[str]:
    """The labels of the estimators that would agree with the reference however wrong it was."""
    recording = study.plan.situation.plant.recording
    assert study.log and recording
    logged = {label: each.column for label, each in study.plan.estimators.items() if isinstance(each, Logged)}
    if study.reference == "logged":
        return [label for label, column in logged.items() if study.log.soc_column in (column, None)]
    if study.reference == "anchored":
        return []
    # Without a cycler's counter, the count is most likely of the BMS's own current.
    return estimators_that_only_count(study.plan) + ([] if recording.has_counter else list(logged))


def study_facts(study: Study) -> JsonObject:
    """The numbers and names that the summary and the report go by."""
    situation = study.plan.situation
    log = situation.plant.recording or situation.predicted
    return {
        **({} if log is None or log.found_soc is None else {"found_soc": log.found_soc}),
        "cell": study.cell.name,
        "capacity_ah": study.cell.capacity_ah,
        "measured_at_c": study.cell.measured_at_c,
        "replay": study.log is not None,
        "profile": situation.name,
        "duration_s": situation.timing.duration_s,
        "dt_s": situation.timing.period_s,
        "band": study.band,
        "deadline_s": study.deadline_s,
        "estimators": list(study.estimators),
        "foreign": list(study.plan.builds),
        "factors": described_factors(study.uncertainty),
        "random": situation.sampling.is_random,
        "series": study.pack.series if study.pack else 1,
        "paced": situation.timing.has_own_clock,
        "faults": list(study.fault.kinds) if study.fault else [],
        **_of_log(study),
        **_of_situations(study),
    }


def _of_log(study: Study) -> JsonObject:
    """What is known of the reference. For a count, that is its time, in which a sleep does not count."""
    recording = study.plan.situation.plant.recording
    if not recording:
        return {}
    if study.reference != "count":
        return facts_of_reference(study)
    asleep = 0 if recording.sleeps is None else int(np.diff(recording.sleeps).sum())
    return {"counted_s": (len(recording.soc) - asleep) * study.dt_s} | facts_of_reference(study)


def _of_situations(study: Study) -> JsonObject:
    if not isinstance(study.profile, Situations):
        return {}
    sampling = study.plan.situation.sampling
    situations = [
        {
            "name": name,
            "activity": each.activity or f"running {name}",
            "steps": steps_text(sampling, each.steps),
            "factors": described_factors(each.uncertainty),
        }
        for name, each in study.profile.by_name.items()
    ]
    return {"situations": situations, "covered": [covered._asdict() for covered in ranges_of(study.cell)]}
