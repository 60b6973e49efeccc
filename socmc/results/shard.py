"""A sweep's split over processes that share one folder."""

from dataclasses import dataclass

from socmc.errors import check_count


@dataclass(frozen=True)
class Shard:
    """One part of a run that is split over several processes. All the shards of a run write in one folder."""

    index: int = 0
    """Which part this process computes, counted from 0."""
    count: int = 1
    """The number of equal parts. A sweep is split by scenario, a tuning by estimator, and a map over gains by point."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", check_count("shard.count", self.count, at_most=10**6))
        object.__setattr__(self, "index", check_count("shard.index", self.index, at_least=0, at_most=self.count - 1))

    def span(self, total: int) -> tuple[int, int]:
        return total * self.index // self.count, total * (self.index + 1) // self.count

    def overlaps(self, other: "Shard") -> bool:
        """Whether the two can have a scenario in common."""
        begins_before_its_end = self.index * other.count < (other.index + 1) * self.count
        ends_after_its_beginning = (self.index + 1) * other.count > other.index * self.count
        return begins_before_its_end and ends_after_its_beginning


def shards_in(gaps: list[tuple[int, int]], total: int, count: int) -> list[int]:
    """The shards that have scenarios in any of these ranges."""
    spans = (Shard(index, count).span(total) for index in range(count))
    return [j for j, (first, end) in enumerate(spans) if any(max(first, a) < min(end, b) for a, b in gaps)]
