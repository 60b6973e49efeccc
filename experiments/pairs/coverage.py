"""How often all the intervals of one metric hold their true differences at once."""

import numpy as np
import pandas as pd

import socmc
from socmc.profiles import Dst
from socmc.results.pairs import differences, pairs_table
from socmc.results.statistics import ERROR
from socmc.results.tally import Moments

SIZES = (10, 30, 100, 1000)
TRIALS = 1000
POPULATION = 100_000


def coverage(population, metric, size, trials, rng):
    """`population` has each estimator's value in many scenarios. Its own means are the true ones."""
    labels, held = list(population), 0
    means = {label: values.mean(dtype=float) for label, values in population.items()}
    for _ in range(trials):
        drawn = rng.integers(len(population[labels[0]]), size=size)
        shared = {"scenario": np.arange(size), "status": np.zeros(size)}
        rows = {label: shared | {metric: values[drawn]} for label, values in population.items()}
        moments = {pair: Moments.of(values) for pair, _, values in differences(rows)}
        table = pairs_table(moments, labels, is_random=True)
        true = table["estimator"].map(means) - table["other"].map(means)
        held += ((table["low"] - 1e-9 <= true) & (true <= table["high"] + 1e-9)).all()
    return held / trials


def lognormal(rng, sigma):
    """Five estimators, whose errors go together in part."""
    shared = rng.standard_normal(POPULATION)
    return {
        label: np.minimum(
            0.01 * (1 + index / 4) * np.exp(sigma * (0.8 * shared + 0.6 * rng.standard_normal(POPULATION))), 1
        )
        for index, label in enumerate("abcde")
    }


def with_divergence(rng, share):
    population = lognormal(rng, 0.5)
    return population | {"a": np.where(rng.random(POPULATION) < share, 1.0, population["a"])}


def main():
    rng = np.random.default_rng(0)
    factors = ["r0_scale", "current_bias_a", "voltage_noise_v", "initial_guess", "soh"]
    estimators = ["ekf", "ukf", "luenberger", "pi", "smo"]
    study = socmc.Study(
        cell="samsung_22f", profile=Dst(), estimators=estimators, uncertainty=factors, scenarios=POPULATION
    )
    swept = dict(list(socmc.simulate(study).groupby("estimator")))
    cases = {
        f"A sweep's `{metric}`": ({label: rows[metric].to_numpy() for label, rows in swept.items()}, metric)
        for metric in (ERROR, "jitter", "passed")
    }
    cases["Lognormal errors, with a logarithm's deviation of 1"] = (lognormal(rng, 1.0), ERROR)
    cases["One estimator diverges in 1% of the scenarios"] = (with_divergence(rng, 0.01), ERROR)
    table = {size: {name: coverage(*case, size, TRIALS, rng) for name, case in cases.items()} for size in SIZES}
    print((100 * pd.DataFrame(table)).round(1).to_string())


if __name__ == "__main__":
    main()
