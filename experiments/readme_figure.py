"""Draw the README's figure from a run of the main job: python -m experiments.readme_figure RUN_FOLDER"""

import sys
from pathlib import Path

from socmc.report import figure

if __name__ == "__main__":
    figure(sys.argv[1], "envelopes").savefig(Path(__file__).parents[1] / "docs" / "figures" / "rint-mc.png", dpi=80)
