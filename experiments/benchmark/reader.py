"""How long `read_log` takes. To compare with another checkout of socmc in the same run:

python -m experiments.benchmark.reader [FOLDER]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from experiments.presets import table

SCRIPT = """
import sys, time
from socmc.logs import read_log
began = time.perf_counter()
read_log(sys.argv[1])
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def write(path, rows, full):
    """Write a log whose current steps every ten rows. If `full`, it also has a counter, a step and a step time."""
    rng = np.random.default_rng(0)
    index = np.arange(rows)
    current = rng.normal(0, 2, rows // 10).round(3).repeat(10)
    voltage = 3.7 + 0.03 * current + rng.normal(0, 0.001, rows)
    columns = {"Time (s)": index / 10, "Voltage (V)": voltage.round(4), "Current (A)": current}
    columns["Temperature (C)"] = rng.normal(25, 0.1, rows).round(1)
    if full:
        columns |= {"Ah": (current.cumsum() / 36000).round(6), "Step": index // 10, "Step Time": (index % 10 + 1) / 10}
    csv.write_csv(pa.table(columns), path)


def timed(path, checkout):
    """Return the seconds that this checkout takes to read the file, and its peak memory in GB."""
    seconds, peak_kb = subprocess.check_output([sys.executable, "-c", SCRIPT, path], cwd=checkout, text=True).split()
    return float(seconds), int(peak_kb) * 1024 / 1e9


def report(*others):
    checkouts = [Path(__file__).parents[2], *others]
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for rows, full in ((10**6, False), (10**7, False), (10**7, True)):
            write(path, rows, full)
            best = np.min([[timed(path, checkout) for checkout in checkouts] for _ in range(2)], axis=0)
            lines.append((f"{rows:,}", 7 if full else 4, *(f"{took:.1f} s, {peak:.1f} GB" for took, peak in best)))
    print(table(("Rows", "Columns", "This checkout", *others), lines))


if __name__ == "__main__":
    report(*sys.argv[1:])
