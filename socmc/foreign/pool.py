"""A pool of workers that each run one span of samples at the same time, and the record of scenarios that halt.

A scenario halts if the user's code crashes, raises an exception or times out. In every array, a worker has one row.
"""

import selectors
import signal
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from socmc.array_types import Array
from socmc.errors import InputError
from socmc.foreign.exchange import BEGIN, CONTINUE, LANES, TIMED_OUT, cause
from socmc.foreign.worker import Launch, Worker

_POLL_S = 0.1
"""The wall-clock timeout is counted in polls of this length, so a suspended job does not time out when it resumes."""
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
_LINES_SHOWN = 12


class Starts(NamedTuple):
    """What the code is given when the scenarios begin."""

    dt_s: float
    parameters: Sequence[float]
    guess: np.ndarray
    """The initial guess of the SOC. It and the temperature are indexed [worker, lane]."""
    temperature_c: np.ndarray
    from_saved: bool = False
    """Whether a reboot restores the saved state."""


class Events(NamedTuple):
    """The events that `exchange` describes. `flags` and `slept_s` are indexed like the readings of a `Span`."""

    flags: Array
    slept_s: Array
    restart_soc: Array
    """The SOC from which a reboot starts if no state is restored, indexed [worker, lane]."""


class Span(NamedTuple):
    """The samples of one request. The readings are indexed [worker, lane, sample], and an axis may be broadcast."""

    current_a: Array
    voltage_v: Array
    temperature_c: Array
    counts: Array
    """How many of the samples each lane takes, indexed [worker, lane]."""
    goes_on: Array
    """Whether each lane has more samples in the next span."""
    events: Events | None = None
    cells_v: Array | None = None
    """The voltages of a pack's cells, for code that takes them. They are indexed [worker, lane, sample, cell]."""


class Halts(NamedTuple):
    """Why and when each scenario halted, indexed [worker, lane]."""

    codes: np.ndarray
    """The codes are those of `exchange`, and 0 for a scenario that has not halted."""
    ticks: np.ndarray

    @classmethod
    def none(cls, workers: int) -> "Halts":
        return cls(np.zeros((workers, LANES), int), np.zeros((workers, LANES), int))


class StatesLost(Exception):
    """One scenario has ended a whole worker. It is among the halts now, and the other scenarios must begin again."""


def last_lines(output: str) -> str:
    return "\n".join(output.strip().splitlines()[-_LINES_SHOWN:])


class WorkerPool:
    """Up to `size` workers, each started when it is first needed. Messages start with the config `key`."""

    def __init__(self, key: str, launch: Launch, size: int, *, keeps_output: bool = False) -> None:
        self._key = key
        self._launch = launch
        self._size = size
        self._keeps_output = keeps_output
        self._workers: dict[int, Worker] = {}
        self._ticks_done = 0

    def output(self) -> str:
        return "".join(worker.output() for worker in self._workers.values())

    @property
    def hooks(self) -> int:
        """The bits of `exchange` that say what the code can do. They are known once it has run."""
        return int(next(iter(self._workers.values())).shared["hooks"])

    def cell_socs(self, span: Span) -> np.ndarray:
        """Return the cells' SOCs in the last span, indexed like its `cells_v`. They are NaN if the code wrote none."""
        assert span.cells_v is not None
        *_, length, cells = span.cells_v.shape
        socs = np.full((self._size, LANES, length * cells), np.nan, np.float32)
        for row, worker in self._workers.items():
            socs[row] = worker.shared["cell_socs"][:, : length * cells]
        return socs.reshape(self._size, LANES, length, cells)

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()

    def run(
        self, span: Span, starts: Starts | None, halts: Halts, waiting: Callable[[], None] = lambda: None
    ) -> np.ndarray:
        """Return the SOC, indexed [worker, lane, sample]. It is NaN from the moment that a scenario halts.

        With `starts` new scenarios begin, and without it those of the last span continue. Lanes that are in `halts` are
        not run, and lanes that halt are added to it. `waiting` is called repeatedly while the workers run. If it raises
        an exception, they are stopped.
        """
        try:
            return self._run(span, starts, halts, waiting)
        except StatesLost:
            raise
        except BaseException:
            self.close()
            raise

    def _run(self, span: Span, starts: Starts | None, halts: Halts, waiting: Callable[[], None]) -> np.ndarray:
        counts = np.where(halts.codes, 0, span.counts)
        length = span.voltage_v.shape[-1]
        rows = np.flatnonzero(counts.any(axis=1)).tolist()
        if starts:
            self._ticks_done = 0
            self._start_workers(rows, waiting)
        for row in rows:
            _fill(self._workers[row], row, span._replace(counts=counts), starts)
            self._workers[row].ask(BEGIN if starts else CONTINUE)
        endings = self._wait(rows, waiting)

        soc = np.empty((self._size, LANES, length), np.float32)
        soc[np.setdiff1d(range(self._size), rows)] = np.nan
        for row in rows:
            shared = self._workers[row].shared
            if row in endings:
                self._halt_running_lane(row, endings[row])
            soc[row] = shared["soc"][:, :length]
            for lane in np.flatnonzero(shared["done"] < length):
                soc[row, lane, shared["done"][lane] :] = np.nan
            for lane in np.flatnonzero(shared["halts"]):
                halts.codes[row, lane] = self._not_from_outside(int(shared["halts"][lane]))
                halts.ticks[row, lane] = self._ticks_done + shared["done"][lane]
            self._workers[row].output()  # This keeps its output file from growing.
        self._ticks_done += length
        if endings:
            raise StatesLost
        return soc

    def _start_workers(self, rows: list[int], waiting: Callable[[], None]) -> None:
        new = [row for row in rows if row not in self._workers or not self._workers[row].is_open]
        self._workers |= {row: Worker(self._launch, self._keeps_output) for row in new}
        for row, ending in self._wait(new, waiting).items():
            printed = last_lines(self._workers[row].output())
            problem = printed or f"as it was loaded, it {cause(ending)}"
            raise InputError(f"{self._key}: {problem}")

    def _wait(self, rows: list[int], waiting: Callable[[], None]) -> dict[int, int]:
        """Wait until these workers have answered. Return the code of the halt for each that has died or timed out."""
        endings: dict[int, int] = {}
        last_calls = dict.fromkeys(rows, -1)
        in_one_call_s = dict.fromkeys(rows, 0.0)
        with selectors.DefaultSelector() as selector:
            for row in rows:
                selector.register(self._workers[row].connection, selectors.EVENT_READ, row)
            while busy := list(selector.get_map().values()):
                waiting()
                readable = [entry for entry, _ in selector.select(_POLL_S)]
                for entry in readable:
                    selector.unregister(entry.fileobj)
                    if not self._workers[entry.data].answered():
                        endings[entry.data] = self._workers[entry.data].ending()
                if readable:
                    continue
                # A whole poll has passed. Find the workers that have been in one call for too long.
                for entry in busy:
                    row = entry.data
                    shared = self._workers[row].shared
                    is_in_same_call = shared["lane"] >= 0 and shared["calls"] == last_calls[row]
                    last_calls[row] = int(shared["calls"])
                    in_one_call_s[row] = in_one_call_s[row] + _POLL_S if is_in_same_call else 0.0
                    if in_one_call_s[row] >= self._launch.wall_timeout_s:
                        selector.unregister(entry.fileobj)
                        endings[row] = TIMED_OUT
                        self._workers[row].close()
        return endings

    def _halt_running_lane(self, row: int, ending: int) -> None:
        """Record a worker's end as the halt of the scenario that it was running."""
        worker = self._workers[row]
        worker.close()
        if (lane := int(worker.shared["lane"])) < 0:
            printed = last_lines(worker.output())
            raise InputError(
                f"{self._key}: its process {cause(self._not_from_outside(ending))} between scenarios. {printed}"
            )
        worker.shared["halts"][lane] = ending

    def _not_from_outside(self, code: int) -> int:
        """Return `code`. If the process was ended from outside, raise an error: the code is not at fault."""
        if code in [getattr(signal, name) for name in _FROM_OUTSIDE]:
            raise InputError(
                f"{self._key}: its process {cause(code)} from outside, as it would if memory ran out. "
                "No scenario is counted as crashed for that."
            )
        return code


def _fill(worker: Worker, row: int, span: Span, starts: Starts | None) -> None:
    """Write this row of the span into the worker's shared memory."""
    shared, length = worker.shared, span.voltage_v.shape[-1]
    shared["done"] = shared["halts"] = 0
    shared["counts"] = span.counts[row]
    shared["goes_on"] = span.goes_on[row]
    for name in ("current_a", "voltage_v", "temperature_c"):
        shared[name][:, :length] = getattr(span, name)[row]
    shared["has_events"] = span.events is not None
    shared["cells"] = 0 if span.cells_v is None else span.cells_v.shape[-1]
    if span.cells_v is not None:
        by_lane = span.cells_v[row].reshape(len(span.cells_v[row]), -1)
        shared["cells_v"][:, : by_lane.shape[1]] = by_lane
    if span.events:
        shared["events"][:, :length] = span.events.flags[row]
        shared["slept_s"][:, :length] = span.events.slept_s[row]
        shared["restart_soc"] = span.events.restart_soc[row]
    if starts:
        shared["dt_s"] = starts.dt_s
        shared["from_saved"] = starts.from_saved
        shared["parameters"][: len(starts.parameters)] = starts.parameters
        shared["guess"] = starts.guess[row]
        shared["first_temperature_c"] = starts.temperature_c[row]
