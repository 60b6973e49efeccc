"""The voltage that a replay's reference SOC implies, and where the measured one contradicts it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.plant.open_loop import OpenLoop, resistance_ratio, run_open_loop
from socmc.plant.recording import Recording
from socmc.study.plan import Situation
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import seconds
from socmc.verdict.caveats.evidence import Evidence

_SOC_SLACK = 0.02
"""A fitted OCV is this far off along SOC on another log of its cell, through ageing and the capacity."""
_REST_SLACK = 0.003
"""As a share of the voltage, about 11 mV a cell: hysteresis and relaxation that a circuit leaves out."""
_LOAD_SLACK = 0.4
"""As a share of the overpotential. A fit's resistance is this far off under a kind of load that it did not see."""
_OTHER_CELL = 2.0
"""A ratio of resistances that a fit's error does not give, nor the usual part of a cell's life."""
_OTHER_THAN_WORN_CELL = 4.0
"""The same for a log with its own capacity. The user then says that it is not of the cell that was fitted."""
_KNEE_SOC = 0.2
"""Below this the voltage collapses at a place that no circuit predicts, so it is not judged."""
_STRETCH_S = 120.0
"""The voltage is judged by its mean over stretches that outlast a pulse."""
_LEAST_SHARE = 0.15
"""The share of the stretches that must disagree in one direction. A wrong count stays; a model's error passes."""
_OFFSETS = np.linspace(-1, 1, 201)


_CAUSES = (Code.CURRENT_STUCK, Code.SIGN_CONTRADICTED)
"""With one of these caveats, the cause of any contradiction has been named already."""


class _Replay(NamedTuple):
    cell: Cell
    dt_s: float
    recording: Recording
    temperature_c: np.ndarray
    """At each step."""

    @classmethod
    def of(cls, situation: Situation) -> "_Replay":
        plant = situation.plant
        assert plant.recording
        temperature_c = plant.recording.temperature_c
        if temperature_c is None:
            temperature_c = np.full(len(plant.recording.soc), float(situation.sampling.constants["temperature_c"]))
        return cls(plant.cell, plant.dt_s, plant.recording, temperature_c)


def open_loop_of(situation: Situation) -> OpenLoop:
    """The cell's model, run along the replay's reference SOC."""
    cell, dt_s, recording, temperature_c = _Replay.of(situation)
    return run_open_loop(cell, dt_s, recording.soc, recording.current_a, temperature_c)


class _Stretches(NamedTuple):
    time_s: np.ndarray
    soc: np.ndarray
    offset: np.ndarray
    """The SOC that the voltage suggests, less the reference."""
    side: np.ndarray
    """1 where the voltage is higher than the reference allows, -1 where it is lower, and else 0."""


def contradicts_reference(evidence: Evidence) -> Iterator[Caveat]:
    """No plausible error of the model explains the measured voltage."""
    open_loop = evidence.open_loop
    if open_loop is None:
        return
    replay = _Replay.of(evidence.situation)
    if any(caveat.code in _CAUSES for caveat in replay.recording.caveats):
        return
    ratio = resistance_ratio(replay.recording.voltage_v, open_loop)
    source = evidence.study.log
    may_be_worn = evidence.study.reference != "count" or (source is not None and source.capacity_ah is not None)
    most_ratio = _OTHER_THAN_WORN_CELL if may_be_worn else _OTHER_CELL
    if not 1 / _OTHER_CELL < ratio < most_ratio:
        text = (
            f"The voltage contradicts the model: when the current changes, the voltage steps are {ratio:.2g} times "
            f"those of '{replay.cell.name}'. The log must have another cell, temperature or unit of current, so the "
            "reference SOC cannot be trusted or checked."
        )
        yield Caveat(Code.MODEL_CONTRADICTED, "cell", text)
    elif text := _disagreement(replay, _stretches(replay, open_loop, ratio)):
        yield Caveat(Code.REFERENCE_CONTRADICTED, "initial_soc", text)


def _disagreement(replay: _Replay, found: _Stretches) -> str:
    """The sentences that say how the stretches disagree with the reference; empty if too few do."""
    side = max((1, -1), key=lambda side: np.sum(found.side == side))
    wrong = found.side == side
    if wrong.sum() <= _LEAST_SHARE * len(wrong):
        return ""
    first = int(wrong.argmax())
    size = f"{100 * abs(np.median(found.offset[wrong])):.0f} points {'higher' if side > 0 else 'lower'}"
    lead = (
        f"The voltage contradicts the reference SOC in {wrong.mean():.0%} of the time judged: it suggests an SOC {size}"
    )
    cell = f"that '{replay.cell.name}' is a good model of this cell"
    if first <= 1:  # The very first stretch may be too flat or too polarised to tell.
        start = np.clip(replay.recording.soc[0] + found.offset[first], 0, 1)
        return f"{lead}, from the start. Check initial_soc, for which the voltage suggests {start:.2f}, and {cell}."
    since = f"from {seconds(found.time_s[first])} s into the log"
    return f"{lead}, {since}. Check the current and its unit, log.capacity_ah, initial_soc, and {cell}."


def _stretches(replay: _Replay, open_loop: OpenLoop, ratio: float) -> _Stretches:
    recording = replay.recording
    rows = np.flatnonzero(np.isfinite(recording.voltage_v))
    stretch = np.unique(rows * replay.dt_s // _STRETCH_S, return_inverse=True)[1]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(stretch, values[rows]) / np.bincount(stretch)

    soc = mean(recording.soc)
    residual_v = mean(recording.voltage_v - open_loop.voltage_v)
    slack_v = _REST_SLACK * mean(open_loop.voltage_v) + mean(open_loop.hysteresis_v)
    slack_v += (_LOAD_SLACK * max(ratio, 1.0) + abs(ratio - 1)) * mean(abs(open_loop.overpotential_v))
    slack_v += _unknown_start_v(replay, mean(np.arange(len(recording.soc)) * replay.dt_s))

    ocv_v = _ocv(replay)
    above = residual_v - slack_v > ocv_v(soc + _SOC_SLACK) - ocv_v(soc)
    below = residual_v + slack_v < ocv_v(soc - _SOC_SLACK) - ocv_v(soc)
    changes_v = ocv_v(soc[:, None] + _OFFSETS) - ocv_v(soc)[:, None]
    offset = _OFFSETS[abs(changes_v - residual_v[:, None]).argmin(axis=1)]
    # The knee only ever lowers the voltage, so one that is too high counts there as well.
    judged = (soc > _KNEE_SOC) | above
    start_s = rows[np.searchsorted(stretch, np.arange(len(soc)))] * replay.dt_s
    return _Stretches(*(values[judged] for values in (start_s, soc, offset, above.astype(int) - below)))


def _unknown_start_v(replay: _Replay, time_s: np.ndarray) -> np.ndarray:
    """A log that starts under load has RC voltages that the prediction lacks. They die away."""
    recording = replay.recording
    p = Model(replay.cell, replay.dt_s, float(replay.temperature_c[0])).parameters(float(recording.soc[0]))
    pairs = [r_ohm * (1 - leak) ** (time_s / replay.dt_s) for r_ohm, leak in zip(p.r_ohm, p.leak)]
    return abs(recording.current_a[0]) * sum(pairs, np.zeros_like(time_s))


def _ocv(replay: _Replay) -> Callable[[np.ndarray], np.ndarray]:
    """The OCV at the log's median temperature, as a function of arrays."""
    model = Model(replay.cell, replay.dt_s, float(np.median(replay.temperature_c)))
    knots = np.r_[-1.0, np.linspace(0, 1, 101), 2.0]
    voltages_v = [model.ocv(soc)[0] for soc in knots.tolist()]
    return lambda soc: np.interp(soc, knots, voltages_v)
