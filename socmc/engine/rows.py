"""The rows of a sweep's results, for any scenarios. A scenario that meets a fault is also run without it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.array_types import Columns
from socmc.engine.batch import Batch
from socmc.engine.foreign.batch import ignore_progress
from socmc.metrics.columns import STATUSES, numeric_columns
from socmc.metrics.totals import Totals
from socmc.scenarios.sampling import SITUATION, Draws

WITHOUT_FAULT = ("passed", "max_abs_error_after_deadline", "settling_time_s", "max_jump")
"""With a fault, the results have each of these columns again, with the suffix `_without_fault`."""


class SweptTotals(NamedTuple):
    """The totals of each estimator, by label."""

    totals: dict[str, Totals]
    faulted: np.ndarray | None = None
    """Which scenarios met a fault. It is None if the study has none."""
    without_fault: dict[str, Totals] | None = None
    """The totals of just those scenarios, when the fault is left out."""


def totals_of(
    batch: Batch,
    labels: Sequence[str],
    indices: np.ndarray,
    draws: Draws,
    on_progress: Callable[[float], None] = ignore_progress,
) -> SweptTotals:
    if not batch.plan.situation.sensors.fault:
        return SweptTotals(batch.totals(labels, indices, draws, on_progress))
    first_half = 0.9 if batch.plan.situation.sampling.situations else 0.5  # Few situations have the fault.
    totals = batch.totals(labels, indices, draws, lambda share: on_progress(first_half * share))
    faulted = np.asarray(totals[labels[0]].counters.fault_end) >= 0
    if not faulted.any():
        return SweptTotals(totals, faulted)
    their_draws = {name: values[faulted] for name, values in draws.items()}

    def of_second_half(share: float) -> None:
        on_progress(first_half + (1 - first_half) * share)

    again = batch.totals(labels, indices[faulted], their_draws, of_second_half, without_fault=True)
    return SweptTotals(totals, faulted, again)


def rows_of(batch: Batch, indices: np.ndarray, draws: Draws, swept: SweptTotals) -> pa.Table:
    """A row for each estimator and scenario. Its texts are dictionary-encoded."""
    names, labels = list(batch.plan.situation.sampling.situations), list(swept.totals)
    drawn = {name: _with_nulls(values) for name, values in draws.items() if name != SITUATION}
    situation = {SITUATION: _texts(draws[SITUATION], names)} if names else {}
    tables = []
    for index, label in enumerate(labels):
        columns = _results(batch, label, swept)
        results = {name: _with_nulls(values) for name, values in columns.items()}
        results["status"] = _texts(columns["status"], STATUSES)
        estimator = _texts(np.full(len(indices), index, np.int32), labels)
        tables.append(pa.table({"scenario": indices, "estimator": estimator, **situation, **drawn, **results}))
    return pa.concat_tables(tables)


def as_frame(rows: pa.Table) -> pd.DataFrame:
    """With plain texts."""
    fields = [field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field for field in rows.schema]
    return rows.cast(pa.schema(fields)).to_pandas()


def _texts(indices: np.ndarray, texts: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32, copy=False), pa.array(texts), safe=False)


def _with_nulls(values: np.ndarray) -> pa.Array:
    """NaN becomes null. This copies no value, and Arrow's own way of finding NaN takes ten times as long."""
    plain = pa.array(values)
    if values.dtype.kind != "f" or not (is_null := np.isnan(values)).any():
        return plain
    is_valid = pa.py_buffer(np.packbits(~is_null, bitorder="little"))
    return pa.Array.from_buffers(plain.type, len(values), [is_valid, plain.buffers()[1]])


def _results(batch: Batch, label: str, swept: SweptTotals) -> Columns:
    scoring = batch.plan.situation.scoring
    columns = numeric_columns(scoring, swept.totals[label])
    if swept.faulted is None:
        return columns
    again = swept.without_fault and numeric_columns(scoring, swept.without_fault[label])
    for name in WITHOUT_FAULT:
        values = columns[f"{name}_without_fault"] = columns[name].copy()
        if again:
            values[swept.faulted] = again[name]
    return columns
