"""What a tuning run rests on: the studies as its report describes them, and the mark that its gains carry."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from socmc.array_types import JsonObject
from socmc.estimators.base import Estimator
from socmc.estimators.parts.gain_source import GainSource, gain_source_of
from socmc.qualify import Envelope
from socmc.scenarios.distributions import extremes
from socmc.scenarios.factors import FACTORS
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code, caveats_in, stored_caveats
from socmc.tune import starts
from socmc.tune.settings import Tuning
from socmc.verdict.caveats.estimators import not_checked, replays_any_of, tuned_from_one_guess
from socmc.verdict.description import Description

_ONE_GUESS = 0.05
"""Guesses that all lie within a usual band of each other leave the same error to learn."""

_OF_THE_GAINS_BEFORE = (Code.TUNED_FOR_ANOTHER_MODEL, Code.UNSTABLE_GAINS, Code.GAINS_NOT_CHECKED)
"""These caveats are on the gains that tuning starts from, and say nothing of those that it finds."""


def limited_checks(estimators: Mapping[str, Estimator]) -> dict[str, JsonObject | None]:
    """`GainSource.checked_in` of the gains that an earlier tuning did not check in the whole envelope, by label."""
    sources = {label: gain_source_of(each) for label, each in estimators.items()}
    return {label: source.checked_in for label, source in sources.items() if source and source.checked_in != {}}


def gain_source(
    situations: Sequence[Situation], tuning: Tuning, envelope: Envelope, earlier: Iterable[JsonObject | None] = ()
) -> GainSource:
    """The mark that gains carry after they were tuned in these situations.

    A check only compares with the starting gains. So the limits of their `earlier` checks still apply.
    """
    rule = starts.scored(tuning)
    guesses = {end for each in situations for end in extremes(rule(each)["initial_guess"], FACTORS["initial_guess"])}
    logs = tuple(each.plant.recording.span for each in situations if each.plant.recording)
    low, high = min(guesses), max(guesses)
    only_guess = round(float(low + high) / 2, 3) if high - low < _ONE_GUESS else None
    checked_in = envelope.narrower_than_default(situations[0].plant.cell) if tuning.check_elsewhere else None
    for limits in earlier:
        checked_in = None if checked_in is None or limits is None else checked_in | limits
    return GainSource("tuned", only_guess, logs, checked_in=checked_in)


def described(
    descriptions: Sequence[Description], tuned_on: int, tuning: Tuning, basis: GainSource, of_kept: Sequence[Caveat]
) -> JsonObject:
    """The first study, with the loads and the caveats of all. The first `tuned_on` were tuned on, and the rest test.

    `of_kept` are the caveats on the starting gains that were kept.
    """
    stored = [description.stored() for description in descriptions]
    situations = [description.study.plan.situation for description in descriptions]
    caveats = list(of_kept)
    if basis.only_guess is not None:
        caveats.append(tuned_from_one_guess(descriptions[0].study.estimators, basis.only_guess))
    for situation, of_one in zip(situations, stored):
        of_the_study = [caveat for caveat in caveats_in(of_one) if caveat.code not in _OF_THE_GAINS_BEFORE]
        caveats += [caveat.about(situation.name) if len(stored) > 1 else caveat for caveat in of_the_study]
    for situation in situations[tuned_on:]:
        if replays_any_of(situation, basis.logs):
            text = f"The test log {situation.name} is also tuned on, so it tests nothing."
            caveats.append(Caveat(Code.TUNED_ON_LOG, "tune.test_logs", text))
    if basis.checked_in is None:
        caveats.append(not_checked(descriptions[0].study.estimators, basis))
    conditions = _conditions([of_one["conditions"] for of_one in stored], tuned_on, tuning)
    conditions["Checked"] = basis.check_text
    return stored[0] | {"conditions": conditions, **stored_caveats(caveats)}


def _conditions(of_each: Sequence[dict[str, str]], tuned_on: int, tuning: Tuning) -> dict[str, str]:
    conditions = dict(of_each[0])
    loads = [each["Load"] for each in of_each]
    conditions["Load"] = "; ".join(loads[:tuned_on])
    # What follows the semicolon is about the model, and is the same in all.
    temperatures = dict.fromkeys(each["Temperature"].partition("; the ")[0] for each in of_each)
    _, semicolon, of_the_model = conditions["Temperature"].partition("; the ")
    conditions["Temperature"] = "; ".join(temperatures) + semicolon + of_the_model
    conditions["Gains"] = f"tuned here, starting from: {conditions['Gains']}"
    if len(of_each) > 1:
        conditions.pop("Reference SOC", None)
    if tuning.vary_start:
        conditions["Start"] = f"varied, where no factor sets it. The study's own: {conditions['Start']}"
    if loads[tuned_on:]:
        conditions["Tested on"] = "; ".join(loads[tuned_on:])
    return conditions


def loads(descriptions: Sequence[Description]) -> pd.DataFrame:
    return pd.concat(
        each.load_table().assign(load=place, name=each.study.plan.situation.name)
        for place, each in enumerate(descriptions)
    )
