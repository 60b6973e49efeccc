"""The engine's output as tables: a row per scenario and estimator, or a row per sample."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.engine.batch import Batch
from socmc.engine.scan import Moment
from socmc.scenarios.factors import Draw


def result_tables(
    batch: Batch, ranges: Iterable[tuple[int, int]], advance: Callable[[int], None] = lambda rows: None
) -> Iterator[pa.Table]:
    """One table for each range of scenarios. `advance` hears of rows as they finish.

    The devices work on one estimator while the one before is collected and, at the end of a range, written.
    """
    labels, tables = list(batch.programs), []

    def launches() -> Iterator[Callable[[], pa.Table]]:
        for start, stop in ranges:
            draws = batch.sampler.draw(start, stop)
            arguments = batch.arguments(start, draws)
            for label in labels:
                yield _collector(label, start, stop, draws, batch.launch(label, start, stop, arguments))

    queue = launches()
    running = next(queue, None)
    while running:
        finishing, running = running, next(queue, None)
        tables.append(finishing())
        advance(len(tables[-1]))
        if len(tables) == len(labels):
            yield pa.concat_tables(tables)
            tables = []


def _collector(
    label: str, start: int, stop: int, draws: dict[str, np.ndarray], collect: Callable[[], dict[str, np.ndarray]]
) -> Callable[[], pa.Table]:
    def table() -> pa.Table:
        columns = {name: pa.array(values, from_pandas=True) for name, values in (draws | collect()).items()}
        return pa.table({"scenario": np.arange(start, stop), "estimator": pa.repeat(label, stop - start), **columns})

    return table


def trace_frames(
    batch: Batch, label: str, scenarios: Sequence[int], draws: Sequence[Draw] | None = None
) -> Iterator[pd.DataFrame]:
    """A frame for each scenario, with a row per sample."""
    for scenario, moments in zip(scenarios, batch.traces(label, scenarios, draws)):
        time_s = np.arange(len(moments.live)) * batch.study.period_s
        yield pd.DataFrame({"scenario": scenario, "estimator": label, "time_s": time_s, **_trace_columns(moments)})


def _trace_columns(moments: Moment) -> dict[str, np.ndarray]:
    estimate = moments.estimate
    with np.errstate(invalid="ignore"):
        std = np.sqrt(estimate.soc * np.nan if estimate.soc_variance is None else estimate.soc_variance)
    parameters = {f"estimated_{name}": values for name, values in (estimate.parameters or {}).items()}
    return {"soc_true": moments.soc_true, "soc_estimate": estimate.soc, "soc_std": std, **parameters}
