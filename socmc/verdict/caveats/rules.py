"""The reasons to doubt a verdict that lie in its study. An ordinary clean study has none, or nobody would read them."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from socmc.cell.ranges import ranges_of, temperature_range
from socmc.cell.spec import FITTED_TO
from socmc.estimators.parts.origin import origin_of
from socmc.foreign.exchange import WAKES
from socmc.foreign.function import python_functions
from socmc.logs.span import LogSpan
from socmc.scenarios.distributions import Grid, extremes
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.sampling import drawn_at_random, grid_size
from socmc.study import Study
from socmc.support.wording import counted, listed, percent
from socmc.verdict.caveats.coverage import Excursions
from socmc.verdict.caveats.lengths import Lengths
from socmc.verdict.caveats.operating_range import Course, reach_of_lives
from socmc.verdict.caveats.outcomes import first_outcomes
from socmc.verdict.caveats.steps import Lives

_LEAST_ERROR_SHARE = 0.5
"""A model error under this share of the fit's own counts as left out."""
_OTHER_TEMPERATURE_C, _OTHER_SHARE = 5.0, 0.25
"""A log this far from what the model covers, for this share of its time, is more than a little self-heating away."""


def of_scenarios(study: Study, outcomes: Iterable[pd.DataFrame] | None) -> list[str]:
    """`outcomes` have a row per scenario, with the `outcome_columns`. Without them, draws stand in."""
    course, lengths, lives, total = None if study.duty else Course(study), Lengths(study), Lives(study), 0
    excursions = [] if study.recording else [Excursions(covered) for covered in ranges_of(study.cell)]
    for rows in [first_outcomes(study, course)] if outcomes is None else outcomes:
        total += len(rows)
        lengths.add(rows["duration_s"].to_numpy())
        lives.add(rows)
        reach = course.reach(rows) if course else reach_of_lives(rows)
        for counter in excursions:
            counter.add(getattr(reach, counter.covered.quantity))

    def some(count: int) -> str:
        counts = "" if outcomes is None else f" ({count:,} of {total:,})"
        return f"{percent(count / total)}% of the scenarios{counts}"

    beyond = [counter.caveat(study.cell, some(counter.outside)) for counter in excursions if counter.goes_far]
    return [*beyond, *lives.caveats(some), *lengths.caveats(some)]


def of_steps(study: Study) -> Iterator[str]:
    """What becomes of the steps, and of sleep, otherwise than it is written."""
    for text in dict.fromkeys(study.schedule.rounded) if study.schedule else ():
        yield f'"{text}" is rounded to whole samples of {study.period_s:g} s. For its own length, lower dt_s.'
    functions = python_functions(study.designed)
    if study.sleeps and (untold := [label for label in functions if not study.foreign[label].trial.hooks & WAKES]):
        yield f"{listed(untold)} is not told of sleep. To tell it, give its function the keyword slept_s."


def of_model_error(study: Study) -> Iterator[str]:
    cell, drawn = study.cell, study.uncertainty.get("model_error_v")
    if study.recording or not (cell.model_error and cell.model_error.rms_v):
        return
    if drawn and extremes(drawn, FACTORS["model_error_v"])[1] >= _LEAST_ERROR_SHARE * cell.model_error.rms_v:
        return
    advice = "Add draw_from_fit=true, or in Python fitted_factors(cell)"
    if drawn or cell.correlation is None:
        advice = "Select the factor model_error_v, with uncertainty.model_error_v.dist=fitted"
    yield (
        f"Cell '{cell.name}' is simulated without its model error ({1e3 * cell.model_error.rms_v:.1f} mV at rest, and "
        f"more under load), so the estimators' model is better than it can be of the real cell. {advice}."
    )


def of_interval(study: Study) -> Iterator[str]:
    """For a sweep, whose pass rate has an interval that assumes independent scenarios."""
    points = grid_size(study.uncertainty)
    if not study.is_random:
        if study.total > points:
            yield (
                f"The {study.total:,} scenarios are not independent: nothing in them is random, so they repeat "
                f"{counted(points, 'case')}, and the pass rate has no interval. Set scenarios.n={points}."
            )
    elif drawn_at_random(study.uncertainty):
        if study.sampler == "sobol":
            yield (
                "Sobol points are not independent, as the 95% interval assumes. It is only approximate, and tends "
                "to be too wide. For one that can be relied on, set scenarios.sampler=random."
            )
    elif points > 1:
        grids = listed(name for name, d in study.uncertainty.items() if isinstance(d, Grid))
        yield (
            f"The scenarios are not independent: they repeat {points:,} grid points of {grids} with other noise. "
            "The interval is about that noise, and says nothing of the values between the points."
        )


def of_gains(study: Study) -> Iterator[str]:
    origins = {label: origin for label, estimator in study.estimators.items() if (origin := origin_of(estimator))}
    if guessed := [label for label, origin in origins.items() if origin.only_guess is not None]:
        yield one_guess(listed(guessed), origins[guessed[0]].only_guess or 0.0)
    if seen := [label for label, origin in origins.items() if was_seen(study, origin.logs)]:
        yield f"The gains of {listed(seen)} were tuned on this very log, which flatters them. Replay another."


def was_seen(study: Study, logs: Iterable[LogSpan]) -> bool:
    return any(study.recording and study.recording.window.overlaps(log) for log in logs)


def one_guess(labels: str, guess: float) -> str:
    return (
        f"The gains of {labels} were tuned from one fixed guess, {guess:g}, and may have learnt its error. "
        "Tune with tune.vary_start=true and no fixed initial_guess factor."
    )


def of_log(study: Study) -> Iterator[str]:
    cell, recording = study.cell, study.recording
    if not recording:
        return
    yield from (caveat.text for caveat in recording.caveats)
    if study.load_name in cell.source.removeprefix(FITTED_TO).split(", "):
        yield (
            f"Cell '{cell.name}' was fitted to a log of this name, {study.load_name}. If the fit saw these "
            "samples, its model is better here than it will be in use. Use another log."
        )
    covered = temperature_range(cell)
    logged_c = np.array([study.temperature_c]) if recording.logged_c is None else recording.logged_c
    far = np.maximum(covered.low - logged_c, logged_c - covered.high) > _OTHER_TEMPERATURE_C
    if far.mean() > _OTHER_SHARE:
        reached, within = (
            covered.worded(logged_c[far].min(), logged_c[far].max()),
            covered.worded(covered.low, covered.high),
        )
        yield (
            f"The model does not cover {far.mean():.0%} of this log, at {reached}: cell '{cell.name}' is for {within}. "
            "Fit it at that temperature too."
        )
