"""R and C from the relaxation that follows each pulse."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socmc.identify.circuit import Circuit, Free
from socmc.identify.data import Samples
from socmc.identify.ocv import resting
from socmc.logs.signals.current import stretches

_SHORTEST_REST_S, _FEWEST_SAMPLES, _MOST_PULSES = 30.0, 12, 120


class Pulse(NamedTuple):
    soc: float
    temperature_c: float
    log_r: np.ndarray
    log_tau: np.ndarray


def find(logs: list[Samples], circuit: Circuit) -> list[Pulse]:
    """A fit for each steady pulse that lies between rests. The logs must not be thinned."""
    spans = [(log, *span) for log in logs for span in _spans(log)]
    fits = (_fit(*span, circuit) for span in spans[:: -(-len(spans) // _MOST_PULSES) or 1])
    return [pulse for pulse in fits if pulse]


def _spans(log: Samples) -> Iterator[tuple[int, int, int]]:
    """Where each pulse starts, where it stops, and where the rest after it ends."""
    rests = stretches(resting(log.current_a) & np.isfinite(log.voltage_v))
    for (_, start), (stop, end) in zip(rests, rests[1:]):
        # The first and last steps may hold the pulse for only part of their time.
        steady, long_enough = log.current_a[start + 1 : stop - 1], (end - stop) * log.held_s[0] >= _SHORTEST_REST_S
        usable = long_enough and end - stop >= _FEWEST_SAMPLES and np.isfinite(log.voltage_v[start:stop]).all()
        if usable and steady.size and np.ptp(steady) < 0.1 * abs(steady.mean()):
            yield start, stop, end


def _fit(log: Samples, start: int, stop: int, end: int, circuit: Circuit) -> Pulse | None:
    """V = OCV - R0 I - sum_j R_j u_j(t), where u_j is the pulse through a lag of tau_j. R is linear given tau."""
    from scipy.optimize import least_squares  # Slow to import.

    dt_s, pairs = log.held_s[0], circuit.pairs
    rows = np.r_[stop - 2, stop + np.unique(np.geomspace(1, end - stop, 80).astype(int)) - 1]
    ago = (rows[:, None] - 1 - np.arange(start, stop)) * dt_s
    last_ocv_v = circuit.ocv(float(log.soc[stop - 2]))[0] - circuit.ocv(float(log.soc[stop]))[0]
    voltage = log.voltage_v[rows] - np.where(rows < stop, last_ocv_v, 0)

    def solve(log_tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lagged = [
            -np.expm1(-dt_s / tau) * (np.exp(-abs(ago) / tau) * (ago >= 0)) @ log.current_a[start:stop]
            for tau in np.exp(log_tau)
        ]
        basis = -np.column_stack([log.current_a[rows], *lagged, np.ones(len(rows))])
        weights = np.linalg.lstsq(basis, voltage)[0]
        return weights[:-1], basis @ weights - voltage

    low, high = np.log([circuit.tau_range_s[0], min(circuit.tau_range_s[1], 2 * (end - stop) * dt_s)])
    log_tau = np.linspace(low, high, pairs + 2)[1:-1]
    if pairs:
        log_tau = np.sort(least_squares(lambda x: 1e3 * solve(x)[1], log_tau, bounds=(low, high)).x)
    r = solve(log_tau)[0]
    return Pulse(log.soc[stop], log.assumed_temperature_c[stop], np.log(r), log_tau) if (r > 0).all() else None


def tabled(pulses: list[Pulse], circuit: Circuit, start: Free) -> Free:
    """`start` with the median of the pulses nearest each knot; the time constants do not vary with SOC."""
    soc, temperature, log_r, log_tau = map(np.array, zip(*pulses))
    values, tables = np.column_stack([log_r, log_tau]), []
    for at_c in circuit.temperature_c or (None,):
        for at_soc in circuit.soc or (None,):
            distance = np.zeros(len(soc))
            distance += (0 if at_soc is None else abs(soc - at_soc)) + (
                0 if at_c is None else abs(temperature - at_c) / 30
            )
            tables.append(np.median(values[distance <= distance.min() + 0.05], axis=0))
    log_r, log_tau = np.split(np.transpose(tables).reshape(-1, *circuit.shape), [log_r.shape[1]])
    return start._replace(log_r=log_r, tau=circuit.tau_logits(np.median(log_tau, axis=2)))
