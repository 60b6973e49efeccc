"""The page columns.md: every column of a sweep's tables."""

from collections.abc import Iterator

from docs.tools.reference import markdown
from docs.tools.reference.markdown import paragraph
from socmc.results import column_meanings as meanings

_INTRODUCTION = """
This page lists every column of the tables that a sweep, a replay or a qualification writes. [Outputs](outputs.md) lists
the files and shows how to read them.
"""
_CONVENTIONS = """
SOC and its errors are fractions, so 0.05 is five percentage points. An error is the estimate minus the truth. The end
of a name gives the unit: `_s` for seconds, `_a` for amperes, `_v` for volts, `_ah` for ampere-hours and `_c` for °C. A
discharge current is positive. The band is the largest error that is allowed, and the deadline is the time from which
the error must stay inside the band.
"""
_RESULTS = "The folder `results/` has one row for each scenario and estimator. `search.parquet` has the same columns."
_FACTORS = """
Each factor that the study selects has a column, with the value that the scenario drew.
[Uncertainty](uncertainty.md) gives the default ranges.
"""
_SUMMARY = "`summary.parquet` has one row for each estimator, and for each situation if the study has several."
_PERCENTILES = """
These columns give the median, the 95th percentile (`p95`), the 99th percentile (`p99`) and the worst value of a result,
over the scenarios. The percentiles are exact. No scenario is dropped: a scenario whose status is not `ok` counts as an
infinite error, and a scenario that never converges counts as an infinite time.
"""
_TRACES = """
`traces.parquet` follows some scenarios over time, with one row for each scenario, estimator and stored sample.
"""
_LOAD = """
`load.parquet` has the nominal load, which is the load before any factor changes it. A long load is thinned, but its
extremes are kept. Each row holds until the next row.
"""
_REFERENCE = """
A replay writes `reference.parquet` if it has `reference=anchored`, or an estimator with `method: logged`. An anchor is
a moment at which the voltage shows the SOC. The columns from `uncertainty` to `anchor_soc` exist only with
`reference=anchored`. Each uncertainty is two standard deviations, which cover about 95%.
"""
_SAMPLES = """
A run with `scenarios.only` writes `samples.csv`. It has one row for each call that the estimators got in that scenario,
with the value that each estimator returned. A column for something that the study does not have is left out.
"""


def page() -> str:
    return markdown.document(_blocks())


def _blocks() -> Iterator[str]:
    yield from ("# Columns", paragraph(_INTRODUCTION), paragraph(_CONVENTIONS))
    yield from ("## Results", paragraph(_RESULTS))
    for heading, group in meanings.RESULTS.items():
        yield from (f"### {heading}", paragraph(_FACTORS) if group is meanings.FACTOR_COLUMNS else "", _table(group))
    yield from ("## Summary", paragraph(_SUMMARY), _table(meanings.SUMMARY))
    yield from ("### Percentiles", paragraph(_PERCENTILES), _table(meanings.SUMMARY_PERCENTILES))
    yield from ("## Traces", paragraph(_TRACES))
    for heading, group in meanings.TRACES.items():
        yield from (f"### {heading}", _table(group))
    yield from ("## Load", paragraph(_LOAD), _table(meanings.LOAD))
    yield from ("## Reference", paragraph(_REFERENCE), _table(meanings.REFERENCE))
    yield from ("## Samples", paragraph(_SAMPLES), _table(meanings.SAMPLES))


def _table(group: meanings.Meanings) -> str:
    rows = ((markdown.code_list(names.split()), text) for names, text in group.items())
    return markdown.table(("Column", "Meaning"), rows)
