"""How well the data determine each parameter, and the factors of a sweep."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from socmc.cell.model import ocv_error_shapes
from socmc.identify.choose import Candidate
from socmc.identify.circuit import ABSENT, Free
from socmc.identify.priors import flat
from socmc.identify.refine import curvature_of

_BLOCKS, _FEWEST_SAMPLES, _LARGEST_SPREAD = 40, 10.0, 0.5
_SCALE_STD, _OCV_STD_V, _EFFICIENCY_STD = 0.2, 0.01, 0.002
"""What is known of a factor before the data: no more than its default range in a sweep."""


def _covariance(jacobian: np.ndarray, std: np.ndarray, fit: Candidate) -> np.ndarray:
    """The sandwich estimate over stretches of time, which allows for correlated residuals, plus the prior's."""
    known, linear = fit.problem.known, fit.linear
    jacobian, residual, weights = (
        jacobian[known],
        linear.residual_v[known],
        linear.weights.robust(linear.residual_v)[known],
    )
    prior = np.diag(std**-2.0)
    inverse = np.linalg.inv(curvature_of(jacobian, weights) + prior)
    stretches = zip(np.array_split(jacobian, _BLOCKS), np.array_split(weights * residual, _BLOCKS))
    pulls = np.array([rows.T @ pull for rows, pull in stretches])
    return inverse @ (pulls.T @ pulls * _BLOCKS / (_BLOCKS - 1) + prior) @ inverse


def _factor_directions(fit: Candidate) -> dict[str, tuple[float, np.ndarray]]:
    """Each factor's deviation before the data, and how the free numbers move with it, or with a ratio's logarithm."""
    circuit, free = fit.problem.circuit, fit.free
    zero = Free(*map(np.zeros_like, free))
    # [pair and temperature, logit]; the time constants' logarithms are not themselves free numbers.
    by_logit = jax.jit(jax.jacfwd(lambda tau: circuit.log_tau(free._replace(tau=tau))))(free.tau)
    by_logit = np.reshape(by_logit, (free.tau.size,) * 2)

    def scaling(resistance: int | None, pair: int | None) -> tuple[float, np.ndarray]:
        log_r, log_tau = zero.log_r.copy(), zero.tau.copy()
        if resistance is not None:
            log_r[resistance] = 1
        if pair is not None:
            log_tau[pair] = 1
        return _SCALE_STD, flat(zero._replace(log_r=log_r, tau=np.linalg.solve(by_logit, log_tau.ravel())))

    found = {"r0_scale": scaling(0, None)}
    for j in range(circuit.pairs):
        found |= {f"r{j + 1}_scale": scaling(1 + j, j), f"c{j + 1}_scale": scaling(None, j)}
    shapes = ocv_error_shapes(np.array(circuit.ocv.soc))
    for name, (shape, _) in zip(("ocv_offset_v", "ocv_tilt_v", "ocv_shape_v"), shapes):
        found[name] = _OCV_STD_V * circuit.cells_in_series, flat(zero._replace(ocv_v=shape + zero.ocv_v))
    if circuit.hysteresis_v:
        size, rate = np.diag(1 / np.array(jax.jit(jax.jacfwd(circuit.log_hysteresis))(free.log_hysteresis)).diagonal())
        found["hysteresis_scale"] = _SCALE_STD, flat(zero._replace(log_hysteresis=size))
        found["hysteresis_rate_scale"] = _SCALE_STD, flat(zero._replace(log_hysteresis=rate))
    if "efficiency" in fit.terms:
        found["efficiency_scale"] = _EFFICIENCY_STD, flat(zero._replace(lost_charge=-1.0))
    return found


def factor_spreads(fit: Candidate) -> tuple[dict[str, float], np.ndarray]:
    """The factors' standard deviations and correlations, with the tables' shapes held. The model error has the rest."""
    directions = _factor_directions(fit)
    std, basis = map(np.array, zip(*directions.values()))
    covariance = _covariance(fit.problem.jacobian(fit.theta, basis.T), std, fit)
    spreads = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2 * np.outer(spreads, spreads))
    return {name: float(f"{value:.2g}") for name, value in zip(directions, spreads)}, correlation.round(3) + 0.0


def parameter_table(fit: Candidate) -> pd.DataFrame:
    """A row for each parameter at each knot, with all the fit's unknowns free."""
    problem, circuit, free = fit.problem, fit.problem.circuit, fit.free
    covariance = _covariance(fit.linear.jacobian, fit.prior.std, fit)

    def logarithms(u: jax.Array) -> dict[str, Any]:
        at = problem.unflatten(fit.prior.centre + fit.prior.basis @ u)
        log_r, tau = circuit.log_r(at), circuit.log_tau(at)[:, :, None]
        tables = {"r0_ohm": log_r[0]}
        for j, r in enumerate(log_r[1:]):
            tables |= {f"r{j + 1}_ohm": r, f"tau{j + 1}_s": tau[j] + 0 * r, f"c{j + 1}_f": tau[j] - r}
        for j in np.flatnonzero(free.log_exchange[:, 0] != ABSENT).tolist():
            tables[f"exchange{j}_a"] = circuit.log_terms(at)[0][j][:, None]
        for j in np.flatnonzero(free.log_diffusion[:, 0] != -ABSENT).tolist():
            tables[f"diffusion{j + 1}_per_v"] = circuit.log_terms(at)[1][j][:, None]
        return tables

    values, slopes = jax.jit(lambda u: (logarithms(u), jax.jacfwd(logarithms)(u)))(fit.linear.u)
    use, frames = _samples_at_knots(fit), []
    for name in sorted(values, key=lambda name: (name[0] in "de", name.split("_")[0][-1], "rtced".index(name[0]))):
        rows = np.asarray(slopes[name])
        spread = np.sqrt(np.maximum(np.sum(rows @ covariance * rows, axis=-1), 0))
        over_soc = spread.shape[1] > 1
        count = use if over_soc else use.sum(axis=1, keepdims=True)
        knots = np.meshgrid(circuit.temperature_c or [np.nan], circuit.soc if over_soc else [np.nan], indexing="ij")
        columns = {"temperature_c": knots[0], "soc": knots[1], "value": np.exp(values[name]), "relative_std": spread}
        columns |= {"samples": count, "determined": (count >= _FEWEST_SAMPLES) & (spread < _LARGEST_SPREAD)}
        frames.append(pd.DataFrame({"parameter": name, **{key: np.ravel(v) for key, v in columns.items()}}))
    return pd.concat(frames, ignore_index=True)


def _samples_at_knots(fit: Candidate) -> np.ndarray:
    """[temperature, SOC]: each sample is shared between the knots around it."""
    circuit, samples = fit.problem.circuit, fit.problem.samples.measured()

    def shares(values: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
        return np.array([np.interp(values, knots, hat) for hat in np.eye(len(knots))] or [np.ones(len(values))])

    return shares(samples.temperature_c, circuit.temperature_c) @ shares(samples.soc, circuit.soc).T
