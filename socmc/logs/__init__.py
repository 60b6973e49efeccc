"""Reading and checking measured files."""

from socmc.logs.log import Log
from socmc.logs.reader import read_log
from socmc.logs.source import LogSource

__all__ = ["Log", "LogSource", "read_log"]
