"""How often socmc says that the voltage contradicts a reference SOC, on measured logs with and without added faults.

    python -m experiments.measured.contradictions [development]

Prints the table of docs/guides/replay.md. It uses the fits of experiments.real_cells.run, and makes those that are
missing.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.measured.joins import cell_of
from experiments.presets import table
from experiments.real_cells.cells import CASES, DEVELOPMENT, FIRST_CELLS
from socmc import InputError, Study
from socmc.logs import LogSource, read_log
from socmc.support.caveat import Code, caveats_in
from socmc.verdict.description import Description

LFP = ("a123_26650", "lfp_never_full", "virtual_lfp")
CURRENT = "Current / A"
CONTRADICTIONS = (Code.REFERENCE_CONTRADICTED, Code.MODEL_CONTRADICTED, Code.CURRENT_STUCK, Code.SIGN_CONTRADICTED)


def stuck(rows):
    """Set the current to 0 from the time at which half of the charge has passed."""
    passed = np.cumsum(abs(rows[CURRENT]) * np.diff(rows["Test Time / s"], prepend=0))
    return rows.assign(**{CURRENT: rows[CURRENT].where(passed < passed.iloc[-1] / 2, 0.0)})


FAULTS = {
    "None": (0, None),
    "Start 5 points low": (-0.05, None),
    "Start 10 points low": (-0.1, None),
    "Current reads 20% low": (0, lambda rows: rows.assign(**{CURRENT: 0.8 * rows[CURRENT]})),
    "Current stuck halfway": (0, stuck),
    "Wrong sign": (0, lambda rows: rows.assign(**{CURRENT: -rows[CURRENT]})),
}
"""Each fault is an error of `initial_soc`, and a function that changes the rows. A changed file has no counter."""


def is_flagged(cell, test, offset, add_fault, folder):
    source = test.source
    if add_fault:
        rows = read_log(source).to_bdf().drop(columns="Net Capacity / Ah", errors="ignore")
        add_fault(rows).to_parquet(folder / "faulty.parquet")
        source = LogSource(folder / "faulty.parquet", sign="charge_positive")
    try:
        study = Study(cell=cell, log=source, estimators=["coulomb"], initial_soc=test.initial_soc + offset)
    except InputError as refusal:
        assert str(refusal).count("initial_soc"), refusal
        return True
    return any(caveat.code in CONTRADICTIONS for caveat in caveats_in(Description(study).stored()))


def main(names):
    warnings.simplefilter("ignore")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            cell = cell_of(name)
            group = "Development" if name in DEVELOPMENT else "Held out"
            if name in LFP:
                group += ", LFP"
            for test in CASES[name]().discharges:
                found = {fault: is_flagged(cell, test, *how, Path(folder)) for fault, how in FAULTS.items()}
                print(name, test.load, test.temperature_c, *(int(flag) for flag in found.values()), file=sys.stderr)
                rows.append({"group": group, **found})
    groups = pd.DataFrame(rows).groupby("group")
    counts = [(fault, *(f"{part[fault].sum()} of {len(part)}" for _, part in groups)) for fault in FAULTS]
    print(table(("Fault", *groups.groups), counts))


if __name__ == "__main__":
    main([name for name in FIRST_CELLS if name in DEVELOPMENT or "development" not in sys.argv])
