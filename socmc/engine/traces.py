"""Scenarios sample by sample, from the same program that scored them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from socmc.array_types import Columns
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.layout import BLOCK, STYLES
from socmc.engine.thinning import PacedThinning, Thinning
from socmc.errors import InputError
from socmc.estimators.base import Estimate
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Instant


class Tracer:
    """Whoever knows that no scenario has a bad reading can say so, which spares a run to find out."""

    def __init__(self, batch: Batch, *, may_need_guard: bool = True) -> None:
        self.study, self._batch, self._may_need_guard = batch.study, batch, may_need_guard
        if batch.layout.style.is_wide:  # A GPU's program records nothing, and a CPU compiles one that does much faster.
            engine = batch.engine
            with suppress(InputError):  # JAX_PLATFORMS may leave the CPU out.
                engine = Engine(platform="cpu", devices=1)
            only = batch.labels[0] if len(batch.labels) == 1 else None
            self._batch = Batch(batch.study, engine, 1, STYLES["narrow"], only)

    def pieces(
        self, label: str, scenarios: range, every: int = 1, draw: Draw | None = None, *, common_times: bool = False
    ) -> Iterator[Columns]:
        """Some rows at a time: of `every` sample up to each scenario's end. `draw` replaces factors, but not noise.

        Scenarios that keep their own time have their rows at the same times only with `common_times`.
        """
        study = self.study
        for first in range(scenarios.start // BLOCK * BLOCK, scenarios.stop, BLOCK):
            draws = self._batch.sampler.draw(first, first + BLOCK)
            draws |= {name: np.full(BLOCK, value) for name, value in (draw or {}).items()}
            indices = np.arange(first, first + BLOCK)
            wanted = (indices >= scenarios.start) & (indices < scenarios.stop)
            thinning = PacedThinning(study, wanted, every, common_times) if study.is_paced else Thinning(wanted, every)
            for stream, estimate in self._batch.segments(
                label, first, draws, wanted, may_need_guard=self._may_need_guard
            ):
                ticks, lanes, about = thinning.keep(stream)
                columns = _columns(stream.instants, estimate)
                columns |= _readings(stream.instants) if study.is_paced or study.fault else {}
                yield {
                    "scenario": indices[lanes],
                    **{name: each[ticks, lanes] for name, each in columns.items()},
                    **about,
                }

    def frame(
        self, label: str, scenarios: range, every: int = 1, draw: Draw | None = None, *, common_times: bool = False
    ) -> pd.DataFrame:
        pieces = list(self.pieces(label, scenarios, every, draw, common_times=common_times))
        frame = pd.DataFrame({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
        frame.insert(1, "estimator", label)
        frame.insert(2, "time_s", frame.pop("sample") * self.study.period_s)
        return frame


def _columns(stream: Instant, estimate: Estimate) -> Columns:
    with np.errstate(invalid="ignore"):
        std = np.sqrt(estimate.soc * np.nan if estimate.soc_variance is None else estimate.soc_variance)
    parameters = {f"estimated_{name}": values for name, values in (estimate.parameters or {}).items()}
    columns = {"soc_true": stream.soc_true, "soc_estimate": estimate.soc, "soc_std": std, **parameters}
    if spread := stream.spread:
        columns |= {"least_soc": spread.soc[0], "most_soc": spread.soc[1]}
        columns |= {"empties_first": spread.empties_first, "fills_first": spread.fills_first}
    if stream.read_v:
        columns |= {"least_voltage_v": stream.read_v[0], "most_voltage_v": stream.read_v[1]}
    return columns


def _readings(stream: Instant) -> Columns:
    """What the sensors report, where the load alone does not say."""
    has_voltage = True if stream.has_voltage is None else stream.has_voltage > 0
    columns = {"current_a": stream.current_a, "voltage_v": np.where(has_voltage, stream.voltage_v, np.nan)}
    return columns if stream.fault_end is None else columns | {"faulty": stream.fault_end >= 0}
