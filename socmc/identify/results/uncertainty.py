"""How well the logs determine each parameter of the circuit, and each factor that a sweep can vary."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from socmc.array_types import Array
from socmc.cell.model import ocv_error_shapes
from socmc.identify.fitting.problem import curvature_of
from socmc.identify.fitting.selection import CandidateFit
from socmc.identify.model.circuit import ABSENT, FreeParameters

_BLOCKS = 40
"""The residuals are taken to be independent between this many stretches of time."""
_FEWEST_SAMPLES, _LARGEST_SPREAD = 10.0, 0.5
"""A parameter is determined if it has this many samples at its knot, and a relative deviation below this spread."""
_SCALE_STD = 0.2
_OCV_STD_V = 0.01
_EFFICIENCY_STD = 0.002
"""These three are the deviations of the factors before the data. They are like their default ranges in a sweep."""


class _FactorDirection(NamedTuple):
    prior_std: float
    change: FreeParameters
    """How the free parameters change with the factor, or with its logarithm if the factor is a scale."""


def factor_spreads(fit: CandidateFit) -> tuple[dict[str, float], np.ndarray]:
    """Return the standard deviations of the factors, and their correlations.

    The shapes of the tables are held fixed. The model error covers what that leaves out.
    """
    directions = _factor_directions(fit)
    prior_std = np.array([direction.prior_std for direction in directions.values()])
    basis = np.array([direction.change.flattened() for direction in directions.values()]).T
    covariance = _covariance(fit.problem.jacobian(fit.theta, basis), prior_std, fit)
    spreads = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2 * np.outer(spreads, spreads))
    rounded_spreads = {name: float(f"{value:.2g}") for name, value in zip(directions, spreads)}
    return rounded_spreads, correlation.round(3) + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def parameter_table(fit: CandidateFit) -> pd.DataFrame:
    """Return a row for each parameter at each knot. Its deviation is that with all of the fit's unknowns free."""
    circuit, free = fit.problem.circuit, fit.free
    covariance = _covariance(fit.linear.jacobian, fit.prior.std, fit)

    def logarithms(u: Array) -> dict[str, jax.Array]:
        """Return the logarithm of each parameter, indexed [temperature, SOC]."""
        moved = fit.problem.unflatten(fit.prior.theta(u))
        log_r, log_tau = circuit.log_r(moved), circuit.log_tau(moved)[:, :, None]
        tables = {"r0_ohm": log_r[0]}
        for j, r in enumerate(log_r[1:]):
            tables[f"r{j + 1}_ohm"] = r
            tables[f"tau{j + 1}_s"] = log_tau[j] + 0 * r  # This repeats it at each SOC knot.
            tables[f"c{j + 1}_f"] = log_tau[j] - r
        for j in np.flatnonzero(free.log_exchange[:, 0] != ABSENT).tolist():
            tables[f"exchange{j}_a"] = circuit.log_exchange(moved)[j][:, None]
        for j in np.flatnonzero(free.log_diffusion[:, 0] != -ABSENT).tolist():
            tables[f"diffusion{j + 1}_per_v"] = circuit.log_diffusion(moved)[j][:, None]
        return tables

    values, slopes = jax.jit(lambda u: (logarithms(u), jax.jacfwd(logarithms)(u)))(fit.linear.u)
    samples_at_knots = _samples_at_knots(fit)
    frames = []
    for name in sorted(values, key=_table_order):
        slope = np.asarray(slopes[name])
        spread = np.sqrt(np.maximum(np.sum(slope @ covariance * slope, axis=-1), 0))
        is_over_soc = spread.shape[1] > 1
        samples = samples_at_knots if is_over_soc else samples_at_knots.sum(axis=1, keepdims=True)
        temperature_c, soc = np.meshgrid(
            circuit.temperature_c or [np.nan], circuit.soc if is_over_soc else [np.nan], indexing="ij"
        )
        columns = {
            "temperature_c": temperature_c,
            "soc": soc,
            "value": np.exp(values[name]),
            "relative_std": spread,
            "samples": samples,
            "determined": (samples >= _FEWEST_SAMPLES) & (spread < _LARGEST_SPREAD),
        }
        frames.append(pd.DataFrame({"parameter": name, **{key: np.ravel(table) for key, table in columns.items()}}))
    return pd.concat(frames, ignore_index=True)


def _table_order(name: str) -> tuple[bool, str, int]:
    """R0 comes first, then R, tau and C of each pair, and last the exchange currents and the diffusion."""
    stem = name.split("_")[0]
    kind, number = stem[:-1], stem[-1]
    return kind in ("exchange", "diffusion"), number, ("r", "tau", "c", "exchange", "diffusion").index(kind)


def _covariance(jacobian: np.ndarray, prior_std: np.ndarray, fit: CandidateFit) -> np.ndarray:
    """Return the sandwich estimate, with the prior. It sums over stretches of time, as residuals are correlated."""
    has_voltage, linear = fit.problem.has_voltage, fit.linear
    jacobian = jacobian[has_voltage]
    residual_v = linear.residual_v[has_voltage]
    weights = linear.weights.for_least_squares(linear.residual_v)[has_voltage]
    prior = np.diag(prior_std**-2.0)
    inverse = np.linalg.inv(curvature_of(jacobian, weights) + prior)
    blocks = zip(np.array_split(jacobian, _BLOCKS), np.array_split(weights * residual_v, _BLOCKS))
    gradients = np.array([rows.T @ weighted for rows, weighted in blocks])
    return inverse @ (gradients.T @ gradients * _BLOCKS / (_BLOCKS - 1) + prior) @ inverse


def _factor_directions(fit: CandidateFit) -> dict[str, _FactorDirection]:
    circuit, free = fit.problem.circuit, fit.free
    zero = free.zeros()
    # The logarithms of the time constants are not free parameters themselves, so their Jacobian is inverted below.
    log_tau_by_logit = jax.jit(jax.jacfwd(lambda logit: circuit.log_tau(free._replace(tau_logit=logit))))(
        free.tau_logit
    )
    log_tau_by_logit = np.reshape(log_tau_by_logit, (free.tau_logit.size,) * 2)

    def scaling(resistance: int | None, pair: int | None) -> _FactorDirection:
        """Scale one resistance, the time constant of one pair, or both."""
        log_r, log_tau = zero.log_r.copy(), zero.tau_logit.copy()
        if resistance is not None:
            log_r[resistance] = 1
        if pair is not None:
            log_tau[pair] = 1
        tau_logit = np.linalg.solve(log_tau_by_logit, log_tau.ravel())
        return _FactorDirection(_SCALE_STD, zero._replace(log_r=log_r, tau_logit=tau_logit))

    directions = {"r0_scale": scaling(0, None)}
    for pair in range(circuit.pairs):
        directions[f"r{pair + 1}_scale"] = scaling(1 + pair, pair)
        directions[f"c{pair + 1}_scale"] = scaling(None, pair)
    shapes = ocv_error_shapes(np.array(circuit.ocv.soc))
    for name, (shape, _) in zip(("ocv_offset_v", "ocv_tilt_v", "ocv_shape_v"), shapes):
        change = zero._replace(ocv_v=shape + zero.ocv_v)
        directions[name] = _FactorDirection(_OCV_STD_V * circuit.cells_in_series, change)
    if circuit.hysteresis_v:
        slopes = np.array(jax.jit(jax.jacfwd(circuit.log_hysteresis))(free.log_hysteresis)).diagonal()
        size, rate = np.diag(1 / slopes)
        directions["hysteresis_scale"] = _FactorDirection(_SCALE_STD, zero._replace(log_hysteresis=size))
        directions["hysteresis_rate_scale"] = _FactorDirection(_SCALE_STD, zero._replace(log_hysteresis=rate))
    if "efficiency" in fit.terms:
        directions["efficiency_scale"] = _FactorDirection(_EFFICIENCY_STD, zero._replace(lost_charge=-1.0))
    return directions


def _samples_at_knots(fit: CandidateFit) -> np.ndarray:
    """Count the samples at each knot, indexed [temperature, SOC]. Each is shared between the knots around it."""
    circuit, samples = fit.problem.circuit, fit.problem.samples.measured()

    def shares(values: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
        if not knots:
            return np.ones((1, len(values)))
        return np.array([np.interp(values, knots, row) for row in np.eye(len(knots))])

    return shares(samples.temperature_c, circuit.temperature_c) @ shares(samples.soc, circuit.soc).T
