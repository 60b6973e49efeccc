"""How well a datasheet's cell follows its curves, and any logs that are given to test it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from socmc.cell.spec import Cell
from socmc.identify.datasheet.curves import Discharge
from socmc.identify.inputs.prepared_log import PreparedLog
from socmc.identify.inputs.samples import samples_of_current
from socmc.identify.model.simulation import predict_voltage
from socmc.identify.results.voltage_errors import PredictedLog, error_row, trace_of
from socmc.support.caveat import Caveat, Code

_STEPS = 2000
_COMPARED_SHARES = (0.02, 0.9)
"""Errors are taken between these shares of a curve's charge. Beyond them it is too steep to be read off a plot."""
_POOR_SHARE_OF_VOLTAGE, _POOR_SHARE_OF_DROP = 0.005, 0.15
"""A good fit's RMS error is below the sum of these shares of the voltage, and of its drop below the OCV."""


def curve_errors(cell: Cell, discharges: Sequence[Discharge]) -> tuple[pd.DataFrame, pd.DataFrame, list[Caveat]]:
    """Return a row of errors for each curve; each point with the cell's voltage; and a caveat for each poor fit."""
    rows, points, caveats = [], [], []
    for index, each in enumerate(discharges):
        taken_ah = np.linspace(0, each.total_ah, _STEPS + 1)
        step_s = 3600 * taken_ah[1] / each.current_a
        soc = 1 - taken_ah / cell.capacity_ah
        samples = samples_of_current(np.full(len(soc), each.current_a), step_s, soc, cell.capacity_ah)
        modelled_v = predict_voltage(cell, samples._replace(temperature_c=np.full(len(soc), each.temperature_c)))
        predicted_v = np.interp(each.discharged_ah, taken_ah, modelled_v)
        share = each.discharged_ah / each.total_ah
        is_compared = (share >= _COMPARED_SHARES[0]) & (share <= _COMPARED_SHARES[1])
        is_compared |= not is_compared.any()
        error_v = (predicted_v - each.voltage_v)[is_compared]
        rows.append(error_row(each.name, "fit", each.temperature_c, error_v) | {"current_a": each.current_a})
        columns = {"discharged_ah": each.discharged_ah, "voltage_v": each.voltage_v, "predicted_v": predicted_v}
        points.append(pd.DataFrame({"log": index, **columns}))
        ocv_v = np.interp(1 - each.discharged_ah / cell.capacity_ah, *vars(cell.ocv).values())
        drop_v = np.median(abs(ocv_v - each.voltage_v))
        if rows[-1]["rmse_v"] > _POOR_SHARE_OF_VOLTAGE * np.median(ocv_v) + _POOR_SHARE_OF_DROP * drop_v:
            text = (
                f"The cell misses the curve {each.name} by {1e3 * rows[-1]['rmse_v']:.0f} mV RMS. Check the current "
                "and the temperature of every curve, and the scales of the plot that they were read from."
            )
            caveats.append(Caveat(Code.POOR_FIT, each.key, text))
    return pd.DataFrame(rows), pd.concat(points) if points else pd.DataFrame(), caveats + _out_of_order(discharges)


def _out_of_order(discharges: Sequence[Discharge]) -> list[Caveat]:
    """At one temperature, a curve at twice the current or more must lie lower."""

    def middle_v(each: Discharge, total_ah: float) -> float:
        return float(np.interp(np.linspace(0.2, 0.7, 6) * total_ah, each.discharged_ah, each.voltage_v).mean())

    for light in discharges:
        for heavy in discharges:
            is_comparable = heavy.temperature_c <= light.temperature_c and heavy.current_a >= 2 * light.current_a
            if is_comparable and middle_v(heavy, heavy.total_ah) > (1 + 0.001) * middle_v(light, heavy.total_ah):
                text = (
                    f"The curve {heavy.name} at {heavy.current_a:.3g} A lies above {light.name} at "
                    f"{light.current_a:.3g} A. A larger current gives a lower voltage, so their currents may have been "
                    "exchanged."
                )
                return [Caveat(Code.POOR_FIT, heavy.key, text)]
    return []


def validation_errors(cell: Cell, logs: Sequence[PreparedLog]) -> tuple[list[PredictedLog], pd.DataFrame, pd.DataFrame]:
    """Return the logs with the cell's voltage; a row of errors for each; and their samples, for the figure."""
    predicted = [PredictedLog(log, predict_voltage(cell, log.samples)) for log in logs]
    rows, traces = [], []
    for index, each in enumerate(predicted):
        scored = np.flatnonzero(each.log.scored_s)
        degrees = float(np.median(each.log.samples.temperature_c))
        rows.append(error_row(each.log.name, "validation", degrees, each.error_v[scored], each.log.scored_s[scored]))
        traces.append(trace_of(index, each.log.samples, each.predicted_v))
    return predicted, pd.DataFrame(rows), pd.concat(traces) if traces else pd.DataFrame()
