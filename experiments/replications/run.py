"""Put the papers' claims to the test and write docs/evidence/replications.md: python -m experiments.replications.run"""

from pathlib import Path

import jinja2

from experiments.presets import table
from experiments.replications.claims import EXPERIMENTS, REPEATS, costs

HERE = Path(__file__).parent


def verdict(holds):
    return "holds" if holds else "does not hold"


if __name__ == "__main__":
    rows, counted = [], []
    for name, experiment in EXPERIMENTS.items():
        results, claims = experiment()
        for words, printed, judge in claims:
            judged = [judge(each) for each in results]
            if name in REPEATS or words in REPEATS:
                words += " (a repeat, not counted)"
            else:
                counted.append([bool(holds) for _, holds in judged])
            rows.append((f"`{name}`", words, printed, *(f"**{verdict(holds)}**: {ours}" for ours, holds in judged)))
            print(*rows[-1], sep=" | ", flush=True)
    page = jinja2.Template((HERE / "page.md.j2").read_text(encoding="utf-8"), keep_trailing_newline=True).render(
        total=len(counted),
        counts=[sum(column) for column in zip(*counted)],
        claims=table(("Preset", "Claim", "In the paper", "Printed or default gains", "All tuned equally"), rows),
        costs=table(("Claim", "In the paper", "In socmc", "Result"), [(*row[:3], verdict(row[3])) for row in costs()]),
    )
    (HERE.parents[1] / "docs" / "evidence" / "replications.md").write_text(page, encoding="utf-8")
