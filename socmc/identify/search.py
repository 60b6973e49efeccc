"""Where the refinement starts: the best constant circuit of a particle swarm, or tables from pulses."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from socmc.cell.curves import arrhenius_axis
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify import data, pulses
from socmc.identify.circuit import ABSENT, Circuit, Free
from socmc.identify.data import SAME_TEMPERATURE_C, Samples, typical_temperature_c
from socmc.logs.signals.response import series_resistance
from socmc.numerics import swarm

_PARTICLES, _ROUNDS, _MOST_SAMPLES = 32, 40, 20_000
_TYPICAL_ACTIVATION = 3.0
"""In thousands of kelvin: 25 kJ/mol, between that of an electrolyte and that of charge transfer."""
_NEW_PAIR = 0.2
"""A new pair starts with this share of its neighbour's resistance: little enough to leave the fit near its optimum."""
_HYSTERESIS_TURNS = 30.0
"""The first guess of its rate: it settles in a thirtieth of the capacity."""


def starting_point(method: str, circuit: Circuit, logs: list[Samples], rng: np.random.Generator) -> Free:
    """The logs must not be thinned."""
    if method == "pulses":
        if not (found := pulses.find(logs, circuit)):
            raise InputError("identify.method: no log has a steady pulse followed by 30 s of rest. Use method=swarm.")
        return pulses.tabled(found, circuit, _first_guess(circuit, data.joined(logs)))
    # Constant parameters can follow only one temperature.
    degrees = [typical_temperature_c(log.temperature_c) for log in logs]
    mildest = min(degrees, key=lambda value: abs(value - ROOM_TEMPERATURE_C))
    logs = [log for log, value in zip(logs, degrees) if abs(value - mildest) < SAME_TEMPERATURE_C]
    constant = replace(circuit.constant(), logs=len(logs))
    each = np.arange(_MOST_SAMPLES // len(logs))
    samples = data.joined([thin.take(each[: len(thin.soc)]) for thin in map(data.thinned, logs)])
    guesses = [_first_guess(constant, samples)]
    if found := pulses.find(logs, constant):
        guesses.append(pulses.tabled(found, constant, guesses[0]))
    best, blank = _swarm(constant, samples, guesses, rng), circuit.blank()
    colder = arrhenius_axis(mildest) - arrhenius_axis(np.array(circuit.temperature_c or [mildest]))
    return blank._replace(
        log_r=blank.log_r + best.log_r + _TYPICAL_ACTIVATION * colder[:, None],
        tau=blank.tau + best.tau,
        log_hysteresis=best.log_hysteresis,
    )


def with_another_pair(circuit: Circuit, free: Free) -> tuple[Circuit, Free]:
    """A small pair in the widest gap between the time constants. Its resistance is taken from the one before it."""
    richer, log_tau = replace(circuit, pairs=circuit.pairs + 1), np.asarray(jax.jit(circuit.log_tau)(free))
    shortest, longest = (np.full(circuit.shape[0], limit) for limit in np.log(circuit.tau_range_s))
    edges = np.array([shortest, *log_tau, longest])
    place = int(np.diff(edges[:, -1]).argmax())
    log_r = np.insert(free.log_r, place + 1, free.log_r[place] + np.log(_NEW_PAIR), axis=0)
    log_r[place] += np.log(1 - _NEW_PAIR)
    return richer, free._replace(
        log_r=log_r,
        tau=richer.tau_logits(np.insert(log_tau, place, edges[place : place + 2].mean(axis=0), axis=0)),
        log_exchange=np.insert(free.log_exchange, place + 1, free.log_exchange[place], axis=0),
        log_diffusion=np.insert(free.log_diffusion, place, -ABSENT, axis=0),
    )


def _first_guess(circuit: Circuit, samples: Samples) -> Free:
    """Every resistance at the voltage's response to steps in the current, and time constants spread evenly."""
    blank, ohm = circuit.blank(), series_resistance(samples.voltage_v, samples.current_a) + 1e-6
    log_tau = np.log(np.geomspace(*circuit.tau_range_s, circuit.pairs + 2))[1:-1, None]
    hysteresis = np.log([1.0, _HYSTERESIS_TURNS / (3600 * circuit.capacity_ah)])
    return blank._replace(
        log_r=blank.log_r + np.log(ohm),
        tau=blank.tau + circuit.tau_logits(log_tau),
        log_hysteresis=hysteresis[: len(blank.log_hysteresis)],
    )


def _swarm(circuit: Circuit, samples: Samples, guesses: list[Free], rng: np.random.Generator) -> Free:
    """The swarm stays within bounds around the first guess, and starts with a particle on each guess."""
    first, pairs = guesses[0], circuit.pairs
    reach = np.log([1.2, 30.0])[: len(first.log_hysteresis)]
    low = np.r_[first.log_r.ravel() - np.log(30), [-4] * pairs, first.log_hysteresis - reach]
    high = np.r_[first.log_r.ravel() + np.log(20), [4] * pairs, first.log_hysteresis + reach]

    def free_at(place: jax.Array) -> Free:
        log_r, tau, log_hysteresis = jnp.split(low + (high - low) * place, [1 + pairs, 1 + 2 * pairs])
        rest = jax.tree.map(jnp.asarray, first)
        return rest._replace(log_r=log_r[:, None, None], tau=tau[:, None], log_hysteresis=log_hysteresis)

    def misfit(place: jax.Array, samples: Samples) -> jax.Array:
        # An offset is left to the OCV, and the cut-off's few huge errors must not decide.
        residual = samples.voltage_v - circuit.voltage(free_at(place), samples)
        return jnp.nanmean(abs(residual - jnp.nanmean(residual)))

    scored = jax.jit(jax.vmap(misfit, (0, None)))
    start = rng.random((_PARTICLES, len(low)))
    for j, guess in enumerate(guesses):
        numbers = np.r_[guess.log_r.ravel(), guess.tau.ravel(), guess.log_hysteresis]
        start[j] = np.clip((numbers - low) / (high - low), 0, 1)
    best = swarm.minimise(lambda places: scored(places, samples), start, _ROUNDS, rng)[0][0]
    return jax.tree.map(np.asarray, jax.jit(free_at)(best))
