"""The charge by the cycler's counter, which may be net or only count up, and may restart at any step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.logs.charge import integrate
from socmc.logs.edges import is_uneven, jumps, paces_s

_TOLERANCE = 0.1
"""The share of the throughput by which a counter may depart from the current."""
_EXACT = 0.002
"""A reading this near is not worth comparing with others."""
_FINE_S = 1.5
"""Between rows that are closer, and even, the counter's own delay matters more than what it could tell."""
_OFF_VARYING, _OFF_STEADY = 0.01, 0.25
"""By what share of an interval's charge the counter must differ to be preferred. Equal currents count for much."""
_SAMPLE = 100_000


class Reading(NamedTuple):
    moved_ah: np.ndarray
    """The discharge in each interval."""
    restarts: np.ndarray
    """The indices of the intervals in which the counter restarts."""
    misfit: float
    """As a share of the throughput."""

    @property
    def fits(self) -> bool:
        return self.misfit <= _TOLERANCE


class Counters:
    """`values` has the time and the voltage, and `counter` or the pair `charged` and `discharged`."""

    def __init__(
        self,
        values: dict[str, np.ndarray],
        current_a: np.ndarray,
        edges: np.ndarray,
        gaps: np.ndarray,
        recharged: np.ndarray,
    ) -> None:
        self._values, self._current_a, self._edges = values, current_a, edges
        self._gaps, self._recharged = gaps, recharged
        self._hours = np.diff(values["time"]) / 3600
        self._integral = integrate(values["time"], current_a, edges)
        counters = [values[role] for role in ("counter", "charged", "discharged") if role in values]
        self.resolution_ah = max(_resolution(counter) for counter in counters)

    def best(self) -> Reading:
        found = []
        for moved, restarts in self._readings():
            moved[restarts] += self._before_restart(restarts, moved[restarts])
            found.append(Reading(moved, restarts, self._misfit(moved)))
            if found[-1].misfit < _EXACT:
                break
        return min(found, key=lambda reading: reading.misfit)

    def _bounds(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that these intervals can have moved, wherever their edges lie."""
        ends = self._current_a[[at, at + 1]] * self._hours[at]
        return ends.min(axis=0), ends.max(axis=0)

    def _excess(self, moved: np.ndarray, at: np.ndarray) -> np.ndarray:
        return abs(moved - np.clip(moved, *self._bounds(at)))

    def _readings(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        values = self._values
        if "charged" in values:
            (out, restarts_out), (into, restarts_in) = _rises(values["discharged"]), _rises(values["charged"])
            yield out - into, np.union1d(restarts_out, restarts_in)
            return
        change = np.diff(values["counter"])
        # Restarts are large and point the other way, so they must not vote on the sign.
        votes = np.dot(np.sign(change[~self._gaps]), self._integral[~self._gaps])
        for sign in (1, -1) if votes >= 0 else (-1, 1):
            yield self._net(sign * values["counter"], sign * change)
        yield self._upwards()

    def _net(self, counter: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """It has restarted where its new value suits the interval far better than its change does."""
        at = np.flatnonzero(abs(counter[1:] - self._integral) < abs(change - self._integral))
        misses = self._excess(change[at], at) - self.resolution_ah
        at = at[(misses > 2 * self._excess(counter[at + 1], at)) & ~(self._recharged[at] & (change[at] < 0))]
        # Across a gap anything may have flowed, so only a fall to nearly nothing is a restart.
        at = at[~self._gaps[at] | (abs(counter[at + 1]) < 0.5 * abs(counter[at]))]
        change[at] = counter[at + 1]
        return change, at

    def _upwards(self) -> tuple[np.ndarray, np.ndarray]:
        """The direction is the current's; or, where none is seen, the voltage's."""
        rises, restarts = _rises(self._values["counter"])
        throughput = integrate(self._values["time"], abs(self._current_a), self._edges)
        sides = self._current_a[1:] + self._current_a[:-1]
        direction = np.sign(np.where(sides != 0, sides, -np.diff(self._values["voltage"])))
        np.divide(self._integral, throughput, out=direction, where=throughput > 0)
        new = np.sign(self._current_a[restarts + 1])
        direction[restarts] = np.where(new != 0, new, direction[restarts])
        direction[self._recharged] = -1
        return direction * rises, restarts

    def _before_restart(self, at: np.ndarray, since: np.ndarray) -> np.ndarray:
        """What the old step still moved after its last row, which a restarted counter has lost."""
        old, new = self._current_a[[at, at + 1]] * self._hours[at]
        with np.errstate(divide="ignore", invalid="ignore"):
            by_counter = np.where(abs(new) > 2 * self.resolution_ah, np.clip(1 - since / new, 0, 1), np.nan)
        share = np.where(np.isfinite(by_counter), by_counter, np.nan_to_num(self._edges[at]))
        return np.where(self._gaps[at], 0, share * old)

    def _misfit(self, moved: np.ndarray) -> float:
        """By the net charge, and by the charge in the current's direction, in which cycles do not cancel."""
        expected = self._integral.copy()
        at = jumps(self._values["time"], self._current_a)
        is_resolved = np.ptp(self._bounds(at), axis=0) > self.resolution_ah
        at, unresolved = at[is_resolved], at[~is_resolved]
        expected[at] = np.clip(moved[at], *self._bounds(at))
        expected[self._gaps] = 0
        error = np.where(self._gaps, 0, moved - expected)
        direction = np.sign(expected)
        direction[unresolved] = 0
        rounding = self.resolution_ah * np.sqrt(np.count_nonzero(np.diff(direction)))
        worst = max(abs(np.cumsum(error)).max(), abs(np.dot(error, direction)) - rounding)
        # A counter that never moves agrees with any edge, so the throughput is by the current alone.
        throughput = max(abs(expected).sum(), abs(self._integral[~self._gaps]).sum() / 2)
        if not moved.any() and throughput > 2 * self.resolution_ah:
            return np.inf
        return float(max(worst - self.resolution_ah, 0) / (throughput + 1e-12))

    def refined(self, reading: Reading, by_step_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The discharge in each interval and the edges, where the counter knows them better than the rows do."""
        time_s, current_a, counted = self._values["time"], self._current_a, reading.moved_ah
        moved, edges = self._integral.copy(), self._edges.copy()
        at = jumps(time_s, current_a)
        length_s, before_s, after_s = paces_s(time_s, at)
        low, high = self._bounds(at)
        is_telling = (length_s > _FINE_S) | is_uneven(length_s, before_s, after_s)
        is_telling &= (high - low > 2 * self._step_ah(counted)) & np.isnan(by_step_time[at]) & ~self._gaps[at]
        at = at[is_telling]
        old, new = current_a[[at, at + 1]] * self._hours[at]
        share = np.clip((counted[at] - new) / (old - new), 0, 1)
        is_at_row = abs(share - share.round()) * abs(old - new) <= self._step_ah(counted)
        edges[at] = np.where(is_at_row, share.round(), share)
        moved[at] = edges[at] * old + (1 - edges[at]) * new

        # Between rows far apart, the current may have done what neither of them shows.
        long = np.flatnonzero(self._hours > _FINE_S / 3600)
        varies = abs(current_a[long + 1] - current_a[long]) > _EXACT * abs(current_a).max()
        allowed = 2 * self._step_ah(counted) + np.where(varies, _OFF_VARYING, _OFF_STEADY) * abs(moved[long])
        unseen = long[abs(counted[long] - moved[long]) > allowed]
        differs = self._gaps & (abs(counted - moved) > self.resolution_ah)
        for replaced in (unseen, differs):
            moved[replaced], edges[replaced] = counted[replaced], np.nan
        return moved, edges

    def _step_ah(self, counted: np.ndarray) -> float:
        """Its resolution; or its usual step, if it stands still for rows on end while current flows."""
        flows = abs(self._current_a[: _SAMPLE + 1]) > 0.05 * abs(self._current_a[: _SAMPLE + 1]).max()
        steps = abs(counted[:_SAMPLE][flows[1:] & flows[:-1] & (self._hours[:_SAMPLE] > 0)])
        is_stairs = steps.any() and np.mean(steps == 0) > 0.25
        return max(self.resolution_ah, float(np.median(steps[steps > 0]))) if is_stairs else self.resolution_ah


def _resolution(counter: np.ndarray) -> float:
    """The last decimal place that it uses. Round numbers of a short log say nothing of that, so it is kept small."""
    sample = counter[:: max(len(counter) // _SAMPLE, 1)]
    size = abs(sample).max()
    for place in 10.0 ** -np.arange(0, 13):
        if place <= 0.02 * size and np.allclose(sample / place, np.round(sample / place), rtol=0, atol=1e-3):
            return float(place)
    return 1e-12


def _rises(counter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The increments of a counter that only counts up, and the intervals in which it restarts from zero."""
    size = np.abs(counter)
    change = np.diff(size)
    restarts = np.flatnonzero(change < -0.01 * size[:-1])
    change[restarts] = size[restarts + 1]
    return change, restarts
