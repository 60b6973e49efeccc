"""A sweep's results, a chunk at a time, as tables with a row per scenario and estimator."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from threading import Event

import numpy as np
import pyarrow as pa

from socmc.engine.batch import Batch
from socmc.engine.devices import is_out_of_memory
from socmc.errors import InputError, SocmcWarning

_POLL_S = 0.1
"""How often a waiting sweep reports its progress."""


def chunk_tables(
    batch: Batch, spans: Sequence[tuple[int, int]], advance: Callable[[int], None] = lambda rows: None
) -> Iterator[tuple[int, int, pa.Table]]:
    """The start, stop and table of each chunk of these ranges of scenarios. Running out of memory halves the chunk."""
    heard = 0

    def tell(rows: int) -> None:
        nonlocal heard
        heard += rows
        advance(rows)

    while spans:
        ranges = [
            (start, min(start + batch.chunk, end)) for first, end in spans for start in range(first, end, batch.chunk)
        ]
        try:
            with closing(result_tables(batch, ranges, tell)) as tables:
                for (start, stop), table in zip(ranges, tables):
                    yield start, stop, table
                    spans, heard = [(max(first, stop), end) for first, end in spans if end > stop], 0
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if batch.chunk == 1:
                raise InputError("estimators: even one scenario does not fit in memory; run fewer at once.") from None
            batch.release()
            batch = Batch(batch.study, replace(batch.engine, chunk=batch.chunk // 2), batch.chunk)
            warnings.warn(f"Out of memory; going on with engine.chunk={batch.chunk}.", SocmcWarning, stacklevel=2)
            tell(-heard)


def result_tables(
    batch: Batch, ranges: Iterable[tuple[int, int]], advance: Callable[[int], None] = lambda rows: None
) -> Generator[pa.Table, None, None]:
    """One table for each range of scenarios. `advance` hears of rows as they finish.

    Another thread compiles and waits for the devices. This one draws the next range and has the last one written
    meanwhile, and it answers a signal at once, such as Slurm's warning before it ends a job.
    """
    stopped = Event()
    with ThreadPoolExecutor(max_workers=1) as worker:
        try:
            chunks = (_Chunk(batch, start, stop, worker, stopped) for start, stop in ranges)
            running = next(chunks, None)
            while running:
                finishing, running = running, next(chunks, None)
                yield finishing.table(advance)
        finally:
            stopped.set()


class _Chunk:
    """It starts when the worker is free, and gives up after a call if the sweep has `stopped`."""

    def __init__(self, batch: Batch, start: int, stop: int, worker: ThreadPoolExecutor, stopped: Event) -> None:
        self._batch, self._stopped, self._done = batch, stopped, 0.0
        self._indices, self._draws = np.arange(start, stop), batch.sampler.draw(start, stop)
        self._totals = worker.submit(batch.totals, batch.labels, self._indices, self._draws, self._hear)

    def _hear(self, share: float) -> None:
        if self._stopped.is_set():
            raise CancelledError
        self._done = share

    def table(self, advance: Callable[[int], None]) -> pa.Table:
        rows, told = len(self._indices) * len(self._batch.labels), 0
        while wait([self._totals], _POLL_S).not_done:
            if fresh := int(self._done * rows) - told:
                advance(fresh)
                told += fresh
        tables = [self._rows(label, self._batch.columns(totals)) for label, totals in self._totals.result().items()]
        advance(rows - told)
        return pa.concat_tables(tables)

    def _rows(self, label: str, results: dict[str, np.ndarray]) -> pa.Table:
        columns = {name: pa.array(values, from_pandas=True) for name, values in (self._draws | results).items()}
        return pa.table({"scenario": self._indices, "estimator": pa.repeat(label, len(self._indices)), **columns})
