"""Choosing and building one scenario's plant."""

from socmc.array_types import Scalar
from socmc.plant.cell import CellPlant, first_cell_temperature_c
from socmc.plant.log import LogPlant
from socmc.plant.pack import PackPlant
from socmc.plant.setup import PlantSetup
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise

Plant = CellPlant | PackPlant | LogPlant


def plant_of(setup: PlantSetup, draw: Draw, noise: Noise) -> Plant:
    if setup.recording:
        return LogPlant(setup.recording, draw)
    if setup.pack:
        return PackPlant(setup, setup.pack, draw, noise)
    return CellPlant(setup, draw, noise)


def first_temperature_c(setup: PlantSetup, draw: Draw) -> Scalar:
    """The temperature at the sensor when the scenario starts."""
    if setup.recording:
        return LogPlant(setup.recording, draw).first_temperature_c
    return first_cell_temperature_c(setup, draw)
