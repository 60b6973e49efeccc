"""Scenarios sample by sample, from the same program that scored them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.layout import BLOCK, STYLES
from socmc.engine.world import Instant
from socmc.errors import InputError
from socmc.estimators.base import Estimate
from socmc.scenarios.factors import Draw

Columns = dict[str, np.ndarray]


class Tracer:
    def __init__(self, batch: Batch) -> None:
        self.study, self._batch = batch.study, batch
        if batch.layout.style.is_wide:  # A GPU's program records nothing, and a CPU compiles one that does much faster.
            engine = batch.engine
            with suppress(InputError):  # JAX_PLATFORMS may leave the CPU out.
                engine = Engine(platform="cpu", devices=1)
            only = batch.labels[0] if len(batch.labels) == 1 else None
            self._batch = Batch(batch.study, engine, 1, STYLES["narrow"], only)

    def pieces(self, label: str, scenarios: range, every: int = 1, draw: Draw | None = None) -> Iterator[Columns]:
        """Some rows at a time: of `every` sample up to each scenario's end. `draw` replaces factors, but not noise."""
        for first in range(scenarios.start // BLOCK * BLOCK, scenarios.stop, BLOCK):
            draws = self._batch.sampler.draw(first, first + BLOCK)
            draws |= {name: np.full(BLOCK, value) for name, value in (draw or {}).items()}
            indices, done = np.arange(first, first + BLOCK), 0
            wanted = (indices >= scenarios.start) & (indices < scenarios.stop)
            for stream, estimate in self._batch.segments(label, first, draws, wanted):
                samples = np.arange(done, done + len(stream.live))
                rows, lanes = np.nonzero((stream.live > 0) & wanted & (samples[:, None] % every == 0))
                where = {"scenario": indices[lanes], "sample": samples[rows]}
                yield where | {name: values[rows, lanes] for name, values in _columns(stream, estimate).items()}
                done += len(samples)

    def frame(self, label: str, scenarios: range, every: int = 1, draw: Draw | None = None) -> pd.DataFrame:
        pieces = list(self.pieces(label, scenarios, every, draw))
        frame = pd.DataFrame({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
        frame.insert(1, "estimator", label)
        frame.insert(2, "time_s", frame.pop("sample") * self.study.period_s)
        return frame


def _columns(stream: Instant, estimate: Estimate) -> Columns:
    with np.errstate(invalid="ignore"):
        std = np.sqrt(estimate.soc * np.nan if estimate.soc_variance is None else estimate.soc_variance)
    parameters = {f"estimated_{name}": values for name, values in (estimate.parameters or {}).items()}
    return {"soc_true": stream.soc_true, "soc_estimate": estimate.soc, "soc_std": std, **parameters}
