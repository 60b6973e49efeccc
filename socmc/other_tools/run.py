"""Importing another tool's circuit as a cell, with the report of what was carried over."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from socmc.array_types import Json
from socmc.cell.file import cell_to_yaml
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell
from socmc.cell.uncertainty import LoadError, ModelError
from socmc.errors import InputError, SocmcWarning, check_flag, check_number, check_path, wrong_type
from socmc.other_tools.circuit import ToolCircuit, as_cell
from socmc.other_tools.leaving import SHORT_STEP_S, time_constants_s
from socmc.other_tools.reader import circuit_in, circuit_in_file
from socmc.report.destination import Destination, Out, writes_in_out
from socmc.support.provenance import file_hashes
from socmc.support.text_files import printable
from socmc.verdict.caveats.plausibility import slips_in

_AT_REST, _UNDER_LOAD = ModelError(rms_v=0.008, time_s=3600.0), LoadError(share=0.2, time_s=3600.0)
"""No tool stores how well its circuit follows the real cell. These are a little above what socmc's own fits find."""
_CELL_V = 3.7
_SHOWN_SOC = [step / 10 for step in range(11)]


@writes_in_out
def import_cell(
    source: str | PathLike[str] | Mapping[str, Any],
    out: Out = None,
    *,
    temperature_c: float = ROOM_TEMPERATURE_C,
    struct: str | None = None,
    name: str | None = None,
    run_code: bool = False,
    record: Mapping[str, Json] | None = None,
) -> Cell:
    """Read another tool's circuit model as a `Cell`. This is `task=import`.

    Args:
        source: The path of a MAT file with Plett's ESC struct or Simscape's tables, of thevenin's YAML file, or of
            PyBaMM's JSON or Python file. It can also be a `pybamm.ParameterValues`, or a dictionary of the parameters
            of any of those tools.
        out: A folder for `cell.yaml` and the report. With None, nothing is written.
        temperature_c: The temperature in °C at which to read the values that a `Cell` cannot vary with temperature,
            such as the capacity. The range is -100 to 150.
        struct: The name of the struct or the variable to read. It is needed only if the file has several circuits.
        name: The cell's name. With None, it is the name in the other tool's model, or else the file's name.
        run_code: Whether socmc may run a Python file, or a formula that is more than arithmetic. Allow this only for a
            file that you trust.
        record: Further entries to store in `run.json`. None adds nothing.

    Returns:
        The cell. Its field `assumed` lists everything that could not be imported, and the model error that is assumed.
    """
    temperature_c = check_number("import.temperature_c", temperature_c, at_least=-100, at_most=150)
    settings = {"temperature_c": temperature_c, "struct": struct, "name": name, "run_code": run_code}
    if isinstance(source, str | PathLike):
        path = check_path("import.path", source)
        circuit = circuit_in_file(path, struct, temperature_c, check_flag("import.run_code", run_code))
        settings["source"], files, origin = str(path), file_hashes([path]), printable(path.name)
    elif hasattr(source, "keys"):
        circuit, files, origin = circuit_in(source, temperature_c), {}, "parameters"
    else:
        raise wrong_type("source", source, "a path, or the parameters of another tool")
    try:
        cell = _finished(as_cell(circuit, temperature_c), circuit, origin, name)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    for slip in slips_in(cell):
        warnings.warn(f"{origin}: {slip.text}", SocmcWarning, stacklevel=3)
    destination = Destination(out, "import", settings, files, record, delivers=["cell.yaml"])
    summary = {
        "tool": circuit.tool,
        "name": cell.name,
        "capacity_ah": cell.capacity_ah,
        "temperature_c": temperature_c,
        "not_carried": circuit.not_carried,
        "assumed": cell.assumed[-1],
    }
    tables = {"parameters": _parameter_table(cell, temperature_c)}
    destination.publish(tables["parameters"], tables, {"cell.yaml": cell_to_yaml(cell)}, imported=summary)
    return cell


def _finished(cell: Cell, circuit: ToolCircuit, origin: str, name: str | None) -> Cell:
    cells = max(round(Model(cell, 1.0).ocv(0.5)[0] / _CELL_V), 1)
    at_rest_v = float(f"{math.hypot(cells * _AT_REST.rms_v, circuit.left_out_v):.3g}")
    assumption = (
        f"The model error is assumed to be {1e3 * at_rest_v:.3g} mV at rest, and {100 * _UNDER_LOAD.share:g}% of the "
        "overpotential under load. task=validate checks that on a measured log."
    )
    return replace(
        cell,
        name=str(name or circuit.name or origin.rsplit(".", 1)[0]),
        source=f"Imported from {circuit.tool}, {origin}",
        model_error=_AT_REST._replace(rms_v=at_rest_v),
        load_error=_UNDER_LOAD,
        assumed=(*circuit.not_carried, assumption),
    )


def _parameter_table(cell: Cell, temperature_c: float) -> pd.DataFrame:
    """A row for each tenth of SOC, by which the user can check the import against the other tool."""
    model = Model(cell, SHORT_STEP_S, temperature_c)
    rows = []
    for soc in _SHOWN_SOC:
        p = model.parameters(soc)
        row = {"soc": soc, "ocv_v": model.ocv(soc)[0], "r0_ohm": p.r0_ohm}
        for number, (r_ohm, tau_s) in enumerate(zip(p.r_ohm, time_constants_s(model, soc)), start=1):
            row |= {f"r{number}_ohm": r_ohm, f"tau{number}_s": tau_s}
        if cell.hysteresis:
            row["hysteresis_v"] = p.hysteresis_line_v[0] + p.hysteresis_line_v[1] * soc
        rows.append(row)
    return pd.DataFrame(rows, dtype=float)
