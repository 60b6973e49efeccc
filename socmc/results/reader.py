"""Reading a sweep's rows, and what has been counted in them."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from socmc.results import parquet
from socmc.results.counting import Counting, Tallies, counted_in, joined
from socmc.results.groups import KEYS
from socmc.results.parts import Part, stored_tallies


class Results:
    """Reads chosen rows and columns, part by part, so that the whole table is never in memory."""

    def __init__(self, parts: Sequence[Part | pa.Table], only: pc.Expression | None = None) -> None:
        """With `only`, the other rows are as if they were not there."""
        self._parts = parts
        self._only = only

    def in_situation(self, name: str) -> "Results":
        return Results(self._parts, pc.field("situation") == name)

    @cached_property
    def columns(self) -> list[str]:
        first = self._parts[0]
        if not isinstance(first, Part):
            return first.column_names
        with parquet.opened(first.path) as file:
            return pq.read_schema(file).names

    def batches(self, estimator: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield one frame per part, in scenario order."""
        for rows in self._filtered(self._parts, list(columns), pc.field("estimator") == estimator):
            if rows.num_rows:
                yield rows.to_pandas()

    def tables(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield one table per part, with those of these columns that the run has. Texts may be dictionary-encoded."""
        assert self._only is None
        return (_read(part, [name for name in columns if name in self.columns]) for part in self._parts)

    def tallies(self, counting: Counting) -> Tallies:
        """Of all the rows. A part that was stored with these tallies is not read."""
        assert self._only is None
        parts = tuple(part for part in self._parts if isinstance(part, Part))
        if len(parts) == len(self._parts) and (found := _stored_in_all(parts, counting.name)) is not None:
            return found
        return joined(self._tallies_of(part, counting) for part in self._parts)

    def _tallies_of(self, part: Part | pa.Table, counting: Counting) -> Tallies:
        if isinstance(part, Part) and (found := stored_tallies(part, counting.name)) is not None:
            return found
        table = _read(part, [name for name in (*KEYS, *counting.columns) if name in self.columns])
        return counted_in(table, [counting])[counting.name]

    def scenario(self, index: int) -> pd.DataFrame:
        """The rows of one scenario, one per estimator."""
        return self.scenarios([index])

    def scenarios(self, indices: Sequence[int]) -> pd.DataFrame:
        def may_have_one(part: Part | pa.Table) -> bool:
            return not isinstance(part, Part) or any(part.start <= index < part.stop for index in indices)

        # The part of a run of one scenario is numbered 0, whichever scenario that is.
        parts = list(filter(may_have_one, self._parts)) or self._parts[:1]
        return self._as_frame(parts, pc.field("scenario").isin(indices))

    def where(self, condition: pc.Expression | None) -> pd.DataFrame:
        """The rows that meet the condition, or all of them."""
        return self._as_frame(self._parts, condition)

    def _as_frame(self, parts: Sequence[Part | pa.Table], where: pc.Expression | None) -> pd.DataFrame:
        return pa.concat_tables(self._filtered(parts, self.columns, where), promote_options="permissive").to_pandas()

    def _filtered(
        self, parts: Sequence[Part | pa.Table], columns: list[str], where: pc.Expression | None
    ) -> Iterator[pa.Table]:
        if self._only is not None:
            where = self._only if where is None else where & self._only
        options = {"columns": columns, "filter": where, "use_threads": False}
        for part in parts:
            if isinstance(part, Part):
                with parquet.opened(part.path) as file:
                    rows = ds.ParquetFileFormat().make_fragment(file).to_table(**options)
            else:
                rows = ds.dataset(part).to_table(**options)
            yield rows


def _read(part: Part | pa.Table, columns: list[str]) -> pa.Table:
    if not isinstance(part, Part):
        return part.select(columns)
    texts = [name for name in (*KEYS, "status") if name in columns]
    with parquet.opened(part.path) as file:
        return pq.ParquetFile(file, read_dictionary=texts).read(columns, use_threads=False)


@lru_cache(maxsize=16)
def _stored_in_all(parts: tuple[Part, ...], name: str) -> Tallies | None:
    """A report asks for these several times. A part that changes has another checksum, and so is another key."""
    whole: Tallies = {}
    for part in parts:
        if (found := stored_tallies(part, name)) is None:
            return None
        whole = joined([whole, found])
    return whole
