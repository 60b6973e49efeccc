"""The digest of some rows: a tally for each estimator in each situation. The summary and the pairs follow from it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import pyarrow as pa

from socmc.array_types import JsonObject
from socmc.results import statistics
from socmc.results.groups import KEYS, RowGroup, in_groups
from socmc.results.pairs import moments_of_pairs
from socmc.results.percentiles import Histogram
from socmc.results.reader import Results
from socmc.results.tally import Tally

Digest: TypeAlias = dict[RowGroup, Tally]


def digest_of(table: pa.Table, study: JsonObject) -> Digest:
    """`study` is that entry of run.json."""
    groups = in_groups(table.select([name for name in (*KEYS, *statistics.COUNTED) if name in table.column_names]))
    digest = {}
    for group, rows in groups.items():
        tally = digest[group] = statistics.counts_of(rows, study)
        for column in statistics.ranked_columns(rows):
            tally.histograms[column] = Histogram.of(statistics.ranked_values(rows, column))
    for group, moments in moments_of_pairs(groups).items():
        digest[group].moments = moments
    return digest


def joined(digests: Iterable[Digest]) -> Digest:
    """The digests must be in the order of their scenarios."""
    whole = defaultdict[RowGroup, Tally](Tally)
    for digest in digests:
        for group, tally in digest.items():
            whole[group].add(tally)
    return dict(whole)


def digest_of_all(results: Results, study: JsonObject) -> Digest:
    return joined(digest_of(table, study) for table in results.tables([*KEYS, *statistics.COUNTED]))
