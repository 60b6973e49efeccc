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
    """Work out the summary of a sweep or a replay.

    Args:
        folder: The folder of a run, or the table that `sweep` or `simulate` returned.

    Returns:
        A table with one row for each estimator, and for each situation if there are several. `attrs["caveats"]` lists
        the reasons to doubt the result. `attrs["caveat_codes"]` has the `code` and the `key` of each caveat.
    """
    run = as_run("summarize", folder)
    summary = summary_of(run)
    view = sweep_view(run, summary)
    summary.attrs |= stored_caveats(view.caveats)
    return displayed(summary, lambda: view, run)


def paired_differences(run: RunSource) -> pd.DataFrame:
    """Compare each two estimators of a run, scenario by scenario.

    Args:
        run: The folder of a run, or the table that `sweep` or `simulate` returned.

    Returns:
        The table `pairs.parquet`. It has the mean difference between each two estimators, with its interval.
    """
    return stored_pairs(as_run("paired_differences", run))


def check_requirements(run: RunSource, require: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Check whether a run meets its requirements.

    Args:
        run: The folder of a run, or the table that `sweep`, `simulate` or `validate_cell` returned.
        require: The limits, such as `{"pass_rate": 0.99}`. The names are those of the keys under `require.`. None means
            the limits that the run was started with.

    Returns:
        A table with one row for each estimator and requirement. A row has the `limit`, the `value`, whether the limit
        is `met`, and the `finding` in words.
    """
    run = as_run("check_requirements", run)
    limits = checked_limits(requirements_of(run) if require is None else require)
    if not limits:
        raise InputError('require: nothing is required, so nothing could be missed. Give {"pass_rate": 0.99} or such.')
    if task_of(run) == validation.TASK:
        return checks_table(validation.checks_of(run, limits))
    summary = summary_of(run)
    return checks_table(sweep_checks(run, summary, limits))
