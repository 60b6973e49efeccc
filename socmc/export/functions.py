"""The bodies of the C functions that are written from an estimator's traced ones."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from socmc.cell.curves import Table
from socmc.cell.model import Model
from socmc.estimators.base import Estimator, Sample, as_floats
from socmc.export.calibration import NO_SECOND_DERIVATIVE, CalibratedModel, cell_constants, gain_constants, with_gains
from socmc.export.code import Body, Form, Name, Value
from socmc.export.listing import Listing, Section
from socmc.export.naming import local_names, path_name
from socmc.export.translate import boxed, translate
from socmc.study import Study

_NUMBER = np.float32(0)
_COPY = Form("{0}")
_OUTPUT_NAMES = {"voltage_v": "predicted_v", "soc": "corrected_soc"}
"""Their own are those of arguments."""
_REPORTED = {
    "voltage_v": "Predict the voltage from the cell's model.",
    "soc": "Correct SOC by the measured voltage, if it is valid.",
}


class Function(NamedTuple):
    lines: list[str]
    costs: Counter[str]


class Member(NamedTuple):
    """Of a C struct."""

    shape: tuple[int, ...]
    part: str
    """The field of the Python state that it lies in."""

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


def members_of(tree: Any, prefix: str) -> dict[str, Member]:
    """Named after the leaves' paths. The prefix keeps them clear of C's words."""
    members: dict[str, Member] = {}
    for path, leaf in jax.tree.flatten_with_path(tree)[0]:
        name = path_name(prefix, path)
        members[f"{name}_{len(members)}" if name in members else name] = Member(leaf.shape, path_name(prefix, path[:1]))
    return members


def wake_of(estimator: Estimator) -> Callable[..., Any]:
    """A built-in `wake` knows only the built-in state, which a user's subclass may have replaced."""
    kind = type(estimator)
    has_own_state, inherits = (not kind.init.__module__.startswith("socmc."), kind.wake.__module__.startswith("socmc."))
    return Estimator.wake if has_own_state and inherits else kind.wake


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
            gains = with_gains(self._estimator, [numbers[each.name] for each in self.gains])
            with local_names(self._estimator) as found:
                state, results = as_floats(function(gains, self._model(numbers, temperature_c), state, *rest))
            wishes.extend(name for name, _ in found.values())
            return [value for _, value in found.values()], results, state

        examples = ([_NUMBER] * len(self._numbers), _NUMBER, self._state, list(arguments.values()))
        body = Body()
        inputs = [
            *(boxed([Name(name, "f")], ()) for name in (*self._numbers, "temperature_c")),
            *(_read(body, name, member) for name, member in self.members.items()),
            *(boxed([Name(name, example.dtype.kind)], ()) for name, example in arguments.items()),
        ]
        found = iter(translate(body, jax.make_jaxpr(traced)(*examples), inputs))
        names = {node: name for wish in wishes for name, node in _entries(wish, next(found))}
        results = {name: next(found).item() for name in outputs}
        stores = _Stores(body, dict(zip(self.members, found)))
        names |= stores.names
        for output, value in results.items():
            names |= {node: name for name, node in _entries(_OUTPUT_NAMES.get(output, output), value)}

        listing = Listing(body, [*_reported(results), *stores.sections(self.members, verb)], names, self._reserved)
        handed = [outputs[name].format(listing.text(value)) for name, value in results.items()]
        lines = listing.lines(stores.statements(listing), handed)
        if any(NO_SECOND_DERIVATIVE in line for line in lines):
            raise NotImplementedError("The look-ups have no second derivative.")
        return Function(lines, listing.costs)


def _read(body: Body, name: str, member: Member) -> np.ndarray:
    whole = Name(f"state->{name}", "f")
    return boxed(body.elements(whole, member.size) if member.shape else [whole], member.shape)


def _entries(name: str, values: Any) -> Iterator[tuple[str, int]]:
    """A name and a node for each entry that is one."""
    array = values if isinstance(values, np.ndarray) else boxed([values], ())
    for place, value in np.ndenumerate(array):
        if isinstance(value, Name) and value.node is not None and not value.text:
            yield "_".join([name, *map(str, place)]), value.node


def _reported(results: Mapping[str, Value]) -> list[Section]:
    others = [value for name, value in results.items() if name not in _REPORTED]
    sections = [Section(comment, [results[name]]) for name, comment in _REPORTED.items() if name in results]
    return [*sections, Section("What else is reported.", others)]


class _Stores:
    """The assignments to the state."""

    def __init__(self, body: Body, members: Mapping[str, np.ndarray]) -> None:
        self._stores: dict[str, list[tuple[str, Value]]] = {}
        self.names: dict[int, str] = {}
        for member, array in members.items():
            target, values = f"state->{member}", list(array.flat)
            whole = body.stored(values) if array.ndim else None
            if whole and whole.node is not None:
                stores = [(f"memcpy({target}, {{}}, sizeof {target});", whole)]
            else:
                places = [f"{target}[{j}]" for j in range(len(values))] if array.ndim else [target]
                changed = [(place, value) for place, value in zip(places, values) if not _is_at(value, place)]
                stores = [(f"{place} = {{}};", _safe(body, value)) for place, value in changed]
            self._stores[member] = stores
            for place, (_, value) in enumerate(stores):
                name = f"next_{member[2:]}".rstrip("_") + f"_{place}" * (len(stores) > 1)
                self.names |= {node: name for _, node in _entries(name, value)}

    def sections(self, members: Mapping[str, Member], verb: str) -> Iterator[Section]:
        for part, names in itertools.groupby(self._stores, lambda name: members[name].part):
            yield Section(f"{verb} {part}.", [value for name in names for _, value in self._stores[name]])

    def statements(self, listing: Listing) -> Sequence[str]:
        return [statement.format(listing.text(value)) for each in self._stores.values() for statement, value in each]


def _is_at(value: Value, place: str) -> bool:
    return isinstance(value, Name) and value.node is None and value.text == place


def _safe(body: Body, value: Value) -> Value:
    """A member that moves to another is first read into a variable."""
    is_member = isinstance(value, Name) and value.text.startswith("state->")
    return body.value("f", _COPY, [value]) if is_member else value
