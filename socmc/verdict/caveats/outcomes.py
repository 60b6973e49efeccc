"""The outcomes of a study that has no results, from its first draws."""

import numpy as np
import pandas as pd

from socmc.plant.sequencing.sequenced_plant import life_columns
from socmc.scenarios.sampling import Draws, Sampler
from socmc.sensors.fault_window import Episode
from socmc.study import Study
from socmc.verdict.caveats.operating_range import Course

_SAMPLED = 4096
"""Draws that stand for a study that has no results. A share is then good to about a point."""
_LIVED = 128
"""The same under a duty, where each has to be simulated."""


def first_outcomes(study: Study, course: Course | None) -> pd.DataFrame:
    count = _SAMPLED if course else _LIVED
    draws = Sampler(study.uncertainty, study.seed, "random").draw(0, count)
    rows = pd.DataFrame(draws, index=range(count))
    if course:
        rows = rows.assign(duration_s=course.durations_s(rows))
    else:
        rows = rows.assign(**life_columns(study.pilot.lives(draws, np.arange(count))[0], study.period_s))
    return rows.assign(faulted=_meets_fault(study, draws, rows["duration_s"].to_numpy())) if study.fault else rows


def _meets_fault(study: Study, draws: Draws, durations_s: np.ndarray) -> np.ndarray:
    """Where scenarios sleep, the fault must also find the nominal life awake."""
    assert study.fault
    episode = Episode(study.fault, draws, study.period_s, study.duration_s)
    start_s, end_s = (np.asarray(edge) * study.period_s for edge in (episode.start, episode.end))
    sleeps = np.zeros((0, 2))
    if study.duty:
        sleeps = np.c_[study.nominal.legs.eval("time_s - slept_s"), study.nominal.legs["time_s"]]
    elif study.recording and study.recording.sleeps is not None:
        sleeps = study.recording.sleeps * study.dt_s
    sleeps = sleeps[sleeps[:, 1] > sleeps[:, 0]]
    wakes_s = np.r_[-np.inf, sleeps[:, 1]][np.searchsorted(sleeps[:, 0], start_s, side="right")]
    is_felt = (end_s > np.maximum(start_s, wakes_s)) | np.asarray(episode.is_of("reboot"))
    return is_felt & (start_s < durations_s)
