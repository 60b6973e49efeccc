"""The engine's output as tables: a row per scenario and estimator, or a row per sample."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, is_out_of_memory
from socmc.engine.scan import Moment
from socmc.errors import InputError, SocmcWarning
from socmc.scenarios.factors import Draw
from socmc.study import Study


def chunk_tables(
    study: Study, engine: Engine, spans: Sequence[tuple[int, int]], advance: Callable[[int], None] = lambda rows: None
) -> Iterator[tuple[int, int, pa.Table]]:
    """The start, stop and table of each chunk of these ranges of scenarios. Running out of memory halves the chunk."""
    while spans:
        batch, heard = Batch(study, engine, max(stop - start for start, stop in spans)), 0
        ranges = [
            (start, min(start + batch.chunk, end)) for first, end in spans for start in range(first, end, batch.chunk)
        ]

        def tell(rows: int) -> None:
            nonlocal heard
            heard += rows
            advance(rows)

        try:
            for (start, stop), table in zip(ranges, result_tables(batch, ranges, tell)):
                yield start, stop, table
                spans, heard = [(max(first, stop), end) for first, end in spans if end > stop], 0
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if batch.chunk == 1:
                raise InputError("profile.duration_s: even one scenario does not fit in memory; shorten it.") from None
            engine = replace(engine, chunk=batch.chunk // 2)
            warnings.warn(f"Out of memory; going on with engine.chunk={engine.chunk}.", SocmcWarning, stacklevel=2)
            advance(-heard)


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


def trace_frame(batch: Batch, label: str, scenario: int, draw: Draw | None = None) -> pd.DataFrame:
    """A row per sample. `draw` replaces the scenario's factors, but not its noise."""
    moments = next(batch.traces(label, [scenario], [draw] if draw else None))
    frame = pd.DataFrame(trace_columns(moments, scenario, batch.study.period_s))
    frame.insert(1, "estimator", label)
    return frame


def trace_columns(moments: Moment, scenario: int, period_s: float) -> dict[str, np.ndarray]:
    where = {"scenario": np.full(len(moments.live), scenario), "time_s": np.arange(len(moments.live)) * period_s}
    estimate = moments.estimate
    with np.errstate(invalid="ignore"):
        std = np.sqrt(estimate.soc * np.nan if estimate.soc_variance is None else estimate.soc_variance)
    parameters = {f"estimated_{name}": values for name, values in (estimate.parameters or {}).items()}
    return where | {"soc_true": moments.soc_true, "soc_estimate": estimate.soc, "soc_std": std, **parameters}
