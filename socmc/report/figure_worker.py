"""The code of the process that draws figures for the command. support/figure_process.py starts that process.

The process forks a few more, and each of them takes the next figure that nobody has begun.
"""

import json
import multiprocessing
import sys
from multiprocessing.connection import Connection
from multiprocessing.sharedctypes import Synchronized
from typing import TypeAlias

from matplotlib.figure import Figure

from socmc.report.named_figures import drawing_functions
from socmc.report.plots import layout, rendering
from socmc.results import RunFolder
from socmc.support.cores import usable_cores

_MOST_PROCESSES = 4
"""A small report has only five figures."""

_SharedIndex: TypeAlias = "Synchronized[int]"
"""An integer that all the processes can read and change."""


def serve() -> None:
    """Read the path of a run's folder from each line of input, and answer with a line that holds its images."""
    rendering.as_data_uri(_warm_up_figure)
    # Forking is safe only on Linux, and only now, before reading a table has started any thread.
    processes = min(usable_cores(), _MOST_PROCESSES) if sys.platform == "linux" else 1
    next_figure = multiprocessing.Value("i")
    children = [_fork_child(next_figure) for _ in range(processes - 1)]
    for line in sys.stdin:
        folder = json.loads(line)
        next_figure.value = 0
        for child in children:
            child.send(folder)
        images = _draw_remaining(folder, next_figure)
        for child in children:
            images |= child.recv()
        print(json.dumps(images), flush=True)


def _warm_up_figure() -> Figure:
    """Drawing any figure with text loads the fonts and the back end, so the real figures need not wait for that."""
    figure, (ax,) = layout.panels(1, 1)
    ax.set_title("0")
    return figure


def _draw_remaining(folder: str, next_figure: _SharedIndex) -> dict[str, str]:
    """Draw figures until every one has been begun by some process. Return the images that this process drew."""
    functions = list(drawing_functions(RunFolder(folder)).items())
    images: dict[str, str] = {}
    while True:
        with next_figure.get_lock():
            index = next_figure.value
            next_figure.value += 1
        if index >= len(functions):
            return images
        name, draw = functions[index]
        images[name] = rendering.as_data_uri(draw)


def _fork_child(next_figure: _SharedIndex) -> Connection:
    """Start a process that receives folders through the returned pipe, and sends back the images that it drew."""
    parent_end, child_end = multiprocessing.Pipe()

    def serve_parent() -> None:
        parent_end.close()  # The pipe then closes when the parent ends, and that ends this loop too.
        while True:
            folder = child_end.recv()
            child_end.send(_draw_remaining(folder, next_figure))

    multiprocessing.get_context("fork").Process(target=serve_parent, daemon=True).start()
    child_end.close()
    return parent_end
