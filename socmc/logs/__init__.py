"""Reading and checking measured logs.

`reader.read_log` takes a file through the subfolders. `formats` opens it as raw tables. `parsing` turns those into
`Records`, with `columns` to recognise what each column holds. `signals` works out what the numbers mean, which gives
the `Log`.
"""

from socmc.logs.log import Log
from socmc.logs.reader import read_log
from socmc.logs.source import LogSource

__all__ = ["Log", "LogSource", "read_log"]
