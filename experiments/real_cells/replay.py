"""Score the EKF, with default gains and a guess of 0.7, on logs that the cells were not fitted to.

Run experiments/real_cells/fit.py first. Prints the table of docs/replay.md.
"""

import os
from pathlib import Path

from socmc import Study, simulate
from socmc.cell import load_cell
from socmc.estimators import Ekf
from socmc.logs import LogSource
from socmc.scenarios import Grid

DATA = Path(os.environ.get("SOCMC_DATA", "../shared/data"))
JOINS = Grid((1.0, 0.6, 0.4))
CASES = [
    *(("panasonic_25c", f"25 °C {load}", f"panasonic_18650pf/25degC/*_{load}_*") for load in ("US06", "HWFTa")),
    *(
        ("panasonic_18650pf", f"{degrees} °C {load}", f"panasonic_18650pf/{degrees}degC/*_{load}_*")
        for degrees in (10, 0)
        for load in ("US06", "HWFET")
    ),
    *(("calce", load, f"calce_inr18650_20r/25degC/*_{load}_*") for load in ("FUDS", "BJDST")),
    *((cell, "UDDS", "a123_26650_uccs/*UDDS*") for cell in ("a123_26650", "a123_no_hysteresis")),
]

if __name__ == "__main__":
    print("| Cell | Log | Whole run | Joining at 0.6 | Joining at 0.4 |\n|---|---|---|---|---|")
    for name, label, pattern in CASES:
        cell, path = load_cell(Path("outputs/real_cells", name, "cell.yaml")), next(DATA.glob(pattern))
        # CALCE's files begin with a charge. Step 5 starts full, and discharges to 80% ahead of the drive cycle.
        log, initial_soc = (LogSource(path, step=(7, 8)), 0.8) if name == "calce" else (LogSource(path), None)
        uncertainty = {"join_soc": JOINS}
        study = Study(
            cell=cell, log=log, initial_soc=initial_soc, estimators={"ekf": Ekf()}, uncertainty=uncertainty, scenarios=1
        )
        print(f"| `{name}` | {label} |", " | ".join(f"{100 * rmse:.2f}" for rmse in simulate(study).rmse), "|")
