"""The bodies of the C functions that are written from an estimator's traced ones."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from socmc.algebra import as_floats
from socmc.cell.curves import Table
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.estimators.base import Estimator, Sample, with_numbers
from socmc.estimators.parts.structure import wake_of
from socmc.estimators.series import Bar, Delta, bar_at, corrected_delta, variance_on_waking
from socmc.export.calibration import NO_SECOND_DERIVATIVE, CalibratedModel, cell_constants, gain_constants
from socmc.export.code import Body, Name, Value
from socmc.export.listing import Listing, Section
from socmc.export.members import Stores, entries, members_of, read
from socmc.export.naming import local_names
from socmc.export.translate import boxed, translate
from socmc.study import Study

_NUMBER = np.float32(0)
_OUTPUT_NAMES = {"voltage_v": "predicted_v", "soc": "corrected_soc"}
"""Their own are those of arguments."""
_REPORTED = {
    "voltage_v": "Predict the voltage from the cell's model.",
    "soc": "Correct SOC by the measured voltage, if it is valid.",
}


class Function(NamedTuple):
    lines: list[str]
    costs: Counter[str]


class Functions:
    """Of one estimator. Unless it is `calibrated`, the cell's numbers are built into the code."""

    def __init__(self, study: Study, estimator: Estimator, reserved: Collection[str], *, calibrated: bool) -> None:
        self._study, self._estimator, self._calibrated = study, estimator, calibrated
        fixed = study.estimator_model
        self.cell = cell_constants(fixed.cell, None if study.senses_temperature else fixed.temperature_c)
        self.gains = gain_constants(estimator, fixed)
        self._numbers = [each.name for each in (*self.cell, *self.gains) if not isinstance(each.value, Table)]
        self._reserved = {*reserved, *(each.name for each in (*self.cell, *self.gains))}

        self._state = jax.eval_shape(lambda: as_floats(estimator.init(fixed, _NUMBER)))
        sample = Sample(_NUMBER, _NUMBER, np.True_)
        estimate = jax.eval_shape(lambda *now: as_floats(estimator.step(fixed, *now)[1]), self._state, sample)
        self.members = members_of(self._state, "s")
        self.outputs = [
            re.sub("^e_parameters", "estimated", name).removeprefix("e_") for name in members_of(estimate, "e")
        ]

    def start(self) -> Function:
        """For a state that has been cleared."""

        def start(gains: Estimator, model: Model, _: Any, soc: Any) -> Any:
            return gains.init(model, soc), ()

        lines, costs = self._written(start, {"soc": _NUMBER}, {}, "The first")
        return Function([line for line in lines if not re.fullmatch(r"state->\S+ = 0\.0f;", line)], costs)

    def update(self) -> Function:
        arguments = {"current_a": _NUMBER, "voltage_v": _NUMBER, "voltage_valid": np.True_}

        def update(gains: Estimator, model: Model, state: Any, *sample: Any) -> Any:
            return gains.step(model, state, Sample(*sample))

        return self._written(update, arguments, {name: f"estimate->{name} = {{}};" for name in self.outputs}, "Advance")

    def sleep(self) -> Function:
        def sleep(gains: Estimator, model: Model, state: Any, slept_s: Any) -> Any:
            return wake_of(gains)(gains, model, state, slept_s), ()

        return self._written(sleep, {"slept_s": _NUMBER}, {}, "After the sleep:")

    def first_voltage(self) -> Function:
        def first_voltage(_: Estimator, model: Model, __: Any, soc: Any, current_a: Any) -> Any:
            return None, model.voltage(model.at_rest(soc), current_a, model.parameters(soc))

        return self._written(first_voltage, {"soc": _NUMBER, "current_a": _NUMBER}, {"voltage_v": "return {};"}, "")

    def of_pack(self, pack: Pack) -> dict[str, Function]:
        """What bar-delta adds."""

        def bar(_: Estimator, model: Model, __: Any, soc: Any, *sample: Any) -> Any:
            return None, bar_at(pack, model, soc, Sample(*sample))[1:]

        def delta(_: Estimator, model: Model, __: Any, *numbers: Any) -> Any:
            *of_bar, delta, variance, voltage_v = numbers
            return None, corrected_delta(model, Bar(*of_bar), Delta(delta, variance), voltage_v)

        def delta_sleep(_: Estimator, __: Model, ___: Any, variance: Any, slept_s: Any) -> Any:
            return None, variance_on_waking(pack, variance, slept_s)

        def written(function: Callable[..., Any], arguments: Iterable[str], outputs: Mapping[str, str]) -> Function:
            return self._written(
                function, {name: np.True_ if name == "voltage_valid" else _NUMBER for name in arguments}, outputs, ""
            )

        return {
            "bar": written(
                bar,
                ("soc", "current_a", "voltage_v", "voltage_valid"),
                {name: f"bar->{name} = {{}};" for name in Bar._fields[1:]},
            ),
            "delta": written(
                delta,
                (*Bar._fields, "delta", "variance", "voltage_v"),
                {"next_delta": "*new_delta = {};", "next_variance": "*new_variance = {};"},
            ),
            "delta_sleep": written(delta_sleep, ("variance", "slept_s"), {"next_variance": "return {};"}),
        }

    def _model(self, numbers: Mapping[str, Any], temperature_c: Any) -> Model:
        fixed = self._study.estimator_model
        temperature_c = temperature_c if self._study.senses_temperature else fixed.temperature_c
        if self._calibrated:
            return CalibratedModel(fixed.cell, fixed.dt_s, temperature_c, numbers)
        return Model(fixed.cell, fixed.dt_s, temperature_c)

    def _written(
        self, function: Callable[..., Any], arguments: Mapping[str, Any], outputs: Mapping[str, str], verb: str
    ) -> Function:
        """`function(gains, model, state, *arguments)` returns the next state or None, and the `outputs`.

        Each of those has the statement that hands it over.
        """
        wishes: list[str] = []

        def traced(values: list[Any], temperature_c: Any, state: Any, rest: list[Any]) -> Any:
            numbers = dict(zip(self._numbers, values))
            gains = with_numbers(self._estimator, [numbers[each.name] for each in self.gains], jax.numpy)
            with local_names(self._estimator) as found:
                state, results = as_floats(function(gains, self._model(numbers, temperature_c), state, *rest))
            wishes.extend(name for name, _ in found.values())
            return [value for _, value in found.values()], results, state

        examples = ([_NUMBER] * len(self._numbers), _NUMBER, self._state, list(arguments.values()))
        body = Body()
        inputs = [
            *(boxed([Name(name, "f", is_fixed=True)], ()) for name in self._numbers),
            boxed([Name("temperature_c", "f")], ()),
            *(read(body, name, member) for name, member in self.members.items()),
            *(boxed([Name(name, example.dtype.kind)], ()) for name, example in arguments.items()),
        ]
        found = iter(translate(body, jax.make_jaxpr(traced)(*examples), inputs))
        names = {node: name for wish in wishes for name, node in entries(wish, next(found))}
        results = {name: next(found).item() for name in outputs}
        stores = Stores(body, dict(zip(self.members, found)))
        names |= stores.names
        for output, value in results.items():
            names |= {node: name for name, node in entries(_OUTPUT_NAMES.get(output, output), value)}

        listing = Listing(
            body, [*_reported(results), *stores.sections(self.members, verb)], names, {*self._reserved, *arguments}
        )
        handed = [outputs[name].format(listing.text(value)) for name, value in results.items()]
        lines = listing.lines(stores.statements(listing), handed)
        if any(NO_SECOND_DERIVATIVE in line for line in lines):
            raise NotImplementedError("The look-ups have no second derivative.")
        return Function(lines, listing.costs)


def _reported(results: Mapping[str, Value]) -> list[Section]:
    others = [value for name, value in results.items() if name not in _REPORTED]
    sections = [Section(comment, [results[name]]) for name, comment in _REPORTED.items() if name in results]
    return [*sections, Section("What else is reported.", others)]
