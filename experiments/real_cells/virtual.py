"""Cycler files of virtual cells, from PyBaMM's Doyle-Fuller-Newman model. Needs the `virtual` extra.

    python -m experiments.real_cells.virtual

The files go to outputs/virtual_cells. Voltage and current carry sensor noise; the charge counter is the model's own,
so a replay's reference SOC is exact.
"""

import os
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from socmc.profiles import Dst, Nedc, Pulse, RandomDrive

FOLDER = Path("outputs/virtual_cells")
CHEMISTRIES = {"nmc811": "Chen2020", "lfp": "Prada2013", "lco": "Marquis2019", "nca": "NCA_Kim2011", "nmc": "Ecker2015"}
"""The PyBaMM parameter set of each."""
LOADS = {
    "fit": RandomDrive(c_rate=2.5, seed=1, final_soc=0.1),
    "DST": Dst(c_rate=3.0, final_soc=0.1),
    "NEDC": Nedc(c_rate=2.0, final_soc=0.1),
    "pulses": Pulse(c_rate=1.0, final_soc=0.1),
}
SLOW_C_RATE, REST_S = 0.05, 60
VOLTAGE_NOISE_V, CURRENT_NOISE_C_RATE = 1e-3, 1e-3
"""Those of an ordinary cycler."""


def load_pybamm():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # It is read on import.
    try:
        import pybamm
    except ImportError:
        raise SystemExit('The virtual cells need PyBaMM: pip install ".[virtual]"') from None
    return pybamm


def full_cell(pybamm, chemistry):
    parameters = pybamm.ParameterValues(CHEMISTRIES[chemistry])
    parameters.set_initial_state(1.0)
    return parameters


def slow_test(pybamm, chemistry):
    parameters = full_cell(pybamm, chemistry)
    empty_v, full_v = parameters["Lower voltage cut-off [V]"], parameters["Upper voltage cut-off [V]"]
    steps = [
        "Rest for 10 minutes",
        f"Discharge at {SLOW_C_RATE}C for 60 hours or until {empty_v} V",
        "Rest for 1 hour",
        f"Charge at {SLOW_C_RATE}C for 60 hours or until {full_v} V",
    ]
    # A cell that rests at full lies on the upper limit, which would end the test at once.
    parameters["Upper voltage cut-off [V]"] = full_v + 0.5
    experiment = pybamm.Experiment(steps, period="30 seconds")
    return pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=parameters, experiment=experiment).solve()


def dynamic_test(pybamm, chemistry, load, capacity_ah):
    """From rest at full, until the load ends or the cell reaches its lower voltage."""
    parameters = full_cell(pybamm, chemistry)
    parameters["Upper voltage cut-off [V]"] += 0.5
    current_a = np.r_[np.zeros(REST_S), load.current(capacity_ah, 1.0, 1.0)]
    time_s = np.arange(len(current_a), dtype=float)
    parameters["Current function [A]"] = pybamm.Interpolant(time_s, current_a, pybamm.t)
    wanted = ["Voltage [V]", "Current [A]", "Discharge capacity [A.h]"]
    solver = pybamm.IDAKLUSolver(output_variables=wanted)
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=parameters, solver=solver)
    return simulation.solve(time_s, t_interp=time_s)


def charge_test(pybamm, chemistry, capacity_ah):
    """A 1 C CC-CV charge from rest at SOC 0.15, and the time at which that rest has a minute left."""
    parameters = full_cell(pybamm, chemistry)
    full_v = parameters["Upper voltage cut-off [V]"]
    steps = [
        f"Discharge at {0.1 * capacity_ah} A for 8.5 hours",
        "Rest for 2 hours",
        pybamm.step.string(f"Rest for {REST_S} seconds", period="1 second"),
        pybamm.step.string(f"Charge at {capacity_ah} A until {full_v} V", period="1 second"),
        pybamm.step.string(f"Hold at {full_v} V until {0.02 * capacity_ah} A", period="1 second"),
    ]
    parameters["Upper voltage cut-off [V]"] = full_v + 0.5
    experiment = pybamm.Experiment(steps, period="10 minutes")
    solution = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=parameters, experiment=experiment).solve()
    return solution, solution.cycles[2].t[0]


def write(solution, path, capacity_ah, start_s=0.0):
    random, count = np.random.default_rng(zlib.crc32(path.name.encode())), len(solution.t)
    columns = {
        "Time (s)": solution.t,
        "Voltage (V)": solution["Voltage [V]"].entries + random.normal(0, VOLTAGE_NOISE_V, count),
        "Current (A)": -solution["Current [A]"].entries + random.normal(0, CURRENT_NOISE_C_RATE * capacity_ah, count),
        "Net Capacity (Ah)": -solution["Discharge capacity [A.h]"].entries,
    }
    pd.DataFrame(columns)[solution.t >= start_s].round(6).to_csv(path, index=False)


def path_of(chemistry, test):
    return FOLDER / f"{chemistry}_{test}.csv"


def make(chemistry):
    pybamm = load_pybamm()
    FOLDER.mkdir(parents=True, exist_ok=True)
    slow = slow_test(pybamm, chemistry)
    capacity_ah = float(slow["Discharge capacity [A.h]"].entries.max())
    write(slow, path_of(chemistry, "slow"), capacity_ah)
    for name, load in LOADS.items():
        write(dynamic_test(pybamm, chemistry, load, capacity_ah), path_of(chemistry, name), capacity_ah)
    charge, start_s = charge_test(pybamm, chemistry, capacity_ah)
    write(charge, path_of(chemistry, "charge"), capacity_ah, start_s)


if __name__ == "__main__":
    for chemistry in CHEMISTRIES:
        make(chemistry)
        print(f"Wrote {path_of(chemistry, '*')}", flush=True)
