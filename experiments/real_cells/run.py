"""Fit the public cells, then score the EKF on logs that the fits did not use.

    python -m experiments.real_cells.run [--ship] [NAME ...]

Prints the tables of docs/real-cells.md and draws its figure. --ship also rewrites the built-in cells.
"""

import shutil
import sys
import time
from pathlib import Path

from experiments.real_cells.cells import FITS, OUT
from socmc import Study, simulate, trace
from socmc.cell import save_cell
from socmc.estimators import Ekf
from socmc.identify import fit_cell
from socmc.report import canvas
from socmc.scenarios import Grid

ROOT = Path(__file__).parents[2]
SHIPPED, DRAWN = (
    ("panasonic_18650pf", "a123_26650"),
    {"panasonic_25c": (0, 1), "panasonic_18650pf": (3, 4), "calce": (0,), "a123_26650": (0,)},
)


def load_name(log):
    name = Path(log.source.path).name
    load = next(word for word in ("US06", "HWFTa", "HWFET", "FUDS", "BJDST", "UDDS") if word in name)
    return f"{load}, {name.split('degC')[0].split()[-1] if 'degC' in name else 25} °C"


def main(names, ship):
    drawn = []
    print("| Cell | Fit (s) | Pairs | Test log | Voltage RMSE (mV) | SOC RMSE from full | Joining at 0.6 | At 0.4 |")
    print("|---" * 8 + "|")
    for settings in FITS:
        if names and settings.name not in names:
            continue
        shutil.rmtree(OUT / settings.name, ignore_errors=True)
        began = time.perf_counter()
        fit = fit_cell(settings, OUT / settings.name)
        head = f"`{settings.name}` | {time.perf_counter() - began:.0f} | {len(fit.cell.rc)}"
        if ship and settings.name in SHIPPED:
            save_cell(fit.cell, ROOT / "conf" / "cell" / f"{settings.name}.yaml")
        for place, (log, rmse_v) in enumerate(zip(settings.validation, fit.errors.query("role != 'fit'").rmse_v)):
            joins = {"join_soc": Grid((1.0, 0.6, 0.4))}
            study = Study(
                cell=fit.cell,
                log=log.source,
                initial_soc=1.0,
                estimators={"ekf": Ekf()},
                uncertainty=joins,
                scenarios=1,
            )
            errors = " | ".join(f"{100 * rmse:.2f}" for rmse in simulate(study).rmse)
            print(f"| {head} | {load_name(log)} | {1e3 * rmse_v:.1f} | {errors} |", flush=True)
            head = " | |"
            if place in DRAWN.get(settings.name, ()):
                drawn.append((f"{settings.name}: {load_name(log)}", [trace(study, k, "ekf") for k in range(3)]))
    if not names:
        draw(drawn)


def draw(cases):
    with canvas.style():
        figure, axes = canvas.panels(len(cases), 3, 1.8)
        for (title, traces), ax in zip(cases, axes):
            for index, (run, label) in enumerate(zip(traces, ("from full", "joining at 0.6", "joining at 0.4"))):
                error = 100 * (run.soc_estimate - run.soc_true)
                ax.plot(100 * run.soc_true[30:], error[30:], color=canvas.colour(index), label=label)
            ax.set(title=title, xlabel="True SOC (%)", ylabel="Error (% SOC)", xlim=(100, 0))
        axes[0].legend()
        figure.savefig(ROOT / "docs" / "figures" / "real-cells.png", dpi=90)


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if word != "--ship"], "--ship" in sys.argv)
