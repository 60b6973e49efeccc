"""The caveats about numbers that no real cell or sensor has. They are mostly slips of a unit."""

from collections.abc import Iterator

import numpy as np

from socmc.cell.curves import PolynomialOcv
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.scenarios.distributions import Distribution, Grid
from socmc.scenarios.factors import FACTORS
from socmc.support.caveat import Caveat, Code
from socmc.verdict.caveats.evidence import Evidence

_MILLIVOLTS = 1000.0
_LEAST_DROP = 1e-3
"""As a share of the OCV. A current of 1 C takes more than this from any real battery, and less than all of it."""
_HALF = 0.5
"""A battery that is empty still has over this share of its voltage at full."""
_MOST_C_RATE = 0.25
"""A current sensor that errs by this much would count a whole charge in four hours."""
_MOST_VOLTAGE_SHARE = 0.1
"""A tenth of the voltage is worth most of the range of SOC."""
_USUAL_DRAWS = np.array([0.025, 0.975])


def numbers_are_implausible(evidence: Evidence) -> Iterator[Caveat]:
    study = evidence.study
    yield from slips_in(study.cell)
    half_v = float(Model(study.cell, 1.0).ocv(0.5)[0])
    for name, distribution in study.uncertainty.items():
        key, unit, size = f"uncertainty.{name}", FACTORS[name].unit, _usual_size(name, distribution)
        if unit == "A" and size > _MOST_C_RATE * study.cell.capacity_ah:
            scale = f"{size / study.cell.capacity_ah:.2g} C for cell '{study.cell.name}'"
        elif unit == "V" and name != "fault_spike_v" and size > _MOST_VOLTAGE_SHARE * half_v:
            scale = f"{size / half_v:.0%} of the voltage of cell '{study.cell.name}'"
        else:
            continue
        text = f"{key} reaches {size:.3g} {unit}, which is {scale}. Give it a range that suits this cell, in {unit}."
        yield Caveat(Code.IMPLAUSIBLE, key, text)


def _usual_size(name: str, distribution: Distribution) -> float:
    values = (
        distribution.points if isinstance(distribution, Grid) else distribution.quantile(_USUAL_DRAWS, FACTORS[name])
    )
    return float(np.abs(values).max())


def slips_in(cell: Cell) -> Iterator[Caveat]:
    """These hold whatever the load is. So an export has them too."""
    model = Model(cell, 1.0)
    half_v = float(model.ocv(0.5)[0])
    drop_v = float(model.parameters(0.5).r0_ohm) * cell.capacity_ah
    if isinstance(cell.ocv, PolynomialOcv) and _is_reversed(cell.ocv.coefficients):
        text = (
            f"The OCV of cell '{cell.name}' is {cell.ocv.coefficients[0]:.3g} V at empty and {half_v:.3g} V at half "
            "charge. Its polynomial seems to have the highest power first. List the constant term first."
        )
        yield Caveat(Code.IMPLAUSIBLE, "cell.ocv", text)
    elif half_v > _MILLIVOLTS and drop_v < _LEAST_DROP * half_v:
        text = f"The OCV of cell '{cell.name}' is {half_v:,.0f} V at half charge. It seems to be in mV. Give volts."
        yield Caveat(Code.IMPLAUSIBLE, "cell.ocv", text)
    elif drop_v > half_v:
        text = (
            f"A current of 1 C would drop {drop_v:.3g} V across R0 of cell '{cell.name}', whose OCV is only "
            f"{half_v:.3g} V. Check that r0_ohm is in ohms and not milliohms, and capacity_ah in Ah and not mAh."
        )
        yield Caveat(Code.IMPLAUSIBLE, "cell.r0_ohm", text)


def _is_reversed(coefficients: tuple[float, ...]) -> bool:
    """The sum is the OCV at full in either order. The constant term is the OCV at empty."""
    full_v = sum(coefficients)
    return coefficients[0] < _HALF * full_v < coefficients[-1] < full_v
