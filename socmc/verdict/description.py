"""All that a run stores about its study, so that a report can be built from the folder alone."""

from collections.abc import Iterable

import pandas as pd

from socmc.array_types import JsonObject
from socmc.scenarios.distributions import described_factors
from socmc.study import Study
from socmc.support.caveat import Caveat, stored_caveats
from socmc.verdict.caveats.evidence import Evidence
from socmc.verdict.caveats.rules import study_caveats
from socmc.verdict.caveats.voltage import run_open_loop
from socmc.verdict.conditions import conditions
from socmc.verdict.load_table import load_table


class Description:
    """`ideal` is for a task that gives the estimators an exact model on purpose. `known` caveats come first."""

    def __init__(self, study: Study, known: Iterable[Caveat] = (), *, ideal: bool = False) -> None:
        self.study = study
        self._known = list(known)
        self._ideal = ideal
        self.open_loop = run_open_loop(study.plan.situation) if study.log else None

    def stored(self, outcomes: Iterable[pd.DataFrame] | None = None, *, sweep: bool = False) -> JsonObject:
        """The entry `study` of run.json. The arguments are as in `Evidence`."""
        evidence = Evidence(
            study=self.study, open_loop=self.open_loop, outcomes=outcomes, is_sweep=sweep, is_ideal=self._ideal
        )
        caveats = stored_caveats([*self._known, *study_caveats(evidence)])
        return study_facts(self.study) | {"conditions": conditions(self.study), **caveats}

    def load_table(self) -> pd.DataFrame:
        return load_table(self.study.plan.situation, self.open_loop)


def study_facts(study: Study) -> JsonObject:
    """The numbers and names that the summary and the report go by."""
    situation = study.plan.situation
    log = situation.plant.recording or situation.predicted
    return {
        **({} if log is None or log.found_soc is None else {"found_soc": log.found_soc}),
        "cell": study.cell.name,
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
    }
