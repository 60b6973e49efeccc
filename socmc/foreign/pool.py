"""Runners that take a span of samples each, side by side, and what becomes of the scenarios that halt."""

import selectors
import signal
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.foreign.exchange import BEGIN, CONTINUE, LANES, TIMED_OUT, cause
from socmc.foreign.worker import Launch, Worker

_POLL_S = 0.1
"""Patience is counted in these, so that a suspended job does not time out on waking."""
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
_LINES_SHOWN = 12


class Starts(NamedTuple):
    dt_s: float
    parameters: Sequence[float]
    guess: np.ndarray
    """[runner, lane], as is the temperature."""
    temperature_c: np.ndarray
    from_saved: bool = False
    """Whether a reboot restores the saved state."""


class Events(NamedTuple):
    """As `exchange` describes them, and indexed as a span's readings."""

    flags: Any
    slept_s: Any
    restart_soc: Any
    """[runner, lane]"""


class Span(NamedTuple):
    """The readings are indexed [runner, lane, sample], and may leave an axis to broadcasting."""

    current_a: Any
    voltage_v: Any
    temperature_c: Any
    counts: Any
    """[runner, lane]: how many of the samples count."""
    goes_on: Any
    events: Events | None = None
    cells_v: Any = None
    """[runner, lane, sample, cell], for code that takes a pack's."""


class Halts(NamedTuple):
    """Indexed [runner, lane]."""

    codes: np.ndarray
    """0 for a scenario that has not halted."""
    ticks: np.ndarray
    """At which it did."""

    @classmethod
    def none(cls, runners: int) -> "Halts":
        return cls(np.zeros((runners, LANES), int), np.zeros((runners, LANES), int))


class StatesLost(Exception):
    """A scenario has ended a whole runner. It is among the halts now, and the others must begin again."""


def last_lines(output: str) -> str:
    return "\n".join(output.strip().splitlines()[-_LINES_SHOWN:])


class WorkerPool:
    """Messages start with `key`."""

    def __init__(self, key: str, launch: Launch, size: int, *, keeps_output: bool = False) -> None:
        self._key, self._launch, self._size, self._keeps_output = key, launch, size, keeps_output
        self._runners: dict[int, Worker] = {}
        self._samples = 0

    def output(self) -> str:
        return "".join(runner.output() for runner in self._runners.values())

    @property
    def hooks(self) -> int:
        """Of the code, once it has run."""
        return int(next(iter(self._runners.values())).shared["hooks"])

    def cell_socs(self, span: Span) -> np.ndarray:
        """What the code wrote in the last span, indexed as that span's `cells_v`; NaN where it wrote none."""
        *_, length, cells = span.cells_v.shape
        socs = np.full((self._size, LANES, length * cells), np.nan, np.float32)
        for row, runner in self._runners.items():
            socs[row] = runner.shared["cell_socs"][:, : length * cells]
        return socs.reshape(self._size, LANES, length, cells)

    def close(self) -> None:
        for runner in self._runners.values():
            runner.close()

    def run(
        self, span: Span, starts: Starts | None, halts: Halts, waiting: Callable[[], None] = lambda: None
    ) -> np.ndarray:
        """SOC by [runner, lane, sample], NaN from a halt on. Without `starts`, the last span's scenarios go on.

        Lanes among the `halts` are not run, and those that halt are added. `waiting` is called while the runners work,
        and whatever it raises stops them.
        """
        try:
            return self._run(span, starts, halts, waiting)
        except StatesLost:
            raise
        except BaseException:
            self.close()
            raise

    def _run(self, span: Span, starts: Starts | None, halts: Halts, waiting: Callable[[], None]) -> np.ndarray:
        counts, length = np.where(halts.codes, 0, span.counts), span.voltage_v.shape[-1]
        rows = np.flatnonzero(counts.any(axis=1)).tolist()
        if starts:
            self._samples = 0
            self._open(rows, waiting)
        for row in rows:
            _fill(self._runners[row], row, span._replace(counts=counts), starts)
            self._runners[row].ask(BEGIN if starts else CONTINUE)
        endings = self._wait(rows, waiting)

        soc = np.empty((self._size, LANES, length), np.float32)
        soc[np.setdiff1d(range(self._size), rows)] = np.nan
        for row in rows:
            shared = self._runners[row].shared
            if row in endings:
                self._blame(row, endings[row])
            soc[row] = shared["soc"][:, :length]
            for lane in np.flatnonzero(shared["done"] < length):
                soc[row, lane, shared["done"][lane] :] = np.nan
            for lane in np.flatnonzero(shared["halts"]):
                halts.codes[row, lane] = self._checked(int(shared["halts"][lane]))
                halts.ticks[row, lane] = self._samples + shared["done"][lane]
            self._runners[row].output()
        self._samples += length
        if endings:
            raise StatesLost
        return soc

    def _open(self, rows: list[int], waiting: Callable[[], None]) -> None:
        new = [row for row in rows if row not in self._runners or not self._runners[row].is_open]
        self._runners |= {row: Worker(self._launch, self._keeps_output) for row in new}
        for row, ending in self._wait(new, waiting).items():
            said = last_lines(self._runners[row].output())
            raise InputError(f"{self._key}: {said or f'as it was loaded, it {cause(ending)}'}")

    def _wait(self, rows: list[int], waiting: Callable[[], None]) -> dict[int, int]:
        """Until all are ready. Returns the ending of each that never will be."""
        endings: dict[int, int] = {}
        calls, still_s = dict.fromkeys(rows, -1), dict.fromkeys(rows, 0.0)
        with selectors.DefaultSelector() as selector:
            for row in rows:
                selector.register(self._runners[row].connection, selectors.EVENT_READ, row)
            while busy := list(selector.get_map().values()):
                waiting()
                ready = [entry for entry, _ in selector.select(_POLL_S)]
                for entry in ready:
                    selector.unregister(entry.fileobj)
                    if not self._runners[entry.data].answered():
                        endings[entry.data] = self._runners[entry.data].ending()
                for entry in [] if ready else busy:
                    row, shared = entry.data, self._runners[entry.data].shared
                    is_still = shared["lane"] >= 0 and shared["calls"] == calls[row]
                    calls[row], still_s[row] = int(shared["calls"]), still_s[row] + _POLL_S if is_still else 0.0
                    if still_s[row] >= self._launch.patience_s:
                        selector.unregister(entry.fileobj)
                        endings[row] = TIMED_OUT
                        self._runners[row].close()
        return endings

    def _blame(self, row: int, ending: int) -> None:
        runner = self._runners[row]
        runner.close()
        if (lane := int(runner.shared["lane"])) < 0:
            said = last_lines(runner.output())
            raise InputError(f"{self._key}: its process {cause(self._checked(ending))} between scenarios. {said}")
        runner.shared["halts"][lane] = ending

    def _checked(self, code: int) -> int:
        """A process that someone else ended says nothing of the code in it."""
        if code in [getattr(signal, name) for name in _FROM_OUTSIDE]:
            raise InputError(
                f"{self._key}: its process {cause(code)} from outside, as it would if memory ran out. "
                "No scenario is counted as crashed for that."
            )
        return code


def _fill(runner: Worker, row: int, span: Span, starts: Starts | None) -> None:
    shared, length = runner.shared, span.voltage_v.shape[-1]
    shared["done"] = shared["halts"] = 0
    shared["counts"], shared["goes_on"] = span.counts[row], span.goes_on[row]
    for name in ("current_a", "voltage_v", "temperature_c"):
        shared[name][:, :length] = getattr(span, name)[row]
    shared["has_events"] = span.events is not None
    shared["cells"] = 0 if span.cells_v is None else span.cells_v.shape[-1]
    if span.cells_v is not None:
        by_lane = span.cells_v[row].reshape(len(span.cells_v[row]), -1)
        shared["cells_v"][:, : by_lane.shape[1]] = by_lane
    if span.events:
        shared["events"][:, :length], shared["slept_s"][:, :length] = span.events.flags[row], span.events.slept_s[row]
        shared["restart_soc"] = span.events.restart_soc[row]
    if starts:
        shared["dt_s"], shared["from_saved"] = starts.dt_s, starts.from_saved
        shared["parameters"][: len(starts.parameters)] = starts.parameters
        shared["guess"], shared["first_temperature_c"] = starts.guess[row], starts.temperature_c[row]
