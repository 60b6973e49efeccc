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
    """Summarise a sweep, a replay or a qualification: the pass rate, and the percentiles of each error.

    Args:
        folder: The run's folder (a path or a `RunFolder`), or the rows that `simulate` returned.

    Returns:
        A table with one row for each estimator. If the run has several situations, there is one row for each estimator
        in each situation. `attrs["caveats"]` lists the reasons to doubt the result, and `attrs["caveat_codes"]` has the
        `code` and the config `key` of each.
    """
    run = as_run("summarize", folder)
    summary = summary_of(run)
    view = sweep_view(run, summary)
    summary.attrs |= stored_caveats(view.caveats)
    return displayed(summary, lambda: view, run)


def paired_differences(run: RunSource) -> pd.DataFrame:
    """Compare the estimators of a run in pairs, scenario by scenario.

    Args:
        run: The run's folder (a path or a `RunFolder`), or what `sweep` or `simulate` returned.

    Returns:
        The table `pairs.parquet`. For each two estimators and each metric, it has their mean `difference` (`estimator`
        minus `other`), and the interval of that difference from `low` to `high`.
    """
    return stored_pairs(as_run("paired_differences", run))


def check_requirements(run: RunSource, require: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Check whether a run meets requirements. A missed requirement is returned as a row, and raises no error.

    Args:
        run: The run's folder (a path or a `RunFolder`), or what `sweep`, `simulate` or `validate_cell` returned.
        require: The limit of each requirement, such as `{"pass_rate": 0.99, "p99_rmse": 0.02}`. `pass_rate` is a lower
            limit, and all others are upper limits. Errors are fractions of SOC, so 0.02 is 2 points. None means the
            requirements that the run was started with. It is an error if nothing is required.

    Returns:
        A table with one row for each estimator and requirement, in each situation if the run has several. It has the
        `limit`, the measured `value`, whether the requirement is `met`, and the `finding` in words.
    """
    run = as_run("check_requirements", run)
    limits = checked_limits(requirements_of(run) if require is None else require)
    if not limits:
        raise InputError('require: nothing is required, so nothing could be missed. Give {"pass_rate": 0.99} or such.')
    if task_of(run) == validation.TASK:
        return checks_table(validation.checks_of(run, limits))
    summary = summary_of(run)
    return checks_table(sweep_checks(run, summary, limits))
