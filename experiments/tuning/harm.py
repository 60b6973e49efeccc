"""What the check for harm costs and what it prevents: python -m experiments.tuning.harm

The gains are judged by a qualification with scenarios that the tuning never saw.
"""

from dataclasses import replace

from experiments.presets import preset, table
from socmc import simulate
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.qualify import over_envelope
from socmc.tune import Tuning, tune_gains
from socmc.tune.harm import MEASURES

STUDIES = {
    "`auto_tune`": (preset("auto_tune"), Tuning()),
    "Panasonic, 20 minutes": (
        preset("auto_tune", "cell=panasonic_18650pf", "estimators=[bank_ekf]", "profile.duration_s=1200"),
        Tuning(swarm_rounds=5, steps=0),
    ),
}


def tails(study, estimators):
    rows = simulate(over_envelope(replace(study, estimators=estimators, uncertainty={}, scenarios=2048)))
    errors = rows[list(MEASURES)].fillna(DIVERGED_ERROR)
    return errors.groupby([rows.estimator, rows.situation], observed=True).quantile(0.95)


def rows_of(name, study, tuning):
    before, outcomes = tails(study, study.estimators), []
    for check in (True, False):
        tuned = tune_gains(study, replace(tuning, check_elsewhere=check))
        growth = (tails(study, tuned.estimators) / before).max(axis=1).groupby("estimator", observed=True).max()
        outcomes.append((tuned.scores.set_index("estimator"), growth))
    for label in study.estimators:
        entries = [f"{100 * scores.after[label]:.2f} ({growth[label] - 1:+.0%})" for scores, growth in outcomes]
        yield name, f"`{label}`", f"{100 * outcomes[0][0].before[label]:.2f}", *entries


if __name__ == "__main__":
    rows = [row for name, (study, tuning) in STUDIES.items() for row in rows_of(name, study, tuning)]
    print(table(("Study", "Estimator", "Default gains", "Tuned", "Tuned with the check off"), rows))
