"""A span of time in one file. It shows that two logs share data, even if the file was renamed or cut differently."""

from typing import NamedTuple

from socmc.logs.log import Log
from socmc.logs.source import LogSource
from socmc.support.provenance import file_hashes


class LogSpan(NamedTuple):
    digest: str
    """The hash of the file's contents."""
    start_s: float
    end_s: float

    @classmethod
    def of(cls, source: LogSource, log: Log) -> "LogSpan":
        """`log` is what was read from `source`."""
        digest = next(iter(file_hashes(source.files[:1]).values()))
        return cls(f"x{digest[:12]}", float(log.time_s[0]), float(log.time_s[-1]))

    def overlaps(self, other: "LogSpan") -> bool:
        return self.digest == other.digest and max(self.start_s, other.start_s) < min(self.end_s, other.end_s)
