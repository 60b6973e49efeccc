"""What the process of `socmc.painters` runs."""

import json
import multiprocessing
import sys
from multiprocessing.connection import Connection
from typing import Any

from matplotlib.figure import Figure

from socmc.report import canvas, gallery
from socmc.results import RunFolder
from socmc.support.cores import usable_cores

_MOST_PROCESSES = 4
"""A small report has only five figures."""


def serve() -> None:
    """Answer each line of input, which names a run's folder, with a line that holds its figures."""
    canvas.encode(_practice)  # The first figure loads the fonts and the back end.
    # Forking is safe only on Linux, and only now, before reading a table has started any thread.
    processes = min(usable_cores(), _MOST_PROCESSES) if sys.platform == "linux" else 1
    taken = multiprocessing.Value("i")
    assistants = [_assistant(taken) for _ in range(processes - 1)]
    for line in sys.stdin:
        folder = json.loads(line)
        taken.value = 0
        for assistant in assistants:
            assistant.send(folder)
        images = _drawn(folder, taken)
        for assistant in assistants:
            images |= assistant.recv()
        print(json.dumps(images), flush=True)


def _practice() -> Figure:
    figure, (ax,) = canvas.panels(1, 1)
    ax.set_title("0")
    return figure


def _drawn(folder: str, taken: Any) -> dict[str, str]:
    """Figures, for as long as there are some that no other process has `taken`."""
    makers = list(gallery.makers(RunFolder(folder)).items())
    images: dict[str, str] = {}
    while True:
        with taken.get_lock():
            place, taken.value = taken.value, taken.value + 1
        if place >= len(makers):
            return images
        name, make = makers[place]
        images[name] = canvas.encode(make)


def _assistant(taken: Any) -> Connection:
    ours, theirs = multiprocessing.Pipe()

    def assist() -> None:
        ours.close()  # Then the end of the painter ends this loop too.
        while True:
            theirs.send(_drawn(theirs.recv(), taken))

    multiprocessing.get_context("fork").Process(target=assist, daemon=True).start()
    theirs.close()
    return ours
