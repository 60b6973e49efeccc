"""The anchored reference: the count of a log's charge, corrected so that it passes through the anchors.

That gives the current's offset and the cell's capacity too, and the uncertainty of all three.
"""

from typing import NamedTuple

import numpy as np

from socmc.cell.spec import Cell
from socmc.errors import InputError
from socmc.logs.log import Log
from socmc.logs.signals.resample import ResampledLog
from socmc.plant.open_loop import run_open_loop
from socmc.plant.reference.anchors import Anchors, find_anchors
from socmc.plant.reference.smoother import DRIFT, SCALE, SCALES, SOC, Course, Observations, Smoothed, smooth

SIGMAS = 2.0
"""Every uncertainty that is stated is so many standard deviations, which cover about 95%."""
SCALE_STD, OFFSET_STD_C_RATE = 0.25, 0.005
"""Before any anchor: the deviations of the model's capacity over the true one, and of the current's offset."""
_GIVEN_SCALE_STD, _GIVEN_START_STD = 0.002, 0.005
"""A capacity or a start that the user gives is taken to be this sure."""
_COUNT_STD, _SCALE_WALK = 0.002, 0.0012
"""For each capacity's worth of charge that flows, the count errs by the first, and the capacity changes by the second.
"""
_OFFSET_WALK_C_RATE, _UNSEEN_C_RATE = 5e-5, 1e-4
"""In a day the offset changes by the first. The second is what may flow unseen in a gap, as by self-discharge."""
_SAMPLING_SHARE = 1 / 6
"""A load that changes between two rows leaves this share of (change times interval)² as the variance of their charge.
"""
_DROP_OUT_S = 900.0
"""In a gap of up to this length, the load before it may have gone on or not."""
_UNLOGGED_STD = 0.3
"""The deviation of the SOC that has moved in a gap, if the anchors show that some has."""
_OUTLIER_SCORE, _NEAR_WORST, _MOST_ROUNDS = 3.5, 0.7, 10
"""A gap or an anchor is an outlier beyond this score. Each round takes those within this share of the worst."""
_NODE_SOC, _NODE_S = 0.25, 4 * 3600.0
"""There is a node at least each time that this much charge has flowed, or this much time has passed."""
_FEWEST_FOR_SCATTER = 8
_PASSES = 2
"""The anchors need the model's drop, which needs the SOC. The first pass takes the cell to be half full."""


class AnchoredReference(NamedTuple):
    """The first six arrays have a value for each step of the log."""

    soc: np.ndarray
    soc_std: np.ndarray
    capacity_ah: np.ndarray
    capacity_std_ah: np.ndarray
    offset_a: np.ndarray
    """The logged current less the true one, with discharge positive."""
    offset_std_a: np.ndarray
    anchors: Anchors
    is_outlier: np.ndarray
    """Marks the anchors that the others contradict, and that count for little."""
    scatter: float
    """How many times as far as expected the anchors scatter. All the uncertainties are widened by this."""
    unlogged_steps: np.ndarray
    """The first step of each gap in which the anchors show that a charge has moved which the log lacks."""


def anchored_reference(
    cell: Cell, log: Log, even: ResampledLog, temperature_c: float, initial_soc: float | None, is_capacity_given: bool
) -> AnchoredReference:
    """`temperature_c` is used if the log has none."""
    degrees = np.full(len(even.current_a), temperature_c) if even.temperature_c is None else even.temperature_c
    resolution_v = float(np.diff(np.unique(log.voltage_v[:: max(len(log.voltage_v) // 20_000, 1)])).min(initial=np.inf))
    count = _Count(log, even, cell.capacity_ah)
    soc, current_a = np.full(len(degrees), 0.5), even.current_a
    for _ in range(_PASSES):
        open_loop = run_open_loop(cell, even.dt_s, soc, current_a, degrees)
        corrected = even._replace(current_a=current_a)
        anchors = find_anchors(cell, corrected, soc, open_loop, float(np.median(degrees)), resolution_v)
        if initial_soc is not None:
            anchors = anchors.with_known_start(initial_soc, _GIVEN_START_STD)
        if not len(anchors.step):
            raise InputError(
                "reference=anchored: the log has no anchor. That is the end of a full charge, or a rest at a SOC where "
                f"the OCV of cell '{cell.name}' is steep. Give a longer log, or its start in initial_soc."
            )
        found = _through(anchors, count, _GIVEN_SCALE_STD if is_capacity_given else SCALE_STD)
        soc, current_a = found.soc.clip(0, 1), even.current_a - found.offset_a * count.is_counting
    return found


class _Count:
    """Running totals of a log, each with a value before every step."""

    def __init__(self, log: Log, even: ResampledLog, capacity_ah: float) -> None:
        self.capacity_ah, self.dt_s = capacity_ah, even.dt_s
        # A logger that sleeps, or that rounds small currents to 0, has no offset then.
        self.is_counting = even.current_a != 0
        self.taken = even.discharged_ah / capacity_ah
        self.hours = _before_each(self.is_counting * even.dt_s / 3600)
        self.throughput = np.r_[0, np.cumsum(abs(np.diff(self.taken)))]
        row_s = log.time_s - log.time_s[0]
        by_rows = np.r_[0, np.cumsum(_variances_between_rows(log))] / capacity_ah**2
        self.variance = _COUNT_STD**2 * self.throughput + np.interp(
            np.arange(len(self.taken)) * even.dt_s, row_s, by_rows
        )
        gap_s = row_s[log.gaps[:, None] + [0, 1]]
        gaps = np.column_stack([np.ceil(gap_s[:, 0] / even.dt_s), np.floor(gap_s[:, 1] / even.dt_s)]).astype(int)
        gaps = gaps.clip(0, len(self.taken) - 1)
        self.long_gaps = gaps[(np.diff(gap_s)[:, 0] > _DROP_OUT_S) & (gaps[:, 1] > gaps[:, 0])]

    def nodes(self, anchor_steps: np.ndarray) -> np.ndarray:
        """No node lies within a long gap, so that each of those is one interval."""
        steps = np.arange(len(self.taken))
        is_due = (np.diff(self.throughput // _NODE_SOC, prepend=-1) != 0) | (
            steps % round(_NODE_S / self.dt_s + 1) == 0
        )
        for first, last in self.long_gaps:
            is_due[first:last] = False
        return np.unique(np.r_[0, steps[is_due], anchor_steps, self.long_gaps.ravel(), steps[-1]])

    def course(self, nodes: np.ndarray) -> Course:
        days = np.diff(nodes) * self.dt_s / 86400
        variances = [
            np.diff(self.variance[nodes]),
            _SCALE_WALK**2 * np.diff(self.throughput[nodes]),
            _OFFSET_WALK_C_RATE**2 * days,
        ]
        return Course(np.diff(self.taken[nodes]), np.diff(self.hours[nodes]), np.column_stack(variances))


def _before_each(increments: np.ndarray) -> np.ndarray:
    return np.cumsum(increments) - increments


def _variances_between_rows(log: Log) -> np.ndarray:
    """The variance of each interval's charge, in Ah². A cycler's counter leaves none."""
    hours = np.diff(log.time_s) / 3600
    if log.counter_ah is not None:
        return np.zeros(len(hours))
    is_ramp = np.ones(len(hours), bool) if log.edges is None else np.isnan(log.edges[:-1])
    variances = _SAMPLING_SHARE * is_ramp * (np.diff(log.current_a) * hours) ** 2
    gap_h = hours[log.gaps]
    beside_a = np.maximum(abs(log.current_a[log.gaps]), abs(log.current_a[log.gaps + 1]))
    unseen_a = _UNSEEN_C_RATE * np.ptp(log.net_ah)
    dropped_ah = np.hypot(beside_a, np.std(log.current_a) * (gap_h < _DROP_OUT_S / 3600)) * np.minimum(
        gap_h, _DROP_OUT_S / 3600
    )
    variances[log.gaps] = (dropped_ah / 2) ** 2 + (np.diff(log.net_ah)[log.gaps] / 2) ** 2 + (unseen_a * gap_h) ** 2
    return variances


def _through(anchors: Anchors, count: _Count, scale_std: float) -> AnchoredReference:
    """Smooth repeatedly. Each round explains the worst outliers by a charge in a gap, or else by a bad anchor."""
    nodes = count.nodes(anchors.step)
    course = count.course(nodes)
    seen = Observations(np.searchsorted(nodes, anchors.step), anchors.soc, anchors.std**2, anchors.shared)
    prior = np.array([0.5, 1.0, 0.0]), np.array([1.0, scale_std, OFFSET_STD_C_RATE])
    is_gap = np.isin(nodes[:-1], count.long_gaps[:, 0])
    is_unlogged, is_outlier = np.zeros(len(is_gap), bool), np.zeros(len(seen.soc), bool)
    found = smooth(course, seen, *prior)
    for _ in range(_MOST_ROUNDS):
        of_gaps = abs(found.gap_scores) * (is_gap & ~is_unlogged)
        of_anchors = abs(found.anchor_scores) * ~is_outlier
        worst = max(of_gaps.max(initial=0.0), of_anchors.max())
        least = max(_OUTLIER_SCORE * _scatter(found.anchor_scores), _NEAR_WORST * worst)
        if worst < least:
            break
        if (of_gaps >= least).any():
            is_unlogged |= of_gaps >= least
            course.variances[of_gaps >= least, SOC] += _UNLOGGED_STD**2
        else:
            is_outlier |= of_anchors >= least
            seen.variance[of_anchors >= least] *= of_anchors[of_anchors >= least] ** 2
        found = smooth(course, seen, *prior)
    scatter = _scatter(found.anchor_scores)
    return AnchoredReference(
        *_at_every_step(found._replace(variance=scatter**2 * found.variance), nodes, count),
        anchors=anchors,
        is_outlier=is_outlier,
        scatter=scatter,
        unlogged_steps=nodes[:-1][is_unlogged],
    )


def _scatter(scores: np.ndarray) -> float:
    """The scores' deviation, by their upper quartile so that outliers do not count. It is at least 1."""
    return max(float(np.quantile(abs(scores), 0.75)) / 1.15, 1.0) if len(scores) >= _FEWEST_FOR_SCATTER else 1.0


def _at_every_step(
    found: Smoothed, nodes: np.ndarray, count: _Count
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    steps = np.arange(len(count.taken))

    def between(at_nodes: np.ndarray) -> np.ndarray:
        return np.interp(steps, nodes, at_nodes)

    scale, drift = between(found.mean[:, SCALE]).clip(*SCALES), between(found.mean[:, DRIFT])
    counted = np.r_[0, np.cumsum(scale[:-1] * (drift[:-1] * np.diff(count.hours) - np.diff(count.taken)))]
    soc = counted + between(found.mean[:, SOC] - counted[nodes])
    soc_std, scale_std, drift_std = map(between, np.sqrt(found.variance.clip(0)).T)
    capacity_ah = count.capacity_ah / scale
    offset_a, offset_std_a = drift * count.capacity_ah, drift_std * count.capacity_ah
    return soc, soc_std, capacity_ah, capacity_ah * scale_std / scale, offset_a, offset_std_a
