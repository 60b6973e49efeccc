"""Does each pack method predict that the weak cell of a Nissan Leaf module will be empty first?

python -m experiments.measured.leaf

The model is fitted to the first cell, which is the only one that the logs take to empty. Its OCV comes from the 0.3 C
discharge, and its circuit from the 1 C discharge. The 2 C discharge is replayed.
No cell's SOC was measured. It is only known that the pack is empty when the log ends.
"""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments.presets import table
from socmc import Study, trace
from socmc.cell import Pack
from socmc.identify import Identification, fit_cell
from socmc.logs import LogSource

DATA = Path(os.environ.get("SOCMC_DATA", Path(__file__).parents[3] / "shared" / "data")) / "nissan_leaf_module"
NAMEPLATE_AH = 65.0
LEFT = (0.5, 0.25, 0.1, 0.0)
"""The estimate is shown when these shares of the log's charge are still to be drawn."""


def path(rate):
    return DATA / f"module123-irdischarge-65ah-{rate}.csv"


def fitted():
    def first_cell(rate):
        return LogSource(path(rate), voltage_column="Cell Voltage A1")

    return fit_cell(Identification(ocv=first_cell("0_3c"), logs=[first_cell("1_0c")], name="leaf")).cell


def rows(fit, estimator):
    """Yield the table's rows: first with the weak cell's measured capacity, then with the nameplate capacity."""
    for cell in (fit, replace(fit, capacity_ah=NAMEPLATE_AH)):
        pack = Pack(series=6, method=["mean", "each", "bar_delta"])
        study = Study(cell=cell, log=path("2_0c"), pack=pack, estimators=[estimator], initial_soc=1.0, scenarios=1)
        drawn = np.cumsum(study.load) / study.load.sum()
        places = np.minimum(np.searchsorted(drawn, 1 - np.array(LEFT)), len(drawn) - 1)
        for label in study.estimators:
            found = trace(study, 0, label)
            named = "no"
            if "estimated_empties_first" in found:
                wrong = np.flatnonzero(found["estimated_empties_first"] != 1)
                named = f"from {wrong.max(initial=-1) + 1} s" if len(found) - 1 not in wrong else "no"
            yield (
                f"{cell.capacity_ah:g} Ah",
                f"`{label}`",
                *(f"{100 * found['soc_estimate'][place]:.1f}" for place in places),
                named,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    leaf = fitted()
    headings = ("Capacity", "Estimator", *(f"{share:.0%} left" for share in LEFT), "Names the first cell")
    print(table(headings, [row for estimator in ("ekf", "bank_ekf") for row in rows(leaf, estimator)]))
