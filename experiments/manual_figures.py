"""The pictures of the README and of Getting started, from a run of the main job. It needs Chromium.

python -m socmc +experiment=rint_mc out=first
python -m experiments.manual_figures first
"""

import subprocess
import sys
from pathlib import Path

from socmc.report import figure

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
FIGURES = {"envelopes": "rint-mc.png", "factors": "rint-mc-factors.png", "worst_ekf": "rint-mc-worst.png"}

if __name__ == "__main__":
    run = Path(sys.argv[1]).absolute()
    for name, file in FIGURES.items():
        figure(run, name).savefig(FOLDER / file, dpi=80)
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,730"]
    screenshot = f"--screenshot={FOLDER / 'rint-mc-verdict.png'}"
    subprocess.run(["chromium", *options, screenshot, (run / "report.html").as_uri()], check=True, capture_output=True)
