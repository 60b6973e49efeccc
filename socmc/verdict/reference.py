"""What a replay's reference SOC can judge. It is no better than the count, the anchors or the BMS that it is from."""

from collections.abc import Iterator, Sequence

import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.statistics import ERROR
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import duration, listed, points

CONTRADICTIONS = (Code.SIGN_CONTRADICTED, Code.CURRENT_STUCK, Code.REFERENCE_CONTRADICTED, Code.MODEL_CONTRADICTED)
_OFFSET_C_RATE = 0.001
"""A good current sensor has an offset of this size."""
_DRIFT_SHARE = 0.5
"""A reference that may drift by this share of the band cannot tell an error of the band's size."""
_CONTRADICTED = "the voltage contradicts the reference SOC"
_CIRCULAR = "its estimate is a count of the logged current, and the reference is that same count"
_IS_THE_REFERENCE = "it is the reference itself"
_UNCERTAIN = "the reference is too uncertain to tell whether the true error is inside the band"
_ON_BMS_SCALE = "the reference takes its scale from the SOC that a BMS logged, which may itself be wrong"
_MEETS_NO_FAULT = "its SOC was logged without the fault that this study adds"
_DRIFTS = "the reference may have drifted by as much as the estimate differs from it"


def _drift(study: JsonObject) -> float:
    """How far an offset may take the reference by the log's end. It is 0 if that is too little to matter."""
    drift = _OFFSET_C_RATE * study.get("counted_s", 0.0) / 3600
    return drift if drift > _DRIFT_SHARE * study["band"] else 0.0


def _why_circular(study: JsonObject) -> str:
    return _IS_THE_REFERENCE if study.get("reference", {}).get("kind") == "logged" else _CIRCULAR


def why_not_judged(study: JsonObject, summary: pd.DataFrame, caveats: Sequence[Caveat]) -> dict[str, str]:
    """The estimators that the reference can neither pass nor blame, each with the reason."""
    if not study.get("replay"):
        return {}
    reasons = {}
    for row in summary.to_dict("records"):
        label = row["estimator"]
        if any(caveat.code in CONTRADICTIONS for caveat in caveats) and not row["diverged"]:
            reasons[label] = _CONTRADICTED
        elif label in study.get("only_count", ()) and not row["failed"]:
            reasons[label] = _why_circular(study)
        elif label in study.get("reported", ()) and study.get("faults") and not row["failed"]:
            reasons[label] = _MEETS_NO_FAULT
        elif study.get("reference", {}).get("is_on_bms_scale") and not row["diverged"]:
            reasons[label] = _ON_BMS_SCALE
        elif abs(row[f"worst_{ERROR}"] - study["band"]) < study.get("reference", {}).get("largest_uncertainty", 0.0):
            reasons[label] = _UNCERTAIN
        elif row["failed"] and row[f"worst_{ERROR}"] <= study["band"] + _drift(study) and _drift(study):
            reasons[label] = _DRIFTS
    return reasons


def why_errors_are_unknown(study: JsonObject, summary: pd.DataFrame, caveats: Sequence[Caveat]) -> dict[str, str]:
    """As `why_not_judged`, for requirements. A count that leaves the band shows no more than one that stays in it."""
    return dict.fromkeys(study.get("only_count", ()), _why_circular(study)) | why_not_judged(study, summary, caveats)


def reference_may_drift(info: JsonObject, summary: pd.DataFrame) -> Iterator[Caveat]:
    """If every estimator reads the voltage and agrees with the count, the count is borne out."""
    study = info["study"]
    counting = study.get("only_count", [])
    if _drift(study) and (counting or summary["failed"].any()):
        same = (
            (f" {listed(counting)} counts the same current, and so agrees with the reference even if both are wrong.")
            if counting
            else ""
        )
        text = (
            f"The reference SOC is a count of the logged current over {duration(study['counted_s'])}. An offset of "
            f"{100 * _OFFSET_C_RATE:g}% of 1 C in that current would move the reference by {points(_drift(study))} "
            f"points, and an estimator that corrects the offset would seem wrong.{same} Set reference=anchored, or "
            "replay a shorter part with log.end_s."
        )
        yield Caveat(Code.CIRCULAR_REFERENCE, "log.path", text)
