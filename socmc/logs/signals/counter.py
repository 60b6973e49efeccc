"""The charge by the cycler's ampere-hour counter.

A counter may be net, with either sign, or may only count up. It may also restart at any step. The file does not say
which, so each interpretation is compared with the integral of the current.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.array_types import Columns
from socmc.logs.columns.roles import COUNTERS
from socmc.logs.signals.current import integrate, jumps
from socmc.logs.signals.edges import nearby_intervals

_TOLERANCE = 0.1
"""A counter agrees with the current if they differ by no more than this share of the throughput."""
_NEGLIGIBLE = 0.002
"""A misfit below this share ends the search. A change of current below this share of the peak is no change."""
_SHORT_INTERVAL_S = 1.5
"""Between evenly spaced rows that are closer than this, the counter's own delay hides what it could show."""
_MARGIN_IF_VARYING, _MARGIN_IF_STEADY = 0.01, 0.25
"""The counter replaces the current in a long interval if they differ by more than this share of its charge.

The margin is wider if the current is the same at both ends, because it was then most likely steady.
"""
_SAMPLE_ROWS = 100_000


class _Increments(NamedTuple):
    moved_ah: np.ndarray
    """The discharge in each interval."""
    restarts: np.ndarray
    """The indices of the intervals in which the counter restarts."""


class CountedCharge(NamedTuple):
    """One interpretation of the counter."""

    moved_ah: np.ndarray
    """The discharge in each interval."""
    misfit: float
    """The difference from the current, as a share of the throughput. It is infinite if the counter never moves."""
    assumed_ah: np.ndarray
    """For each restart of the counter, the charge before it that was not logged, and is taken from the current."""

    @property
    def agrees(self) -> bool:
        return self.misfit <= _TOLERANCE


class ChargeCounter:
    """The counter of a log, beside its current.

    `values` has the time, the voltage, and either `counter` or the pair `charged` and `discharged`. `edges`, `gaps`
    and `recharged` have a value for each interval.
    """

    def __init__(
        self, values: Columns, current_a: np.ndarray, edges: np.ndarray, gaps: np.ndarray, recharged: np.ndarray
    ) -> None:
        self._values = values
        self._current_a = current_a
        self._edges = edges
        self._gaps = gaps
        self._recharged = recharged
        self._hours = np.diff(values["time"]) / 3600
        self._integral_ah = integrate(values["time"], current_a, edges)
        self._resolution_ah = max(_resolution(values[role]) for role in COUNTERS if role in values)

    def best_interpretation(self) -> CountedCharge:
        """Return the interpretation that is nearest to the current."""
        found = []
        for moved_ah, restarts in self._interpretations():
            assumed_ah = self._lost_at_restarts(restarts, moved_ah[restarts])
            moved_ah[restarts] += assumed_ah
            found.append(CountedCharge(moved_ah, self._misfit(moved_ah), assumed_ah))
            if found[-1].misfit < _NEGLIGIBLE:
                break
        return min(found, key=lambda counted: counted.misfit)

    def refine(self, counted_ah: np.ndarray, edges_by_step_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the discharge and the edge of each interval, corrected where the counter shows more than the rows."""
        time_s, current_a = self._values["time"], self._current_a
        moved_ah, edges = self._integral_ah.copy(), self._edges.copy()
        increment_ah = self._smallest_increment_ah(counted_ah)

        # Across a jump of the current, the counted charge shows where the edge lies.
        at = jumps(time_s, current_a)
        intervals = nearby_intervals(time_s, at)
        low_ah, high_ah = self._bounds_ah(at)
        is_resolved = ((intervals.own_s > _SHORT_INTERVAL_S) | intervals.are_uneven) & (
            high_ah - low_ah > 2 * increment_ah
        )
        at = at[is_resolved & np.isnan(edges_by_step_time[at]) & ~self._gaps[at]]
        old_ah, new_ah = self._held_ah(at)
        share = np.clip((counted_ah[at] - new_ah) / (old_ah - new_ah), 0, 1)
        is_at_row = abs(share - share.round()) * abs(old_ah - new_ah) <= increment_ah
        edges[at] = np.where(is_at_row, share.round(), share)
        moved_ah[at] = edges[at] * old_ah + (1 - edges[at]) * new_ah

        # Between rows that are far apart, the current may have done something that neither row shows.
        long = np.flatnonzero(self._hours > _SHORT_INTERVAL_S / 3600)
        varies = abs(current_a[long + 1] - current_a[long]) > _NEGLIGIBLE * abs(current_a).max()
        allowed_ah = 2 * increment_ah + np.where(varies, _MARGIN_IF_VARYING, _MARGIN_IF_STEADY) * abs(moved_ah[long])
        between_rows = long[abs(counted_ah[long] - moved_ah[long]) > allowed_ah]
        in_gaps = self._gaps & (abs(counted_ah - moved_ah) > self._resolution_ah)
        for replaced in (between_rows, in_gaps):
            moved_ah[replaced] = counted_ah[replaced]
            edges[replaced] = np.nan
        return moved_ah, edges

    def _held_ah(self, at: np.ndarray) -> np.ndarray:
        """Return two rows: the discharge in these intervals at their earlier current, and at their later current."""
        return self._current_a[[at, at + 1]] * self._hours[at]

    def _bounds_ah(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest discharge in these intervals, wherever their edges lie."""
        held_ah = self._held_ah(at)
        return held_ah.min(axis=0), held_ah.max(axis=0)

    def _beyond_bounds_ah(self, moved_ah: np.ndarray, at: np.ndarray) -> np.ndarray:
        return abs(moved_ah - np.clip(moved_ah, *self._bounds_ah(at)))

    def _interpretations(self) -> Iterator[_Increments]:
        """The likeliest interpretation comes first."""
        values = self._values
        if "charged" in values:
            out, into = _rises(values["discharged"]), _rises(values["charged"])
            yield _Increments(out.moved_ah - into.moved_ah, np.union1d(out.restarts, into.restarts))
            return
        change_ah = np.diff(values["counter"])
        # A restart is large and has the other sign, so only the signs of the changes are used here.
        agreement = np.dot(np.sign(change_ah[~self._gaps]), self._integral_ah[~self._gaps])
        for sign in (1, -1) if agreement >= 0 else (-1, 1):
            yield self._as_net(sign * values["counter"], sign * change_ah)
        yield self._as_counting_up()

    def _as_net(self, counter_ah: np.ndarray, change_ah: np.ndarray) -> _Increments:
        """A net counter has restarted where its new value fits the current far better than its change does."""
        at = np.flatnonzero(abs(counter_ah[1:] - self._integral_ah) < abs(change_ah - self._integral_ah))
        change_misses_ah = self._beyond_bounds_ah(change_ah[at], at) - self._resolution_ah
        value_misses_ah = self._beyond_bounds_ah(counter_ah[at + 1], at)
        counts_a_recharge = self._recharged[at] & (change_ah[at] < 0)
        at = at[(change_misses_ah > 2 * value_misses_ah) & ~counts_a_recharge]
        # Any charge may have flowed in a gap, so there only a large fall towards zero is a restart.
        at = at[~self._gaps[at] | (abs(counter_ah[at + 1]) < 0.5 * abs(counter_ah[at]))]
        change_ah[at] = counter_ah[at + 1]
        return _Increments(change_ah, at)

    def _as_counting_up(self) -> _Increments:
        """The direction of each increment comes from the current or, where no current is logged, from the voltage."""
        rises_ah, restarts = _rises(self._values["counter"])
        throughput_ah = integrate(self._values["time"], abs(self._current_a), self._edges)
        both_sides_a = self._current_a[1:] + self._current_a[:-1]
        direction = np.sign(np.where(both_sides_a != 0, both_sides_a, -np.diff(self._values["voltage"])))
        np.divide(self._integral_ah, throughput_ah, out=direction, where=throughput_ah > 0)
        after_restart = np.sign(self._current_a[restarts + 1])
        direction[restarts] = np.where(after_restart != 0, after_restart, direction[restarts])
        direction[self._recharged] = -1
        return _Increments(direction * rises_ah, restarts)

    def _lost_at_restarts(self, at: np.ndarray, since_restart_ah: np.ndarray) -> np.ndarray:
        """Return the charge that the old step moved after its last row. A counter that restarts never shows it."""
        old_ah, new_ah = self._held_ah(at)
        with np.errstate(divide="ignore", invalid="ignore"):
            share_by_counter = np.clip(1 - since_restart_ah / new_ah, 0, 1)
        is_resolved = (abs(new_ah) > 2 * self._resolution_ah) & np.isfinite(share_by_counter)
        share = np.where(is_resolved, share_by_counter, np.nan_to_num(self._edges[at]))
        return np.where(self._gaps[at], 0, share * old_ah)

    def _misfit(self, moved_ah: np.ndarray) -> float:
        """Return the larger of two errors, as a share of the throughput.

        One is the error of the net charge. The other is the error in the current's direction, which does not cancel
        over a cycle of charge and discharge.
        """
        expected_ah = self._integral_ah.copy()
        at = jumps(self._values["time"], self._current_a)
        is_resolved = np.ptp(self._bounds_ah(at), axis=0) > self._resolution_ah
        resolved, unresolved = at[is_resolved], at[~is_resolved]
        expected_ah[resolved] = np.clip(moved_ah[resolved], *self._bounds_ah(resolved))
        expected_ah[self._gaps] = 0
        error_ah = np.where(self._gaps, 0, moved_ah - expected_ah)
        direction = np.sign(expected_ah)
        direction[unresolved] = 0
        # Where the clock is coarser than the rows, the counter moves while the time stands still.
        takes_no_time = (self._hours == 0) & (self._current_a[1:] * self._current_a[:-1] > 0)
        direction[takes_no_time] = np.sign(self._current_a[1:][takes_no_time])
        rounding_ah = self._resolution_ah * np.sqrt(np.count_nonzero(np.diff(direction)))
        worst_ah = max(abs(np.cumsum(error_ah)).max(), abs(np.dot(error_ah, direction)) - rounding_ah)
        # A counter that never moves agrees with some edge in every jump, so the current alone sets a least throughput.
        throughput_ah = max(abs(expected_ah).sum(), abs(self._integral_ah[~self._gaps]).sum() / 2)
        if not moved_ah.any() and throughput_ah > 2 * self._resolution_ah:
            return np.inf
        return float(max(worst_ah - self._resolution_ah, 0) / (throughput_ah + 1e-12))

    def _smallest_increment_ah(self, counted_ah: np.ndarray) -> float:
        """Return the counter's resolution; or its usual increment, if it often stands still while a current flows."""
        size_a = abs(self._current_a[: _SAMPLE_ROWS + 1])
        flows = size_a > 0.05 * size_a.max()
        increments_ah = abs(counted_ah[:_SAMPLE_ROWS][flows[1:] & flows[:-1] & (self._hours[:_SAMPLE_ROWS] > 0)])
        if increments_ah.any() and np.mean(increments_ah == 0) > 0.25:
            return max(self._resolution_ah, float(np.median(increments_ah[increments_ah > 0])))
        return self._resolution_ah


def _resolution(counter_ah: np.ndarray) -> float:
    """Return the last decimal place that the counter uses.

    It is at most 2% of the counter's largest value, because the numbers of a short log may be round by chance.
    """
    sample = counter_ah[:: max(len(counter_ah) // _SAMPLE_ROWS, 1)]
    largest = abs(sample).max()
    for place in 10.0 ** -np.arange(0, 13):
        if place <= 0.02 * largest and np.allclose(sample / place, np.round(sample / place), rtol=0, atol=1e-3):
            return float(place)
    return 1e-12


def _rises(counter_ah: np.ndarray) -> _Increments:
    """Return the increments of a counter that only counts up, and that may restart from zero."""
    size_ah = np.abs(counter_ah)
    change_ah = np.diff(size_ah)
    restarts = np.flatnonzero(change_ah < -0.01 * size_ah[:-1])
    change_ah[restarts] = size_ah[restarts + 1]
    return _Increments(change_ah, restarts)
