"""Draw the README's figure from a run of the main job: python -m experiments.readme_figure RUN_FOLDER"""

import sys
from pathlib import Path

from socmc.report import canvas, trace_figures
from socmc.results import RunFolder

if __name__ == "__main__":
    folder = RunFolder(sys.argv[1])
    with canvas.style():
        figure = trace_figures.envelopes(folder.read_table("traces").query("envelope"), folder.info()["study"])
        figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "rint-mc.png", dpi=80)
