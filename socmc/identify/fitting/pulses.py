"""Estimating R and C from the relaxation that follows each current pulse."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.identify.inputs.samples import FitSamples
from socmc.identify.model.circuit import FitCircuit, FreeParameters
from socmc.logs.signals.current import is_resting, stretches

_SHORTEST_REST_S = 30.0
_FEWEST_REST_SAMPLES = 12
_MOST_PULSES = 120


class PulseFit(NamedTuple):
    """The circuit that fits one pulse, and the SOC and temperature at the end of that pulse."""

    soc: float
    temperature_c: float
    log_r: np.ndarray
    log_tau: np.ndarray


class _LoggedPulse(NamedTuple):
    log: FitSamples
    start: int
    """The index of the pulse's first sample."""
    stop: int
    """The index of the first sample of the rest after it."""
    rest_stop: int
    """The index after the last sample of that rest."""


def fit_pulses(logs: list[FitSamples], circuit: FitCircuit) -> list[PulseFit]:
    """Fit each steady pulse that lies between two rests. The logs must not be thinned."""
    pulses = [pulse for log in logs for pulse in _find_pulses(log)]
    stride = max(math.ceil(len(pulses) / _MOST_PULSES), 1)
    fits = (_fit_pulse(pulse, circuit) for pulse in pulses[::stride])
    return [fit for fit in fits if fit]


def tables_from_pulses(fits: list[PulseFit], circuit: FitCircuit, start: FreeParameters) -> FreeParameters:
    """Return `start` with the median of the nearest pulses at each knot. The time constants do not vary with SOC."""
    soc, temperature_c, log_r, log_tau = map(np.array, zip(*fits))
    values = np.column_stack([log_r, log_tau])
    medians = []
    for knot_c in circuit.temperature_c or (None,):
        for knot_soc in circuit.soc or (None,):
            distance = np.zeros(len(soc))
            if knot_soc is not None:
                distance += abs(soc - knot_soc)
            if knot_c is not None:
                distance += abs(temperature_c - knot_c) / 30
            medians.append(np.median(values[distance <= distance.min() + 0.05], axis=0))
    log_r, log_tau = np.split(np.transpose(medians).reshape(-1, *circuit.shape), [log_r.shape[1]])
    return start._replace(log_r=log_r, tau_logit=circuit.tau_logits(np.median(log_tau, axis=2)))


def _find_pulses(log: FitSamples) -> Iterator[_LoggedPulse]:
    rests = stretches(is_resting(log.current_a) & np.isfinite(log.voltage_v))
    for (_, start), (stop, rest_stop) in zip(rests, rests[1:]):
        rest_samples = rest_stop - stop
        if rest_samples < _FEWEST_REST_SAMPLES or rest_samples * log.held_s[0] < _SHORTEST_REST_S:
            continue
        # The first and last samples may hold the pulse for only part of their time.
        inner_a = log.current_a[start + 1 : stop - 1]
        is_steady = inner_a.size and np.ptp(inner_a) < 0.1 * abs(inner_a.mean())
        if is_steady and np.isfinite(log.voltage_v[start:stop]).all():
            yield _LoggedPulse(log, start, stop, rest_stop)


def _fit_pulse(pulse: _LoggedPulse, circuit: FitCircuit) -> PulseFit | None:
    """Fit V = OCV - R0 I - sum_j R_j u_j(t), where u_j is the pulse after a first-order lag of tau_j.

    For given time constants, the resistances follow by linear least squares. Return None if any is not positive.
    """
    from scipy.optimize import least_squares  # Slow to import.

    log, start, stop, rest_stop = pulse
    dt_s = log.held_s[0]
    # One sample under load shows R0. The others are spread over the rest on a log scale.
    rows = np.r_[stop - 2, stop + np.unique(np.geomspace(1, rest_stop - stop, 80).astype(int)) - 1]
    ago_s = (rows[:, None] - 1 - np.arange(start, stop)) * dt_s
    ocv_change_v = circuit.ocv(float(log.soc[stop - 2]))[0] - circuit.ocv(float(log.soc[stop]))[0]
    voltage_v = log.voltage_v[rows] - np.where(rows < stop, ocv_change_v, 0)

    def resistances_and_residual(log_tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lagged_a = [
            -np.expm1(-dt_s / tau) * np.where(ago_s >= 0, np.exp(-abs(ago_s) / tau), 0.0) @ log.current_a[start:stop]
            for tau in np.exp(log_tau)
        ]
        basis = -np.column_stack([log.current_a[rows], *lagged_a, np.ones(len(rows))])
        coefficients = np.linalg.lstsq(basis, voltage_v)[0]
        return coefficients[:-1], basis @ coefficients - voltage_v

    low, high = np.log([circuit.tau_range_s[0], min(circuit.tau_range_s[1], 2 * (rest_stop - stop) * dt_s)])
    log_tau = np.linspace(low, high, circuit.pairs + 2)[1:-1]
    if circuit.pairs:
        solution = least_squares(lambda x: 1e3 * resistances_and_residual(x)[1], log_tau, bounds=(low, high))
        log_tau = np.sort(solution.x)
    r_ohm, _ = resistances_and_residual(log_tau)
    if not (r_ohm > 0).all():
        return None
    return PulseFit(log.soc[stop], log.assumed_temperature_c[stop], np.log(r_ohm), log_tau)
