"""A run as people read it: one offline HTML page, its figures, and a table in the terminal."""

from socmc.report.gallery import figure, figures
from socmc.report.page import write_report
from socmc.report.terminal import print_summary

__all__ = ["figure", "figures", "print_summary", "write_report"]
