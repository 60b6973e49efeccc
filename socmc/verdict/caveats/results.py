"""The caveats that a sweep's stored results show."""

from collections.abc import Iterator

import pandas as pd

from socmc.array_types import JsonObject
from socmc.support.caveat import Caveat, Code, caveats_in
from socmc.support.wording import counted, listed, percent, span

_OVERCONFIDENT = 0.5
"""The least share of the time within three sigma. Under a plain error of R0 the textbook filters have 0.6 to 0.8, and
still correct themselves. One that is outside most of the time has stopped listening to the voltage."""
_LEAST_SOC_SPAN = 0.1
"""An OCV's slope and a table's values hardly change over less, so a pass there says nothing of the rest."""
_GUARDED = {"voltage_v": ("voltage", "V"), "current_a": ("current", "A"), "temperature_c": ("temperature", "°C")}


def incomplete(done: str, total: int) -> Caveat:
    text = f"Incomplete run: {done} of {total:,} scenarios are done. Run the same command with the same out to finish."
    return Caveat(Code.INCOMPLETE, "out", text)


def run_is_incomplete(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    done, total = summary["scenarios"].min(), info["study"]["scenarios"]
    if done < total:
        yield incomplete(f"{done:,}", total)


def were_stored_with_the_run(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    """The caveats that were found in the command and in the study."""
    yield from caveats_in(info, "not_as_asked")
    yield from caveats_in(info["study"])
    if "caveats" not in info["study"]:
        text = (
            "An earlier socmc stored this run, and did not check its study for caveats. To get the caveats, run the "
            "same command with the same out. Nothing is simulated twice."
        )
        yield Caveat(Code.NOT_CHECKED, "out", text)
    elif awaits_its_check(info) and summary["scenarios"].min() >= info["study"]["scenarios"]:
        text = (
            "This run was stopped before its results were checked for caveats. To get the caveats, run the same "
            "command with the same out. Nothing is simulated twice."
        )
        yield Caveat(Code.NOT_CHECKED, "out", text)


def awaits_its_check(info: JsonObject) -> bool:
    """Every release has stored a sweep's versions at its start, and its timings with the caveats on its results."""
    return "versions" in info and "timings" not in info


def filter_is_overconfident(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    for label, share in zip(summary["estimator"], summary["within_3_sigma"]):
        if share < _OVERCONFIDENT:
            text = (
                f"{label} is overconfident: the true SOC is within three sigma of its estimate only {percent(share)}% "
                "of the time. Do not rely on the standard deviation (sigma) that it reports."
            )
            yield Caveat(Code.OVERCONFIDENT, f"estimators.{label}", text)


def soc_range_is_narrow(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    study = info["study"]
    least, most = study.get("reached", {}).get("soc", (0, 1))
    counts = info["identity"].get("scenarios")  # A run in memory has a plain number there.
    is_one_of_many = isinstance(counts, dict) and counts.get("only") is not None
    if most - least < _LEAST_SOC_SPAN and not is_one_of_many and (summary["failed"] == 0).any():
        wider = "Replay a longer log" if study.get("replay") else "Select the factor initial_soc, or run task=qualify"
        covered = span(round(100 * least), round(100 * most))
        text = f"The run covers only SOC {covered}%, and says little about the rest of the range. {wider}."
        yield Caveat(Code.NARROW_SOC, "initial_soc", text)


def guard_set_sound_readings_aside(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    """The guard is there for faults. A true value that it rejects is lost to every estimator."""
    study, limits = info["study"], info.get("guard")
    if not (limits and "reached" in study and "set_aside" in summary and summary["set_aside"].any()):
        return
    reached = study["reached"]
    beyond = [
        name
        for name in limits
        if name in reached and not limits[name][0] <= reached[name][0] <= reached[name][1] <= limits[name][1]
    ]
    if not beyond and (study.get("faults") or study.get("replay")):
        return
    for name in beyond or ["voltage_v"]:
        quantity, unit = _GUARDED[name]
        cause = f"The true {quantity} reaches {span(*reached[name])} {unit}" if beyond else "No fault was injected"
        text = (
            f"{cause}, but the guard rejected readings in {counted(summary['set_aside'].max(), 'scenario')}. It "
            f"accepts only {span(*limits[name])} {unit}. If the real sensor reads beyond that, widen guard.{name}."
        )
        yield Caveat(Code.READINGS_SET_ASIDE, f"guard.{name}", text)


def factors_do_not_reach_estimator(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    """Such an estimator holds with an interval, but only by passing one case many times."""
    same = (summary["median_rmse"] == summary["worst_rmse"]) & (summary["scenarios"] > 1) & (summary["failed"] == 0)
    if info["study"].get("random") and same.any():
        text = (
            f"Most scenarios give {listed(summary['estimator'][same])} exactly the same error: the factors do not "
            "affect it, so the scenarios are not independent tests of it. Add a factor that does, such as "
            "current_bias_a."
        )
        yield Caveat(Code.NOT_INDEPENDENT, "uncertainty", text)
