"""How far rounding moves single scenarios, as float32 against float64: python -m experiments.rounding"""

from experiments.presets import preset, table
from socmc import simulate
from socmc.analysis.device_check import TOLERANCE
from socmc.metrics.totals import DIVERGED_ERROR

CELLS = ("panasonic_18650pf", "a123_26650", "a123_26650_v1")
KEYS = (
    "estimators=[ekf,robust_ekf,ukf,bank_ekf]",
    "uncertainty=[r0_scale,current_bias_a,initial_guess]",
    "scenarios.n=2048",
)
ERROR, NOTICEABLE = "max_abs_error_after_deadline", 100 * TOLERANCE
"""In points. `task=check_gpu` allows as much."""


def compared(cell):
    single, double = (simulate(preset(None, f"cell={cell}", f"precision=float{bits}", *KEYS)) for bits in (32, 64))
    for label, rows in single.groupby("estimator", sort=False):
        exact = double.loc[rows.index]
        errors, exact_errors = (100 * each[ERROR].fillna(DIVERGED_ERROR) for each in (rows, exact))
        moved = (errors - exact_errors).abs()
        yield (
            f"`{cell}`",
            f"`{label}`",
            f"{100 * (moved > NOTICEABLE).mean():.1f}",
            f"{moved.max():.3f}",
            f"{abs(errors.quantile(0.95) - exact_errors.quantile(0.95)):.3f}",
            (rows.passed != exact.passed).sum(),
        )


if __name__ == "__main__":
    headings = ("Cell", "Estimator", f"Moved over {NOTICEABLE:g} (%)", "Most", "95th percentile", "Verdicts changed")
    print(table(headings, [row for cell in CELLS for row in compared(cell)]))
