"""The Samsung 30Q through its life, on the model of a new cell: python -m experiments.measured.worn

The estimators start at full from a guess of 0.7. They are scored on the fourth and fifth cycles. Each half cycle ends
with a held voltage, so the reference is 1 or 0 there, and follows the charge in between.
"""

import jax
import numpy as np
from scipy.signal import find_peaks

from experiments.measured.joins import DT_S, cell_of, program
from experiments.presets import table
from experiments.real_cells.cells import file
from socmc.algebra import as_floats
from socmc.cell import Model
from socmc.estimators import ESTIMATORS
from socmc.logs import read_log
from socmc.logs.signals.resample import resample

NAME, GUESS = "samsung_30q", 0.7
FIRST_CYCLES = (1, 100, 190, 270)
LEARNING, SCORED = 3, 2
"""Numbers of cycles."""


def windows():
    """For each first cycle: the samples, the reference SOC, the first row that is scored, and the capacity there."""
    log = resample(read_log(file("samsung_30q/cycling*")), DT_S)
    drawn_ah = log.discharged_ah
    fulls, empties = (find_peaks(sign * drawn_ah, prominence=1)[0] for sign in (-1, 1))
    samples = np.stack([log.current_a, log.voltage_v, log.temperature_c], axis=1)
    for first in FIRST_CYCLES:
        tops = fulls[first : first + LEARNING + SCORED + 1]
        bottoms = empties[np.searchsorted(empties, tops[:-1])]
        soc = []
        for top, bottom, next_top in zip(tops, bottoms, tops[1:]):
            for full, rows in ((top, slice(top, bottom)), (next_top, slice(bottom, next_top))):
                soc.append((drawn_ah[bottom] - drawn_ah[rows]) / (drawn_ah[bottom] - drawn_ah[full]))
        capacity_ah = np.mean(drawn_ah[bottoms[LEARNING:]] - drawn_ah[tops[LEARNING:-1]])
        yield samples[tops[0] : tops[-1]], np.concatenate(soc), tops[LEARNING] - tops[0], capacity_ah


def scores(name, runs):
    estimator = as_floats(ESTIMATORS[name]().design(Model(cell_of(NAME), DT_S)))
    longest = max(len(soc) for _, soc, *_ in runs)
    samples = np.array([np.pad(rows, ((0, longest - len(rows)), (0, 0)), "edge") for rows, *_ in runs])
    found = jax.tree.map(np.asarray, program(NAME)(estimator, np.full(len(runs), GUESS), samples))
    for j, (_, soc, first, capacity_ah) in enumerate(runs):
        scored = slice(first, len(soc))
        error = found.soc[j, scored] - soc[scored]
        inside = np.mean(abs(error) <= 3 * np.sqrt(found.soc_variance[j, scored]))
        text = f"{100 * np.sqrt(np.mean(error**2)):.1f} ({100 * inside:.0f}%)"
        if found.parameters:
            text += f", {100 * (found.parameters['capacity_ah'][j, first] / capacity_ah - 1):+.1f}%"
        yield text


if __name__ == "__main__":
    runs, names = list(windows()), ("bank_ekf", "joint_ekf", "ekf")
    left = [f"{capacity_ah / cell_of(NAME).capacity_ah:.0%}" for *_, capacity_ah in runs]
    print(table(("Capacity left", *(f"`{name}`" for name in names)), zip(left, *(scores(n, runs) for n in names))))
