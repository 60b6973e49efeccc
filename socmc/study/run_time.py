"""How long a user's Python function will take, said before the wait."""

import warnings

from socmc.errors import SocmcWarning
from socmc.foreign.function import python_functions
from socmc.study.plan import Plan
from socmc.support.cores import usable_cores
from socmc.support.wording import counted, duration

_LONG_S = 30.0
"""A shorter wait needs no warning."""


def speed_sentences(plan: Plan) -> dict[str, str]:
    """A sentence on the speed of each Python function, by label. It goes by the function's trial run."""
    sentences = {}
    for label in python_functions(plan.estimators):
        step = duration(plan.builds[label].trial.step_s)
        sentences[label] = f"{label} takes about {step} a step, and {duration(_scenario_s(plan, label))} a scenario."
    return sentences


def warn_if_slow(plan: Plan, scenarios: int, keys: str) -> None:
    """`keys` names the config keys that set the number of scenarios."""
    cores = min(usable_cores(), max(scenarios, 1))
    for label, speed in speed_sentences(plan).items():
        total_s = scenarios * _scenario_s(plan, label) / cores
        if total_s > _LONG_S:
            wait = f"{scenarios:,} scenarios will take about {duration(total_s)} on {counted(cores, 'core')}"
            warnings.warn(f"{speed} So {wait}. For less, lower {keys}.", SocmcWarning, stacklevel=3)


def _scenario_s(plan: Plan, label: str) -> float:
    return plan.builds[label].trial.scenario_s(plan.situation.timing.samples)
