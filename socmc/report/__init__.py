"""A run as people read it: one offline HTML page, and a table in the terminal."""

from socmc.report.page import write_report
from socmc.report.terminal import print_summary

__all__ = ["print_summary", "write_report"]
