"""Cells whose coverage comes from made-up logs, without a fit."""

from dataclasses import replace

import numpy as np
from synthetic_logs import TRUE

from socmc.cell import ArrheniusTable, LoadError, ModelError
from socmc.identify.inputs.samples import joined, samples_of_current
from socmc.identify.results.coverage import coverage_of

CAPACITY_AH = TRUE.capacity_ah
CIRCUIT = replace(TRUE, r0_ohm=ArrheniusTable(((0.05,), (0.03,)), (), (0, 25)))
ERRORS = {"model_error": ModelError(0.004, 3600.0), "load_error": LoadError(0.11, 3600.0)}


def log_of(c_rate, degrees=25.0, soc=1.0, dt_s=1.0):
    socs = soc - (np.cumsum(c_rate) - c_rate) * dt_s / 3600
    samples = samples_of_current(c_rate * CAPACITY_AH, dt_s, socs, CAPACITY_AH)
    return samples._replace(voltage_v=np.full(len(socs), 3.7), temperature_c=degrees + np.zeros(len(socs)))


def drive_log(degrees=25.0, down_to=0.1, seed=0):
    """Pulses of 10 s between -2 C and 3 C, with a mean of 0.5 C in every minute."""
    rng = np.random.default_rng(seed)
    minutes = [rng.permutation([3.0, -2.0, 1.5, -1.0, 1.5, 0.0]) for _ in range(round(120 * (1 - down_to)))]
    return log_of(np.repeat(minutes, 10), degrees)


def steady_log(c_rate, degrees=25.0, between=(0.1, 1.0), dt_s=1.0):
    steps = round(np.ptp(between) * 3600 / (abs(c_rate) * dt_s))
    return log_of(np.full(steps, float(c_rate)), degrees, max(between) if c_rate > 0 else min(between), dt_s)


def cell_of(*logs, cell=CIRCUIT):
    return replace(cell, coverage=coverage_of(joined(list(logs))), **ERRORS)


def three_temperatures(cell=CIRCUIT):
    """Drives alone, of which the cold one stops early. Nothing lies between 0 and 25 °C."""
    return cell_of(drive_log(-10.0, 0.5), drive_log(0.0, 0.3), drive_log(25.0), cell=cell)
