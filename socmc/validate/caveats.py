"""The caveats of a validation: those of its replays, and its own."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from socmc.cell.spec import Cell
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import capped, counted, points
from socmc.verdict.caveats.results import filter_is_overconfident
from socmc.verdict.validation import furthest_beyond, why_prediction_is_untested

_LOGS_NAMED = 4


def validation_caveats(
    cell: Cell, by_log: Mapping[str, Sequence[Caveat]], rows: pd.DataFrame, summary: pd.DataFrame
) -> Iterator[Caveat]:
    yield from _of_the_replays(by_log)
    if not states_model_error(cell):
        text = (
            f"Cell '{cell.name}' states no model error, so simulation takes its model as exact. "
            "task=identify fits a cell that states one."
        )
        yield Caveat(Code.NO_MODEL_ERROR, "cell", text)
    elif reason := why_prediction_is_untested(rows):
        yield Caveat(Code.NOT_INDEPENDENT, "estimators", f"The prediction is not put to a test: {reason}.")
    if (rows["fitted"] | rows["tuned"]).all():
        text = "Every log was fitted or tuned on. Add logs to validate.logs that were not."
        yield Caveat(Code.NO_LOG_HELD_BACK, "validate.logs", text)
    yield from _beyond_prediction(rows[~rows["contradicted"]])
    yield from filter_is_overconfident({}, summary)


def states_model_error(cell: Cell) -> bool:
    return bool(cell.model_error and cell.model_error.rms_v)


def _of_the_replays(by_log: Mapping[str, Sequence[Caveat]]) -> Iterator[Caveat]:
    """A caveat that several logs share is given once."""
    logs_of: dict[Caveat, list[str]] = {}
    for name, caveats in by_log.items():
        for caveat in caveats:
            logs_of.setdefault(caveat, []).append(name)
    for caveat, names in logs_of.items():
        is_named = len(names) == len(by_log) or (len(names) == 1 and names[0] in caveat.text)
        yield caveat if is_named else caveat.about(", ".join(capped(names, _LOGS_NAMED)))


def _beyond_prediction(rows: pd.DataFrame) -> Iterator[Caveat]:
    for label, own in rows.groupby("estimator", sort=False):
        beyond = own[own["beyond_prediction"]]
        if beyond.empty:
            continue
        worst = furthest_beyond(beyond)
        real = f"is {points(worst['max_abs_error_after_deadline'])} points off"
        text = (
            f"{label} is further off than predicted in {len(beyond)} of {counted(len(own), 'start')}. On "
            f"{worst['log']} ({worst['start']}) it {real if worst['status'] == 'ok' else 'fails'}, where simulation "
            f"predicts at most {points(worst['predicted_p95'])} points."
        )
        yield Caveat(Code.BEYOND_PREDICTION, f"estimators.{label}", text)
