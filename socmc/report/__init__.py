"""A run as people read it: one HTML file that needs no network, its figures, and a summary in the terminal.

A report is built only from what the run has stored. pages/ has the words and tables of each task, and plots/ has the
drawing. Matplotlib is slow to import, so it is loaded only when a figure or the page of a task is needed.
"""

from socmc.report.html_file import write_report
from socmc.report.named_figures import figure, figures
from socmc.report.paper import export_report
from socmc.report.paper_style import PaperStyle
from socmc.report.terminal import print_summary

__all__ = ["PaperStyle", "export_report", "figure", "figures", "print_summary", "write_report"]
