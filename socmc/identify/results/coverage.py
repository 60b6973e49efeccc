"""Which conditions the fitted logs cover: their ranges, and a few regions within those.

Each log is first cut into parts by its kind of load and its temperature. Regions are then joined wherever that claims
little that no log had.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

from socmc.cell.growth import SLOW_C_RATE, OperatingPoint, distance_from, held_currents
from socmc.cell.uncertainty import Coverage, CoveredRegion
from socmc.identify.inputs.samples import FitSamples

_WIDEST_PART_C = 20.0
"""A log whose temperature moves further than this is cut into parts. A drive warms a cold cell by nearly as much."""
_NEGLIGIBLE_DISTANCE = 0.3
"""Regions are joined if no point between them is further than this from both: 3 points of SOC, or 4.5 °C."""
_MOST_REGIONS = 10
"""Each region adds work to every step of a sweep. This many hold a drive and a charge at five temperatures."""
_PROBES = np.array(np.meshgrid(*[np.linspace(0, 1, count) for count in (3, 2, 2, 5)])).reshape(4, -1)
"""The points at which a joined region is tried, as shares of its ranges. They are finest where gaps are usual."""


def coverage_of(samples: FitSamples) -> Coverage:
    """Return what these logs cover. Only the samples that have a voltage count."""
    capacity_ah = _capacity_ah(samples)
    if np.isfinite(samples.temperature_c).any():  # The fit then takes the other logs to be at room temperature.
        samples = samples._replace(temperature_c=samples.assumed_temperature_c)
    starts = np.flatnonzero(np.diff(samples.time_s) <= 0) + 1
    logs = [samples.take(rows) for rows in np.split(np.arange(len(samples.soc)), starts)]
    parts = [region_around(part) for log in logs for part in _parts(_measured_points(log, capacity_ah), capacity_ah)]
    measured = samples.measured()
    return Coverage(
        _rounded_outwards(measured.soc, 3),
        _current_range(measured.current_a),
        _temperature_range(measured.temperature_c),
        regions=tuple(sorted(_few_regions(parts, capacity_ah), key=_reading_order)),
    )


def region_around(points: OperatingPoint) -> CoveredRegion:
    """Return the smallest region that holds these points. A load also covers lighter ones, down to rest."""
    return CoveredRegion(
        soc=_rounded_outwards(points.soc, 3),
        current_a=_current_range(np.r_[0.0, points.current_a]),
        held_current_a=_current_range(np.r_[0.0, points.held_current_a]),
        temperature_c=_temperature_range(points.temperature_c),
    )


def _capacity_ah(samples: FitSamples) -> float:
    """Return the capacity over which the samples' SOC was counted."""
    moved_as, moved_soc = abs(samples.current_a[:-1]) * np.diff(samples.time_s), abs(np.diff(samples.soc))
    is_usable = (moved_as > 0) & (moved_soc > 0)
    return float(np.median(moved_as[is_usable] / moved_soc[is_usable])) / 3600


def _measured_points(log: FitSamples, capacity_ah: float) -> OperatingPoint:
    """The held current comes from the change of SOC, which also tells what flowed between two distant samples."""
    lasting_s = np.diff(log.time_s)
    mean_a = np.clip(-np.diff(log.soc) * 3600 * capacity_ah / lasting_s, log.current_a.min(), log.current_a.max())
    held_a = held_currents(np.r_[mean_a, log.current_a[-1]], np.r_[lasting_s, log.held_s[-1]])
    return _taken(OperatingPoint(log.soc, log.current_a, held_a, log.temperature_c), np.isfinite(log.voltage_v))


def _parts(points: OperatingPoint, capacity_ah: float) -> Iterator[OperatingPoint]:
    """Cut a log into its slow currents and rests, its charges and its discharges, and each of them by temperature."""
    is_slow = np.maximum(abs(points.current_a), abs(points.held_current_a)) <= SLOW_C_RATE * capacity_ah
    is_charging = points.held_current_a < 0
    for is_of_kind in (is_slow, ~is_slow & is_charging, ~is_slow & ~is_charging):
        of_kind = _taken(points, is_of_kind)
        bands = _temperature_bands(of_kind.temperature_c)
        yield from (_taken(of_kind, bands == band) for band in np.unique(bands))


def _temperature_bands(degrees: np.ndarray) -> np.ndarray:
    """Number the samples by bands of equal width."""
    known = degrees[np.isfinite(degrees)]
    if not known.size or np.ptp(known) <= _WIDEST_PART_C:
        return np.zeros(len(degrees), int)
    edges = np.linspace(known.min(), known.max(), math.ceil(np.ptp(known) / _WIDEST_PART_C) + 1)
    return np.digitize(degrees, edges[1:-1])


def _taken(points: OperatingPoint, rows: np.ndarray) -> OperatingPoint:
    return OperatingPoint(*(values[rows] for values in points))


def _few_regions(parts: list[CoveredRegion], capacity_ah: float) -> list[CoveredRegion]:
    """Join the pair that claims least, again and again. A region's claim is how far it may reach from the parts."""
    claims = dict.fromkeys(parts, 0.0)

    @cache
    def claim_after_joining(pair: tuple[CoveredRegion, CoveredRegion]) -> float:
        return _furthest_between(*pair, capacity_ah) + max(claims[region] for region in pair)

    while len(claims) > 1:
        first, second = min(combinations(claims, 2), key=claim_after_joining)
        claim = claim_after_joining((first, second))
        if claim > _NEGLIGIBLE_DISTANCE and len(claims) <= _MOST_REGIONS:
            break
        del claims[first], claims[second]
        claims[_joined(first, second)] = claim
    return list(claims)


def _furthest_between(first: CoveredRegion, second: CoveredRegion, capacity_ah: float) -> float:
    """Return how far from both regions the furthest point of the joined region lies."""
    both = _joined(first, second)
    ranges = (both.soc, both.current_a, both.held_current_a, both.temperature_c or (0.0, 0.0))
    probes = OperatingPoint(*(low + shares * (high - low) for (low, high), shares in zip(ranges, _PROBES)))
    return float(np.minimum(*(distance_from(each, probes, capacity_ah, math.inf) for each in (first, second))).max())


def _joined(first: CoveredRegion, second: CoveredRegion) -> CoveredRegion:
    def spanning(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
        return min(one[0], other[0]), max(one[1], other[1])

    return CoveredRegion(
        spanning(first.soc, second.soc),
        spanning(first.current_a, second.current_a),
        spanning(first.held_current_a, second.held_current_a),
        first.temperature_c and second.temperature_c and spanning(first.temperature_c, second.temperature_c),
    )


def _reading_order(region: CoveredRegion) -> tuple[object, ...]:
    """Discharges come before charges, and cold before warm."""
    return sum(region.held_current_a) < 0, region.temperature_c or (), region.held_current_a


def _current_range(current_a: np.ndarray) -> tuple[float, float]:
    """The larger end keeps three digits."""
    peak_a = abs(current_a).max()
    return _rounded_outwards(current_a, 2 - math.floor(math.log10(peak_a))) if peak_a else (0.0, 0.0)


def _temperature_range(degrees: np.ndarray) -> tuple[float, float] | None:
    known = degrees[np.isfinite(degrees)]
    return _rounded_outwards(known, 1) if known.size else None


def _rounded_outwards(values: np.ndarray, decimals: int) -> tuple[float, float]:
    scale = 10**decimals
    return math.floor(values.min() * scale) / scale, math.ceil(values.max() * scale) / scale
