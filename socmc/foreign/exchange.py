"""The memory that socmc shares with a runner, stated once for both languages.

A runner sends a byte when it is ready. socmc then fills in a span of samples, and sends `BEGIN` for new scenarios or
`CONTINUE` for those of the last span. The runner steps each lane `counts` times, and is ready again.

A span of a run with sleep or a reboot has `events`. At each tick a runner then saves if it `SAVES_FIRST`, wakes the
code if it has slept, saves if it `SAVES`, restarts if it `RESTARTS`, and takes the sample unless it `SKIPS`.
"""

import signal

import numpy as np

from socmc.cell.pack import MOST_CELLS

LANES = 128
"""A block of the engine's scenarios."""
SPAN = 4096
"""The most samples in one request, so that memory does not grow with a run's length."""
CELL_SPAN = 256 * MOST_CELLS
"""The most voltages of cells in one lane's request: a segment of the longest pack. Only those used take room."""
MOST_PARAMETERS = 64

BEGIN, CONTINUE = ord("b"), ord("c")
TIMED_OUT, REFUSED, RAISED, EXITED = -1, -2, -3, 256
"""Why a lane halted, unless it is a signal's number. An exit's code is added to `EXITED`."""
CALLS_MASK = 2**30 - 1
"""The count of calls wraps here, well before it would overflow."""
SKIPS, SAVES, RESTARTS, SAVES_FIRST = 1, 2, 4, 8
WAKES, RESTORES, TAKES_CELLS = 1, 2, 4
"""The `hooks` that a user's code has."""
SAVED_BYTES = 1 << 14
"""Room for one scenario's saved state. The largest of the built-in estimators' takes a small part of it."""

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
    "MOST_CELLS": MOST_CELLS,
}
"""What the runners need of these."""

FIELDS = [
    # The runner writes these. `calls` changes with each call, and `lane` is -1 while no user's code runs.
    ("calls", "i4", ()),
    ("lane", "i4", ()),
    ("done", "i4", (LANES,)),
    ("halts", "i4", (LANES,)),
    ("hooks", "i4", ()),
    ("soc", "f4", (LANES, SPAN)),
    ("cell_socs", "f4", (LANES, CELL_SPAN)),
    # It keeps these for itself, where they outlast a process.
    ("last_soc", "f4", (LANES,)),
    ("last_cell_socs", "f4", (LANES, MOST_CELLS)),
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
    # Only code that `TAKES_CELLS` gets any, by [tick, cell].
    ("cells", "i4", ()),
    ("cells_v", "f4", (LANES, CELL_SPAN)),
]
EXCHANGE = np.dtype(FIELDS)


def c_header() -> str:
    types = {"i4": "volatile int32_t", "f4": "float"}
    defines = [f"#define {name} ({value})" for name, value in CONSTANTS.items()]
    members = [f"    {types[kind]} {name}{''.join(f'[{size}]' for size in shape)};" for name, kind, shape in FIELDS]
    return "\n".join([*defines, "struct exchange {", *members, "};", ""])


def cause(code: int) -> str:
    """What a lane's halt means, in words that follow "it"."""
    if code >= EXITED:
        return f"exited with code {code - EXITED}"
    if code > 0:
        return f"got signal {code} ({signal.strsignal(code)})"
    return {TIMED_OUT: "did not return", REFUSED: "refused a parameter or gave no SOC", RAISED: "raised an exception"}[
        code
    ]
