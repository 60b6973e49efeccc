"""Fit every cell with the default settings, and validate each on logs that its fit did not use.

    python -m experiments.real_cells.run [--fit] [--validate] [--tables] [--ship] [NAME ...]

The first three options choose the steps, and without any of them all are taken. Each step reads what the one before it
left in outputs/real_cells. --tables prints the tables of docs/evidence/real-cells.md, and draws its figure if no cell
is named. --ship also rewrites the built-in cells from their fits.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.presets import table
from experiments.real_cells.cells import CASES, DEVELOPMENT, OUT
from socmc.cell import load_cell, save_cell
from socmc.report.plots import layout, palette, rendering
from socmc.results.statistics import ERROR
from socmc.results.summary import scores

ROOT = Path(__file__).parents[2]
SHIPPED = ("panasonic_18650pf", "a123_26650")
STEPS = ("fit", "validate", "tables")
FIT = """
import sys
from experiments.real_cells.cells import CASES
from socmc.identify import fit_cell
fit_cell(CASES[sys.argv[1]]().settings(sys.argv[1]), sys.argv[2])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
VALIDATE = """
import sys
from experiments.real_cells.cells import CASES
from socmc.validate import Validation, validate_cell
name, cell, out = sys.argv[1:]
rows = validate_cell(Validation(cell=cell, logs=[test.entry for test in CASES[name]().tests]), out)
print(rows.attrs["answer"], file=sys.stderr)
"""


def cell_file(name):
    return OUT / name / "cell.yaml"


def validation_folder(name):
    return OUT / f"{name}_validation"


def fit(name):
    """It runs in a process of its own, with nothing compiled beforehand, and is timed from its start to its exit."""
    for folder in (OUT / name, validation_folder(name)):  # A validation of the earlier fit must not be reported.
        shutil.rmtree(folder, ignore_errors=True)
    began = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-c", FIT, name, OUT / name], text=True)
    cost = {"seconds": time.perf_counter() - began, "gigabytes": int(kilobytes) * 1024 / 1e9}
    (OUT / f"{name}_cost.json").write_text(json.dumps(cost))


def validate(name):
    """It has a process of its own too, which frees the memory of its compiled programs."""
    if not cell_file(name).exists():
        raise SystemExit(f"{cell_file(name)} is missing. Add --fit.")
    shutil.rmtree(validation_folder(name), ignore_errors=True)
    subprocess.check_call([sys.executable, "-c", VALIDATE, name, cell_file(name), validation_folder(name)])


def use_of(name):
    return "development" if name in DEVELOPMENT else "held out"


def rows_of(name):
    """The rows of the cell's validation, with what the study knows of each log. Errors are in points."""
    path = validation_folder(name) / "validation.parquet"
    if not path.exists():
        raise SystemExit(f"{path} is missing. Add --validate.")
    rows = pd.read_parquet(path)
    tests = dict(zip(rows.log.unique(), CASES[name]().tests, strict=True))
    real, predicted = 100 * scores(rows, ERROR), 100 * rows.predicted_p95
    return rows.assign(
        cell=name,
        use=use_of(name),
        load=[f"{tests[log].load}, {tests[log].temperature_c} °C" for log in rows.log],
        kind=[tests[log].kind for log in rows.log],
        is_charge=[tests[log].is_charge for log in rows.log],
        is_join=rows.start_s > 0,
        real=real,
        predicted=predicted,
        ratio=real / predicted,
    )


def fits_table(names):
    lines = []
    for name in names:
        cost = json.loads((OUT / f"{name}_cost.json").read_text())
        cv_mv = 1e3 * pd.read_parquet(OUT / name / "errors.parquet").cv_rmse_v.max()
        lines.append((f"`{name}`", use_of(name), f"{cost['seconds']:.0f}", f"{cost['gigabytes']:.1f}", f"{cv_mv:.1f}"))
    return table(("Cell", "Use", "Fit (s)", "Memory (GB)", "Cross-validated RMSE, worst log (mV)"), lines)


def real_and_predicted(rows):
    """Of several joins, the one whose real error is largest beside its prediction. Bold if it is beyond that."""
    if rows.empty:
        return ""
    row = rows.iloc[np.argmax(rows.ratio)]
    return f"{f'**{row.real:.2f}**' if row.beyond_prediction else f'{row.real:.2f}'} / {row.predicted:.2f}"


def logs_table(rows):
    labels, lines, last_cell = rows.estimator.unique(), [], None
    for (cell, _), log in rows.groupby(["cell", "log"], sort=False):
        first = log.iloc[0]
        line = ["" if cell == last_cell else f"`{cell}`", first.load + " (contradicted)" * bool(first.contradicted)]
        line += [f"{1e3 * first.voltage_rmse_v:.0f}", f"{1e3 * first.voltage_max_abs_error_v:.0f}"]
        for label in labels:
            start, joins = (log[(log.estimator == label) & (log.is_join == is_join)] for is_join in (False, True))
            line += [f"{100 * start.rmse.iloc[0]:.2f}", real_and_predicted(start), real_and_predicted(joins)]
        lines.append(line)
        last_cell = cell
    headings = [f"`{label}` {what}" for label in labels for what in ("RMSE", "from the start", "joining")]
    return table(("Cell", "Test log", "Voltage RMSE (mV)", "Largest (mV)", *headings), lines)


def mean_and_worst(values, digits):
    return f"{values.mean():.{digits}f} ({values.max():.{digits}f})"


def cells_table(rows):
    """A line for each cell and kind of log. The voltage and the RMSE are those from the start of each log."""
    labels, lines, last_cell = rows.estimator.unique(), [], None
    for (cell, kind), replays in rows.groupby(["cell", "kind"], sort=False):
        starts = replays[~replays.is_join]
        logs = starts.drop_duplicates("log")
        line = ["" if cell == last_cell else f"`{cell}`", kind, len(logs), mean_and_worst(1e3 * logs.voltage_rmse_v, 0)]
        line += [mean_and_worst(100 * starts.rmse[starts.estimator == label], 2) for label in labels]
        line += [f"{replays.beyond_prediction.sum()} of {len(replays)}", f"{replays.ratio.max():.2f}"]
        lines.append(line)
        last_cell = cell
    errors = ("Voltage RMSE (mV)", *(f"`{label}` RMSE" for label in labels))
    return table(("Cell", "Kind", "Logs", *errors, "Beyond the prediction", "Real over predicted, worst"), lines)


def summary_table(rows, counted):
    """`counted` is the word for a row. Every log counts, even one whose reference is contradicted."""
    lines = []
    for label, own in rows.groupby("estimator", sort=False):
        groups = {
            "All": own,
            "Development": own[own.use == "development"],
            "Held out": own[own.use == "held out"],
            "Measured": own[~own.cell.str.startswith("virtual")],
            "Charges": own[own.is_charge],
        }
        for name, part in groups.items():
            if len(part):
                ratios = f"{part.ratio.max():.2f}", f"{(1 / part.ratio).median():.1f}"
                lines.append((f"`{label}`", name, len(part), part.beyond_prediction.sum(), *ratios))
    ratios = ("Real over predicted, worst", "Predicted over real, median")
    return table(("Estimator", "Logs of", counted, "Beyond the prediction", *ratios), lines)


def print_tables(names, rows):
    tables = {
        "The fits": fits_table(names),
        "Each test log": logs_table(rows),
        "Each cell": cells_table(rows),
        "From the start of each log": summary_table(rows[~rows.is_join], "Logs"),
        "Joining under load": summary_table(rows[rows.is_join], "Joins"),
    }
    for title, text in tables.items():
        print(f"{title}:\n\n{text}\n")


def draw(rows):
    """A row of panels for each estimator, and a column for each use. Triangles are joins."""
    rows = rows.assign(real=rows.real.clip(upper=100), predicted=rows.predicted.clip(upper=100))
    both = rows[["real", "predicted"]].to_numpy()
    limits = (0.7 * both.min(), 1.4 * both.max())
    panels = rows.groupby(["estimator", "use"], sort=False)
    with rendering.style():
        figure, axes = layout.panels(len(panels), 2, 3.2)
        for ax, ((label, use), cells) in zip(axes, sorted(panels, key=lambda panel: panel[0])):
            for index, (name, own) in enumerate(cells.groupby("cell", sort=False)):
                starts, joins = own[~own.is_join], own[own.is_join]
                ax.plot(starts.predicted, starts.real, "o", color=palette.colour(index), label=name)
                ax.plot(joins.predicted, joins.real, "^", color=palette.colour(index), markerfacecolor="none")
            ax.plot(limits, limits, color=palette.BLACK, linewidth=0.8)
            ax.set(title=f"{label}: {use}", xscale="log", yscale="log", xlim=limits, ylim=limits)
            ax.set(xlabel="Predicted 95th percentile (points)", ylabel="Largest error on the log (points)")
            for axis in (ax.xaxis, ax.yaxis):
                layout.label_log_axis(axis, *limits)
            ax.legend(loc="upper left", frameon=True, fontsize=7)
        figure.savefig(ROOT / "docs" / "figures" / "real-cells.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    for option in (*STEPS, "ship"):
        parser.add_argument(f"--{option}", action="store_true")
    given = parser.parse_intermixed_args()
    if unknown := set(given.names) - set(CASES):
        parser.error(f"unknown cell {unknown.pop()}. Choose from: {', '.join(CASES)}")
    steps = [step for step in STEPS if getattr(given, step)] or STEPS
    names = given.names or list(CASES)

    for name in names:
        if "fit" in steps:
            fit(name)
        if given.ship and name in SHIPPED:
            save_cell(load_cell(cell_file(name)), ROOT / "conf" / "cell" / f"{name}.yaml")
        if "validate" in steps:
            validate(name)
    if "tables" in steps:
        rows = pd.concat(map(rows_of, names), ignore_index=True)
        print_tables(names, rows)
        if not given.names:
            draw(rows)


if __name__ == "__main__":
    main()
