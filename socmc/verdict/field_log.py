"""What an anchored reference has found, and how the SOC that the BMS logged compares with the reference."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.cell.spec import ON_BMS_SCALE
from socmc.estimators import Logged
from socmc.plant.recording import Recording, ReportedSoc
from socmc.plant.reference.anchored import OFFSET_STD_C_RATE, SIGMAS, AnchoredReference
from socmc.study import Study
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import counted, duration, listed, points

_TABLE_ROWS = 6000
_MOST_CAPACITY_SHARE, _MOST_OFFSET_SHARE = 0.15, 0.6
"""A capacity is not known if it is uncertain by this share.

Nor is an offset with this share of its first uncertainty.
"""
_MOST_SCATTER, _MOST_OUTLIERS = 2.5, 0.25
"""The anchors contradict each other if they scatter this many times as expected, or if this share are outliers."""
_LEAST_SPAN_FOR_SCALE, _OTHER_SCALE = 0.3, 0.03
"""Over this range of SOC, a BMS shows its scale.

That is another scale if its 0% or 100% is this far from the cell's.
"""
_SHORTEST_FOR_DRIFT_S = 6 * 3600.0


def facts_of_reference(study: Study) -> JsonObject:
    """The entries `reference` and `reported` of run.json's `study`. A plain count has neither."""
    recording = study.plan.situation.plant.recording
    facts: JsonObject = {}
    if recording and study.reference != "count":
        facts["reference"] = {"kind": study.reference}
    if recording and recording.anchored:
        facts["reference"] |= _of_anchored(recording, recording.anchored, study.dt_s, study.cell.capacity_ah)
        facts["reference"]["is_on_bms_scale"] = ON_BMS_SCALE in study.cell.assumed
    if recording and recording.reported:
        facts["reported"] = {
            label: _of_reported(recording, reported, study.dt_s) for label, reported in _logged(study).items()
        }
    return facts


def _logged(study: Study) -> dict[str, ReportedSoc]:
    """What the BMS reported, under the label of each estimator whose method is `logged`."""
    recording = study.plan.situation.plant.recording
    reported = (recording and recording.reported) or {}
    return {
        label: reported[each.column]
        for label, each in study.plan.estimators.items()
        if isinstance(each, Logged) and each.column is not None
    }


def _of_anchored(recording: Recording, found: AnchoredReference, dt_s: float, model_ah: float) -> JsonObject:
    uncertainty = SIGMAS * found.soc_std[np.isfinite(recording.voltage_v)]
    middle = len(found.soc) // 2
    return {
        "anchors": len(found.anchors.step),
        "outliers": int(found.is_outlier.sum()),
        "scatter": found.scatter,
        "median_uncertainty": float(np.median(uncertainty)),
        "p95_uncertainty": float(np.quantile(uncertainty, 0.95)),
        "largest_uncertainty": float(uncertainty.max()),
        "model_capacity_ah": model_ah,
        "first_capacity_ah": float(found.capacity_ah[0]),
        "capacity_ah": float(found.capacity_ah[-1]),
        "capacity_uncertainty_ah": float(SIGMAS * found.capacity_std_ah[-1]),
        "current_offset_a": float(found.offset_a[middle]),
        "current_offset_uncertainty_a": float(SIGMAS * found.offset_std_a[middle]),
        "unlogged_gaps_s": (found.unlogged_steps * dt_s).tolist(),
    }


def _of_reported(recording: Recording, reported: ReportedSoc, dt_s: float) -> JsonObject:
    steps = np.flatnonzero(np.isfinite(recording.voltage_v))
    soc, reference = reported.soc[steps], recording.soc[steps]
    facts: JsonObject = {
        "mean_difference": float(np.mean(soc - reference)),
        "rms_difference": float(np.sqrt(np.mean((soc - reference) ** 2))),
        "capacity_ah": reported.capacity_ah,
        "jumps": len(reported.jumps),
        "jumps_across_gaps": int(reported.is_across_gap.sum()),
    }
    if recording.anchored:
        facts["share_beyond_uncertainty"] = float(
            np.mean(abs(soc - reference) > SIGMAS * recording.anchored.soc_std[steps])
        )
    if len(reported.jumps):
        largest = int(abs(reported.jumps).argmax())
        facts |= {
            "largest_jump": float(reported.jumps[largest]),
            "largest_jump_s": float(reported.jump_times_s[largest]),
        }
    if np.ptp(steps) * dt_s >= _SHORTEST_FOR_DRIFT_S:
        facts |= _scale_and_drift(soc, reference, steps * dt_s, reported)
    return facts


def _scale_and_drift(soc: np.ndarray, reference: np.ndarray, time_s: np.ndarray, reported: ReportedSoc) -> JsonObject:
    """Fit the logged SOC by the reference and by time, with a new level after each jump."""
    groups = np.unique(np.searchsorted(reported.jump_times_s, time_s, side="right"), return_inverse=True)[1]

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(groups, values) / np.bincount(groups))[groups]

    basis = np.column_stack([centred(reference), centred(time_s / 86400)])
    facts = {"drift_per_day": float(np.linalg.lstsq(basis, centred(soc - reference))[0][1])}
    if np.ptp(reference) >= _LEAST_SPAN_FOR_SCALE and np.ptp(soc):
        slope, at_empty = np.polyfit(soc, reference, 1)
        left = float(np.std(reference - at_empty - slope * soc))
        facts |= {"zero_at": float(at_empty), "full_at": float(at_empty + slope), "rms_on_its_scale": left}
    return facts


def reference_table(study: Study) -> pd.DataFrame | None:
    """The table `reference`: the reference SOC over time, with a row at each anchor. A plain count has none."""
    recording = study.plan.situation.plant.recording
    if not recording or not (recording.anchored or recording.reported):
        return None
    found, awake = recording.anchored, np.flatnonzero(np.isfinite(recording.voltage_v))
    around_gaps = awake[np.r_[True, np.diff(awake) > 1] | np.r_[np.diff(awake) > 1, True]]
    steps = np.unique(
        np.r_[awake[:: max(len(awake) // _TABLE_ROWS, 1)], around_gaps, found.anchors.step if found else around_gaps]
    )
    table = pd.DataFrame({"time_s": steps * study.dt_s, "soc": recording.soc[steps]}, index=steps)
    if found:
        table["uncertainty"] = SIGMAS * found.soc_std[steps]
        table["capacity_ah"] = found.capacity_ah[steps]
        table["capacity_uncertainty_ah"] = SIGMAS * found.capacity_std_ah[steps]
        table["current_offset_a"] = found.offset_a[steps]
        table["current_offset_uncertainty_a"] = SIGMAS * found.offset_std_a[steps]
        table["anchor_soc"] = pd.Series(found.anchors.soc, found.anchors.step).groupby(level=0).first()
    for label, reported in _logged(study).items():
        table[f"logged_{label}"] = reported.soc[steps]
    return table.reset_index(drop=True)


# The sentences. They need only run.json.


def _is_capacity_known(found: JsonObject) -> bool:
    return found["capacity_uncertainty_ah"] < _MOST_CAPACITY_SHARE * found["capacity_ah"]


def _is_offset_known(found: JsonObject) -> bool:
    return (
        found["current_offset_uncertainty_a"] < _MOST_OFFSET_SHARE * SIGMAS * OFFSET_STD_C_RATE * found["capacity_ah"]
    )


def field_log_findings(study: JsonObject) -> Iterator[str]:
    found = study.get("reference", {})
    if found.get("kind") == "anchored":
        yield from _on_the_reference(found)
    for label, facts in study.get("reported", {}).items():
        yield " ".join(_on_the_bms(label, facts))
    if found.get("kind") == "anchored":
        yield (
            "What this log cannot show: a gain error of the current sensor looks like a different capacity, and "
            "self-discharge looks like a current offset. The reference SOC is only as accurate as the OCV curve of "
            "the cell that you gave. For a pack, it is the SOC of the average cell."
        )


def _on_the_reference(found: JsonObject) -> Iterator[str]:
    yield (
        f"The reference SOC is typically uncertain by ±{points(found['median_uncertainty'])} points, and by "
        f"±{points(found['largest_uncertainty'])} at most. A smaller difference from the reference does not show an "
        "error."
    )
    if found["is_on_bms_scale"]:
        yield (
            "The cell was fitted to the SOC that a BMS logged. If that SOC is wrong, the reference and the capacity "
            "are wrong by as much, and the uncertainties here do not include that."
        )
    capacity_ah, uncertainty_ah = found["capacity_ah"], found["capacity_uncertainty_ah"]
    sentences = []
    if _is_capacity_known(found):
        share = f"{100 * capacity_ah / found['model_capacity_ah']:.0f}% of the model's"
        sentences.append(f"The capacity is {capacity_ah:.4g} ± {uncertainty_ah:.2g} Ah, which is {share}.")
        if abs(found["first_capacity_ah"] - capacity_ah) > uncertainty_ah:
            sentences.append(f"At the log's start it was {found['first_capacity_ah']:.4g} Ah.")
    if _is_offset_known(found):
        offset = f"{found['current_offset_a']:+.2g} ± {found['current_offset_uncertainty_a']:.2g} A"
        sentences.append(f"The current's offset is {offset}, with discharge positive.")
    if gaps_s := found["unlogged_gaps_s"]:
        sentences.append(
            f"The battery was charged or discharged without being logged in up to {counted(len(gaps_s), 'gap')}. The "
            f"first is {duration(gaps_s[0])} into the log."
        )
    if sentences:
        yield " ".join(sentences)


def _on_the_bms(label: str, facts: JsonObject) -> Iterator[str]:
    mean = facts["mean_difference"]
    yield (
        f"The SOC that the BMS logged ({label}) differs from the reference by {points(facts['rms_difference'])} points "
        f"RMS, and is {points(abs(mean))} points {'higher' if mean > 0 else 'lower'} on average."
    )
    if "share_beyond_uncertainty" in facts:
        yield (
            f"The difference is larger than the reference's uncertainty for {facts['share_beyond_uncertainty']:.0%} "
            "of the time."
        )
    is_other_scale = "zero_at" in facts and max(abs(facts["zero_at"]), abs(facts["full_at"] - 1)) > _OTHER_SCALE
    if is_other_scale and facts["rms_on_its_scale"] < facts["rms_difference"] / 2:
        yield (
            f"The BMS behaves as if its 0% were at {100 * facts['zero_at']:.0f}% of the cell's SOC, and its 100% at "
            f"{100 * facts['full_at']:.0f}%. On that scale it differs by {points(facts['rms_on_its_scale'])} points "
            "RMS."
        )
    if facts["capacity_ah"]:
        yield f"The BMS seems to use a capacity of about {facts['capacity_ah']:.3g} Ah."
    if facts["jumps"]:
        across = (
            (f", {facts['jumps_across_gaps']:,} of them during a gap in the log") if facts["jumps_across_gaps"] else ""
        )
        yield (
            f"Its SOC makes {counted(facts['jumps'], 'jump')}{across}; the largest is "
            f"{100 * facts['largest_jump']:+.1f} points, {duration(facts['largest_jump_s'])} into the log."
        )
    else:
        yield "Its SOC never jumps."
    if "drift_per_day" in facts:
        yield f"Apart from jumps, it drifts by {100 * facts['drift_per_day']:+.2f} points a day."


def anchors_are_too_few(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    study = info["study"]
    found = study.get("reference", {})
    if found.get("kind") != "anchored":
        return
    unknown = [
        name
        for name, is_known in (("capacity", _is_capacity_known), ("current's offset", _is_offset_known))
        if not is_known(found)
    ]
    if unknown or found["p95_uncertainty"] > study["band"]:
        lacking = f" The anchors do not determine the {listed(unknown, 'or the')}." if unknown else ""
        text = (
            f"The log has too few anchors ({found['anchors']:,}), which are moments at which the voltage shows the "
            f"SOC. So the reference SOC is uncertain by up to ±{points(found['largest_uncertainty'])} "
            f"points.{lacking} A longer log helps, with full charges, and with rests at a low SOC."
        )
        yield Caveat(Code.TOO_FEW_ANCHORS, "reference", text)
    if found["scatter"] > _MOST_SCATTER or found["outliers"] > max(_MOST_OUTLIERS * found["anchors"], 1):
        text = (
            "The voltage contradicts the reference SOC: no current offset and no capacity make the Coulomb count "
            f"agree with the SOC that the voltage shows. Check that cell '{study['cell']}' has this battery's OCV, "
            "and that the log records all of the battery's current."
        )
        yield Caveat(Code.REFERENCE_CONTRADICTED, "cell", text)
