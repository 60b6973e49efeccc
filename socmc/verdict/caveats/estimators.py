"""The caveats about the estimators: where their gains came from, and what they are not told."""

import math
from collections.abc import Iterable, Iterator

from socmc.array_types import JsonObject
from socmc.estimators.parts.gain_source import GainSource, gain_source_of
from socmc.foreign.exchange import WAKES
from socmc.foreign.function import python_functions
from socmc.logs.span import LogSpan
from socmc.scenarios.distributions import Fixed, extremes
from socmc.scenarios.factors import FACTORS
from socmc.study import Study
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import listed
from socmc.verdict.caveats.evidence import Evidence

_ROUNDING = 1e-3
"""A run that was set to a limit exactly records it only so well."""


def are_not_told_of_sleep(evidence: Evidence) -> Iterator[Caveat]:
    plan = evidence.study.plan
    labels = [label for label in python_functions(plan.estimators) if not plan.builds[label].trial.hooks & WAKES]
    if labels and evidence.situation.timing.sleeps:
        text = (
            f"{listed(labels)} is not told when the BMS has slept. To tell it, give its function the keyword slept_s."
        )
        yield Caveat(Code.NOT_TOLD_OF_SLEEP, "estimators", text)


def are_lent_a_start(evidence: Evidence) -> Iterator[Caveat]:
    plan, fault = evidence.study.plan, evidence.study.fault
    labels = [label for label in plan.builds if label not in python_functions(plan.estimators)]
    if labels and fault and "reboot" in fault.kinds and fault.reboot_from == "voltage":
        text = (
            "After the reboot, socmc reads the SOC from the voltage with its own model, and gives that to "
            f"{listed(labels)} as its guess. To test how the firmware finds its own starting SOC, set "
            "reboot_from=guess."
        )
        yield Caveat(Code.START_IS_LENT, "reboot_from", text)


def gains_do_not_suit_the_model(evidence: Evidence) -> Iterator[Caveat]:
    for label in evidence.study.estimators:
        yield from caveats_on_gains(evidence.study, label)


def caveats_on_gains(study: Study, label: str) -> Iterator[Caveat]:
    """These hold whatever the load is. So an export has them too."""
    source = gain_source_of(study.estimators[label])
    if source and source.tuned_for:
        yield from source.tuned_for.caveats(study.plan.design_model)
    yield from (caveat for caveat in study.plan.design_caveats if caveat.key == f"estimators.{label}")


def were_not_checked_here(evidence: Evidence) -> Iterator[Caveat]:
    for label, source in _gain_sources(evidence).items():
        if source.checked_in is None or _goes_beyond(evidence, source.checked_in):
            yield not_checked([label], source)


def _goes_beyond(evidence: Evidence, envelope: JsonObject) -> bool:
    """The run's highest current stands for its steady rate. What the run does not record is taken to be beyond."""
    study, reached = evidence.study, dict(evidence.reached or {})
    reached["soh"] = extremes(study.uncertainty.get("soh", Fixed(1.0)), FACTORS["soh"])
    if "current_a" in reached:
        charge, discharge = (current_a / study.cell.capacity_ah for current_a in reached["current_a"])
        reached |= {"charge_c_rate": (0, -charge), "discharge_c_rate": (0, discharge)}
    for key, limit in envelope.items():
        low, high = limit if isinstance(limit, list) else (0, limit)
        least, most = reached.get(key, (-math.inf, math.inf))
        if least < low - _ROUNDING or most > high + _ROUNDING:
            return True
    return False


def not_checked(labels: Iterable[str], source: GainSource) -> Caveat:
    text = (
        f"The tuned gains of {listed(labels)} were checked {source.check_text}. Under other conditions they may be "
        "far worse than the gains before tuning. Try them with task=qualify."
    )
    return Caveat(Code.GAINS_NOT_CHECKED, "tune.check_elsewhere" if source.checked_in is None else "envelope", text)


def were_tuned_from_one_guess(evidence: Evidence) -> Iterator[Caveat]:
    guesses = {label: each.only_guess for label, each in _gain_sources(evidence).items() if each.only_guess is not None}
    if guesses:
        yield tuned_from_one_guess(guesses, next(iter(guesses.values())))


def tuned_from_one_guess(labels: Iterable[str], guess: float) -> Caveat:
    text = (
        f"The gains of {listed(labels)} were tuned from one fixed initial guess, {guess:g}, and may work well only "
        "from that guess. Tune with tune.vary_start=true and no fixed initial_guess factor."
    )
    return Caveat(Code.TUNED_FROM_ONE_GUESS, "tune.vary_start", text)


def were_tuned_on_this_log(evidence: Evidence) -> Iterator[Caveat]:
    if labels := [
        label for label, each in _gain_sources(evidence).items() if replays_any_of(evidence.situation, each.logs)
    ]:
        text = (
            f"The gains of {listed(labels)} were tuned on this same log, so the errors here are optimistic. Replay "
            "another log."
        )
        yield Caveat(Code.TUNED_ON_LOG, "log.path", text)


def replays_any_of(situation: Situation, logs: Iterable[LogSpan]) -> bool:
    recording = situation.plant.recording
    return recording is not None and any(recording.span.overlaps(log) for log in logs)


def _gain_sources(evidence: Evidence) -> dict[str, GainSource]:
    return {label: source for label, each in evidence.study.estimators.items() if (source := gain_source_of(each))}
