"""Cycler files of known cells."""

import harness
import numpy as np
import pandas as pd

from socmc.cell import Cell, RcPair, TableOcv

OCV = TableOcv((0, 0.1, 0.3, 0.6, 0.8, 1), (3.1, 3.45, 3.62, 3.8, 3.98, 4.2))
TRUE = Cell(2.0, OCV, 0.03, (RcPair(0.015, 800), RcPair(0.02, 6000)))
PULSES = np.tile(np.r_[np.zeros(900), np.full(360, 2.0)], 10)[:-100]


def write(path, cell, current, dt_s=1.0, soc=1.0, noise_v=0.001, degrees=25.0, **columns):
    voltage = harness.simulate(cell, current, dt_s, soc, degrees)[1]
    voltage = voltage + np.random.default_rng(1).normal(0, noise_v, len(current))
    # Two rows a step, as a cycler logs each side of a change.
    time_s = (np.arange(len(current))[:, None] + [0, 1]).ravel() * dt_s
    rows = {"Time (s)": time_s, "Voltage (V)": voltage.repeat(2), "Current (A)": -np.repeat(current, 2), **columns}
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


def slow_test(folder, cell=TRUE, back=1.0):
    current = np.r_[np.zeros(10), np.full(2400, 0.05), np.zeros(60), np.full(int(2400 * back), -0.05)]
    return write(folder / "slow.csv", cell, current, 60.0, noise_v=0.0002)


def drive(seed=0, steps=12_000):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(0.5, 2.5, steps // 5), rng.integers(2, 30, steps // 5))[:steps]


def balanced(seed):
    current = drive(seed)
    current[:200] = abs(current[:200]) + 1
    return current - current.mean() + 0.5
