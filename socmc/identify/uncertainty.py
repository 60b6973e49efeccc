"""How well the data determine each parameter."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

from socmc.identify.circuit import Circuit, Free
from socmc.identify.data import Samples
from socmc.identify.refine import Linearised

_BLOCKS, _FEWEST_SAMPLES, _LARGEST_SPREAD = 40, 10.0, 0.5


def _covariance(fit: Linearised) -> np.ndarray:
    """The sandwich estimate over stretches of time, which allows for correlated residuals, plus the penalties'."""
    inverse = np.linalg.inv(fit.jacobian.T @ fit.jacobian + fit.prior)
    stretches = zip(np.array_split(fit.jacobian, _BLOCKS), np.array_split(fit.residual_v, _BLOCKS))
    pulls = np.array([rows.T @ residual for rows, residual in stretches])
    variance = np.mean(fit.residual_v**2)
    return inverse @ (pulls.T @ pulls * _BLOCKS / (_BLOCKS - 1) + variance * fit.prior) @ inverse


def assess(circuit: Circuit, free: Free, samples: Samples, fit: Linearised) -> tuple[dict[str, float], pd.DataFrame]:
    """Standard deviations by factor, and a row for each parameter at each knot.

    A scale factor's is that of the table's logarithm, in the root mean square over the samples.
    """
    theta, unflatten = ravel_pytree(free)
    covariance, known = _covariance(fit), np.isfinite(samples.voltage_v)
    soc, temperature = samples.soc[known], samples.temperature_c[known]

    def logarithms(theta: jax.Array) -> dict[str, Any]:
        at = unflatten(theta)
        tau, tables = circuit.log_tau(at), {"r0_ohm": at.log_r[0]}
        for j in range(len(tau)):
            r = at.log_r[j + 1]
            tables |= {f"r{j + 1}_ohm": r, f"tau{j + 1}_s": tau[j], f"c{j + 1}_f": tau[j] - r}
        return tables

    def std(rows: Any) -> np.ndarray:
        return np.sqrt(np.maximum(np.sum(np.asarray(rows) @ covariance * np.asarray(rows), axis=-1), 0))

    use = np.asarray(jax.grad(lambda t: (circuit.at(t, soc, temperature) + 0 * soc).sum())(jnp.zeros(circuit.shape)))
    values, slopes = jax.jit(lambda theta: (logarithms(theta), jax.jacfwd(logarithms)(theta)))(theta)
    knots = np.meshgrid(circuit.temperature_c or [np.nan], circuit.soc or [np.nan], indexing="ij")
    spreads, frames = {}, []
    for name in logarithms(theta):
        spread = std(slopes[name])
        columns = {"temperature_c": knots[0], "soc": knots[1], "value": np.exp(values[name]), "relative_std": spread}
        columns |= {"samples": use, "determined": (use >= _FEWEST_SAMPLES) & (spread < _LARGEST_SPREAD)}
        frames.append(pd.DataFrame({"parameter": name, **{key: np.ravel(v) for key, v in columns.items()}}))
        if not name.startswith("tau"):
            spreads[f"{name[:2]}_scale"] = np.sqrt(np.sum(use * spread**2) / use.sum())

    pick = jax.vmap(unflatten)(jnp.eye(len(theta)))
    visits = np.array([np.interp(soc, circuit.ocv.soc, hat).mean() for hat in np.eye(len(circuit.ocv.soc))])
    spreads["ocv_offset_v"] = std(pick.ocv_v @ visits)
    spreads |= zip(("hysteresis_scale", "hysteresis_rate_scale"), std(pick.log_hysteresis.T))
    return {name: float(f"{value:.2g}") for name, value in spreads.items()}, pd.concat(frames, ignore_index=True)
