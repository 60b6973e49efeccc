"""The estimators' error dynamics, linearised, and the guarantees of papers A and E."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_continuous_lyapunov

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators import AdaptiveGain, Aesmo
from socmc.estimators.adaptive_gain import MATCHING_ERROR_V, gain_bounds
from socmc.estimators.base import Estimator
from socmc.estimators.design.linear import riccati_gain
from socmc.estimators.design.linearised import LinearFeedback, as_gain, error_eigenvalues, error_system
from socmc.estimators.parts.adaptive import AdaptiveFilter
from socmc.estimators.parts.kalman import KalmanFilter
from socmc.estimators.parts.observer import Observer

_SOCS = np.linspace(0.02, 0.98, 49).round(2).tolist()
CURRENT_BOUND_A, VOLTAGE_BOUND_V = 0.05, 0.02


def _loop(estimator: Estimator, model: Model, soc: float) -> LinearFeedback | None:
    """An observer's linear part, or a plain Kalman filter's steady gain at this SOC."""
    if isinstance(estimator, Observer):
        return estimator.loop(model)
    if not isinstance(estimator, KalmanFilter) or isinstance(estimator, AdaptiveFilter):
        return None
    system = error_system(model, soc, model.ocv(soc)[1])
    try:
        q = tuple(variance / estimator.r / model.dt_s**2 for variance in model.states.soc_and_rc_of(estimator.q))
        return LinearFeedback(as_gain(model, riccati_gain(system, q)))
    except InputError:  # With no process noise, or a flat OCV, the gain dies away.
        return None


def eigenvalues(estimators: Mapping[str, Estimator], model: Model) -> pd.DataFrame:
    """A row per estimator, SOC and eigenvalue of one step of the error, in a 1 C discharge."""
    rows = [
        (label, soc, float(model.ocv(soc)[1]), value.real, value.imag, abs(value))
        for label, estimator in estimators.items()
        for soc in _SOCS
        if (loop := _loop(estimator, model, soc))
        for value in error_eigenvalues(model, [soc], *loop)[0]
    ]
    return pd.DataFrame(rows, columns=["estimator", "soc", "ocv_slope_v", "real", "imaginary", "magnitude"])


def _adaptive_gain(observer: AdaptiveGain, model: Model) -> Iterator[tuple[str, float, str]]:
    if model.pairs == 2:
        bounds, (g1, g2) = gain_bounds(model), observer.rc_gain
        yield "g1", g1, "1/(V² s)"
        yield "Paper A's bound on g1", bounds.g1, "1/(V² s)"
        yield "g2", g2, "1/(V² s)"
        yield "Paper A's bound on g2", bounds.g2 - bounds.g2_per_g1 * g1, "1/(V² s)"
    # The error moves as x' = -Q x + d, with the gain held at its value for a typical voltage error.
    system, p = error_system(model), model.parameters(0.5)
    gain = MATCHING_ERROR_V * np.array([observer.soc_gain, *observer.rc_gain])
    rates = np.array([0.0, *p.leak]) / model.dt_s
    q = np.diag(rates) + np.outer(gain, system.c)
    by_current = np.array([p.soc_per_a / model.dt_s, *(rates[1:] * p.r_ohm)]) + abs(gain) * p.r0_ohm
    push = float(np.linalg.norm(by_current * CURRENT_BOUND_A + abs(gain) * VOLTAGE_BOUND_V))
    least, symmetric = np.linalg.eigvals(q).real.min(), np.linalg.eigvalsh(q + q.T).min() / 2
    yield "Least eigenvalue of Q", least, "1/s"
    yield "Least eigenvalue of Q's symmetric part", symmetric, "1/s"
    yield (
        "Paper A's ISS bound on the error, if that is positive",
        2 * push / symmetric if symmetric > 0 else math.inf,
        "SOC",
    )
    if least > 0:
        spectrum = np.linalg.eigvalsh(solve_continuous_lyapunov(q.T, np.eye(len(q))))
        yield "ISS bound from the Lyapunov equation", 2 * push * spectrum[-1] ** 1.5 / spectrum[0] ** 0.5, "SOC"


def _aesmo(observer: Aesmo, model: Model) -> Iterator[tuple[str, float, str]]:
    try:
        reach = np.sqrt(np.diag(np.linalg.inv(observer.ellipsoid(model))))
    except InputError:  # Only a designed gain has a certificate.
        reach = np.array([math.inf])
    for j, size in enumerate(reach):
        yield f"Paper E's ellipsoid, half-width in {f'v{j}' if j else 'SOC'}", size, "V" if j else "SOC"


def guarantees(estimators: Mapping[str, Estimator], model: Model) -> pd.DataFrame:
    """For the study's observers of papers A and E, or for default ones if it has none. Infinite means no guarantee."""
    rows: list[tuple[Any, ...]] = []
    kinds: Any = ((AdaptiveGain, "adaptive_gain", _adaptive_gain), (Aesmo, "aesmo", _aesmo))
    for cls, name, describe in kinds:
        chosen = {label: estimator for label, estimator in estimators.items() if isinstance(estimator, cls)}
        try:
            chosen = chosen or {f"{name} (default)": cls().design(model)}
        except InputError:  # This cell and step admit no default design.
            continue
        rows += [(label, *row) for label, estimator in chosen.items() for row in describe(estimator, model)]
    return pd.DataFrame(rows, columns=["estimator", "quantity", "value", "unit"])
