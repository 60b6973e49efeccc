"""Reading a sweep's rows."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from socmc.results import parquet


class Results:
    """Reads chosen rows and columns, part by part, so that the whole table is never in memory."""

    def __init__(self, parts: Sequence[Path | pa.Table], only: pc.Expression | None = None) -> None:
        """With `only`, the other rows are as if they were not there."""
        self._parts = parts
        self._only = only

    def in_situation(self, name: str) -> "Results":
        return Results(self._parts, pc.field("situation") == name)

    @property
    def columns(self) -> list[str]:
        first = self._parts[0]
        if not isinstance(first, Path):
            return first.column_names
        with parquet.opened(first) as file:
            return pq.read_schema(file).names

    def batches(self, estimator: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield one frame per part, in scenario order."""
        for rows in self._tables(list(columns), pc.field("estimator") == estimator):
            if rows.num_rows:
                yield rows.to_pandas()

    def tables(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield one table per part, with those of these columns that the run has."""
        stored = self.columns
        return self._tables([name for name in columns if name in stored], None)

    def scenario(self, index: int) -> pd.DataFrame:
        """The rows of one scenario, one per estimator."""
        return self.where(pc.field("scenario") == index)

    def scenarios(self, indices: Sequence[int]) -> pd.DataFrame:
        return self.where(pc.field("scenario").isin(indices))

    def where(self, condition: pc.Expression | None) -> pd.DataFrame:
        """The rows that meet the condition, or all of them."""
        return pa.concat_tables(self._tables(self.columns, condition), promote_options="permissive").to_pandas()

    def _tables(self, columns: list[str], where: pc.Expression | None) -> Iterator[pa.Table]:
        if self._only is not None:
            where = self._only if where is None else where & self._only
        options = {"columns": columns, "filter": where, "use_threads": False}
        for part in self._parts:
            if isinstance(part, Path):
                with parquet.opened(part) as file:
                    rows = ds.ParquetFileFormat().make_fragment(file).to_table(**options)
            else:
                rows = ds.dataset(part).to_table(**options)
            yield rows
