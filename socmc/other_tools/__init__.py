"""Circuit models of other tools: reading them as a `Cell`, and giving a `Cell` to PyBaMM or to thevenin."""

from socmc.other_tools.pybamm_parameters import to_pybamm
from socmc.other_tools.run import import_cell
from socmc.other_tools.thevenin_parameters import to_thevenin

__all__ = ["import_cell", "to_pybamm", "to_thevenin"]
