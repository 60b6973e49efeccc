"""The summary of each point of a map. All the points run on the same scenarios, in one compiled program."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.array_types import Columns, JsonObject
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.layout import BLOCK, round_up
from socmc.engine.rows import SweptTotals, rows_of
from socmc.metrics.columns import numeric_columns
from socmc.results.reader import Results
from socmc.results.statistics import COUNTED, summary_row_in_memory
from socmc.scenarios.sampling import SITUATION
from socmc.study.plan import Plan


class PointRunner:
    """`plan` has one estimator. `gains` has a row for each point, and a column for each gain that varies."""

    def __init__(self, plan: Plan, gains: pd.DataFrame, engine: Engine) -> None:
        (self._label,) = plan.estimators
        self._gains = {f"{self._label}.{name}": gains[name].to_numpy() for name in gains}
        self._sampling = plan.situation.sampling
        self._size = self._sampling.total
        self._batch = Batch(replace(plan, varied_gains=tuple(self._gains)), engine, self._size * len(gains))
        self._draws = self._batch.sampler.draw(0, self._size)
        self.points_at_once = max(self._batch.chunk // round_up(self._size, BLOCK), 1)

    def _run(self, points: range, on_progress: Callable[[float], None]) -> SweptTotals:
        draws = {name: np.tile(values, len(points)) for name, values in self._draws.items()}
        draws |= {key: values[points.start : points.stop].repeat(self._size) for key, values in self._gains.items()}
        indices = np.tile(np.arange(self._size), len(points))
        return SweptTotals(self._batch.totals([self._label], indices, draws, on_progress))

    def summaries(self, points: range, facts: JsonObject, on_progress: Callable[[float], None]) -> pd.DataFrame:
        """A row for each `point`, and for each situation if there are several. `facts` are those of the study."""
        totals = self._run(points, on_progress).totals[self._label]
        columns = numeric_columns(self._batch.plan.situation.scoring, totals)
        by_point = {name: columns[name].reshape(len(points), -1) for name in COUNTED if name in columns}
        parts = self._situations()
        of_one = facts | {"scenarios": self._size // len(parts)}
        rows = []
        for place, point in enumerate(points):
            for about, scenarios in parts:
                own: Columns = {name: values[place, scenarios] for name, values in by_point.items()}
                row = summary_row_in_memory(self._label, own | {"scenario": scenarios}, of_one)
                rows.append({"point": point} | about | row)
        return pd.DataFrame(rows)

    def _situations(self) -> list[tuple[JsonObject, np.ndarray]]:
        """Each situation's column of the summary, with its scenarios."""
        if not self._sampling.situations:
            return [({}, np.arange(self._size))]
        names = enumerate(self._sampling.situations)
        return [({SITUATION: name}, np.flatnonzero(self._draws[SITUATION] == index)) for index, name in names]

    def results(self, point: int) -> Results:
        """A sweep's rows for one point."""
        swept = self._run(range(point, point + 1), lambda share: None)
        table: pa.Table = rows_of(self._batch, np.arange(self._size), self._draws, swept)
        return Results([table])
