"""Does simulation predict reality? python -m experiments.real_cells.coverage, after run.py has fitted the cell.

Each held-back log's current drives the simulated cell, under the fit's parameter uncertainty and model error. Coverage
is the share of the replay's samples, from 600 s on, that lie in the simulated 5 to 95% envelope.
"""

from pathlib import Path

import numpy as np

from experiments.presets import table
from experiments.real_cells.cells import OUT, panasonic
from socmc import Engine, Study
from socmc.cell import load_cell
from socmc.engine.batch import Batch
from socmc.estimators import Ekf, Luenberger, Pi, RobustEkf
from socmc.logs import LogSource
from socmc.profiles import Measured
from socmc.report import canvas
from socmc.scenarios import fitted

ESTIMATORS = {"ekf": Ekf(), "robust_ekf": RobustEkf(), "luenberger": Luenberger(), "pi": Pi()}
LOGS, SCENARIOS, SETTLED = ("US06", "HWFTa"), 400, 600


def errors(study, label, count):
    """A row per scenario, NaN after its cut-off."""
    found = np.full((count, study.samples), np.nan)
    for row, moments in zip(found, Batch(study, Engine(), 1).traces(label, range(count))):
        row[: len(moments.live)] = moments.estimate.soc - moments.soc_true
    return found


if __name__ == "__main__":
    cell = load_cell(OUT / "panasonic_25c" / "cell.yaml")
    factors = {name: fitted(cell, name) for name in (*dict(cell.uncertainty), "model_error_v")}
    covered = {label: [] for label in ESTIMATORS}
    with canvas.style():
        figure, axes = canvas.panels(len(LOGS) * len(ESTIMATORS), len(ESTIMATORS), 1.8)
        panels = iter(axes)
        for name, path in zip(LOGS, panasonic(25, *LOGS)):
            shared = {"cell": cell, "estimators": ESTIMATORS, "initial_soc": 1.0}
            replay = Study(log=LogSource(path), **shared)
            simulation = Study(
                profile=Measured(source=LogSource(path), keep_amperes=True), uncertainty=factors, **shared
            )
            for label in ESTIMATORS:
                simulated, real = errors(simulation, label, SCENARIOS), errors(replay, label, 1)[0]
                # The envelope ends where half of the simulated cells have been cut off.
                rows = np.flatnonzero(np.isfinite(simulated[:, : len(real)]).mean(axis=0) > 0.5)[SETTLED:]
                low, high = np.nanquantile(simulated[:, rows], [0.05, 0.95], axis=0)
                covered[label].append((low <= real[rows]) & (real[rows] <= high))
                ax, colour = next(panels), canvas.colours(list(ESTIMATORS))[label]
                ax.fill_between(rows / 60, 100 * low, 100 * high, color=colour, alpha=0.3, linewidth=0)
                ax.plot(rows / 60, 100 * real[rows], color=canvas.INK, linewidth=0.9)
                ax.set(title=f"{label}, {name}", xlabel="Time (min)", ylabel="Error (% SOC)")
        figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "coverage.png", dpi=90)
    rows = [
        (f"`{k}`", *(f"{100 * part.mean():.0f}" for part in (*parts, np.concatenate(parts))))
        for k, parts in covered.items()
    ]
    print(table(("Estimator", *(f"{name} (%)" for name in LOGS), "Both (%)"), rows))
    print(f"All: {100 * np.mean([np.concatenate(parts).mean() for parts in covered.values()]):.0f}%")
