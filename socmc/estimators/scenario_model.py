"""What an estimator is told of its cell in one scenario."""

from socmc.algebra import plus
from socmc.array_types import Scalar
from socmc.cell.model import Deviation, Model
from socmc.estimators.guard import Limits, screened_temperature
from socmc.plant.cell import first_temperature_c
from socmc.plant.log import RecordedPlant
from socmc.scenarios.deviation import deviation
from socmc.scenarios.factors import Draw
from socmc.study import Study


def told_temperature_c(study: Study, draw: Draw, sensed_c: Scalar | None = None) -> Scalar:
    """While the sensor is at this temperature, or else at the cell's first."""
    if sensed_c is None and study.recording:
        sensed_c = RecordedPlant(study.recording, draw).first_temperature_c
    elif sensed_c is None:
        sensed_c = first_temperature_c(draw, study.logged_temperature_c)
    return draw.get("model_temperature_c", plus(sensed_c, draw.get("temperature_bias_c", 0.0)))


class ToldModels:
    """A temperature outside any `limits` is set aside."""

    def __init__(self, study: Study, draw: Draw, limits: Limits | None) -> None:
        self._study, self._draw, self._limits = study, draw, limits
        # A factor is the true value over the model's. A log's truth is fixed, so there the model moves the other way.
        self._deviation = deviation(draw, {}).inverse() if study.recording else Deviation()
        self.first, self._first_is_bad = self._made(None, study.estimator_model.temperature_c)

    def at(self, sensed_c: Scalar | None, last_c: Scalar | None) -> tuple[Model, Scalar]:
        """The model at the temperature that is let through, and whether the reading was bad."""
        return (self.first, self._first_is_bad) if sensed_c is None else self._made(sensed_c, last_c)

    def _made(self, sensed_c: Scalar | None, last_c: Scalar | None) -> tuple[Model, Scalar]:
        study = self._study
        temperature_c, is_bad = told_temperature_c(study, self._draw, sensed_c), False
        if self._limits and study.senses_temperature:
            temperature_c, is_bad = screened_temperature(self._limits, temperature_c, last_c)
        return Model(study.model_cell, study.period_s, temperature_c, self._deviation), is_bad
