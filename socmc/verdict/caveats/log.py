"""The caveats about a replayed log."""

from collections.abc import Iterator

import numpy as np

from socmc.cell.ranges import temperature_range
from socmc.cell.spec import FITTED_TO
from socmc.study.study import AssumedTemperature
from socmc.support.caveat import Caveat, Code
from socmc.verdict.caveats.evidence import Evidence

_OTHER_TEMPERATURE_C = 5.0
_OTHER_SHARE = 0.25
"""A log this far from what the model covers, for this share of its time, has more than a little self-heating."""


def reading_is_in_doubt(evidence: Evidence) -> Iterator[Caveat]:
    if recording := evidence.situation.plant.recording:
        yield from recording.caveats


def cell_was_fitted_on_it(evidence: Evidence) -> Iterator[Caveat]:
    """It is known by the file's contents. A cell that has no record of this file may still name it."""
    cell, name, recording = evidence.study.cell, evidence.situation.name, evidence.situation.plant.recording
    if not recording:
        return
    of_this_file = [span for span in cell.fitted_on if span.digest == recording.span.digest]
    flatters = "its model is better here than it will be in use. Use another log."
    if any(recording.span.overlaps(span) for span in of_this_file):
        yield Caveat(Code.FITTED_ON_LOG, "log.path", f"Cell '{cell.name}' was fitted to {name}, so {flatters}")
    elif not of_this_file and name in cell.source.removeprefix(FITTED_TO).split(", "):
        text = f"Cell '{cell.name}' was fitted to a log of this name, {name}. If it is the same log, {flatters}"
        yield Caveat(Code.FITTED_ON_LOG, "log.path", text)


def temperature_is_assumed(evidence: Evidence) -> Iterator[Caveat]:
    study, situation = evidence.study, evidence.situation
    log = situation.plant.recording or situation.predicted
    is_assumed = isinstance(study.temperature_c, AssumedTemperature) and not situation.sampling.sets(
        "model_temperature_c"
    )
    if log and log.logged_c is None and study.cell.varies_with_temperature and is_assumed:
        text = (
            f"The log has no temperature, so {study.temperature_c:g} °C is assumed, and cell '{study.cell.name}' "
            "depends on it. Give the log's temperature in temperature_c, or its column in log.temperature_column."
        )
        yield Caveat(Code.TEMPERATURE_NOT_LOGGED, "temperature_c", text)


def is_at_another_temperature(evidence: Evidence) -> Iterator[Caveat]:
    study, recording = evidence.study, evidence.situation.plant.recording
    if not recording:
        return
    covered = temperature_range(study.cell)
    logged_c = np.array([study.temperature_c]) if recording.logged_c is None else recording.logged_c
    far = np.maximum(covered.low - logged_c, logged_c - covered.high) > _OTHER_TEMPERATURE_C
    if far.mean() > _OTHER_SHARE:
        reached = covered.as_text(logged_c[far].min(), logged_c[far].max())
        within = covered.as_text(covered.low, covered.high)
        text = (
            f"{far.mean():.0%} of this log is outside the model's range: the log is at {reached}, and cell "
            f"'{study.cell.name}' is for {within}. Fit the cell at that temperature too."
        )
        yield Caveat(Code.OUTSIDE_MODEL, "temperature_c", text)
