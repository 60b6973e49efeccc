"""Scenarios sample by sample, from the same program that scored them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from socmc.array_types import Columns
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine
from socmc.engine.layout import BLOCK, STYLES
from socmc.engine.thinning import OwnClockThinning, Thinning
from socmc.errors import InputError
from socmc.estimators.base import Estimate
from socmc.metrics.health import true_capacity_ah
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Signals
from socmc.support.wording import by_numbers


class Tracer:
    """A caller who knows that no scenario has a bad reading can say so, which spares a run to find out."""

    def __init__(self, batch: Batch, *, may_need_guard: bool = True) -> None:
        self.situation = batch.plan.situation
        self._batch = batch
        self._may_need_guard = may_need_guard
        if batch.layout.style.is_wide:  # A GPU's program records nothing, and a CPU compiles one that does much faster.
            engine = batch.engine
            with suppress(InputError):  # JAX_PLATFORMS may leave the CPU out.
                engine = Engine(platform="cpu", devices=1)
            self._batch = Batch(batch.plan, engine, 1, STYLES["narrow"])

    def pieces(
        self, label: str, scenarios: range, every: int = 1, draw: Draw | None = None, *, common_times: bool = False
    ) -> Iterator[Columns]:
        """The rows of `every` sample up to each scenario's end, some at a time. `draw` replaces factors, not noise.

        Scenarios with their own clock have their rows at the same times only with `common_times`.
        """
        has_own_clock = self.situation.timing.has_own_clock
        for first in range(scenarios.start // BLOCK * BLOCK, scenarios.stop, BLOCK):
            draws = self._batch.sampler.draw(first, first + BLOCK)
            draws |= {name: np.full(BLOCK, value) for name, value in (draw or {}).items()}
            indices = np.arange(first, first + BLOCK)
            wanted = (indices >= scenarios.start) & (indices < scenarios.stop)
            thinning: Thinning | OwnClockThinning = Thinning(wanted, every)
            if has_own_clock:
                thinning = OwnClockThinning(self.situation, wanted, every, common_times)
            for stream, estimate in self._batch.segments(
                label, first, draws, wanted, may_need_guard=self._may_need_guard
            ):
                ticks, lanes, about = thinning.keep(stream)
                columns = _columns(stream.signals, estimate)
                if "estimated_capacity_ah" in columns:
                    true_ah = true_capacity_ah(self.situation.plant, draws, stream.signals)
                    columns["true_capacity_ah"] = np.full_like(estimate.soc, true_ah)
                columns |= _readings(stream.signals) if has_own_clock or self.situation.sensors.fault else {}
                yield {
                    "scenario": indices[lanes],
                    **{name: each[ticks, lanes] for name, each in columns.items()},
                    **about,
                }

    def table(
        self, label: str, scenarios: range, every: int = 1, draw: Draw | None = None, *, common_times: bool = False
    ) -> pd.DataFrame:
        """All of `pieces`, as one table."""
        pieces = list(self.pieces(label, scenarios, every, draw, common_times=common_times))
        table = pd.DataFrame({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
        table.insert(1, "estimator", label)
        table.insert(2, "time_s", table.pop("sample") * self.situation.timing.period_s)
        return table


def _columns(signals: Signals, estimate: Estimate) -> Columns:
    with np.errstate(invalid="ignore"):
        std = np.sqrt(estimate.soc * np.nan if estimate.soc_variance is None else estimate.soc_variance)
    estimated = estimate.parameters or {}
    parameters = {f"estimated_{name}": estimated[name] for name in sorted(estimated, key=by_numbers)}
    columns = {"soc_true": signals.soc_true, "soc_estimate": estimate.soc, "soc_std": std, **parameters}
    if spread := signals.spread:
        columns |= {"least_soc": spread.soc[0], "most_soc": spread.soc[1]}
        columns |= {"empties_first": spread.empties_first, "fills_first": spread.fills_first}
    if signals.read_v:
        columns |= {"least_voltage_v": signals.read_v[0], "most_voltage_v": signals.read_v[1]}
    return columns


def _readings(signals: Signals) -> Columns:
    """What the sensors report, where the load alone does not say."""
    has_voltage = True if signals.has_voltage is None else signals.has_voltage > 0
    columns = {"current_a": signals.current_a, "voltage_v": np.where(has_voltage, signals.voltage_v, np.nan)}
    return columns if signals.fault_end is None else columns | {"faulty": signals.fault_end >= 0}
