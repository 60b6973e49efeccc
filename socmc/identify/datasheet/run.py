"""The whole fit of a datasheet, from its files to a cell with the tables of its report."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.cell.curves import Table
from socmc.cell.spec import Cell, pair_fields
from socmc.identify.datasheet.cell import cell_from_datasheet
from socmc.identify.datasheet.errors import curve_errors, validation_errors
from socmc.identify.inputs.reader import measured_ocv, read_validation_logs
from socmc.identify.results.poor_fit import missed_validation_caveats
from socmc.identify.settings import Identification
from socmc.support.caveat import Caveat, Code, stored_caveats

_ERROR_COLUMNS = ["log", "role", "temperature_c", "rmse_v", "max_abs_error_v", "mean_error_v", "current_a"]


class DatasheetFit(NamedTuple):
    cell: Cell
    tables: dict[str, pd.DataFrame]
    summary: JsonObject
    """What the report needs in addition to the tables."""


def fit_datasheet(settings: Identification, dt_s: float) -> DatasheetFit:
    notes: list[str] = []
    cell, chemistry, discharges, ocv = cell_from_datasheet(settings, measured_ocv(settings, notes))
    logs = read_validation_logs(settings, ocv, dt_s, notes)
    with jax.enable_x64(True):
        on_curves, points, caveats = curve_errors(cell, discharges)
        predicted, on_logs, traces = validation_errors(cell, logs)
    cell = replace(cell, poor_fit=" ".join(caveat.text for caveat in caveats) or None)
    caveats += missed_validation_caveats(predicted, ocv)
    caveats.append(Caveat(Code.ASSUMED, "identify.logs", " ".join(cell.assumed)))
    errors = pd.DataFrame([*on_curves.to_dict("records"), *on_logs.to_dict("records")], columns=_ERROR_COLUMNS)
    curves = {**(ocv.points if settings.ocv else {}), "fitted": tuple(vars(cell.ocv).values())}
    ocv_points = pd.concat(pd.DataFrame({"kind": kind, "soc": z, "voltage_v": v}) for kind, (z, v) in curves.items())
    tables = {"errors": errors, "parameters": _parameter_table(cell), "ocv": ocv_points}
    tables |= {name: table for name, table in (("curves", points), ("residuals", traces)) if len(table)}
    summary = {
        "name": cell.name,
        "capacity_ah": cell.capacity_ah,
        "chemistry": chemistry.name,
        "spreads": dict(cell.uncertainty or ()),
        "model_error": cell.model_error,
        "load_error": cell.load_error,
        "notes": notes + ocv.notes,
    }
    return DatasheetFit(cell, tables, summary | stored_caveats(caveats))


def _parameter_table(cell: Cell) -> pd.DataFrame:
    """The columns of a fit to logs. Curves determine only the sum of the resistances, and so none of these alone."""
    spreads = dict(cell.uncertainty or ())
    parameters = {"r0_ohm": (cell.r0_ohm, spreads["r0_scale"])}
    for j, pair in enumerate(map(pair_fields, cell.rc), start=1):
        parameters[f"r{j}_ohm"] = pair["r_ohm"], spreads[f"r{j}_scale"]
        parameters[f"tau{j}_s"] = pair["tau_s"], spreads[f"c{j}_scale"]
    rows = []
    for name, (parameter, spread) in parameters.items():
        table = parameter if isinstance(parameter, Table) else Table(((parameter,),))
        for degrees, values in zip(table.temperature_c or [np.nan], table.values):
            rows += [
                (name, degrees, soc, value, spread, 0.0, False) for soc, value in zip(table.soc or [np.nan], values)
            ]
    return pd.DataFrame(
        rows, columns=["parameter", "temperature_c", "soc", "value", "relative_std", "samples", "determined"]
    )
