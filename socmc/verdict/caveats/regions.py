"""The caveat about runs that stay within the ranges of a cell's data, but leave the regions where its logs were."""

from collections.abc import Iterator

from socmc.array_types import Columns
from socmc.cell.growth import SLOW_C_RATE, excess, temperature_gaps
from socmc.cell.regions import LEAST_TIME_OUTSIDE_S, CellCondition, margins_from
from socmc.cell.spec import Cell
from socmc.cell.uncertainty import CoveredRegion
from socmc.results.tally import Tally
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import duration, span
from socmc.verdict.caveats.evidence import ShareText

_FURTHEST = [f"furthest_{name}" for name in CellCondition._fields]


class OutsideData:
    """Counts the scenarios that leave the cell's regions. The one that is outside for longest serves as the example."""

    name = "outside data"
    columns = ("outside_data_s", *_FURTHEST)

    def __init__(self, cell: Cell, *, is_replay: bool) -> None:
        self._cell = cell
        self._is_replay = is_replay

    def count(self, rows: Columns, tally: Tally) -> None:
        tally.count("outside", rows["outside_data_s"] >= LEAST_TIME_OUTSIDE_S)
        tally.note_peak("longest", rows["outside_data_s"], *(rows[name] for name in _FURTHEST))

    def caveats(self, tally: Tally, share_text: ShareText) -> Iterator[Caveat]:
        if not tally.sums["outside"]:
            return
        longest_s, *example = tally.peaks["longest"]
        key, reason = _reason(self._cell, CellCondition(*example))
        if self._is_replay:
            text = f"For {duration(longest_s)}, this log is outside the model's range: {reason}"
        else:
            text = f"{share_text(tally.sums['outside'])} go outside the model's range: {reason}"
        yield Caveat(Code.OUTSIDE_MODEL, "log.path" if self._is_replay else key, text)


def _reason(cell: Cell, now: CellCondition) -> tuple[str, str]:
    """The config key that does most to take the cell here, and the sentences that say what its logs lack."""
    assert cell.coverage
    slow_a = SLOW_C_RATE * cell.capacity_ah
    near = [region for region in cell.coverage.regions if margins_from(cell, region, now).temperature_c <= 1]
    if not near:
        return "temperature_c", _gap_text(cell, now)
    alike = [region for region in near if _has_like_load(region, now.held_current_a, slow_a)]
    if not alike and now.held_current_a < 0:
        return "profile", _charge_text(cell, now)
    if alike and all(margins_from(cell, region, now).soc > 1 for region in alike):
        return "profile", _soc_text(cell, now, alike)
    return "profile", _held_text(cell, now, [region for region in near if margins_from(cell, region, now).soc <= 1])


def _has_like_load(region: CoveredRegion, held_a: float, slow_a: float) -> bool:
    """Whether the region has more than a slow current in the same direction. Every region has rest."""
    least_a, most_a = region.held_current_a
    return least_a < -slow_a if held_a < -slow_a else held_a <= slow_a or most_a > slow_a


def _gap_text(cell: Cell, now: CellCondition) -> str:
    assert cell.coverage
    gaps = sorted(temperature_gaps(cell.coverage), key=lambda gap: excess(now.temperature_c, gap))
    low_c, high_c = gaps[0] if gaps else (now.temperature_c, now.temperature_c)
    where = f"between {round(low_c)} and {round(high_c)} °C" if gaps else "near that"
    return (
        f"the cell is at {round(now.temperature_c)} °C, and the logs of cell '{cell.name}' have nothing {where}. "
        f"Add a log near {round((low_c + high_c) / 2)} °C to the fit."
    )


def _charge_text(cell: Cell, now: CellCondition) -> str:
    assert cell.coverage
    has_a_charge = any(region.held_current_a[0] < -SLOW_C_RATE * cell.capacity_ah for region in cell.coverage.regions)
    return (
        f"the cell is charged with about {-now.held_current_a:.2g} A{_at_temperature(cell, now)}, and cell "
        f"'{cell.name}' was not fitted to any charging{' near that temperature' if has_a_charge else ''}. "
        "Regenerative pulses and slow tests do not count as charging. Add a log of such a charge to the fit."
    )


def _soc_text(cell: Cell, now: CellCondition, alike: list[CoveredRegion]) -> str:
    low, high = min((region.soc for region in alike), key=lambda limits: excess(now.soc, limits))
    direction = " in charge" if now.held_current_a < 0 else " in discharge"
    load = direction if abs(now.held_current_a) > SLOW_C_RATE * cell.capacity_ah else ""
    there = " near that temperature" if _at_temperature(cell, now) else ""
    return (
        f"the cell reaches SOC {round(100 * now.soc)}%{_at_temperature(cell, now)}, and the logs of cell "
        f"'{cell.name}'{there} span only SOC {span(round(100 * low), round(100 * high))}%{load}. Add a log that "
        "reaches this SOC to the fit."
    )


def _held_text(cell: Cell, now: CellCondition, there: list[CoveredRegion]) -> str:
    is_charge = now.held_current_a < 0
    most_a = max((abs(region.held_current_a[0 if is_charge else 1]) for region in there), default=0.0)
    return (
        f"the cell is {'charged' if is_charge else 'discharged'} with about {abs(now.held_current_a):.2g} A for "
        f"minutes{_at_temperature(cell, now)}, and the logs of cell '{cell.name}' held at most {most_a:.2g} A for so "
        "long under such conditions. Add a log of such a steady current to the fit."
    )


def _at_temperature(cell: Cell, now: CellCondition) -> str:
    return f" at {round(now.temperature_c)} °C" if cell.coverage and cell.coverage.temperature_c else ""
