"""Scoring estimators that join the measured cells' test logs: they start partway through, from a wrong guess.

One compiled program runs all the logs of a cell, and nothing is predicted. That makes it fast enough for a league of
all the estimators, which task=validate is not.
"""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from experiments.real_cells.cells import CASES, COLD_BELOW_C, OUT
from experiments.real_cells.run import fit
from socmc.algebra import as_floats
from socmc.cell import Model, load_cell
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.estimators.base import Sample
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.plant.recording import load_recording

DT_S = 1.0
JOIN_SOCS, GUESSES = (0.8, 0.6, 0.5), (0.3, 0.9)
ANY_GUESS, CHARGING_C_RATE = (0.0, 0.25, 0.5, 0.75, 1.0), 0.3
WINDOW_S, WINDOW_STRIDE_S = 6 * 3600, 3 * 3600
"""The never-full log does not fall through the usual starting SOCs, so it is joined at fixed times."""
MEASURED = ("panasonic_18650pf", "lg_hg2", "calce", "a123_26650", "lfp_never_full")


class Run(NamedTuple):
    group: str
    guess: float
    soc: np.ndarray
    samples: np.ndarray
    """Each row has a current, a voltage and a temperature."""


@cache
def cell_of(name):
    """Return the fitted cell of this case. It is fitted first if that has not been done."""
    if not (OUT / name / "cell.yaml").exists():
        fit(name)
    return load_cell(OUT / name / "cell.yaml")


def spans(name, soc):
    if name == "lfp_never_full":
        return [slice(first, first + WINDOW_S) for first in range(0, len(soc) - WINDOW_S, WINDOW_STRIDE_S)]
    return [slice(int(np.argmax(soc <= place)), None) for place in JOIN_SOCS if soc.min() <= place]


@cache
def runs_of(name, charges=False):
    """The discharges are joined under load. The charges are joined where their current begins, from any guess."""
    runs = []
    for test in (test for test in CASES[name]().tests if test.is_charge == charges):
        log = load_recording(test.source, cell_of(name), DT_S, test.initial_soc)
        temperature_c = np.full(len(log.soc), ROOM_TEMPERATURE_C) if log.temperature_c is None else log.temperature_c
        samples = np.stack([log.current_a, log.voltage_v, temperature_c], axis=1)
        group = name
        if charges:
            span = slice(int(np.argmax(log.current_a < -CHARGING_C_RATE * cell_of(name).capacity_ah)), None)
            runs += [Run(f"{name} charges", guess, log.soc[span], samples[span]) for guess in ANY_GUESS]
            continue
        if name == "panasonic_18650pf":
            group += " cold" if test.temperature_c < COLD_BELOW_C else " warm"
        for span in spans(name, log.soc):
            runs += [Run(group, guess, log.soc[span], samples[span]) for guess in GUESSES]
    return runs


@cache
def program(name):
    """Return the compiled function that runs one estimator on many logs of this cell, each from its own guess."""
    cell = cell_of(name)

    def run_one_log(estimator, guess, samples):
        def step(state, row):
            current_a, voltage_v, temperature_c = row
            valid = ~jax.numpy.isnan(voltage_v)
            sample = Sample(current_a, jax.numpy.nan_to_num(voltage_v), valid)
            state, estimate = estimator.step(Model(cell, DT_S, temperature_c), state, sample)
            return as_floats(state), estimate

        start = as_floats(estimator.init(Model(cell, DT_S, samples[0, 2]), guess))
        return jax.lax.scan(step, start, samples)[1]

    return jax.jit(jax.vmap(run_one_log, (None, 0, 0)))


def score(name, estimator, bias_a=0.0, charges=False):
    """Return a row per run: the RMSE and the median sigma in points, and the share of time within three sigma."""
    runs, designed = runs_of(name, charges), estimator.design(Model(cell_of(name), DT_S))
    longest = max(len(run.soc) for run in runs)
    samples = np.array([np.pad(run.samples, ((0, longest - len(run.soc)), (0, 0)), "edge") for run in runs])
    guesses = np.array([run.guess for run in runs])
    soc, _, variance, _ = jax.tree.map(
        np.asarray, program(name)(as_floats(designed), guesses, samples + [bias_a, 0, 0])
    )
    rows = []
    for j, run in enumerate(runs):
        error = np.nan_to_num(abs(soc[j, : len(run.soc)] - run.soc), nan=DIVERGED_ERROR).clip(max=DIVERGED_ERROR)
        row = {"group": run.group, "rmse": 100 * np.sqrt(np.mean(error**2))}
        if variance is not None:
            sigma = np.sqrt(variance[j, : len(run.soc)].clip(min=0))
            row |= {"sigma": 100 * np.median(sigma), "inside": np.mean(error <= 3 * sigma)}
        rows.append(row)
    return pd.DataFrame(rows)
