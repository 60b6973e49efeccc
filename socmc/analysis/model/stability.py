"""The eigenvalues of the estimators' linearised steps, and the guarantees of papers A and E."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import solve_continuous_lyapunov

from socmc.array_types import JsonObject
from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators import AdaptiveGain, Aesmo
from socmc.estimators.adaptive_gain import MATCHING_ERROR_V, gain_bounds
from socmc.estimators.base import Estimator
from socmc.estimators.design.linearised import error_system
from socmc.estimators.design.stability import fastest_growth, step_eigenvalues

_SOCS = np.linspace(0.02, 0.98, 49).round(2).tolist()
_LEAST_MAGNITUDE = 1e-12
"""A smaller eigenvalue is 0 but for rounding. It belongs to a state that lasts for one step, such as `lost`."""
_CURRENT_ERROR_A = 0.05
_VOLTAGE_ERROR_V = 0.02
"""The bounds on the adaptive-gain observer's error are for sensor errors up to these two. The report names both."""

_ObserverOfPaper = TypeVar("_ObserverOfPaper", AdaptiveGain, Aesmo)


class _Quantity(NamedTuple):
    name: str
    value: float
    unit: str


def eigenvalues(estimators: Mapping[str, Estimator], model: Model) -> pd.DataFrame:
    """A row for each estimator, SOC and eigenvalue of its step at rest. One that cannot be checked has no rows."""
    rows = []
    for label, estimator in estimators.items():
        for soc, values in step_eigenvalues(estimator, model, _SOCS).items():
            _, ocv_slope_v = model.ocv(soc)
            lasting = values[abs(values) > _LEAST_MAGNITUDE]
            rows += [(label, soc, float(ocv_slope_v), value.real, value.imag, abs(value)) for value in lasting]
    return pd.DataFrame(rows, columns=["estimator", "soc", "ocv_slope_v", "real", "imaginary", "magnitude"])


def stability_verdicts(estimators: Mapping[str, Estimator], model: Model) -> JsonObject:
    """For run.json: the estimators that are unstable, and those that cannot be checked.

    The verdicts are from SOC 0 to 1, and so may rest on a SOC that the table `eigenvalues` does not have.
    """
    growths = {label: fastest_growth(estimator, model) for label, estimator in estimators.items()}
    return {
        "unstable": [label for label, growth in growths.items() if growth and growth.is_unstable],
        "unchecked": [label for label, growth in growths.items() if growth is None],
        "has_hysteresis": model.states.hysteresis is not None,
    }


def guarantees(estimators: Mapping[str, Estimator], model: Model) -> pd.DataFrame:
    """What papers A and E guarantee for their observers. An infinite value means that there is no guarantee."""
    rows = []
    for label, adaptive_gain in _selected_or_default(AdaptiveGain, "adaptive_gain", estimators, model).items():
        quantities = [*_gain_limits(adaptive_gain, model), *_error_bounds(adaptive_gain, model)]
        rows += [(label, *quantity) for quantity in quantities]
    for label, aesmo in _selected_or_default(Aesmo, "aesmo", estimators, model).items():
        rows += [(label, *quantity) for quantity in _ellipsoid_half_widths(aesmo, model)]
    return pd.DataFrame(rows, columns=["estimator", "quantity", "value", "unit"])


def _selected_or_default(
    kind: type[_ObserverOfPaper], name: str, estimators: Mapping[str, Estimator], model: Model
) -> dict[str, _ObserverOfPaper]:
    """The study's estimators of this kind, by label. If it has none, one with the default gains is designed."""
    selected = {label: estimator for label, estimator in estimators.items() if isinstance(estimator, kind)}
    if selected:
        return selected
    try:
        return {f"{name} (default)": kind().design(model)}
    except InputError:  # There is no default design for this cell and step.
        return {}


def _gain_limits(observer: AdaptiveGain, model: Model) -> Iterator[_Quantity]:
    """The gains of the RC pairs, each with paper A's upper bound. The paper has bounds only for two pairs."""
    if model.pairs != 2:
        return
    bounds = gain_bounds(model)
    g1, g2 = observer.rc_gain
    yield _Quantity("g1", g1, "1/(V² s)")
    yield _Quantity("Paper A's bound on g1", bounds.g1, "1/(V² s)")
    yield _Quantity("g2", g2, "1/(V² s)")
    yield _Quantity("Paper A's bound on g2", bounds.g2 - bounds.g2_per_g1 * g1, "1/(V² s)")


def _error_bounds(observer: AdaptiveGain, model: Model) -> Iterator[_Quantity]:
    """Bounds on the error from input-to-state stability (ISS).

    The error x moves as x' = -Q x + d, where the disturbance d comes from the sensors' errors. The gain is held at its
    value for a typical voltage error.
    """
    p = model.parameters(0.5)
    gain = MATCHING_ERROR_V * np.array([observer.soc_gain, *observer.rc_gain])
    decay_rates = np.array([0.0, *p.leak]) / model.dt_s
    q = np.diag(decay_rates) + np.outer(gain, error_system(model).c)
    disturbance_per_a = np.array([p.soc_per_a / model.dt_s, *(decay_rates[1:] * p.r_ohm)]) + abs(gain) * p.r0_ohm
    disturbance = float(np.linalg.norm(disturbance_per_a * _CURRENT_ERROR_A + abs(gain) * _VOLTAGE_ERROR_V))

    least = np.linalg.eigvals(q).real.min()
    least_symmetric = np.linalg.eigvalsh(q + q.T).min() / 2
    paper_bound = 2 * disturbance / least_symmetric if least_symmetric > 0 else math.inf
    yield _Quantity("Least eigenvalue of Q", least, "1/s")
    yield _Quantity("Least eigenvalue of Q's symmetric part", least_symmetric, "1/s")
    yield _Quantity("Paper A's ISS bound on the error, if that is positive", paper_bound, "SOC")
    if least > 0:
        spectrum = np.linalg.eigvalsh(solve_continuous_lyapunov(q.T, np.eye(len(q))))
        lyapunov_bound = 2 * disturbance * spectrum[-1] ** 1.5 / spectrum[0] ** 0.5
        yield _Quantity("ISS bound from the Lyapunov equation", lyapunov_bound, "SOC")


def _ellipsoid_half_widths(observer: Aesmo, model: Model) -> Iterator[_Quantity]:
    """How far paper E's attractive ellipsoid reaches along SOC and along the voltage of each RC pair."""
    try:
        in_soc, *in_rc_voltages = np.sqrt(np.diag(np.linalg.inv(observer.ellipsoid(model))))
    except InputError:  # Only a gain that was designed has an ellipsoid.
        in_soc, in_rc_voltages = math.inf, []
    yield _Quantity("Paper E's ellipsoid, half-width in SOC", in_soc, "SOC")
    for pair, half_width_v in enumerate(in_rc_voltages, start=1):
        yield _Quantity(f"Paper E's ellipsoid, half-width in v{pair}", half_width_v, "V")
