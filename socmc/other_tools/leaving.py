"""What both ways back to another tool share: a cell's parameters as arrays, and the warning of what is lost."""

import warnings
from collections.abc import Iterable

import numpy as np

from socmc.cell.curves import OcvOverTemperature
from socmc.cell.model import Model
from socmc.cell.spec import Cell, pair_fields
from socmc.errors import SocmcWarning
from socmc.support.wording import listed

SHORT_STEP_S = 1e-3
"""A model with this step has lost none of a pair's time constant to rounding."""


def _terms_of(cell: Cell) -> dict[str, str]:
    """The optional terms that the cell has, with the words for each."""
    pairs = list(map(pair_fields, cell.rc))
    terms = {
        "kinetics": (
            "the resistances' change with current",
            cell.r0_exchange_a or any("exchange_a" in each for each in pairs),
        ),
        "charging": ("its own resistances for a charge", cell.charge_resistance),
        "diffusion": ("diffusion", any("soc_per_v" in each for each in pairs)),
        "hysteresis": ("hysteresis", cell.hysteresis),
        "linear": ("the linear law of its hysteresis", cell.hysteresis and cell.hysteresis_law == "linear"),
        "efficiency": ("the charge efficiency", cell.charge_efficiency < 1),
        "ocv": ("the OCV's change with temperature", cell.ocv_shift_v or isinstance(cell.ocv, OcvOverTemperature)),
    }
    return {term: words for term, (words, is_present) in terms.items() if is_present}


def warn_of_lost_terms(cell: Cell, tool: str, lacking: Iterable[str]) -> None:
    terms = _terms_of(cell)
    if lost := [terms[term] for term in lacking if term in terms]:
        message = f"{tool}'s circuit cannot hold all of cell '{cell.name}'. It leaves out {listed(lost)}."
        warnings.warn(message, SocmcWarning, stacklevel=3)


def time_constants_s(model: Model, soc: float) -> list[float]:
    return [-model.dt_s / float(np.log1p(-leak)) for leak in model.parameters(soc).leak]
