"""Counting in a sweep's rows, chunk by chunk.

A part is stored with the tallies of its rows. They add up across chunks, shards and resumed runs, so the summary, the
pairs and the caveats need not read those rows again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from socmc.array_types import Columns, Json
from socmc.results.groups import KEYS, RowGroup, in_groups
from socmc.results.tally import Tally

Tallies: TypeAlias = dict[RowGroup, Tally]


class Counting(NamedTuple):
    """One thing that is counted."""

    name: str
    """Stored tallies are found by it. So it must change if the same rows could give other tallies."""
    columns: Sequence[str]
    """The result columns that it reads, if the run has them."""
    tallies_of: Callable[[Mapping[RowGroup, Columns]], Tallies]


def counted_in(table: pa.Table, countings: Sequence[Counting]) -> dict[str, Tallies]:
    """The tallies of each counting, by its name."""
    wanted = {*KEYS, *(name for counting in countings for name in counting.columns)}
    groups = in_groups(table.select([name for name in table.column_names if name in wanted]))
    return {counting.name: counting.tallies_of(groups) for counting in countings}


def joined(pieces: Iterable[Tallies]) -> Tallies:
    """The pieces must be in the order of their scenarios."""
    whole = defaultdict[RowGroup, Tally](Tally)
    for piece in pieces:
        for group, tally in piece.items():
            whole[group].add(tally)
    return dict(whole)


def stored(tallies: Tallies) -> Json:
    return [[*group, tally.stored()] for group, tally in tallies.items()]


def from_stored(entries: Json) -> Tallies:
    return {RowGroup(situation, label): Tally.from_stored(tally) for situation, label, tally in entries}
