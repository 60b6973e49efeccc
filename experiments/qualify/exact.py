"""Where `bank_ekf` ends in task=qualify's situations, when its model is exact: python -m experiments.qualify.exact"""

import sys

from experiments.presets import table
from socmc import Study, simulate, trace
from socmc.qualify import Envelope, over_envelope

CELLS = (
    *("panasonic_18650pf", "samsung_22f", "hysteresis_18650", "samsung_29e", "samsung_pgf", "panasonic_18650pf_v2"),
    *("a123_26650", "huanyu_lfp"),
)
SCENARIOS = 256


def sigma_at_end(study, scenario):
    return trace(study, int(scenario), "bank_ekf").soc_std.iloc[-1]


def row(cell):
    new = Study(cell=cell, estimators=["bank_ekf"], scenarios=SCENARIOS)
    study = over_envelope(new, Envelope(soh=(1, 1)), draw_from_fit=False)
    rows = simulate(study)
    error = rows.final_error.abs().fillna(1)
    # A scenario can end beyond three sigma only if it was ever beyond it by that much.
    doubtful = rows[(error > 0.1) & (rows.max_error_beyond_3_sigma > 0.1)]
    unsaid = sum(abs(each.final_error) > 3 * sigma_at_end(study, each.scenario) for each in doubtful.itertuples())
    return f"`{cell}`", (error > 0.03).sum(), (error > 0.1).sum(), unsaid, f"{100 * error.max():.1f}"


if __name__ == "__main__":
    headings = ("Cell", "Over 3 points off", "Over 10", "Over 10, and beyond 3σ", "Worst (points)")
    print(table(headings, map(row, sys.argv[1:] or CELLS)))
