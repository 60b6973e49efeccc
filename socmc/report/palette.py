"""The earlier place of plots/palette.py, which experiments/real_cells/run.py imports."""

from socmc.report.plots.palette import colour as colour
