"""A span of time in one file. It shows that two logs share data, even if the file was renamed or cut differently."""

from typing import NamedTuple


class LogSpan(NamedTuple):
    digest: str
    """The hash of the file's contents."""
    start_s: float
    end_s: float

    def overlaps(self, other: "LogSpan") -> bool:
        return self.digest == other.digest and max(self.start_s, other.start_s) < min(self.end_s, other.end_s)
