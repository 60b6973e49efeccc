"""The mean difference between each two estimators, over several runs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import Columns
from socmc.results.groups import in_groups
from socmc.results.memory import Run
from socmc.results.pairs import PAIRED_METRICS, Pair, differences, pairs_table
from socmc.results.tally import Moments
from socmc.verdict.pairs import with_findings


class _RunDifferences(NamedTuple):
    """Of one pair of estimators in one run."""

    seed: int | None
    """It is None if nothing in the run is random."""
    scenarios: np.ndarray
    values: np.ndarray


def pooled_pairs(sweeps: Mapping[str, Run]) -> pd.DataFrame:
    """Each run that has both estimators weighs the same. The gaps are set beside the narrowest band."""
    studies = [run.info()["study"] for run in sweeps.values()]
    labels = list(dict.fromkeys(label for study in studies for label in study["estimators"]))
    moments, counts = {}, {}
    for metric in PAIRED_METRICS:
        for pair, runs in _differences_in(sweeps, metric).items():
            moments[pair] = _pooled(runs)
            means = np.array([each.values.mean() for each in runs])
            scenarios = sum(len(each.values) for each in runs)
            counts[pair] = (scenarios, len(runs), np.sum(means < 0))
            counts[pair[1], pair[0], metric] = (scenarios, len(runs), np.sum(means > 0))
    is_random = any(study.get("random", True) for study in studies)
    table = pairs_table(moments, labels, is_random=is_random)
    of_rows = [counts[pair] for pair in zip(table["estimator"], table["other"], table["metric"])]
    table[["scenarios", "runs", "runs_lower"]] = np.array(of_rows, int).reshape(-1, 3)
    return with_findings(table, min((study["band"] for study in studies), default=1.0), is_random)


def _differences_in(sweeps: Mapping[str, Run], metric: str) -> dict[Pair, list[_RunDifferences]]:
    found = defaultdict[Pair, list[_RunDifferences]](list)
    for run in sweeps.values():
        info = run.info()
        seed = info["identity"].get("seed", 0) if info["study"].get("random", True) else None
        for pair, scenarios, values in differences(_rows_by_label(run, metric)):
            if len(values):
                found[pair].append(_RunDifferences(seed, scenarios, values))
    return found


def _rows_by_label(run: Run, metric: str) -> dict[str, Columns]:
    pieces = defaultdict[str, list[Columns]](list)
    for table in run.results().tables(["estimator", "scenario", "status", metric]):
        for group, rows in in_groups(table).items():
            pieces[group.estimator].append(rows)
    return {
        label: {name: np.concatenate([rows[name] for rows in parts]) for name in parts[0]}
        for label, parts in pieces.items()
    }


def _pooled(runs: list[_RunDifferences]) -> Moments:
    """The moments of a sample whose mean is the mean of the runs' means, and is just as uncertain.

    Runs with one seed have the same draws and noise, so their scenarios of one number are no independent tests. They
    count together as one.
    """
    means = [run.values.mean(dtype=float) for run in runs]
    shares_by_seed = defaultdict[int, list[pd.Series]](list)
    for run, mean in zip(runs, means):
        if run.seed is not None:
            shares_by_seed[run.seed].append(pd.Series((run.values - mean) / len(run.values), run.scenarios))
    clusters = [pd.concat(shares).groupby(level=0).sum().to_numpy() for shares in shares_by_seed.values()]
    shares = np.concatenate(clusters) if clusters else np.zeros(1)
    return Moments.of(np.mean(means) + len(shares) * shares / len(runs))
