"""The caveats about runs that stay within the ranges of a cell's data, but leave the regions where its logs were."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.cell.growth import SLOW_C_RATE, WIDE_GAP_C, excess, has_regions, temperature_gaps
from socmc.cell.spec import Cell
from socmc.cell.uncertainty import CoveredRegion
from socmc.plant.sequencing.sequenced_plant import OperatingRange
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import duration, percent, span
from socmc.verdict.caveats.courses import Courses, NominalCourse, course_of_replay
from socmc.verdict.caveats.evidence import Evidence

_MARGIN_C = WIDE_GAP_C / 2
_MARGIN_SOC = 0.05
"""The model error has grown by half at this distance from a region."""
_HELD_MARGIN = 0.25
"""A held current may exceed a region's by this share, and by a slow current. Drive cycles differ by as much."""
_LEAST_TIME_S = 120.0
"""A shorter time outside the regions is too short to lead an estimator astray."""
_MOST_POINTS = 100_000
"""Of a large sweep, only as many scenarios are looked at as have about so many points in time between them."""
_LEAST_SCENARIOS = 128


class _Reason(Enum):
    GAP = auto()
    CHARGE = auto()
    SOC = auto()
    HELD = auto()


class _Point(NamedTuple):
    soc: float
    held_current_a: float
    temperature_c: float


class _Finding(NamedTuple):
    """One way of leaving the regions."""

    outside_s: np.ndarray
    """How long each scenario is outside in this way."""
    severity: float
    example: _Point
    """The point with the greatest severity."""


def log_leaves_regions(evidence: Evidence) -> Iterator[Caveat]:
    cell = evidence.study.cell
    if evidence.situation.plant.recording and has_regions(cell):
        course = course_of_replay(evidence.situation, evidence.study.temperature_c)
        for reason, found in _findings(cell, course).items():
            yield _caveat(cell, reason, found.example, f"{duration(found.outside_s[0])} of this log", "log.path")


class OutsideRegions:
    """Counts the scenarios that leave the cell's regions. There are `total` of them, or fewer so far."""

    def __init__(self, situation: Situation, total: int) -> None:
        self._cell = situation.plant.cell
        self._nominal = NominalCourse(situation)
        self._share_seen = min(max(_MOST_POINTS / len(self._nominal), _LEAST_SCENARIOS) / total, 1.0)
        self._random = np.random.default_rng(0)
        self._seen = 0
        self._found: dict[_Reason, list[_Finding]] = {reason: [] for reason in _Reason}

    def add(self, rows: pd.DataFrame, reached: OperatingRange) -> None:
        chosen = np.flatnonzero(self._random.random(len(rows)) < self._share_seen)
        if not chosen.size:
            return
        self._seen += chosen.size
        reached = OperatingRange(*((least[chosen], most[chosen]) for least, most in reached))
        for reason, found in _findings(self._cell, self._nominal.of_scenarios(rows.iloc[chosen], reached)).items():
            self._found[reason].append(found)

    def caveats(self) -> Iterator[Caveat]:
        for reason, findings in self._found.items():
            if findings:
                share = sum(np.count_nonzero(found.outside_s) for found in findings) / self._seen
                about = "about " if self._share_seen < 1 and share < 1 else ""
                example = max(findings, key=lambda found: found.severity).example
                key = "temperature_c" if reason is _Reason.GAP else "profile"
                yield _caveat(self._cell, reason, example, f"{about}{percent(share)}% of the scenarios", key)


def _findings(cell: Cell, courses: Courses) -> dict[_Reason, _Finding]:
    """The ways in which some scenario is outside the regions for long enough."""
    findings = {}
    for reason, severity in _severities(cell, courses).items():
        outside_s = np.sum(courses.lasting_s * (severity > 0), axis=1)
        outside_s[outside_s < _LEAST_TIME_S] = 0.0
        if outside_s.any():
            severity = severity * (courses.lasting_s > 0) * (outside_s[:, None] > 0)
            worst = np.unravel_index(severity.argmax(), severity.shape)
            example = _Point(*(float(getattr(courses, name)[worst]) for name in _Point._fields))
            findings[reason] = _Finding(outside_s, float(severity[worst]), example)
    return findings


def _severities(cell: Cell, courses: Courses) -> dict[_Reason, np.ndarray]:
    """For each reason, a number that is above 0 at the points where it applies, and larger where they lie further out.

    Another caveat tells of what is beyond all the data, so such points count as if they were at its edge.
    """
    coverage, slow_a = cell.coverage, SLOW_C_RATE * cell.capacity_ah
    assert coverage
    soc, held_a = np.clip(courses.soc, *coverage.soc), courses.held_current_a
    degrees = np.clip(courses.temperature_c, *(coverage.temperature_c or (0.0, 0.0)))
    # The distances to the nearest region: of any kind, with a like load at this temperature, and at this SOC too.
    away_c = away_soc = away_a = np.full(soc.shape, np.inf)
    for region in coverage.regions:
        beyond_c, beyond_soc = excess(degrees, region.temperature_c), excess(soc, region.soc)
        is_alike = (beyond_c <= _MARGIN_C) & _has_like_load(region, held_a, slow_a)
        least_a, most_a = np.multiply(region.held_current_a, 1 + _HELD_MARGIN)
        beyond_a = excess(held_a, (least_a - slow_a, most_a + slow_a))
        away_c = np.minimum(away_c, beyond_c)
        away_soc = np.minimum(away_soc, np.where(is_alike, beyond_soc, np.inf))
        away_a = np.minimum(away_a, np.where((beyond_c <= _MARGIN_C) & (beyond_soc <= _MARGIN_SOC), beyond_a, np.inf))
    in_gap = away_c > _MARGIN_C
    is_outside = (away_a > 0) & ~in_gap
    lacks_load = np.isinf(away_soc)
    is_new_charge = (held_a < -slow_a) & lacks_load & (is_outside | (not _charges(cell)))
    is_new_soc = is_outside & ~lacks_load & (away_soc > _MARGIN_SOC)
    return {
        _Reason.GAP: np.where(in_gap, away_c, 0.0),
        _Reason.CHARGE: np.where(is_new_charge & (away_a > 0), -held_a, 0.0),
        _Reason.SOC: np.where(is_new_soc, away_soc, 0.0),
        _Reason.HELD: np.where(is_outside & ~is_new_charge & ~is_new_soc, abs(held_a), 0.0),
    }


def _has_like_load(region: CoveredRegion, held_a: np.ndarray | float, slow_a: float) -> np.ndarray:
    """Whether the region has more than a slow current in the same direction. Every region has rest."""
    least_a, most_a = region.held_current_a
    return np.where(held_a < -slow_a, least_a < -slow_a, (held_a <= slow_a) | (most_a > slow_a))


def _charges(cell: Cell) -> list[CoveredRegion]:
    assert cell.coverage
    return [region for region in cell.coverage.regions if region.held_current_a[0] < -SLOW_C_RATE * cell.capacity_ah]


def _caveat(cell: Cell, reason: _Reason, point: _Point, how_much: str, key: str) -> Caveat:
    texts = {_Reason.GAP: _gap_text, _Reason.CHARGE: _charge_text, _Reason.SOC: _soc_text, _Reason.HELD: _held_text}
    return Caveat(Code.OUTSIDE_MODEL, key, f"The model does not cover {how_much}: {texts[reason](cell, point)}")


def _gap_text(cell: Cell, point: _Point) -> str:
    assert cell.coverage
    low_c, high_c = min(temperature_gaps(cell.coverage), key=lambda gap: excess(point.temperature_c, gap))
    return (
        f"the cell is at {round(point.temperature_c)} °C, and the logs of cell '{cell.name}' have nothing between "
        f"{round(low_c)} and {round(high_c)} °C. Add a log near {round((low_c + high_c) / 2)} °C to the fit."
    )


def _charge_text(cell: Cell, point: _Point) -> str:
    where = " near that temperature" if _charges(cell) else ""
    return (
        f"the cell is charged with about {-point.held_current_a:.2g} A{_at_temperature(cell, point)}, and cell "
        f"'{cell.name}' was not fitted to a charge{where}. Regenerative pulses and slow tests do not count as one. Add "
        "a log of such a charge to the fit."
    )


def _soc_text(cell: Cell, point: _Point) -> str:
    slow_a = SLOW_C_RATE * cell.capacity_ah
    alike = [region for region in _near(cell, point) if _has_like_load(region, point.held_current_a, slow_a)]
    low, high = min((region.soc for region in alike), key=lambda limits: excess(point.soc, limits))
    direction = " in charge" if point.held_current_a < 0 else " in discharge"
    load = direction if abs(point.held_current_a) > slow_a else ""
    there = " near that temperature" if _at_temperature(cell, point) else ""
    return (
        f"the cell reaches SOC {round(100 * point.soc)}%{_at_temperature(cell, point)}, and the logs of cell "
        f"'{cell.name}'{there} span only SOC {span(round(100 * low), round(100 * high))}%{load}. Add a log that "
        "goes as far to the fit."
    )


def _held_text(cell: Cell, point: _Point) -> str:
    assert cell.coverage
    soc = float(np.clip(point.soc, *cell.coverage.soc))
    is_charge = point.held_current_a < 0
    there = (region for region in _near(cell, point) if excess(soc, region.soc) <= _MARGIN_SOC)
    most_a = max((abs(region.held_current_a[0 if is_charge else 1]) for region in there), default=0.0)
    return (
        f"the cell is {'charged' if is_charge else 'discharged'} with about {abs(point.held_current_a):.2g} A for "
        f"minutes{_at_temperature(cell, point)}, and the logs of cell '{cell.name}' held at most {most_a:.2g} A for so "
        "long under such conditions. Add a log of such a steady current to the fit."
    )


def _near(cell: Cell, point: _Point) -> list[CoveredRegion]:
    """The regions near the point's temperature."""
    assert cell.coverage
    degrees = float(np.clip(point.temperature_c, *(cell.coverage.temperature_c or (0.0, 0.0))))
    return [region for region in cell.coverage.regions if excess(degrees, region.temperature_c) <= _MARGIN_C]


def _at_temperature(cell: Cell, point: _Point) -> str:
    return f" at {round(point.temperature_c)} °C" if cell.coverage and cell.coverage.temperature_c else ""
