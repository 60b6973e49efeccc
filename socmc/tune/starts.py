"""How scenarios start. Gains that are tuned on one start learn its error, so tuning varies it and checks others."""

from collections.abc import Callable, Mapping

from socmc.scenarios.distributions import Distribution, Fixed, Uniform
from socmc.scenarios.factors import JOINS
from socmc.study import Study

Starts = Callable[[Study], Mapping[str, Distribution]]
"""The factors that set a study's start. Every rule gives the same factors, so one compiled program serves all."""

_ANY_GUESS = Uniform(0.0, 1.0)
_OTHER_SOC = Uniform(0.3, 1.0)
"""From lower down, most loads would empty the cell before the deadline."""
_LATEST_JOIN = 2 / 3
"""Leaves a third of the log to score on."""


def stated(study: Study) -> dict[str, Distribution]:
    """As the study says."""
    fixed = {"initial_guess": study.initial_guess}
    fixed |= {"join_soc": 1.0, "join_share": 0.0} if study.log else {"initial_soc": study.constants["initial_soc"]}
    return {name: study.uncertainty.get(name, Fixed(value)) for name, value in fixed.items()}


def varied(study: Study) -> dict[str, Distribution]:
    """Any guess and, on a log, any place to join, unless the study has its own factor for that."""
    starts = stated(study)
    if "initial_guess" not in study.uncertainty:
        starts["initial_guess"] = _ANY_GUESS
    if study.log and not study.uncertainty.keys() & JOINS:
        starts["join_share"] = _any_place(study)
    return starts


def other(study: Study) -> dict[str, Distribution]:
    """Any guess, from any true SOC or any place in the log, whatever the study says."""
    if study.log:
        return {"initial_guess": _ANY_GUESS, "join_soc": Fixed(1.0), "join_share": _any_place(study)}
    return {"initial_guess": _ANY_GUESS, "initial_soc": _OTHER_SOC}


def _any_place(study: Study) -> Uniform:
    """At least twice the deadline must remain, or the run would be judged before it could settle."""
    latest = 1 - 2 * study.deadline_s / study.duration_s
    return Uniform(0.0, min(max(latest, 0.0), _LATEST_JOIN))
