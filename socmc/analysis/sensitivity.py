"""Sobol indices: the share of the metric's variance that each factor causes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from socmc.analysis.probe import DEFAULT_METRIC, Probe
from socmc.engine.devices import Engine
from socmc.errors import InputError, check_type
from socmc.report.destination import Destination, Out, Progress, silent
from socmc.study import Study
from socmc.study.run_time import warn_if_slow
from socmc.verdict.description import Description

_RESAMPLES, _FEWEST, _MOST = 300, 64, 2**20


def _indices(a: np.ndarray, b: np.ndarray, mixed: np.ndarray) -> np.ndarray:
    """Saltelli's estimate of the first order, and Jansen's of the total. `mixed` is A with one factor from B."""
    mean, variance = np.r_[a, b].mean(), np.r_[a, b].var()
    shares = np.array([np.mean((b - mean) * (mixed - a), axis=1), np.mean((mixed - a) ** 2, axis=1) / 2])
    return shares / variance if variance > (1e-6 * mean) ** 2 else 0 * shares


def _evaluate(probe: Probe, designs: list[tuple[np.ndarray, int]], progress: Progress) -> dict[str, np.ndarray]:
    """Each estimator's metric, by [design, scenario]. A design is its quantiles and its noise's first index."""
    labels, count = list(probe.study.estimators), len(designs[0][0])
    values = {label: np.empty((len(designs), count)) for label in labels}
    together = max(probe.batch.chunk // count, 1)
    for done in range(0, len(designs), together):
        progress(done, len(designs))
        shares, firsts = zip(*designs[done : done + together])
        indices = np.add.outer(firsts, np.arange(count)).ravel()
        for label, columns in probe.columns_of_each(labels, probe.draws(np.concatenate(shares)), indices).items():
            values[label][done : done + together] = probe.values(columns).reshape(-1, count)
    progress(len(designs), len(designs))
    return values


def sensitivity(
    study: Study,
    out: Out = None,
    engine: Engine | None = None,
    *,
    metric: str = DEFAULT_METRIC,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """A row per estimator and varying factor: `first_order` and `total`, with 95% intervals in `_low` and `_high`.

    The base sample is `study.scenarios`, rounded up to a power of two; it is run twice, and once more per factor.
    """
    from scipy.stats import qmc  # Slow to import.

    check_type("study", study, Study)
    count = min(max(2 ** math.ceil(math.log2(study.scenarios)), _FEWEST), _MOST)
    most_designs = len(study.uncertainty) + 3
    probe, noisy = Probe(study, metric, engine, count * most_designs), study.plan.situation.sampling.draws_in_time
    size = len(probe.varying)
    if not size:
        raise InputError("uncertainty: no factor varies, so there is nothing to apportion. Select some with a range.")
    destination = Destination(
        out, "sensitivity", {"study": study, "metric": metric}, study.plan.inputs, record, progress
    )
    a, b = np.split(qmc.Sobol(2 * size, rng=study.seed).random(count) + 2.0**-31, 2, axis=1)
    # The noise, with any drawn life, is one more input: B has its own, and the last mix takes only that from B.
    designs = [(a, 0), (b, count), *((np.where(np.arange(size) == j, b, a), 0) for j in range(size))]
    designs += [(a, count)] * noisy
    warn_if_slow(study.plan, count * len(designs), "scenarios.n")
    frames, rng = [], np.random.default_rng(study.seed)
    for label, values in _evaluate(probe, designs, progress).items():
        capped = np.isinf(values)
        values[capped] = probe.ceiling
        found = _indices(values[0], values[1], values[2:])
        resampled = (values[:, rng.integers(count, size=count)] for _ in range(_RESAMPLES))
        low, high = np.quantile([_indices(v[0], v[1], v[2:]) for v in resampled], [0.025, 0.975], axis=0)
        columns: dict[str, Any] = {"estimator": label, "factor": probe.varying}
        for j, name in enumerate(("first_order", "total")):
            columns |= {name: found[j, :size], f"{name}_low": low[j, :size], f"{name}_high": high[j, :size]}
        columns |= {"noise_total": found[1, -1] if noisy else 0.0, "std": values[:2].std(), "capped": capped.mean()}
        frames.append(pd.DataFrame(columns))
    table = pd.concat(frames, ignore_index=True)
    evaluations = count * len(designs)
    return destination.publish(
        table, {"sobol": table}, description=Description(study), metric=metric, evaluations=evaluations
    )
