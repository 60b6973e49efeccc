"""Writes the files that the manual's guides read, for an invented cell of 2.5 Ah: python example_files.py [FOLDER]

The cell is a plain circuit, so a model can match it far better than it can match a real cell.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import savemat

CAPACITY_AH, R0_OHM, R1_OHM, TAU_S = 2.5, 0.03, 0.02, 40.0
SOC = np.linspace(0, 1, 21)


def ocv_v(soc):
    return 3.35 + 0.55 * soc + 0.29 * soc**3 - 0.35 * np.exp(-25 * soc)


def datasheet(folder):
    """An OCV table, and two discharge curves as they are read off a plot."""
    pd.DataFrame({"SOC (%)": 100 * SOC, "OCV (V)": ocv_v(SOC)}).round(3).to_csv(folder / "ocv.csv", index=False)
    depth = np.r_[np.linspace(0.01, 0.85, 22), np.linspace(0.88, 0.995, 8)]
    for name, c_rate in (("slow_curve.csv", 0.2), ("fast_curve.csv", 2.0)):
        voltage_v = ocv_v(1 - depth) - (R0_OHM + R1_OHM) * c_rate * CAPACITY_AH
        curve = {"Capacity (mAh)": 1000 * CAPACITY_AH * depth, "Voltage (V)": voltage_v}
        pd.DataFrame(curve).round(3).to_csv(folder / name, index=False)


def simscape(folder):
    """The variables of Simscape's block Battery (Table-Based)."""
    tables = {"V0_vec": ocv_v(SOC), "R0_vec": R0_OHM, "R1_vec": R1_OHM, "tau1_vec": TAU_S}
    variables = {name: np.broadcast_to(values, SOC.shape) for name, values in tables.items()}
    savemat(folder / "battery.mat", {"SOC_vec": SOC, "AH": CAPACITY_AH, **variables})


def field_log(folder):
    """A week of a worn cell, with a row each minute. The BMS counts in the rated capacity, with an offset of 8 mA."""
    random = np.random.default_rng(0)
    loads_a = random.uniform(0.02, 0.25, 7 * 144).repeat(10)
    soc, pair_v, counted, rows = 0.7, 0.0, 0.7, []
    for minute, load_a in enumerate(loads_a):
        rested_v = ocv_v(soc) - pair_v
        is_plugged_in = 9 <= minute / 60 % 24 < 15
        current_a = (
            np.clip((rested_v - ocv_v(1.0)) / (2 * R0_OHM), -1.0, 0.0) if is_plugged_in else load_a * (soc > 0.1)
        )
        counted = 1.0 if soc > 0.999 else counted
        rows.append((60 * minute, -(current_a + 0.008), rested_v - R0_OHM * current_a, 100 * counted))
        soc -= current_a / 60 / (0.85 * CAPACITY_AH)
        counted -= (current_a + 0.008) / 60 / CAPACITY_AH
        pair_v += (1 - np.exp(-60 / TAU_S)) * (R1_OHM * current_a - pair_v)
    columns = {"Time (s)": 0, "Current (A)": 3, "Voltage (V)": 3, "SOC": 0}
    pd.DataFrame(rows, columns=list(columns)).round(columns).to_csv(folder / "week.csv", index=False)


def write_all(folder):
    for write in (datasheet, simscape, field_log):
        write(folder)


if __name__ == "__main__":
    write_all(Path(sys.argv[1] if sys.argv[1:] else "."))
