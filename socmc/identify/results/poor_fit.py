"""Whether a fit is poor, and which log and which stretch of it show that.

The cell may miss a log's voltage for minutes, or its steps; or one log may have another resistance than the others.
The limits leave a margin over the fits of the development cells in docs/evidence/real-cells.md.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.cell.series_count import cells_in_series
from socmc.identify.inputs.prepared_log import PreparedLog
from socmc.identify.inputs.samples import SAME_TEMPERATURE_C, typical_temperature_c
from socmc.identify.ocv.measured import MeasuredOcv
from socmc.identify.results.voltage_errors import PredictedLog
from socmc.logs.signals.current import is_resting, stretches
from socmc.logs.signals.response import large_steps
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import duration, listed

_AVERAGED_S = 120.0
"""Errors are averaged over this time. Shorter ones come from the timing of steps, and mislead no estimator."""
_ALLOWED_AT_REST_V, _ALLOWED_SHARE = 0.02, 0.25
"""A good fit's error stays below this voltage for each cell in series, plus this share of the overpotential."""
_ALLOWED_SOC = 0.01
"""The voltage of this much SOC is allowed too. It matters where the OCV is steep, as on a nearly full LFP cell."""
_VALIDATION_ALLOWANCE = 1.25
"""A log that was not fitted may have this many times that error."""
_LEAST_MISSED_S, _LEAST_MISSED_SHARE = 300.0, 0.25
"""A log is missed if the error is too large for this long in all, or for this share of a short log."""
_NEAR_EMPTY_SOC, _NEAR_EMPTY_ALLOWANCE = 0.2, 3.0
"""Within this SOC of empty, a loaded cell's voltage collapses. A good fit may have this many times the error there."""
_RELAXING_S, _FULL_SOC = 600.0, 0.95
"""A log that starts below this SOC may follow a load that it does not hold. For this long, it has that allowance."""
_LEAST_KEPT_SHARE = 0.3
"""Cutting a log is advised only if that keeps this share of the charge that it moves."""
_STEP_SAMPLES = 4
"""A step's response is taken over this many samples, so that it does not depend on how the step was timed."""
_LEAST_STEP_SHARE = 0.1
"""A step is over this share of the log's peak current. The noise of a steady current is far below it."""
_FEWEST_STEPS = 5
"""With fewer steps, their median response may be that of a step at the cut-off."""
_MOST_RESISTANCE_SHARE = 0.25
"""Logs of one cell at one temperature differ in resistance by less than this share."""
_MOST_STEP_RATIO = 2.0
"""The steps of the voltage in a good fit are far nearer to the log's than this factor."""
_CHECK_THE_WHOLE_LOG = "Check its current, its voltage and its initial_soc, or fit another log in its place."


class _Miss(NamedTuple):
    log: PreparedLog
    rms_v: float
    first_s: int
    last_s: int
    """These two are in the file's own time."""
    total_s: float

    @property
    def text(self) -> str:
        return (
            f"The cell misses {self.log.name} by {1e3 * self.rms_v:.0f} mV RMS for {duration(self.total_s)}, "
            f"between {self.first_s} and {self.last_s} s."
        )


class _StepResponse(NamedTuple):
    log: PreparedLog
    temperature_c: float
    modelled_ohm: float
    excess_ohm: float
    """What the log has more than the model."""


def poor_fit_caveats(fitted: list[PredictedLog], ocv: MeasuredOcv) -> list[Caveat]:
    """Return a caveat for each cause of a poor fit. Logs that disagree are all missed, so only their cause is given."""
    caveats, explained = [], set()
    for responses in _by_temperature([response for each in fitted if (response := _step_response(each))]):
        if disagreement := _disagreement(responses):
            caveats.append(disagreement)
            explained |= {response.log.key for response in responses}
    for each in fitted:
        if each.log.key not in explained and (text := _how_it_is_missed(each, ocv)):
            caveats.append(Caveat(Code.POOR_FIT, each.log.key, text))
    return caveats


def missed_validation_caveats(validation: list[PredictedLog], ocv: MeasuredOcv) -> list[Caveat]:
    advice = "It was not fitted. Check its current and its initial_soc, or add a log like it to identify.logs."
    misses = (_miss(each, ocv, _VALIDATION_ALLOWANCE) for each in validation)
    return [Caveat(Code.VALIDATION_MISSED, miss.log.key, f"{miss.text} {advice}") for miss in misses if miss]


def _how_it_is_missed(each: PredictedLog, ocv: MeasuredOcv) -> str | None:
    """Say how the cell misses a fitted log, if it does, and what to do."""
    if miss := _miss(each, ocv, 1.0):
        return f"{miss.text} {_advice_on_fitted(miss)}"
    if response := _step_response(each):
        modelled_ohm, logged_ohm = response.modelled_ohm, response.modelled_ohm + response.excess_ohm
        if not logged_ohm / _MOST_STEP_RATIO <= modelled_ohm <= logged_ohm * _MOST_STEP_RATIO:
            return (
                f"The steps of the current in {each.log.name} show {1e3 * logged_ohm:.3g} mΩ, and the cell has "
                f"{1e3 * modelled_ohm:.3g} mΩ. {_CHECK_THE_WHOLE_LOG}"
            )
    return None


def _miss(each: PredictedLog, ocv: MeasuredOcv, allowance: float) -> _Miss | None:
    """Return where the log's error is over `allowance` times a good fit's, unless that is only for a short time."""
    samples = each.log.samples
    is_missed = _error_over_allowed(each, ocv) > allowance
    if samples.held_s[is_missed].sum() < min(_LEAST_MISSED_S, _LEAST_MISSED_SHARE * samples.held_s.sum()):
        return None
    missed_s = each.log.span.start_s + samples.time_s[is_missed]
    rms_v = float(np.sqrt(np.mean(each.error_v[is_missed] ** 2)))
    return _Miss(each.log, rms_v, math.floor(missed_s[0]), math.ceil(missed_s[-1]), samples.held_s[is_missed].sum())


def _advice_on_fitted(miss: _Miss) -> str:
    """Advise a cut that keeps the side of the missed stretch on which more charge moves, if that is worth keeping."""
    samples = miss.log.samples
    time_s = miss.log.span.start_s + samples.time_s
    shares = abs(samples.current_a) / abs(samples.current_a).sum()
    before, after = shares[time_s < miss.first_s].sum(), shares[time_s > miss.last_s].sum()
    if max(before, after) < _LEAST_KEPT_SHARE:
        return _CHECK_THE_WHOLE_LOG
    cut = f"end_s:{miss.first_s}" if before >= after else f"start_s:{miss.last_s}"
    return f"Check its current and its voltage there, or cut that part off and fit again, as in {{path:FILE,{cut}}}."


def _error_over_allowed(each: PredictedLog, ocv: MeasuredOcv) -> np.ndarray:
    """Return the averaged error at each sample, as a multiple of a good fit's. It is NaN where it is not judged."""
    from scipy.ndimage import uniform_filter1d  # Slow to import.

    samples, curve = each.log.samples, ocv.curve
    # Before its first load, the cell may still be recovering from a load that the log does not hold.
    is_judged = np.isfinite(samples.voltage_v) & np.logical_or.accumulate(~is_resting(samples.current_a))
    overpotential_v = np.interp(samples.soc, curve.soc, curve.voltage_v) - samples.voltage_v
    allowed_v = _ALLOWED_AT_REST_V * cells_in_series(curve) + _ALLOWED_SHARE * abs(overpotential_v)
    allowed_v += _ALLOWED_SOC * np.interp(samples.soc, curve.soc, np.gradient(curve.voltage_v, curve.soc))
    is_near_empty = samples.soc < curve.soc[0] + _NEAR_EMPTY_SOC
    may_be_relaxing = (samples.soc[0] < _FULL_SOC) & (samples.time_s < _RELAXING_S)
    allowed_v[is_near_empty | may_be_relaxing] *= _NEAR_EMPTY_ALLOWANCE
    window = max(round(_AVERAGED_S / samples.held_s[0]), 1)
    error_v, allowed_v = (uniform_filter1d(np.where(is_judged, v, 0), window) for v in (abs(each.error_v), allowed_v))
    return error_v / np.where(is_judged, allowed_v, np.nan)


def _step_response(each: PredictedLog) -> _StepResponse | None:
    """Return the median response to the larger steps of the current, or None if the log has too few."""

    def changes(values: np.ndarray) -> np.ndarray:
        return values[_STEP_SAMPLES:] - values[:-_STEP_SAMPLES]

    change_a, change_of_error_v = changes(each.log.samples.current_a), changes(each.error_v)
    if not change_a.size:
        return None
    least_a = _LEAST_STEP_SHARE * abs(each.log.samples.current_a).max()
    is_step = large_steps(change_a) & (abs(change_a) > least_a) & np.isfinite(change_of_error_v)
    if len(stretches(is_step)) < _FEWEST_STEPS:
        return None
    modelled_ohm = -np.median(changes(each.predicted_v)[is_step] / change_a[is_step])
    excess_ohm = np.median(change_of_error_v[is_step] / change_a[is_step])
    degrees = typical_temperature_c(each.log.samples.loaded_temperatures_c)
    return _StepResponse(each.log, degrees, float(modelled_ohm), float(excess_ohm))


def _by_temperature(responses: list[_StepResponse]) -> Iterator[list[_StepResponse]]:
    while responses:
        coldest_c = min(each.temperature_c for each in responses)
        yield [each for each in responses if each.temperature_c < coldest_c + SAME_TEMPERATURE_C]
        responses = [each for each in responses if each.temperature_c >= coldest_c + SAME_TEMPERATURE_C]


def _disagreement(responses: list[_StepResponse]) -> Caveat | None:
    """Split the logs at the widest gap between their resistances. The smaller group is the one that disagrees."""
    ordered = sorted(responses, key=lambda each: each.excess_ohm)
    gaps_ohm = np.diff([each.excess_ohm for each in ordered])
    if gaps_ohm.max(initial=0.0) <= _MOST_RESISTANCE_SHARE * np.median([abs(each.modelled_ohm) for each in ordered]):
        return None
    split = int(gaps_ohm.argmax()) + 1
    lower, higher = ordered[:split], ordered[split:]
    odd, usual, word = (lower, higher, "less") if len(lower) < len(higher) else (higher, lower, "more")
    odd_names, usual_names = (listed(each.log.name for each in group) for group in (odd, usual))
    difference = f"{1e3 * gaps_ohm.max():.3g} mΩ {word} resistance"
    verb = "has" if len(odd) == 1 else "have"
    remedy = "with only the logs that are right" if len(odd) == len(usual) else f"without {odd_names}"
    text = (
        f"The logs disagree: {odd_names} {verb} {difference} than {usual_names}. A poor contact, another cell, a "
        f"wrong scale of the current or a temperature that was not logged can cause that. Fit again {remedy}."
    )
    return Caveat(Code.POOR_FIT, odd[0].log.key, text)
