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
from socmc.engine.rows import rows_of, totals_of
from socmc.errors import InputError, SocmcWarning

_POLL_S = 0.1
"""How often a waiting sweep reports its progress."""


def chunk_tables(
    batch: Batch, spans: Sequence[tuple[int, int]], advance: Callable[[int], None] = lambda rows: None
) -> Iterator[tuple[int, int, pa.Table]]:
    """The start, stop and table of each chunk of these ranges of scenarios. Running out of memory halves the chunk."""
    reported = 0

    def report(rows: int) -> None:
        nonlocal reported
        reported += rows
        advance(rows)

    while spans:
        ranges = [
            (start, min(start + batch.chunk, end)) for first, end in spans for start in range(first, end, batch.chunk)
        ]
        try:
            with closing(result_tables(batch, ranges, report)) as tables:
                for (start, stop), table in zip(ranges, tables):
                    yield start, stop, table
                    spans, reported = [(max(first, stop), end) for first, end in spans if end > stop], 0
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if batch.chunk == 1:
                raise InputError("estimators: even one scenario does not fit in memory; run fewer at once.") from None
            batch.release()
            batch = Batch(batch.plan, replace(batch.engine, chunk=batch.chunk // 2), batch.chunk)
            warnings.warn(f"Out of memory; going on with engine.chunk={batch.chunk}.", SocmcWarning, stacklevel=2)
            report(-reported)


def result_tables(
    batch: Batch, ranges: Iterable[tuple[int, int]], advance: Callable[[int], None] = lambda rows: None
) -> Generator[pa.Table, None, None]:
    """One table for each range of scenarios. `advance` is called with the number of rows that have just finished.

    Another thread compiles and waits for the devices. This one draws the next range and has the last one written
    meanwhile, and it answers a signal at once, such as Slurm's warning before it ends a job.
    """
    stopped = Event()
    with ThreadPoolExecutor(max_workers=1) as thread:
        try:
            chunks = (_Chunk(batch, start, stop, thread, stopped) for start, stop in ranges)
            running = next(chunks, None)
            while running:
                finishing, running = running, next(chunks, None)
                yield finishing.table(advance)
        finally:
            stopped.set()


class _Chunk:
    """One range of scenarios. It starts when the thread is free, and gives up if the sweep has `stopped`."""

    def __init__(self, batch: Batch, start: int, stop: int, thread: ThreadPoolExecutor, stopped: Event) -> None:
        self._batch, self._stopped, self._done = batch, stopped, 0.0
        self._indices, self._draws = np.arange(start, stop), batch.sampler.draw(start, stop)
        self._totals = thread.submit(totals_of, batch, batch.labels, self._indices, self._draws, self._note_progress)

    def _note_progress(self, share: float) -> None:
        if self._stopped.is_set():
            raise CancelledError
        self._done = share

    def table(self, advance: Callable[[int], None]) -> pa.Table:
        rows, reported = len(self._indices) * len(self._batch.labels), 0
        while wait([self._totals], _POLL_S).not_done:
            if fresh := int(self._done * rows) - reported:
                advance(fresh)
                reported += fresh
        table = rows_of(self._batch, self._indices, self._draws, self._totals.result())
        advance(rows - reported)
        return table
