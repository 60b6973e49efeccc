"""The counts behind docs/guides/gpus.md. They need no GPU, but they do need JAX's CUDA plugin:

pip install ".[cuda]"
JAX_PLATFORMS=cpu python -m experiments.gpu.counts [tasks] [choices] [estimators]
"""

import sys
from dataclasses import replace

from experiments.benchmark.duty import DUTIES
from experiments.benchmark.packs import study_of
from experiments.benchmark.studies import OBSERVERS, plain, under_many_factors
from experiments.gpu.compiled import GPUS, counts, gradient_launches, has_plugin, sweep_launches
from experiments.presets import preset, table
from socmc.engine.devices import WIDEST
from socmc.engine.layout import STYLES

CHOSEN = STYLES["wide"]


def both(found, show):
    """The A100's figure, and the H100's too if it differs."""
    return " / ".join(dict.fromkeys(map(show, found)))


def summed(field, digits, loops=slice(None)):
    return lambda each: f"{sum(getattr(loop, field) for loop in each.loops[loops]):.{digits}f}"


def on_both(study, style=CHOSEN):
    return [counts(study, name, style, WIDEST) for name in GPUS]


def row(found, loops=slice(None)):
    shows = [summed("kernels", 2, loops), summed("copies", 2, loops), summed("bytes_moved", 0, loops)]
    shows += [lambda each: str(each.registers), lambda each: str(each.spilled_bytes)]
    compile_s = max(each.compile_s for each in found)
    return [*(both(found, show) for show in shows), f"{compile_s:.0f}", f"{found[0].memory_bytes:,.0f}"]


COLUMNS = ("Kernels", "Copies", "Bytes", "Registers", "Spilled", "Compiling (s)", "Memory")


def choices():
    rows = []
    for name, unrolls in (("ekf", (2, 4, 8, 12)), ("luenberger", (2, 4, 12))):
        study = under_many_factors([name])
        for unroll in unrolls:
            rows.append((f"`{name}`", unroll, "Its own", *row(on_both(study, CHOSEN._replace(unroll=unroll)))))
        shared = on_both(study, CHOSEN._replace(shares_plant=True))
        rows.append((f"`{name}`", CHOSEN.unroll, "Shared, with it", *row(shared)))
        rows.append((f"`{name}`", CHOSEN.unroll, "Shared, without it", *row(shared, slice(1, None))[:3], *[""] * 4))
    print(table(("Estimator", "Unroll", "Plant", *COLUMNS), rows))


def estimators():
    rows = []
    for name in (*OBSERVERS, "ekf", "joint_ekf"):
        few, many = on_both(plain([name])), on_both(under_many_factors([name]))
        launches = (both(found, lambda each: f"{sum(each.loops[0][:2]):.2f}") for found in (few, many))
        rows.append((f"`{name}`", *launches, *row(many)[2:]))
    print(table(("Estimator", "Launches, 2 factors", "Launches, 21", *COLUMNS[2:]), rows))


def of_pack(cells, method):
    return lambda gpu: sweep_launches(study_of("samsung_pgf_20c", cells, method), gpu, WIDEST // cells)


def of_duty(name):
    return lambda gpu: sweep_launches(replace(plain(), profile=DUTIES[name]), gpu, WIDEST)


TASKS = {
    "A sweep": lambda gpu: sweep_launches(plain(), gpu, WIDEST),
    "A sweep of `luenberger`, 21 factors": lambda gpu: sweep_launches(under_many_factors(["luenberger"]), gpu, WIDEST),
    "A CC-CV duty": of_duty("CC-CV"),
    "A duty with every kind of step": of_duty("Every kind of step"),
    "`commuter_month`": lambda gpu: sweep_launches(preset("commuter_month", "estimators=[ekf]"), gpu, WIDEST),
    "Tuning's gradient": lambda gpu: gradient_launches(plain(), gpu),
    "12 cells, `each`": of_pack(12, "each"),
    "96 cells, `each`": of_pack(96, "each"),
    "192 cells, `each`": of_pack(192, "each"),
    "96 cells, `bar_delta`": of_pack(96, "bar_delta"),
    "96 cells, `mean`": of_pack(96, "mean"),
}
"""The launches of a step, for a GPU's name. The estimator is `ekf` unless another is named."""


def tasks():
    print(table(("Work", "Launches a step"), [(name, f"{count('A100'):.1f}") for name, count in TASKS.items()]))


if __name__ == "__main__":
    if not has_plugin():
        sys.exit(__doc__)
    for part in sys.argv[1:] or ("tasks", "choices", "estimators"):
        {"tasks": tasks, "choices": choices, "estimators": estimators}[part]()
