"""A stretch of one file, by which a log is known again under another name or another cut."""

from typing import NamedTuple


class LogSpan(NamedTuple):
    digest: str
    """Of the file's contents."""
    start_s: float
    end_s: float

    def overlaps(self, other: "LogSpan") -> bool:
        return self.digest == other.digest and max(self.start_s, other.start_s) < min(self.end_s, other.end_s)
