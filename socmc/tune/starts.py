"""How scenarios start. Gains that are tuned on one start learn its error, so tuning varies it and checks others."""

from collections.abc import Callable, Mapping

from socmc.scenarios.distributions import Distribution, Fixed, Uniform
from socmc.scenarios.factors import JOIN_FACTORS
from socmc.study.plan import Situation
from socmc.tune.settings import Tuning

Starts = Callable[[Situation], Mapping[str, Distribution]]
"""The factors that set a situation's start. Every rule gives the same factors, so one compiled program serves all."""

_ANY_GUESS = Uniform(0.0, 1.0)
_OTHER_SOC = Uniform(0.3, 1.0)
"""From lower down, most loads would empty the cell before the deadline."""
_LATEST_JOIN = 2 / 3
"""Leaves a third of the log to score on."""


def stated(situation: Situation) -> dict[str, Distribution]:
    """The start that the study states."""
    constants = situation.sampling.constants
    fixed = {"initial_guess": constants["initial_guess"]}
    if situation.plant.recording:
        fixed |= {"join_soc": 1.0, "join_share": 0.0}
        fixed |= {"model_error_v": 0.0} if _hidden_error_v(situation) else {}
    else:
        fixed["initial_soc"] = constants["initial_soc"]
    return {name: situation.sampling.uncertainty.get(name, Fixed(value)) for name, value in fixed.items()}


def varied(situation: Situation) -> dict[str, Distribution]:
    """Any guess and, on a log, any place to join, unless the study has its own factor for that."""
    starts = stated(situation)
    if "initial_guess" not in situation.sampling.uncertainty:
        starts["initial_guess"] = _ANY_GUESS
    if situation.plant.recording and not situation.sampling.uncertainty.keys() & JOIN_FACTORS:
        starts["join_share"] = _any_place(situation)
    return starts


def other(situation: Situation) -> dict[str, Distribution]:
    """Any guess, from any true SOC or any place in the log, whatever the study says."""
    if situation.plant.recording:
        anywhere = dict[str, Distribution](join_soc=Fixed(1.0), join_share=_any_place(situation))
        return stated(situation) | anywhere | {"initial_guess": _ANY_GUESS}
    return {"initial_guess": _ANY_GUESS, "initial_soc": _OTHER_SOC}


def scored(tuning: Tuning) -> Starts:
    """The starts that the objective is reported for."""
    return varied if tuning.vary_start else stated


def searched(tuning: Tuning) -> Starts:
    """The same starts. A log that the cell was fitted to flatters its model, so it also gets the cell's model error."""

    def with_hidden_error(situation: Situation) -> dict[str, Distribution]:
        error_v = _hidden_error_v(situation)
        return {**scored(tuning)(situation), **({"model_error_v": Fixed(error_v)} if error_v else {})}

    return with_hidden_error


def _hidden_error_v(situation: Situation) -> float:
    cell, recording = situation.plant.cell, situation.plant.recording
    was_fitted = recording is not None and any(map(recording.span.overlaps, cell.fitted_on))
    return cell.model_error.rms_v if was_fitted and cell.model_error else 0.0


def _any_place(situation: Situation) -> Uniform:
    """At least twice the deadline must remain, or the run would be judged before it could settle."""
    latest = 1 - 2 * situation.scoring.deadline_s / situation.timing.duration_s
    return Uniform(0.0, min(max(latest, 0.0), _LATEST_JOIN))
