"""A stored or returned run's summary with its caveats, and whether it meets the requirements."""

from collections.abc import Mapping

import pandas as pd

from socmc.errors import InputError
from socmc.results.memory import RunSource, as_run, task_of
from socmc.results.summary import summary_of
from socmc.support.caveat import stored_caveats
from socmc.verdict import validation
from socmc.verdict.pairs import stored_pairs
from socmc.verdict.requirements import checked_limits, checks_table, requirements_of
from socmc.verdict.view import displayed, sweep_checks, sweep_view


def summarize(folder: RunSource) -> pd.DataFrame:
    """One row for each estimator and any situation, from a run's folder or from the rows that `simulate` returned.

    `attrs["caveats"]` has the reasons to doubt it, and `attrs["caveat_codes"]` the `code` and `key` of each.
    """
    run = as_run("summarize", folder)
    summary = summary_of(run)
    view = sweep_view(run, summary)
    summary.attrs |= stored_caveats(view.caveats)
    return displayed(summary, lambda: view, run)


def paired_differences(run: RunSource) -> pd.DataFrame:
    """The table `pairs.parquet`: the mean difference between each two estimators, with its interval.

    `run` is a folder, or what `sweep` or `simulate` returned.
    """
    return stored_pairs(as_run("paired_differences", run))


def check_requirements(run: RunSource, require: Mapping[str, float] | None = None) -> pd.DataFrame:
    """A row per estimator and requirement: its `limit`, the `value`, whether it is `met`, and the `finding` in words.

    `run` is a folder, or what `sweep`, `simulate` or `validate_cell` returned. By default the requirements are those
    it was run with.
    """
    run = as_run("check_requirements", run)
    limits = checked_limits(requirements_of(run) if require is None else require)
    if not limits:
        raise InputError('require: nothing is required, so nothing could be missed. Give {"pass_rate": 0.99} or such.')
    if task_of(run) == validation.TASK:
        return checks_table(validation.checks_of(run, limits))
    summary = summary_of(run)
    return checks_table(sweep_checks(run, summary, limits))
