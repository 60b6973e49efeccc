"""A log's temperature, less what a dead sensor read."""

import numpy as np

from socmc.logs.log import DEAD_SENSOR
from socmc.logs.records import Records
from socmc.logs.temperature import dead_rows, is_dead, is_kelvin


def live_temperature_c(records: Records, is_named: bool) -> np.ndarray | None:
    """NaN where the sensor is dead, and None if it is so throughout. A named column of zeros is believed."""
    degrees, understood = records.values.get("temperature"), records.understood
    if degrees is None:
        return None
    if records.columns["temperature"].unit is None and is_kelvin(degrees):
        degrees = degrees - 273.15
        understood["Temperature"] = f"{records.columns['temperature']} in K, by its size"
    dead = dead_rows(records.values["time"], degrees)
    if dead.all() or (is_dead(degrees) and not is_named):
        understood["Temperature"] += ": dead, ignored"
        understood[DEAD_SENSOR] = (
            f"the temperature sensor is dead: it reads {degrees[0]:g} °C throughout, and is ignored."
        )
        return None
    if dead.any():
        first = int(dead.argmax())
        rows = (
            f"row {records.rows[first]}" if dead.sum() == 1 else f"{dead.sum():,} rows, from row {records.rows[first]}"
        )
        understood[DEAD_SENSOR] = (
            f"the temperature sensor is dead in {rows}, where it reads {degrees[first]:g} °C; ignored."
        )
        degrees = np.where(dead, np.nan, degrees)
    return degrees
