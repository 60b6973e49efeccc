"""Any of a study's estimators on any scenarios: the one way into the engine, which picks the program for each."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from socmc.engine.blocks.compiled import Compiled
from socmc.engine.blocks.stages import Guarding
from socmc.engine.devices import Engine
from socmc.engine.foreign.batch import Account, ForeignBatch, unheard
from socmc.engine.layout import Style, style_of
from socmc.estimators.base import Estimate
from socmc.metrics import totals as metrics
from socmc.metrics.columns import columns
from socmc.metrics.totals import Totals
from socmc.scenarios.sampling import Draws, Sampler
from socmc.sensors.signals import Stream
from socmc.study import Study


class Batch:
    """`total` is the most scenarios asked for at once. With `only`, there is that estimator alone.

    The JAX estimators first run without the guard. Scenarios with a reading that it would set aside, which most studies
    never have, then run again in a second program that has it. An open wire is such a reading, so with that fault the
    first program has the guard.
    """

    def __init__(
        self, study: Study, engine: Engine, total: int, style: Style | None = None, only: str | None = None
    ) -> None:
        self.study, self.engine = study, engine
        self.labels = list(study.designed) if only is None else [only]
        self.sampler = Sampler(study.uncertainty, study.seed, study.sampler)
        devices, in_jax = engine.chosen_devices(), [label for label in self.labels if label not in study.foreign]
        self._compile = partial(Compiled, study, in_jax, engine, total, style or style_of(devices))
        self._is_guarded = bool(study.limits and study.fault and "voltage_open" in study.fault.kinds)
        self._first = self._compile(
            Guarding(screened=study.limits) if self._is_guarded else Guarding(watched=study.limits)
        )
        self._foreign = None if in_jax == self.labels else ForeignBatch(study, devices)
        self.layout, self.chunk = self._first.layout, self._first.chunk
        if self._foreign and not engine.chunk:
            self.chunk = min(self.chunk, self._foreign.chunk)

    @cached_property
    def _guarded(self) -> Compiled:
        return self._compile(Guarding(screened=self.study.limits))

    def traced(self) -> Any:
        """The first program, to lower or compile without running it."""
        return self._first.traced()

    def totals(
        self, labels: Sequence[str], indices: np.ndarray, draws: Draws, heard: Callable[[float], None] = unheard
    ) -> dict[str, Totals]:
        """Of the scenarios with these draws and the noise of these indices. `heard` is told what share is done."""
        found: dict[str, Totals] = {}

        def hearing(count: int) -> Callable[[float], None]:
            return lambda share: heard((len(found) + count * share) / len(labels))

        if in_jax := [label for label in labels if label in self._first.labels]:
            found |= self._in_jax(in_jax, indices, draws, hearing(len(in_jax)))
        for label in labels:
            if self._foreign and label not in in_jax:
                found[label] = self._foreign.totals(label, indices, draws, hearing(1))
        return {label: found[label] for label in labels}

    def _in_jax(
        self, labels: Sequence[str], indices: np.ndarray, draws: Draws, heard: Callable[[float], None]
    ) -> dict[str, Totals]:
        found = self._first.totals(labels, indices, draws, heard)
        if self._is_guarded:
            return found
        again = _needs_guard(found[labels[0]])
        found = {label: metrics.as_if_guarded(totals) for label, totals in found.items()}
        if again.any():
            some = {name: values[again] for name, values in draws.items()}
            for label, totals in self._guarded.totals(labels, indices[again], some, lambda _: heard(1.0)).items():
                for values, new in zip(jax.tree.leaves(found[label]), jax.tree.leaves(totals), strict=True):
                    values[again] = new
        return found

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        return columns(self.study, totals)

    def account(self, label: str, scenario: int) -> Account:
        """What this foreign estimator printed in this scenario, and how it ended."""
        assert self._foreign
        return self._foreign.account(label, scenario, self.sampler.draw(scenario, scenario + 1))

    def segments(
        self, label: str, first: int, draws: Draws, wanted: np.ndarray, *, may_need_guard: bool = True
    ) -> Iterator[tuple[Stream, Estimate]]:
        """All of the `BLOCK` scenarios from `first` on, some segments at a time, indexed [tick or leg, lane].

        Only the `wanted` lanes are sure to have estimates.
        """
        if self._foreign and label in self.study.foreign:
            yield from self._foreign.segments(label, first, draws, wanted)
            return
        segments = self._first.segments(label, first, draws)
        if may_need_guard and not self._is_guarded:
            again = _needs_guard(self._first.totals([label], first + np.arange(len(wanted)), draws, unheard)[label])
            if (again & wanted).any():
                merged = partial(jax.tree.map, partial(np.where, again))
                segments = map(merged, self._guarded.segments(label, first, draws), segments)
        yield from segments

    def release(self) -> None:
        """Free the devices' memory."""
        self._first.release()
        vars(self).pop("_guarded", None)


def _needs_guard(bare: Totals) -> np.ndarray:
    """The world marks such a scenario by making `live` NaN."""
    return np.isnan(bare.marks.samples)
