"""Any of a plan's estimators on any scenarios. This is the one way into the engine, and picks the program for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial

import jax
import numpy as np
from jax.stages import Traced

from socmc.array_types import Columns
from socmc.engine.blocks.arguments import Arguments, gain_numbers
from socmc.engine.blocks.compiled import Compiled
from socmc.engine.blocks.stages import GuardMode
from socmc.engine.devices import Engine
from socmc.engine.foreign.batch import ForeignBatch, ScenarioOutput, ignore_progress
from socmc.engine.layout import DeviceStyle, style_of
from socmc.estimators.base import Estimate, Estimator
from socmc.foreign.base import Foreign
from socmc.metrics.columns import result_columns
from socmc.metrics.totals import Totals, as_if_guarded
from socmc.scenarios.sampling import Draws
from socmc.sensors.signals import Stream
from socmc.study.plan import Plan


class Batch:
    """Runs a plan that has one situation. `total` is the most scenarios that are asked for at once.

    The JAX estimators first run without the guard. Scenarios with a reading that it would set aside, which most studies
    never have, then run again in a second program that has it. An open wire is such a reading, and several situations
    are likely to have one between them. There the first program has the guard, which spares a compilation.
    """

    def __init__(self, plan: Plan, engine: Engine, total: int, style: DeviceStyle | None = None) -> None:
        self.plan = plan
        self.engine = engine
        self.labels = list(plan.estimators)
        self.sampler = plan.situation.sampling.sampler()
        devices = engine.chosen_devices()
        in_jax = [label for label in self.labels if label not in plan.builds]
        self._compile = partial(Compiled, plan, in_jax, engine, total, style or style_of(devices))

        limits, fault = plan.situation.model.limits, plan.situation.sensors.fault
        opens_wire = fault and "voltage_open" in fault.kinds
        self._first_has_guard = bool(limits and (opens_wire or plan.situation.sampling.situations))
        self._first = self._compile(GuardMode(screened=limits) if self._first_has_guard else GuardMode(watched=limits))
        self._foreign = ForeignBatch(plan, devices) if plan.builds else None
        self.layout = self._first.layout
        self.chunk = self._first.chunk
        if self._foreign and not engine.chunk:
            self.chunk = min(self.chunk, self._foreign.chunk)

    @cached_property
    def _guarded(self) -> Compiled:
        return self._compile(GuardMode(screened=self.plan.situation.model.limits))

    def traced(self) -> Traced:
        """The first program, to lower or compile without running it."""
        return self._first.traced()

    def totals(
        self,
        labels: Sequence[str],
        indices: np.ndarray,
        draws: Draws,
        on_progress: Callable[[float], None] = ignore_progress,
        *,
        gains: Mapping[str, Estimator] | None = None,
        without_fault: bool = False,
    ) -> dict[str, Totals]:
        """Run the scenarios with these draws, and with the noise of these indices.

        `on_progress` is called with the share of the work that is done. `gains` has estimators that take the place of
        the plan's. They may differ from those only in the gains that are not 0 in the plan.
        """
        estimators = {**self.plan.estimators, **(gains or {})}
        arguments = None
        if gains or without_fault:
            arguments = self._first.arguments._replace(gains=gain_numbers(estimators, self.plan.situation.precision))
            arguments = arguments.without_fault() if without_fault else arguments
        found: dict[str, Totals] = {}

        def progress_of_next(estimators: int) -> Callable[[float], None]:
            return lambda share: on_progress((len(found) + estimators * share) / len(labels))

        if in_jax := [label for label in labels if label in self._first.labels]:
            found |= self._in_jax(in_jax, indices, draws, progress_of_next(len(in_jax)), arguments)
        for label in labels:
            if self._foreign and isinstance(estimator := estimators[label], Foreign):
                found[label] = self._foreign.totals(
                    label, indices, draws, progress_of_next(1), estimator.parameters, without_fault=without_fault
                )
        return {label: found[label] for label in labels}

    def _in_jax(
        self,
        labels: Sequence[str],
        indices: np.ndarray,
        draws: Draws,
        on_progress: Callable[[float], None],
        arguments: Arguments | None,
    ) -> dict[str, Totals]:
        found = self._first.totals(labels, indices, draws, on_progress, arguments)
        if self._first_has_guard:
            return found
        again = _needs_guard(found[labels[0]])
        found = {label: as_if_guarded(totals) for label, totals in found.items()}
        if again.any():
            their_draws = {name: values[again] for name, values in draws.items()}
            guarded = self._guarded.totals(labels, indices[again], their_draws, lambda _: on_progress(1.0), arguments)
            for values, new in zip(jax.tree.leaves(found), jax.tree.leaves(guarded), strict=True):
                values[again] = new
        return found

    def columns(self, totals: Totals) -> Columns:
        return result_columns(self.plan.situation.scoring, totals)

    def output_of(self, label: str, scenario: int) -> ScenarioOutput:
        """What this estimator in C or Python printed in this scenario, and how it ended."""
        assert self._foreign
        return self._foreign.output_of(label, scenario, self.sampler.draw(scenario, scenario + 1))

    def segments(
        self, label: str, first: int, draws: Draws, wanted: np.ndarray, *, may_need_guard: bool = True
    ) -> Iterator[tuple[Stream, Estimate]]:
        """Every sample of the `BLOCK` scenarios from `first` on, some segments at a time.

        The arrays are indexed [tick or frame, lane]. Only the `wanted` lanes are sure to have estimates.
        """
        if self._foreign and label in self.plan.builds:
            yield from self._foreign.segments(label, first, draws, wanted)
            return
        segments = self._first.segments(label, first, draws)
        if may_need_guard and not self._first_has_guard:
            indices = first + np.arange(len(wanted))
            again = _needs_guard(self._first.totals([label], indices, draws, ignore_progress)[label])
            if (again & wanted).any():
                merged = partial(jax.tree.map, partial(np.where, again))
                segments = map(merged, self._guarded.segments(label, first, draws), segments)
        yield from segments

    def release(self) -> None:
        """Free the devices' memory."""
        self._first.release()
        vars(self).pop("_guarded", None)


def _needs_guard(unguarded: Totals) -> np.ndarray:
    """The sensors mark a scenario with a bad reading by making `Signals.live` NaN."""
    return np.isnan(unguarded.counters.samples)
