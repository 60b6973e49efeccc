"""The model that the estimators are given in one scenario, at the temperature that they are given."""

from dataclasses import dataclass

from socmc.algebra import plus
from socmc.array_types import Flag, Scalar
from socmc.cell.model import Deviation, Model
from socmc.estimators.display import DisplayVoltages
from socmc.estimators.guard import Limits, screened_temperature
from socmc.scenarios.deviation import deviation
from socmc.scenarios.factors import Draw


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSetup:
    """What the estimators know of the cell, and which readings their guard lets through."""

    nominal: Model
    """The model at the temperature that the gains are designed for."""
    senses_temperature: bool
    """Whether the model follows the temperature sensor."""
    limits: Limits | None
    """None if the guard is off."""
    is_replay: bool
    display: DisplayVoltages | None = None
    """It is set if the SOC of a display is scored, in the place of the estimate."""


def model_temperature_c(draw: Draw, sensed_c: Scalar) -> Scalar:
    """The temperature that the estimators are given while the sensor is at `sensed_c`."""
    return draw.get("model_temperature_c", plus(sensed_c, draw.get("temperature_bias_c", 0.0)))


class ScenarioModel:
    """The sensor is at `first_sensed_c` when the scenario starts. A temperature outside any `limits` is set aside."""

    def __init__(self, setup: ModelSetup, draw: Draw, first_sensed_c: Scalar, limits: Limits | None) -> None:
        self._setup = setup
        self._draw = draw
        self._limits = limits
        # A factor is the true value over the model's. A log's truth is fixed, so there the model moves the other way.
        self._deviation = deviation(draw, {}).inverse() if setup.is_replay else Deviation()
        self.first, self._first_is_bad = self._made(first_sensed_c, setup.nominal.temperature_c)

    def at(self, sensed_c: Scalar | None, last_c: Scalar | None) -> tuple[Model, Flag]:
        """The model at the temperature that is let through, and whether the reading was bad.

        `sensed_c` is None if the temperature never changes. `last_c` takes the place of a bad reading.
        """
        return (self.first, self._first_is_bad) if sensed_c is None else self._made(sensed_c, last_c)

    def _made(self, sensed_c: Scalar, last_c: Scalar | None) -> tuple[Model, Flag]:
        temperature_c = model_temperature_c(self._draw, sensed_c)
        is_bad = False
        if self._limits and self._setup.senses_temperature:
            temperature_c, is_bad = screened_temperature(self._limits, temperature_c, last_c)
        nominal = self._setup.nominal
        return Model(nominal.cell, nominal.dt_s, temperature_c, self._deviation), is_bad
