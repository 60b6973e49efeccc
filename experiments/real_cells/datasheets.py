"""Cells from discharge curves alone, tested on dynamic logs that they have not seen.

    python -m experiments.real_cells.datasheets [NAME ...]

The curves are taken from measured or simulated discharges as a person would read them off a plot: 30 uneven points,
each about a pixel off. The assumed values were chosen on the development cells, and the others are held out.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from experiments.real_cells import virtual
from experiments.real_cells.cells import CASES, LEAF_DISCHARGES_S, OUT, file
from socmc.identify import DischargeCurve, DynamicLog, Identification, fit_cell
from socmc.logs import read_log
from socmc.results import RunFolder
from socmc.validate import Validation, validate_cell

FOLDER = OUT / "datasheets"
POINTS, ERROR_V, ERROR_SHARE = 30, 0.003, 0.002
VIRTUAL_C_RATES = (0.2, 0.5, 1.0, 2.0)


def digitised(name, discharged_ah, voltage_v, current_a, seed=0):
    """More points are taken where the curve is steep."""
    random = np.random.default_rng(seed)
    length = discharged_ah / discharged_ah[-1] - np.minimum.accumulate(voltage_v) / np.ptp(voltage_v) / 2
    shares = np.linspace(0, 1, POINTS) + random.uniform(-0.4, 0.4, POINTS) / POINTS * np.r_[0, np.ones(POINTS - 2), 0]
    rows = np.searchsorted(length, length[0] + shares * np.ptp(length)).clip(max=len(length) - 1)
    table = {
        "Capacity (Ah)": discharged_ah[rows] + random.normal(0, ERROR_SHARE * discharged_ah[-1], POINTS),
        "Voltage (V)": voltage_v[rows] + random.normal(0, ERROR_V, POINTS),
    }
    FOLDER.mkdir(parents=True, exist_ok=True)
    path = FOLDER / f"{name}_{current_a:.3g}A.csv"
    pd.DataFrame(table).round(4).to_csv(path, index=False)
    return DischargeCurve(path, current_a=float(current_a))


def of_log(name, source):
    log = read_log(source)
    rows = np.flatnonzero(log.current_a > 0.7 * log.current_a.max())
    discharged_ah = log.net_ah[rows] - log.net_ah[max(rows[0] - 1, 0)]
    return digitised(name, discharged_ah, log.voltage_v[rows], np.median(log.current_a[rows]), seed=len(rows))


def of_virtual_cell(chemistry):
    pybamm = virtual.load_pybamm()
    curves = []
    for c_rate in VIRTUAL_C_RATES:
        parameters = virtual.full_cell(pybamm, chemistry)
        parameters["Upper voltage cut-off [V]"] += 0.5
        step = f"Discharge at {c_rate}C for 20 hours or until {parameters['Lower voltage cut-off [V]']} V"
        experiment = pybamm.Experiment([step], period="5 seconds")
        solution = pybamm.Simulation(
            pybamm.lithium_ion.DFN(), parameter_values=parameters, experiment=experiment
        ).solve()
        columns = (solution[name].entries for name in ("Discharge capacity [A.h]", "Voltage [V]"))
        curves.append(
            digitised(f"virtual_{chemistry}", *columns, solution["Current [A]"].entries[-1], seed=len(curves))
        )
    return curves, logs_of(f"virtual_{chemistry}")


def logs_of(name):
    return [test.entry for test in CASES[name]().tests]


def panasonic():
    sources = [file(f"panasonic_18650pf/25degC/*{name}*") for name in ("C20", "3349_Dis1C")]
    return [of_log("panasonic", each) for each in sources], logs_of("panasonic_25c")[:4]


def leaf():
    parts = [file(f"nissan_leaf_cell/*-{rate}.csv", start_s=a, end_s=b) for rate, (a, b) in LEAF_DISCHARGES_S.items()]
    return [of_log("leaf", each) for each in parts], [DynamicLog(file("nissan_leaf_cell/*hppc*"), "peak")]


def one_slow_curve(name, source):
    return [of_log(name, source)], logs_of(name)


def about_energy():
    curves = [of_log("about_energy", file(f"about_energy_nmc/*_{rate}.csv")) for rate in ("Co20", "Co2", "1C", "2C")]
    return curves, [file("about_energy_nmc/*DriveCycle*")]


def samsung():
    columns = {"time_column": 1, "current_column": 2, "voltage_column": 3, "sign": "charge_positive"}
    curves = [
        of_log("samsung", file(f"samsung_30q/*_{rate}.csv", **columns)) for rate in ("C10", "1C", "2C", "3C", "4C")
    ]
    return curves, [
        DynamicLog(file("samsung_30q/cycling*", start_s=4900, end_s=22_000), "peak"),
        *logs_of("samsung_30q")[2:],
    ]


DEVELOPMENT = {
    "panasonic": panasonic,
    "nissan_leaf": leaf,
    "a123_26650": lambda: one_slow_curve("a123_26650", file("a123_26650_uccs/*OCV*", struct="script1")),
    "virtual_nmc811": lambda: of_virtual_cell("nmc811"),
    "virtual_lfp": lambda: of_virtual_cell("lfp"),
}
HELD_OUT = {
    "about_energy": about_energy,
    "samsung_30q": samsung,
    "lg_hg2": lambda: one_slow_curve("lg_hg2", file("lg_hg2/raw/25degC/*C20*")),
    "calce_a123_lfp": lambda: one_slow_curve("calce_a123_lfp", file("calce_a123_lfp/slow_discharge*")),
    "virtual_nca": lambda: of_virtual_cell("nca"),
}


def measured(name):
    curves, logs = (DEVELOPMENT | HELD_OUT)[name]()
    cell = fit_cell(Identification(curves=curves, name=name), RunFolder(FOLDER / name, overwrite=True)).cell
    rows = validate_cell(Validation(cell=cell, logs=logs, estimators=["bank_ekf"]))
    from_start = rows.groupby("log", sort=False).first()
    return {
        "Cell": name,
        "Held out": "yes" if name in HELD_OUT else "no",
        "Curves": len(curves),
        "Worst voltage RMSE (mV)": f"{1e3 * rows['voltage_rmse_v'].max():.0f}",
        "Worst RMSE from a log's start": f"{100 * from_start['rmse'].max():.1f}",
        "Worst RMSE from any start": f"{100 * rows['rmse'].max():.1f}",
        "Within the predicted p95": f"{(rows['max_abs_error_after_deadline'] <= rows['predicted_p95']).sum()} of "
        f"{rows['max_abs_error_after_deadline'].count()}",
        "Median p95": f"{100 * rows['predicted_p95'].median():.1f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(pd.DataFrame(map(measured, sys.argv[1:] or DEVELOPMENT | HELD_OUT)).to_string(index=False))
