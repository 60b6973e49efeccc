"""Why bar-delta takes a difference between cells to last 100 s: python -m experiments.tuning.correlation_time

None of these is `pack_imbalance`'s own cell, on which docs/guides/packs.md gives its table.
"""

from unittest import mock

from experiments.presets import preset, table
from socmc import simulate
from socmc.metrics.totals import DIVERGED_ERROR

CELLS, TIMES_S = ("samsung_29e", "samsung_22f", "samsung_pgf"), (1.0, 10.0, 100.0, 1000.0)
FACTORS = (
    "soc_spread,capacity_spread,r0_spread,leak_spread_a,voltage_spread_v,"
    "weak_capacity_scale,weak_soc_offset,current_bias_a,voltage_noise_v"
)
"""Those of `pack_imbalance` that need no fit and no tables over temperature."""


def errors(cell, time_s):
    """The 95th percentiles of the pack's and the worst cell's largest error, in points."""
    keys = (f"cell={cell}", f"uncertainty=[{FACTORS}]", "draw_from_fit=false", "pack.method=bar_delta")
    with mock.patch("socmc.estimators.series._CORRELATION_TIME_S", time_s):
        rows = simulate(preset("pack_imbalance", *keys, "scenarios.n=256"))
    found = 100 * rows[["max_abs_error_after_deadline", "max_cell_error"]].fillna(DIVERGED_ERROR).quantile(0.95)
    return " / ".join(f"{error:.2f}" for error in found)


if __name__ == "__main__":
    rows = [(f"`{cell}`", *(errors(cell, time_s) for time_s in TIMES_S)) for cell in CELLS]
    print(table(("Pack / worst cell", *(f"{time_s:,.0f} s" for time_s in TIMES_S)), rows))
