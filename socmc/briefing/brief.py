"""All that a run stores about its study, so that a report can be built from the folder alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from socmc.briefing import caveats, voltage
from socmc.briefing.conditions import conditions
from socmc.briefing.idle import idle_settings
from socmc.briefing.reach import drawn_soc
from socmc.study import Study

_STRETCHES = 4000
"""Of the stored load, each with its extremes: more than a page has pixels."""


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
        found += caveats.of_scenarios(study, scenarios)
        found += () if self._ideal else caveats.of_model_error(study)
        found += caveats.of_gains(study)
        found += () if self._ideal else idle_settings(study)
        found += caveats.of_interval(study) if sweep else ()
        return study.describe() | {"conditions": conditions(study), "caveats": self._known + found}

    def load(self) -> pd.DataFrame:
        """The nominal load over time; for a replay also the measured and the predicted voltage."""
        study, recording = self.study, self.study.recording
        table = pd.DataFrame({"time_s": np.arange(len(study.load)) * study.dt_s, "current_a": study.load})
        table["c_rate"] = study.load / study.cell.capacity_ah
        table["soc"] = recording.soc if recording else study.constants["initial_soc"] - drawn_soc(study)
        if recording and self._predicted:
            table = table.assign(voltage_v=recording.voltage_v, predicted_v=self._predicted.voltage_v)
        stretches = table["current_a"].groupby(np.arange(len(table)) * _STRETCHES // len(table))
        return table.iloc[np.unique([0, *stretches.idxmin(), *stretches.idxmax(), len(table) - 1])]
