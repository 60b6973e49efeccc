"""The search: a swarm finds the basins, and Adam descends from the best of them on fresh scenarios."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from socmc.numerics import swarm
from socmc.tune.journal import Journal
from socmc.tune.objective import influence, objective, part_weights
from socmc.tune.scorer import TUNING_BLOCK, ScenarioSet, Scorer
from socmc.tune.settings import Tuning

# Where each set of scenarios starts. All lie far beyond the indices that a sweep would use.
TEST, VALIDATION, _SWARM, _TRAINING = (2**29 + j * 2**22 for j in range(4))
_PARTICLES, _SWARM_REACH = 32, 0.65
_CHECK_EVERY, _PATIENCE, _VALIDATION_BATCHES = 10, 5, 4


class Found(NamedTuple):
    theta: np.ndarray
    validation: float
    starting_validation: float
    history: list[dict[str, float]]
    """The best start's objective on each step's batch and, where checked, on the validation set."""


def swarm_evaluations(tuning: Tuning) -> int:
    """The scenarios that a search without gradients runs, with its validation and its three tests of two gains."""
    search = tuning.swarm_rounds * _PARTICLES * min(tuning.swarm_batch, tuning.batch)
    return (1 + tuning.front) * (
        search + (1 + tuning.starts) * _VALIDATION_BATCHES * tuning.batch
    ) + 6 * tuning.test_scenarios


def evaluations_allowed(scorer: Scorer, tuning: Tuning) -> int:
    """The scenarios that `optimise` runs if it never stops early, and if every candidate of the swarm is stable."""
    swarm_size = scorer.size_of(min(tuning.swarm_batch, tuning.batch))
    starts = min(tuning.starts, _PARTICLES)
    checks = math.ceil(tuning.steps / _CHECK_EVERY) + 1
    validation = (1 + checks * starts) * scorer.size_of(_VALIDATION_BATCHES * tuning.batch)
    descent = tuning.steps * starts * (scorer.size_of(tuning.batch) + tuning.gradient_batch)
    return tuning.swarm_rounds * _PARTICLES * swarm_size + validation + descent


def optimise(scorer: Scorer, tuning: Tuning, seed: int, tick: Callable[[], None], journal: Journal) -> Found:
    """`tick` is called once for each round of the swarm and each step."""
    import optax  # Slow to import.

    space, weights, rng = scorer.space, part_weights(tuning), np.random.default_rng(seed)
    validation = scorer.scenarios(VALIDATION, _VALIDATION_BATCHES * tuning.batch)

    def score(thetas: np.ndarray, scenarios: ScenarioSet) -> np.ndarray:
        return journal.recalled(scorer, thetas, lambda: [objective(scorer.parts(thetas, scenarios) @ weights, tuning)])[
            0
        ]

    def values_and_gradients(thetas: np.ndarray, step: int, offset: float) -> list[np.ndarray]:
        batch = scorer.scenarios(_TRAINING + step * -(-tuning.batch // TUNING_BLOCK) * TUNING_BLOCK, tuning.batch)
        losses = scorer.parts(thetas, batch) @ weights
        levels = (np.arange(tuning.gradient_batch) + offset) / tuning.gradient_batch
        return [objective(losses, tuning), _gradient(scorer, thetas, batch, influence(losses, tuning), weights, levels)]

    origin = np.zeros((1, len(space.names)))
    starting = float(score(origin, validation)[0])
    best, best_theta, history, waited = starting, origin[0], [{"step": 0.0, "validation": starting}], 0
    thetas = _starts(scorer, tuning, score, rng, tick)
    schedule = optax.cosine_decay_schedule(tuning.learning_rate, max(tuning.steps, 1), alpha=0.05)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule, b1=0.8, b2=0.95))
    state, update = jax.vmap(optimiser.init)(thetas), jax.jit(jax.vmap(optimiser.update))
    for step in range(tuning.steps + 1):
        row = {"step": step + 1.0}
        if step % _CHECK_EVERY == 0 or step == tuning.steps:
            scores = np.where([space.allows(theta) for theta in thetas], score(thetas, validation), np.inf)
            row["validation"], waited = scores.min(), 0 if scores.min() < best * (1 - 1e-3) else waited + 1
            if scores.min() < best and space.is_stable(thetas[scores.argmin()]):
                best, best_theta = float(scores.min()), thetas[scores.argmin()]
        history.append(row)
        if step == tuning.steps or waited > _PATIENCE:
            break
        values, gradient = journal.recalled(scorer, thetas, partial(values_and_gradients, thetas, step, rng.random()))
        row["training"] = values.min()
        # That of the objective's logarithm, so that clipping does not depend on its size.
        change, state = update(gradient / values[:, None], state)
        thetas = np.array([_move(scorer, theta, np.asarray(delta)) for theta, delta in zip(thetas, change)])
        tick()
    return Found(best_theta, best, starting, history)


def _starts(
    scorer: Scorer, tuning: Tuning, score: Callable[..., np.ndarray], rng: np.random.Generator, tick: Callable[[], None]
) -> np.ndarray:
    """The swarm's best places and, if there are several starts, the starting gains or stable ones near them."""
    space, scenarios = scorer.space, scorer.scenarios(_SWARM, min(tuning.swarm_batch, tuning.batch))
    reach, first = _SWARM_REACH * space.reach, space.stable_start()

    def scored(places: np.ndarray) -> np.ndarray:
        thetas, values = (2 * places - 1) * reach, np.full(len(places), np.inf)
        if (allowed := np.array([space.allows(theta) for theta in thetas])).any():
            values[allowed] = score(thetas[allowed], scenarios)
        tick()
        return values

    spread = np.linspace(0, 0.25, _PARTICLES)[:, None]
    start = np.clip(0.5 + first / (2 * reach) + spread * rng.standard_normal((_PARTICLES, len(reach))), 0, 1)
    places, values = swarm.minimise(scored, start, tuning.swarm_rounds, rng)
    found_nothing = np.isinf(values[:, None]) & bool(tuning.swarm_rounds)
    thetas = np.where(found_nothing, first, (2 * places - 1) * reach)[: tuning.starts]
    if tuning.starts > 1:
        thetas[-1] = first
    return thetas


def _gradient(
    scorer: Scorer,
    thetas: np.ndarray,
    batch: ScenarioSet,
    shares: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """From a scenario at each of these levels of the summed shares in the objective: for CVaR, the tail alone."""
    total = shares.sum(axis=1, keepdims=True)
    picked = np.array([np.searchsorted(row, levels * row[-1]) for row in shares.cumsum(axis=1)])
    each = scorer.gradients(thetas, batch, picked, weights)[1]
    each = np.where(np.isfinite(each).all(axis=2, keepdims=True), each, 0.0)
    size = np.linalg.norm(each, axis=2, keepdims=True)
    limit = 10 * np.quantile(size, 0.75, axis=1, keepdims=True)
    return total * np.mean(each * np.minimum(1, limit / (size + 1e-300)), axis=1)


def _move(scorer: Scorer, theta: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The step, or else as many of its components as stay in the space."""
    space = scorer.space
    wanted = np.clip(theta + change, -space.reach, space.reach)
    if space.allows(wanted):
        return wanted
    for j in range(len(theta)):
        trial = np.where(np.arange(len(theta)) == j, wanted, theta)
        theta = trial if space.allows(trial) else theta
    return theta
