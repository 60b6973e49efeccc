"""All that a run stores about its study, so that a report can be built from the folder alone."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from socmc.study import Study
from socmc.verdict.caveats import rules as caveats
from socmc.verdict.caveats import voltage
from socmc.verdict.caveats.no_effect import idle_settings
from socmc.verdict.caveats.pack import pack_caveats
from socmc.verdict.caveats.steps import skipped_steps
from socmc.verdict.conditions import conditions
from socmc.verdict.load_table import load_table


class Briefing:
    """`ideal` is for a task that gives the estimators an exact model on purpose. `known` caveats come first."""

    def __init__(self, study: Study, known: Iterable[str] = (), *, ideal: bool = False) -> None:
        self.study, self._known, self._ideal = study, list(known), ideal
        self._predicted = voltage.predict(study) if study.recording else None

    def described(self, scenarios: Iterable[pd.DataFrame] | None = None, *, sweep: bool = False) -> dict[str, Any]:
        """`scenarios` are batches of one estimator's results."""
        study = self.study
        found = list(caveats.of_log(study))
        cause_is_named = any("voltage contradicts" in caveat for caveat in found)
        if self._predicted and not cause_is_named:
            found = voltage.contradiction(study, self._predicted) + found
        if not (sweep and study.is_paced and scenarios is None):  # Lives are slow to try, and the sweep will tell.
            found += caveats.of_scenarios(study, scenarios)
        found += caveats.of_steps(study)
        found += skipped_steps(study)
        found += pack_caveats(study)
        found += () if self._ideal else caveats.of_model_error(study)
        found += caveats.of_gains(study)
        found += () if self._ideal else idle_settings(study)
        found += caveats.of_interval(study) if sweep else ()
        return study.describe() | {"conditions": conditions(study), "caveats": self._known + found}

    def load(self) -> pd.DataFrame:
        return load_table(self.study, self._predicted)
