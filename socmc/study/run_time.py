"""How long a user's Python function will take, told before the wait."""

import warnings

from socmc.errors import SocmcWarning
from socmc.foreign import PythonFunction
from socmc.study import Study
from socmc.support.cores import usable_cores
from socmc.support.wording import counted, duration

_LONG_S = 30.0
"""A shorter wait needs no warning."""


def paces(study: Study) -> dict[str, str]:
    """A sentence for each Python function, from its trial."""
    return {
        label: f"{label} takes about {duration(build.trial.step_s)} a step, "
        f"and {duration(build.trial.scenario_s(study.samples))} a scenario."
        for label, build in study.foreign.items()
        if isinstance(study.designed[label], PythonFunction)
    }


def warn_if_slow(study: Study, scenarios: int, fewer: str) -> None:
    """`fewer` names the keys that set the number of scenarios."""
    cores = min(usable_cores(), max(scenarios, 1))
    for label, pace in paces(study).items():
        total_s = scenarios * study.foreign[label].trial.scenario_s(study.samples) / cores
        if total_s > _LONG_S:
            wait = f"{scenarios:,} scenarios will take about {duration(total_s)} on {counted(cores, 'core')}"
            warnings.warn(f"{pace} So {wait}. For less, lower {fewer}.", SocmcWarning, stacklevel=3)
