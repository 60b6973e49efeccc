"""The protocol between socmc and a worker, and the memory that they share. It is stated once, for C and Python.

A worker runs up to `LANES` scenarios, each in a lane. It gets their samples in spans of up to `SPAN` ticks.

A worker sends one byte when it is waiting for work. socmc then fills in a span, and sends `BEGIN` for new scenarios or
`CONTINUE` for those of the last span. The worker steps each lane `counts` times, and sends one byte again.

In a run with sleep, a reboot or a charger, a span also has `events`. At each tick, a worker then does these things in
order:

1. It saves the state, if the event has `SAVES_FIRST`.
2. It wakes the code, if the code has slept.
3. It saves the state, if the event has `SAVES`.
4. It restarts the code, if the event has `RESTARTS`.
5. Unless the event has `SKIPS`, it tells the code of any change of the charger's state, and passes the sample to it.
"""

import signal

import numpy as np

from socmc.cell.pack import MOST_CELLS

LANES = 128
"""This is the number of scenarios in one of the engine's blocks."""
SPAN = 4096
"""The most samples in one request, so that memory does not grow with a run's length."""
CELL_SPAN = 256 * MOST_CELLS
"""The most cell voltages in one lane's request: 256 samples of the longest pack. Only those in use take memory."""
MOST_PARAMETERS = 64

BEGIN, CONTINUE = ord("b"), ord("c")
TIMED_OUT, REFUSED, RAISED, EXITED = -1, -2, -3, 256
"""The reasons why a lane halts. A signal is given by its own number, and an exit code is added to `EXITED`."""
CALLS_MASK = 2**30 - 1
"""The count of calls wraps here, well before it would overflow."""
SKIPS, SAVES, RESTARTS, SAVES_FIRST = 1, 2, 4, 8
"""The bits of `events`."""
CHARGER_UNIT = 16
"""Above those bits, an event has the charger's state times this."""
WAKES, RESTORES, TAKES_CELLS, TAKES_CHARGER, TAKES_ONE_VOLTAGE = 1, 2, 4, 8, 16
"""The bits of `hooks`, which say what the user's code can do."""
SAVED_BYTES = 1 << 14
"""The room for one scenario's saved state. The largest state of a built-in estimator takes a small part of it."""

CONSTANTS = {
    "LANES": LANES,
    "BEGIN": BEGIN,
    "TIMED_OUT": TIMED_OUT,
    "REFUSED": REFUSED,
    "RAISED": RAISED,
    "EXITED": EXITED,
    "CALLS_MASK": CALLS_MASK,
    "SKIPS": SKIPS,
    "SAVES": SAVES,
    "RESTARTS": RESTARTS,
    "SAVES_FIRST": SAVES_FIRST,
    "WAKES": WAKES,
    "RESTORES": RESTORES,
    "TAKES_CELLS": TAKES_CELLS,
    "TAKES_CHARGER": TAKES_CHARGER,
    "TAKES_ONE_VOLTAGE": TAKES_ONE_VOLTAGE,
    "CHARGER_UNIT": CHARGER_UNIT,
    "MOST_CELLS": MOST_CELLS,
}
"""The constants that are passed to the workers."""

FIELDS = [
    # The worker writes these. `calls` changes with each call, and `lane` is -1 while no user's code runs.
    ("calls", "i4", ()),
    ("lane", "i4", ()),
    ("done", "i4", (LANES,)),
    ("halts", "i4", (LANES,)),
    ("hooks", "i4", ()),
    ("soc", "f4", (LANES, SPAN)),
    ("cell_socs", "f4", (LANES, CELL_SPAN)),
    # The worker keeps these for itself. They are here so that they survive the end of a child process.
    ("last_soc", "f4", (LANES,)),
    ("last_cell_socs", "f4", (LANES, MOST_CELLS)),
    ("last_charger", "i4", (LANES,)),
    ("saved_soc", "f4", (LANES,)),
    ("saved_bytes", "i4", (LANES,)),
    ("saved", "f4", (LANES, SAVED_BYTES // 4)),
    # socmc writes these. A lane that `goes_on` has more samples in the next span.
    ("counts", "i4", (LANES,)),
    ("goes_on", "i4", (LANES,)),
    ("dt_s", "f4", ()),
    ("parameters", "f4", (MOST_PARAMETERS,)),
    ("guess", "f4", (LANES,)),
    ("first_temperature_c", "f4", (LANES,)),
    ("current_a", "f4", (LANES, SPAN)),
    ("voltage_v", "f4", (LANES, SPAN)),
    ("temperature_c", "f4", (LANES, SPAN)),
    ("has_events", "i4", ()),
    ("from_saved", "i4", ()),
    ("restart_soc", "f4", (LANES,)),
    ("events", "i4", (LANES, SPAN)),
    ("slept_s", "f4", (LANES, SPAN)),
    # These are only for code that `TAKES_CELLS`. Each lane's voltages are indexed [tick, cell].
    ("cells", "i4", ()),
    ("cells_v", "f4", (LANES, CELL_SPAN)),
]
EXCHANGE = np.dtype(FIELDS)


def c_header() -> str:
    """Return exchange.h, which declares the constants and the shared memory for worker.c."""
    types = {"i4": "volatile int32_t", "f4": "float"}
    defines = [f"#define {name} ({value})" for name, value in CONSTANTS.items()]
    members = [f"    {types[kind]} {name}{''.join(f'[{size}]' for size in shape)};" for name, kind, shape in FIELDS]
    return "\n".join([*defines, "struct exchange {", *members, "};", ""])


def cause(code: int) -> str:
    """Describe the code of a halt, in words that can follow "it"."""
    if code >= EXITED:
        return f"exited with code {code - EXITED}"
    if code > 0:
        return f"got signal {code} ({signal.strsignal(code)})"
    causes = {TIMED_OUT: "did not return", REFUSED: "refused a parameter or gave no SOC", RAISED: "raised an exception"}
    return causes[code]
