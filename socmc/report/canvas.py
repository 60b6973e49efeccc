"""The earlier names of parts of plots/, which experiments/real_cells/run.py imports."""

from socmc.report.plots.layout import label_log_axis as label_log_axis
from socmc.report.plots.layout import panels as panels
from socmc.report.plots.palette import BLACK
from socmc.report.plots.rendering import style as style

INK = BLACK
