"""The section of a fit's page that says which test to run next."""

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.sections import Section

_TITLE = "Which test to run next"
_LEAST_DOUBT_V = 0.002
"""A test that removes less than this is not worth its time. It is the least model error that a fit states."""
_NEAR_THE_BEST = 0.5
"""Only the tests that remove at least this share of what the best one removes are listed."""


def next_tests_section(fit: JsonObject, tests: pd.DataFrame) -> Section:
    """`tests` is next_tests.parquet, which has the best test first."""
    removed_v = tests["doubt_now_v"] - tests["doubt_after_v"]
    beyond = ""
    if fit["temperature_range_c"]:
        low, high = map(round, fit["temperature_range_c"])
        beyond = f" For use below {low} °C or above {high} °C, add a log at that temperature."
    if not (removed_v >= _LEAST_DOUBT_V).any():
        return Section(_TITLE, f"No usual test would reduce the model error by much.{beyond}")
    best = tests.iloc[0]
    text = (
        f"This would help most: {best['test'][0].lower()}{best['test'][1:]}. The logs do not cover all the usual "
        "steady discharges, charges and pulses. For those loads, the missing data add "
        f"{1e3 * best['doubt_now_v']:.1f} mV to the model error on average. The table says how much of that each test "
        f"would remove.{beyond}"
    )
    is_listed = removed_v >= max(_LEAST_DOUBT_V, _NEAR_THE_BEST * removed_v.max())
    removed = [f"{1e3 * each_v:.1f}" for each_v in removed_v[is_listed]]
    return Section(_TITLE, text, pd.DataFrame({"Test": tests["test"][is_listed], "It would remove (mV)": removed}))
