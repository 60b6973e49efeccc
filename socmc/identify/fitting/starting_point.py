"""The point from which the refinement starts: a constant circuit from a particle swarm, or tables from pulses."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from socmc.cell.curves import arrhenius_axis
from socmc.errors import InputError
from socmc.identify.fitting.pulses import fit_pulses, tables_from_pulses
from socmc.identify.inputs.samples import FitSamples, joined, near_room_temperature, with_thinned_rests
from socmc.identify.model.circuit import ABSENT, FitCircuit, FreeParameters
from socmc.numerics import swarm

_PARTICLES = 32
_ROUNDS = 40
_MOST_SAMPLES = 20_000
_LEAST_OHM = 1e-6
_TYPICAL_ACTIVATION = 3.0
"""This is in thousands of kelvin. It is 25 kJ/mol, which lies between an electrolyte's and charge transfer's."""
_NEW_PAIR_SHARE = 0.2
"""A new pair starts with this share of its neighbour's resistance. It is small, to leave the fit near its optimum."""
_HYSTERESIS_RATE_PER_CAPACITY = 30.0
"""The first guess of the rate of the hysteresis makes it settle in a thirtieth of the capacity."""


def starting_point(
    method: str, circuit: FitCircuit, logs: list[FitSamples], rng: np.random.Generator
) -> FreeParameters:
    """`method` is the value of `identify.method`. The logs must not be thinned."""
    if method == "pulses":
        if not (pulses := fit_pulses(logs, circuit)):
            raise InputError("identify.method: no log has a steady pulse followed by 30 s of rest. Use method=swarm.")
        return tables_from_pulses(pulses, circuit, _first_guess(circuit, joined(logs)))

    # Constant parameters can fit only one temperature. A typical Arrhenius line then extends them to the others.
    fitted_c, chosen = near_room_temperature([log.loaded_temperatures_c for log in logs])
    best = _best_constant_circuit(circuit, [logs[index] for index in chosen], rng)
    colder = arrhenius_axis(fitted_c) - arrhenius_axis(np.array(circuit.temperature_c or [fitted_c]))
    blank = circuit.blank_parameters()
    return blank._replace(
        log_r=blank.log_r + best.log_r + _TYPICAL_ACTIVATION * colder[:, None],
        tau_logit=blank.tau_logit + best.tau_logit,
        log_hysteresis=best.log_hysteresis,
    )


def with_another_pair(circuit: FitCircuit, free: FreeParameters) -> tuple[FitCircuit, FreeParameters]:
    """Add a small pair in the widest gap between the time constants. It takes its resistance from the one before it."""
    larger = replace(circuit, pairs=circuit.pairs + 1)
    log_tau = np.asarray(jax.jit(circuit.log_tau)(free))
    shortest, longest = (np.full(circuit.shape[0], limit) for limit in np.log(circuit.tau_range_s))
    bounds = np.array([shortest, *log_tau, longest])
    place = int(np.diff(bounds[:, -1]).argmax())
    log_r = np.insert(free.log_r, place + 1, free.log_r[place] + np.log(_NEW_PAIR_SHARE), axis=0)
    log_r[place] += np.log(1 - _NEW_PAIR_SHARE)
    return larger, free._replace(
        log_r=log_r,
        tau_logit=larger.tau_logits(np.insert(log_tau, place, bounds[place : place + 2].mean(axis=0), axis=0)),
        log_exchange=np.insert(free.log_exchange, place + 1, free.log_exchange[place], axis=0),
        log_diffusion=np.insert(free.log_diffusion, place, -ABSENT, axis=0),
    )


def _first_guess(circuit: FitCircuit, samples: FitSamples) -> FreeParameters:
    """Share the mean resistance equally among R0 and the pairs, and spread the time constants evenly."""
    blank = circuit.blank_parameters()
    ohm = _mean_resistance_ohm(circuit, samples.measured()) / (1 + circuit.pairs)
    log_tau = np.log(np.geomspace(*circuit.tau_range_s, circuit.pairs + 2))[1:-1, None]
    log_hysteresis = np.log([1.0, _HYSTERESIS_RATE_PER_CAPACITY / (3600 * circuit.capacity_ah)])
    return blank._replace(
        log_r=blank.log_r + np.log(ohm),
        tau_logit=blank.tau_logit + circuit.tau_logits(log_tau),
        log_hysteresis=log_hysteresis[: len(blank.log_hysteresis)],
    )


def _mean_resistance_ohm(circuit: FitCircuit, samples: FitSamples) -> float:
    """Regress the voltage's drop below the OCV on the current. This needs no steps, so it suits a charge too."""
    drop_v = np.interp(samples.soc, circuit.ocv.soc, circuit.ocv.voltage_v) - samples.voltage_v
    return max(abs(drop_v @ samples.current_a) / (samples.current_a @ samples.current_a), _LEAST_OHM)


def _best_constant_circuit(circuit: FitCircuit, logs: list[FitSamples], rng: np.random.Generator) -> FreeParameters:
    constant = replace(circuit.without_knots(), logs=len(logs))
    first_rows = np.arange(_MOST_SAMPLES // len(logs))
    samples = joined([thinned.take(first_rows[: len(thinned.soc)]) for thinned in map(with_thinned_rests, logs)])
    guesses = [_first_guess(constant, samples)]
    if pulses := fit_pulses(logs, constant):
        guesses.append(tables_from_pulses(pulses, constant, guesses[0]))
    return _search_by_swarm(constant, samples, guesses, rng)


def _search_by_swarm(
    circuit: FitCircuit, samples: FitSamples, guesses: list[FreeParameters], rng: np.random.Generator
) -> FreeParameters:
    """The swarm stays within bounds around the first guess, and starts with a particle on each guess."""
    first, pairs = guesses[0], circuit.pairs
    hysteresis_range = np.log([1.2, 30.0])[: len(first.log_hysteresis)]
    low = np.r_[first.log_r.ravel() - np.log(30), [-4] * pairs, first.log_hysteresis - hysteresis_range]
    high = np.r_[first.log_r.ravel() + np.log(20), [4] * pairs, first.log_hysteresis + hysteresis_range]

    def free_at(position: jax.Array) -> FreeParameters:
        """Each coordinate of a particle's position goes from 0 at its lower bound to 1 at its upper bound."""
        log_r, tau_logit, log_hysteresis = jnp.split(low + (high - low) * position, [1 + pairs, 1 + 2 * pairs])
        return jax.tree.map(jnp.asarray, first)._replace(
            log_r=log_r[:, None, None], tau_logit=tau_logit[:, None], log_hysteresis=log_hysteresis
        )

    def misfit(position: jax.Array, samples: FitSamples) -> jax.Array:
        # The mean is removed, because the OCV can take it. Absolute values keep the few errors at the cut-off small.
        residual = samples.voltage_v - circuit.voltage(free_at(position), samples)
        return jnp.nanmean(abs(residual - jnp.nanmean(residual)))

    misfits = jax.jit(jax.vmap(misfit, (0, None)))
    positions = rng.random((_PARTICLES, len(low)))
    for particle, guess in enumerate(guesses):
        numbers = np.r_[guess.log_r.ravel(), guess.tau_logit.ravel(), guess.log_hysteresis]
        positions[particle] = np.clip((numbers - low) / (high - low), 0, 1)
    best = swarm.minimise(lambda moved: misfits(moved, samples), positions, _ROUNDS, rng)[0][0]
    return jax.tree.map(np.asarray, jax.jit(free_at)(best))
