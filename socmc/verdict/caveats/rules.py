"""The rules that give caveats. An ordinary clean study must get none, or nobody would read them.

A rule is a function that yields `Caveat`s. They are shown in the order of these lists.
"""

from collections.abc import Callable, Iterable

import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.summary import over_all_situations
from socmc.support.caveat import Caveat, without_repeats
from socmc.verdict import field_log, reference
from socmc.verdict.caveats import (
    estimators,
    log,
    model,
    no_effect,
    pack,
    plausibility,
    poor_fit,
    results,
    sampling,
    steps,
    voltage,
)
from socmc.verdict.caveats.evidence import Evidence

STUDY_RULES: tuple[Callable[[Evidence], Iterable[Caveat]], ...] = (
    plausibility.numbers_are_implausible,
    voltage.contradicts_reference,
    log.reading_is_in_doubt,
    log.cell_was_fitted_on_it,
    log.is_at_another_temperature,
    log.temperature_is_assumed,
    steps.are_rounded,
    estimators.are_not_told_of_sleep,
    estimators.are_lent_a_start,
    steps.never_run,
    pack.cells_are_alike_or_unmeasured,
    pack.method_cannot_reach_own_code,
    poor_fit.cell_was_fitted_poorly,
    model.error_is_left_out,
    estimators.gains_do_not_suit_the_model,
    estimators.were_not_checked_here,
    estimators.were_tuned_from_one_guess,
    estimators.were_tuned_on_this_log,
    no_effect.settings_have_no_effect,
    sampling.scenarios_are_not_independent,
)
"""These need the study. Their caveats are stored in run.json, with those of outcomes.py."""

RESULT_RULES: tuple[Callable[[JsonObject, pd.DataFrame], Iterable[Caveat]], ...] = (
    results.run_is_incomplete,
    results.were_stored_with_the_run,
    reference.reference_may_drift,
    field_log.anchors_are_too_few,
    results.soc_range_is_narrow,
    results.guard_set_sound_readings_aside,
    results.filter_is_overconfident,
    results.factors_do_not_reach_estimator,
)
"""These need only a sweep's run.json and its summary. They are applied whenever the run is read."""


def study_caveats(evidence: Evidence) -> list[Caveat]:
    return without_repeats(caveat for rule in STUDY_RULES for caveat in rule(evidence))


def sweep_caveats(info: JsonObject, summary: pd.DataFrame) -> list[Caveat]:
    """All the reasons to doubt a sweep's verdict. `info` is its run.json."""
    pooled = over_all_situations(summary)
    return without_repeats(caveat for rule in RESULT_RULES for caveat in rule(info, pooled))
