"""Fit every cell with the default settings, and test each on logs that its fit did not use.

    python -m experiments.real_cells.run [--ship] [NAME ...]

Prints the tables of docs/real-cells.md and draws its figure. --ship also rewrites the built-in cells. Each fit runs in
a process of its own, with nothing compiled beforehand, and is timed from its start to its exit.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.presets import table
from experiments.real_cells.cells import CASES, DEVELOPMENT, OUT
from socmc import Study, simulate
from socmc.cell import load_cell, save_cell
from socmc.estimators import Ekf
from socmc.profiles import Measured
from socmc.report.plots import layout, palette, rendering
from socmc.scenarios import Grid, fitted_factors

ROOT = Path(__file__).parents[2]
SHIPPED = ("panasonic_18650pf", "a123_26650")
SCENARIOS, METRIC = 512, "max_abs_error_after_deadline"
JOINS = {"join_soc": Grid((0.8, 0.6, 0.5)), "initial_guess": Grid((0.3, 0.9))}
FIT = """
import sys
from experiments.real_cells.cells import CASES
from socmc.identify import fit_cell
fit_cell(CASES[sys.argv[1]]().settings(sys.argv[1]), sys.argv[2])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def fit(name):
    """The time in seconds and the peak memory in GB."""
    shutil.rmtree(OUT / name, ignore_errors=True)
    began = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-c", FIT, name, OUT / name], text=True)
    return time.perf_counter() - began, int(kilobytes) * 1024 / 1e9


def scored(cell, test):
    """The EKF on the measured log, and what +experiment=fitted_cell predicts of it. Errors are in points."""
    shared = {"cell": cell, "estimators": {"ekf": Ekf()}, "initial_soc": test.initial_soc}
    real = simulate(Study(log=test.source, scenarios=1, **shared)).iloc[0]
    joining = np.nan
    if test.initial_soc > max(JOINS["join_soc"].points):
        joining = simulate(Study(log=test.source, uncertainty=JOINS, scenarios=1, **shared)).rmse.mean()
    load = Measured(source=test.source, keep_amperes=True, as_logged=True)
    simulated = simulate(Study(profile=load, uncertainty=fitted_factors(cell), scenarios=SCENARIOS, **shared))
    predicted = np.quantile(simulated[METRIC].fillna(np.inf), 0.95, method="higher")
    return {"rmse": 100 * real.rmse, "joining": 100 * joining, "real": 100 * real[METRIC], "p95": 100 * predicted}


def study(name):
    """A row per test log."""
    case = CASES[name]()
    seconds, gigabytes = fit(name)
    cell, errors = load_cell(OUT / name / "cell.yaml"), pd.read_parquet(OUT / name / "errors.parquet")
    rows = pd.DataFrame([{"load": t.load, "degrees": t.temperature_c, **scored(cell, t)} for t in case.tests])
    rows["voltage_mv"] = 1e3 * errors.query("role != 'fit'").rmse_v.to_numpy()
    about = {"cell": name, "seconds": seconds, "gigabytes": gigabytes, "cv_mv": 1e3 * errors.cv_rmse_v.max()}
    rows = rows.assign(**about, use="development" if name in DEVELOPMENT else "held out")
    rows.to_parquet(OUT / f"{name}.parquet")
    return rows


def print_tables(rows):
    fits = [
        (f"`{r.cell}`", r.use, f"{r.seconds:.0f}", f"{r.gigabytes:.1f}", f"{r.cv_mv:.1f}")
        for r in rows.drop_duplicates("cell").itertuples()
    ]
    print(table(("Cell", "Use", "Fit (s)", "Memory (GB)", "Cross-validated RMSE, worst log (mV)"), fits), end="\n\n")
    logs = [
        (f"`{r.cell}`", f"{r.load}, {r.degrees} °C", f"{r.voltage_mv:.0f}", f"{r.rmse:.2f}")
        + ("" if np.isnan(r.joining) else f"{r.joining:.1f}", f"{r.real:.2f}", f"{r.p95:.2f}")
        for r in rows.itertuples()
    ]
    headings = ("Cell", "Test log", "Voltage RMSE (mV)", "SOC RMSE", "Joining", "Largest error", "Predicted")
    print(table(headings, logs), end="\n\n")
    rows = rows.assign(ratio=rows.real / rows.p95)
    virtual = rows.cell.str.startswith("virtual")
    groups = {"All": rows, **dict(list(rows.groupby(rows.use.str.capitalize()))), "Measured": rows[~virtual]}
    summary = [
        (name, len(part), (part.ratio > 1).sum(), f"{part.ratio.max():.2f}", f"{(1 / part.ratio).median():.1f}")
        for name, part in (groups | {"Virtual": rows[virtual]}).items()
    ]
    print(
        table(
            ("Cells", "Logs", "Above the prediction", "Real over predicted, worst", "Predicted over real, median"),
            summary,
        )
    )


def draw(rows):
    with rendering.style():
        figure, axes = layout.panels(2, 2, 3.2)
        limits = (0.7 * rows.real.min(), 1.4 * max(rows.p95.max(), rows.real.max()))
        for ax, (use, cells) in zip(axes, rows.groupby("use")):
            for index, (name, logs) in enumerate(cells.groupby("cell", sort=False)):
                ax.plot(logs.p95, logs.real, "o", color=palette.colour(index), label=name)
            ax.plot(limits, limits, color=palette.BLACK, linewidth=0.8)
            ax.set(title=f"Cells: {use}", xscale="log", yscale="log", xlim=limits, ylim=limits)
            ax.set(xlabel="Predicted 95th percentile (points)", ylabel="Largest error on the log (points)")
            for axis in (ax.xaxis, ax.yaxis):
                layout.label_log_axis(axis, *limits)
            ax.legend(loc="upper left", frameon=True)
        figure.savefig(ROOT / "docs" / "figures" / "real-cells.png", dpi=90)


def main(names, ship):
    rows = pd.concat([study(name) for name in names or CASES], ignore_index=True)
    for name in set(SHIPPED) & set(rows.cell) if ship else ():
        save_cell(load_cell(OUT / name / "cell.yaml"), ROOT / "conf" / "cell" / f"{name}.yaml")
    print_tables(rows)
    if not names:
        draw(rows)


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if word != "--ship"], "--ship" in sys.argv)
