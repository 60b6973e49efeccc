"""Choosing and building one scenario's plant."""

import jax.numpy as jnp

from socmc.array_types import Scalar
from socmc.plant.cell import CellPlant, first_cell_temperature_c
from socmc.plant.joined import JoinedPlant
from socmc.plant.log import LogPlant, LogWithModelError
from socmc.plant.pack import PackPlant
from socmc.plant.setup import PlantSetup
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise

Plant = CellPlant | PackPlant | LogPlant | LogWithModelError


def plant_of(setup: PlantSetup, draw: Draw, noise: Noise) -> Plant:
    if setup.recording:
        log = LogPlant(setup.recording, draw)
        return LogWithModelError(log, setup, draw, noise) if "model_error_v" in draw else log
    if setup.followed:
        return JoinedPlant(setup, setup.followed, draw, noise)
    if setup.pack:
        return PackPlant(setup, setup.pack, draw, noise)
    return CellPlant(setup, draw, noise)


def first_temperature_c(setup: PlantSetup, draw: Draw) -> Scalar:
    """The temperature at the sensor when the scenario starts."""
    if setup.recording:
        return LogPlant(setup.recording, draw).first_temperature_c
    if setup.followed and setup.logged_c is not None:
        return jnp.asarray(setup.logged_c)[setup.followed.recording.first_sample(draw)]
    return first_cell_temperature_c(setup, draw)
