"""`bank_ekf` joining the test logs, beside `ekf`: python -m experiments.measured.bank"""

import pandas as pd

from experiments.measured.joins import score
from experiments.presets import table
from experiments.real_cells.cells import CASES, DEVELOPMENT
from socmc.estimators import BankEkf, Ekf

BANK_DEVELOPMENT = (*DEVELOPMENT, "lfp_never_full", "samsung_30q")
"""The defaults of `bank_ekf` were chosen on these two cells as well."""
LFP = ("a123_26650", "lfp_never_full")
BIASES_MA = (-24, -12, 0, 12, 24)


def accuracy(name, charges=False):
    bank, ekf = (score(name, cls(), charges=charges).groupby("group", sort=False) for cls in (BankEkf, Ekf))
    for group, runs in bank:
        yield (
            f"`{name}`{group.removeprefix(name)}",
            "development" if name in BANK_DEVELOPMENT else "held out",
            len(runs),
            f"{runs.rmse.mean():.2f} ({runs.rmse.max():.1f})",
            f"{100 * runs.inside.mean():.0f} ({100 * runs.inside.min():.0f})",
            f"{(runs.sigma / runs.rmse).median():.1f}",
            f"{ekf.rmse.mean()[group]:.2f} ({100 * ekf.inside.mean()[group]:.0f}%)",
        )


def under_bias(name):
    found = pd.DataFrame([score(name, BankEkf(), bias / 1e3).mean(numeric_only=True) for bias in BIASES_MA])
    return f"`{name}`", *(f"{row.rmse:.1f} ({100 * row.inside:.0f}%)" for row in found.itertuples())


if __name__ == "__main__":
    headings = ("Cell", "Use", "Runs", "RMSE (worst)", "Within 3σ, % (worst)", "σ over RMSE")
    rows = [*accuracy("panasonic_18650pf", charges=True), *(row for name in CASES for row in accuracy(name))]
    print(table((*headings, "`ekf` RMSE (within 3σ)"), rows), end="\n\n")
    print(table(("Cell", *(f"{bias:+} mA" if bias else "No bias" for bias in BIASES_MA)), map(under_bias, LFP)))
