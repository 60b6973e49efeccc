"""What is assumed of a cell where its datasheet says nothing.

The values are typical of the fits of the development cells in docs/evidence/real-cells.md, at room temperature.
"""

from typing import NamedTuple

from socmc.cell.uncertainty import LoadError, ModelError


class Chemistry(NamedTuple):
    name: str
    cell_v: float
    """The voltage of one cell at half charge."""
    ohm_ah: float
    """The resistance to a steady current, times the capacity."""
    shares: tuple[float, float, float]
    """How that resistance is shared among R0, a fast pair and a slow pair."""
    tau_s: tuple[float, float]
    soc_per_v: float
    """The diffusion of the slow pair."""
    charge_diffusion_scale: float
    hysteresis_v: float
    """Half of the gap between the two branches of the OCV. With 0, the gap is left to the model error."""
    model_error: ModelError
    load_error: LoadError


NMC = Chemistry(
    name="NMC, NCA or LCO",
    cell_v=3.75,
    ohm_ah=0.13,
    shares=(0.5, 0.27, 0.23),
    tau_s=(20.0, 300.0),
    soc_per_v=1.0,
    charge_diffusion_scale=1.0,
    hysteresis_v=0.0,
    model_error=ModelError(rms_v=0.01, time_s=3600.0),
    load_error=LoadError(share=0.2, time_s=3600.0),
)
LFP = Chemistry(
    name="LFP",
    cell_v=3.28,
    ohm_ah=0.1,
    shares=(0.4, 0.3, 0.3),
    tau_s=(20.0, 300.0),
    soc_per_v=0.4,
    charge_diffusion_scale=0.1,
    hysteresis_v=0.02,
    model_error=ModelError(rms_v=0.012, time_s=3600.0),
    load_error=LoadError(share=0.2, time_s=3600.0),
)
CHEMISTRIES = {"nmc": NMC, "lfp": LFP}
HYSTERESIS_PER_CAPACITY = 40.0
"""Linear hysteresis goes from one branch to the other within 2 / 40 of the capacity."""
_FLAT_SHARE = 0.04
"""Between SOC 0.3 and 0.8, the voltage of LFP changes by less than this share, and that of the others by over 8%."""


def chemistry_of(given: str, low_v: float, high_v: float) -> Chemistry:
    """`given` is the value of `identify.chemistry`. The voltages are those at SOC 0.3 and 0.8, under a light load."""
    return CHEMISTRIES.get(given) or (LFP if high_v - low_v < _FLAT_SHARE * high_v else NMC)
