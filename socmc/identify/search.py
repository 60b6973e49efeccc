"""A first, constant circuit: the best of a particle swarm."""

import jax
import jax.numpy as jnp
import numpy as np

from socmc import swarm
from socmc.identify.circuit import Circuit, Free
from socmc.identify.data import Samples

_PARTICLES, _ROUNDS, _MOST_SAMPLES = 32, 40, 200_000


def first_guess(circuit: Circuit, samples: Samples) -> Free:
    """Every resistance at the voltage's response to steps in the current, and time constants spread evenly."""
    di, dv = np.diff(samples.current_a), np.diff(samples.voltage_v)
    use = np.isfinite(dv) & (samples.time_s[1:] > 0)
    ohm = abs(di[use] @ dv[use]) / (di[use] @ di[use] + 1e-12) + 1e-6
    pairs, hysteresis = len(circuit.cell.rc), circuit.cell.hysteresis
    log_tau = np.log(np.geomspace(circuit.tau_range_s[0], circuit.tau_range_s[1], pairs + 2))[1:-1].reshape(pairs, 1, 1)
    log_r = np.full((1 + pairs, 1, 1), np.log(ohm))
    return Free(log_r, circuit.tau_logits(log_tau), np.zeros(len(circuit.ocv.soc)), np.log(hysteresis or []))


def search(circuit: Circuit, samples: Samples, guesses: list[Free], rng: np.random.Generator) -> Free:
    """The swarm stays within bounds around the first guess, and starts with a particle on each guess."""
    first, pairs = guesses[0], len(circuit.cell.rc)
    reach = np.log([2.0, 30.0])[: len(first.log_hysteresis)]
    low = np.r_[first.log_r.ravel() - np.log(100), [-5] * pairs, first.log_hysteresis - reach]
    high = np.r_[first.log_r.ravel() + np.log(20), [5] * pairs, first.log_hysteresis + reach]
    samples = samples.take(np.arange(min(len(samples.soc), _MOST_SAMPLES)))

    def free_at(place: jax.Array) -> Free:
        log_r, tau, log_hysteresis = jnp.split(low + (high - low) * place, [1 + pairs, 1 + 2 * pairs])
        return Free(log_r[:, None, None], tau[:, None, None], first.ocv_v, log_hysteresis)

    def misfit(place: jax.Array, samples: Samples) -> jax.Array:
        # An offset is left to the OCV, and the cut-off's few huge errors must not decide.
        residual = samples.voltage_v - circuit.voltage(free_at(place), samples)
        return jnp.nanmean(abs(residual - jnp.nanmean(residual)))

    scored = jax.jit(jax.vmap(misfit, (0, None)))
    start = rng.random((_PARTICLES, len(low)))
    for j, guess in enumerate(guesses):
        start[j] = np.clip(
            (np.r_[guess.log_r.ravel(), guess.tau.ravel(), guess.log_hysteresis] - low) / (high - low), 0, 1
        )
    best = swarm.minimise(lambda places: scored(places, samples), start, _ROUNDS, rng)[0][0]
    return jax.tree.map(np.asarray, free_at(jnp.asarray(best)))
