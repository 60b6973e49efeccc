"""What a tuning run rests on: the studies as its report describes them, and the mark that its gains carry."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from socmc.estimators.parts.origin import Origin
from socmc.scenarios.distributions import extremes
from socmc.scenarios.factors import FACTORS
from socmc.study import Study
from socmc.support.wording import listed
from socmc.tune import starts
from socmc.tune.settings import Tuning
from socmc.verdict.caveats.rules import one_guess, was_seen
from socmc.verdict.description import Briefing

_ONE_GUESS = 0.05
"""Guesses that all lie within a usual band of each other leave the same error to learn."""


def origin(studies: Sequence[Study], tuning: Tuning) -> Origin:
    rule = starts.varied if tuning.vary_start else starts.stated
    guesses = {end for study in studies for end in extremes(rule(study)["initial_guess"], FACTORS["initial_guess"])}
    logs = tuple(study.recording.window for study in studies if study.recording)
    low, high = min(guesses), max(guesses)
    return Origin("tuned", round(float(low + high) / 2, 3) if high - low < _ONE_GUESS else None, logs)


def described(briefings: Sequence[Briefing], tuned_on: int, tuning: Tuning) -> dict[str, Any]:
    """The first study, with the loads and caveats of all. The first `tuned_on` were tuned on, and the rest test."""
    each = [briefing.described() for briefing in briefings]
    studies, conditions = [briefing.study for briefing in briefings], dict(each[0]["conditions"])
    caveats = [
        f"{study.load_name}: {caveat}" if len(each) > 1 else caveat
        for study, found in zip(studies, each)
        for caveat in found["caveats"]
    ]
    basis = origin(studies[:tuned_on], tuning)
    if basis.only_guess is not None:
        caveats.insert(0, one_guess(listed(studies[0].estimators), basis.only_guess))
    seen = [study.load_name for study in studies[tuned_on:] if was_seen(study, basis.logs)]
    caveats += [f"The test log {name} is also tuned on, so it tests nothing." for name in seen]

    loads = [found["conditions"]["Load"] for found in each]
    conditions["Load"] = "; ".join(loads[:tuned_on])
    temperatures = [found["conditions"]["Temperature"].partition(";") for found in each]
    conditions["Temperature"] = "; ".join(dict.fromkeys(text for text, *_ in temperatures)) + "".join(
        temperatures[0][1:]
    )
    conditions["Gains"] = f"tuned here, starting from: {conditions['Gains']}"
    if len(each) > 1:
        conditions.pop("Reference SOC", None)
    if tuning.vary_start:
        conditions["Start"] = f"varied, where no factor sets it. The study's own: {conditions['Start']}"
    if loads[tuned_on:]:
        conditions["Tested on"] = "; ".join(loads[tuned_on:])
    return each[0] | {"conditions": conditions, "caveats": caveats}


def loads(briefings: Sequence[Briefing]) -> pd.DataFrame:
    tables = (each.load().assign(load=place, name=each.study.load_name) for place, each in enumerate(briefings))
    return pd.concat(tables)
