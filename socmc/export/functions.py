"""The bodies of the C functions that are translated from an estimator's own Python functions."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr

from socmc.algebra import as_floats
from socmc.array_types import EstimatorState, Flag, PyTree, Scalar
from socmc.cell.curves import Table
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.errors import InputError, SocmcWarning
from socmc.estimators.bank.state import taken_over
from socmc.estimators.bank_ekf import BankEkf
from socmc.estimators.base import Estimator, Sample, with_numbers
from socmc.estimators.display import Display, DisplayVoltages, next_display
from socmc.estimators.parts.known_soc import with_known_soc
from socmc.estimators.parts.structure import wake_of
from socmc.estimators.scenario_model import ModelSetup
from socmc.estimators.series import Bar, Delta, bar_at, checked_delta, corrected_delta, variance_on_waking
from socmc.export.calibration import (
    NO_SECOND_DERIVATIVE,
    CalibratedModel,
    OcvData,
    cell_constants,
    display_constants,
    gain_constants,
)
from socmc.export.members import STATE_PREFIX, StateStores, members_of, node_names, read_member
from socmc.export.rendering import reserved_names
from socmc.export.subject import ExportSubject
from socmc.export.translation.graph import ExpressionGraph, Symbol, Value
from socmc.export.translation.interpreter import translate, value_array
from socmc.export.translation.kept import CAPACITY, read_kept_lines, read_kept_terms, terms_to_keep
from socmc.export.translation.listing import CodeSection, Listing
from socmc.export.translation.naming import local_names

_FLOAT = np.float32(0)
_BOOL = np.True_
"""JAX traces with these examples of the C types."""
_SAMPLE_ARGUMENTS = ("current_a", "voltage_v", "voltage_valid")
_OUTPUT_VARIABLES = {"voltage_v": "predicted_v", "soc": "corrected_soc"}
"""These outputs get other names as variables, since arguments have their own names."""
_OUTPUT_COMMENTS = {
    "voltage_v": "Predict the voltage from the cell's model.",
    "soc": "Correct SOC by the measured voltage, if it is valid.",
}


class FunctionBody(NamedTuple):
    lines: list[str]
    costs: Counter[str]
    """The number of operations in each class."""


class Kept(NamedTuple):
    """What a step keeps for the next, as translation/kept.py describes it."""

    terms: int = 0
    lines: int = 0
    body: Sequence[str] = ()
    """The lines of the function that works out the terms."""


class _Context(NamedTuple):
    """What every C function can read beside its arguments, as traced values."""

    estimator: Estimator
    model: Model
    state: EstimatorState
    display: DisplayVoltages


class _Returned(NamedTuple):
    """What a C function gives back."""

    state: EstimatorState = None
    """It is None if the function leaves the state alone."""
    outputs: PyTree = None


class FunctionWriter:
    """Writes the C functions of one estimator.

    If `calibrated`, they read the cell's numbers from named constants. Otherwise those numbers are built into them.
    """

    def __init__(self, setup: ModelSetup, estimator: Estimator, *, calibrated: bool) -> None:
        self._setup = setup
        self._estimator = estimator
        self.is_calibrated = calibrated
        self.kept = Kept()
        """`update` sets it."""
        model = setup.nominal
        self.cell_constants = cell_constants(model.cell, None if setup.senses_temperature else model.temperature_c)
        self.gain_constants = gain_constants(estimator, model)
        self.display_constants = display_constants(model)
        constants = (*self.cell_constants, *self.gain_constants, *self.display_constants)
        self._number_names = [constant.name for constant in constants if not isinstance(constant.value, Table)]
        self._reserved = {*reserved_names(), *(constant.name for constant in constants)}

        self._state = jax.eval_shape(lambda: as_floats(estimator.init(model, _FLOAT)))
        estimate = jax.eval_shape(
            lambda state, sample: as_floats(estimator.step(model, state, sample)[1]),
            self._state,
            Sample(_FLOAT, _FLOAT, _BOOL),
        )
        self.members = members_of(self._state, STATE_PREFIX)
        self.outputs = [_output_name(member) for member in members_of(estimate, "e")]

    def start(self) -> FunctionBody:
        """`init`."""

        def start(context: _Context, soc: Scalar) -> _Returned:
            return _Returned(context.estimator.init(context.model, soc))

        return _without_stores_of_zero(self._write(start, ["soc"], {}, verb="The first"))

    def take_over(self) -> FunctionBody:
        """For `bank_ekf`: its state, from the cell's state and the variance of SOC that an earlier export saved."""

        def take_over(context: _Context, soc_variance: Scalar, *x: Scalar) -> _Returned:
            assert isinstance(context.estimator, BankEkf)
            return _Returned(taken_over(context.estimator, context.model, x, soc_variance))

        arguments = ["soc_variance", *(f"x[{j}]" for j in range(self._setup.nominal.size))]
        return _without_stores_of_zero(self._write(take_over, arguments, {}, verb="The first"))

    def update(self) -> FunctionBody:
        """`step`."""

        def update(context: _Context, current_a: Scalar, voltage_v: Scalar, valid: Flag) -> _Returned:
            sample = Sample(current_a, voltage_v, valid)
            return _Returned(*context.estimator.step(context.model, context.state, sample))

        outputs = {name: f"estimate->{name} = {{}};" for name in self.outputs}
        return self._write(update, _SAMPLE_ARGUMENTS, outputs, verb="Advance", keeps=True)

    def sleep(self) -> FunctionBody:
        """`wake`."""

        def sleep(context: _Context, slept_s: Scalar) -> _Returned:
            wake = wake_of(context.estimator)
            return _Returned(wake(context.estimator, context.model, context.state, slept_s))

        return self._write(sleep, ["slept_s"], {}, verb="After the sleep:")

    def known_soc(self) -> FunctionBody:
        """`set_full`."""

        def known_soc(context: _Context, soc: Scalar) -> _Returned:
            return _Returned(with_known_soc(context.estimator, context.model, context.state, soc))

        return self._write(known_soc, ["soc"], {}, verb="From the SOC that is known:")

    def display(self) -> FunctionBody:
        """One period of the display."""

        def display(context: _Context, *arguments: Scalar) -> _Returned:
            before, (soc, *readings, highest_v) = Display(*arguments[:4]), arguments[4:]
            return _Returned(
                outputs=next_display(context.model, context.display, before, soc, Sample(*readings), highest_v)
            )

        arguments = ["shown", "last_current_a", "was_full", "rested_s", "soc", *_SAMPLE_ARGUMENTS, "highest_v"]
        outputs = {
            "next_shown": "state->last.soc_display = {};",
            "current": "state->display_current_a = {};",
            "next_full": "state->display_is_full = {};",
            "next_rested_s": "state->display_rested_s = {};",
        }
        return self._write(display, arguments, outputs, verb="Move the display.")

    def first_voltage(self) -> FunctionBody:
        """The voltage of a rested cell as a current begins. The C code inverts this, to start from a voltage."""

        def first_voltage(context: _Context, soc: Scalar, current_a: Scalar) -> _Returned:
            model = context.model
            return _Returned(outputs=model.voltage(model.at_rest(soc), current_a, model.parameters(soc)))

        return self._write(first_voltage, ["soc", "current_a"], {"voltage_v": "return {};"})

    def bar(self, pack: Pack) -> FunctionBody:
        """For bar-delta: what the delta filters take from the mean cell. The caller has the mean cell's SOC already."""
        fields = [name for name in Bar._fields if name != "soc"]

        def bar(context: _Context, soc: Scalar, current_a: Scalar, voltage_v: Scalar, valid: Flag) -> _Returned:
            found = bar_at(pack, context.model, soc, Sample(current_a, voltage_v, valid))
            return _Returned(outputs=[getattr(found, name) for name in fields])

        return self._write(bar, ["soc", *_SAMPLE_ARGUMENTS], {name: f"bar->{name} = {{}};" for name in fields})

    def delta(self, *, checked: bool) -> FunctionBody:
        """For bar-delta: one update of one cell's delta filter. The guard has it `checked` if the cell is far off."""
        update = checked_delta if checked else corrected_delta

        def delta(context: _Context, *arguments: Scalar) -> _Returned:
            *bar, delta, variance, voltage_v = arguments
            return _Returned(outputs=update(context.model, Bar(*bar), Delta(delta, variance), voltage_v))

        outputs = {"next_delta": "*new_delta = {};", "next_variance": "*new_variance = {};"}
        if checked:
            outputs["is_wild"] = "return ({}) > 0.0f;"
        return self._write(delta, [*Bar._fields, "delta", "variance", "voltage_v"], outputs)

    def delta_sleep(self, pack: Pack) -> FunctionBody:
        """For bar-delta: the variance of one cell's delta after a sleep."""

        def delta_sleep(_: _Context, variance: Scalar, slept_s: Scalar) -> _Returned:
            return _Returned(outputs=variance_on_waking(pack, variance, slept_s))

        return self._write(delta_sleep, ["variance", "slept_s"], {"next_variance": "return {};"})

    def _write(
        self,
        function: Callable[..., _Returned],
        arguments: Sequence[str],
        outputs: Mapping[str, str],
        verb: str = "",
        *,
        keeps: bool = False,
    ) -> FunctionBody:
        """Translate `function(context, *arguments)`, where `arguments` are the names of the C function's arguments.

        `outputs` has a name for each leaf of the function's outputs, with the statement that hands it to the caller.
        `verb` starts the comment above each part of the next state. Only a function with a verb has the state, and with
        it the present capacity. One that `keeps` reads the kept terms and lines.
        """
        examples = {name: _BOOL if name == "voltage_valid" else _FLOAT for name in arguments}
        jaxpr, variable_names = self._trace(function, list(examples.values()))
        graph = ExpressionGraph()
        numbers = {name: Symbol(name, "f", is_fixed=True) for name in self._number_names}
        if verb:
            numbers["cell_capacity_ah"] = Symbol(CAPACITY, "f")
        inputs = [
            *(value_array([numbers[name]]) for name in self._number_names),
            value_array([Symbol("temperature_c", "f")]),
            *(read_member(graph, name, member) for name, member in self.members.items()),
            *(value_array([Symbol(name, example.dtype.kind)]) for name, example in examples.items()),
        ]
        translated = iter(translate(graph, jaxpr, inputs))
        variables = [(name, next(translated)) for name in variable_names]
        results = {name: next(translated).item() for name in outputs}
        stores = StateStores(graph, dict(zip(self.members, translated)))

        # A later name for a node replaces an earlier one.
        names: dict[int, str] = {}
        for name, values in variables:
            names |= node_names(name, values)
        names |= stores.names
        for name, value in results.items():
            names |= node_names(_OUTPUT_VARIABLES.get(name, name), value)

        sections = [*_output_sections(results), *stores.sections(self.members, verb)]
        if keeps:
            self.kept = self._keep(graph, [value for section in sections for value in section.results], names)
        listing = Listing(graph, sections, names, reserved={*self._reserved, *arguments})
        last = [outputs[name].format(listing.text(value)) for name, value in results.items()]
        lines = listing.lines(stores.statements(listing), last)
        if any(NO_SECOND_DERIVATIVE in line for line in lines):
            raise NotImplementedError("The look-ups have no second derivative.")
        return FunctionBody(lines, listing.costs)

    def _keep(self, graph: ExpressionGraph, results: list[Value], names: Mapping[int, str]) -> Kept:
        """Change the graph so that it reads what is kept."""
        terms = terms_to_keep(graph, results)
        listing = Listing(graph, [CodeSection("From the tables.", terms)], names, reserved=self._reserved)
        stores = [f"state->kept.terms[{place}] = {listing.text(term)};" for place, term in enumerate(terms)]
        body = listing.lines([], stores)
        read_kept_terms(graph, terms)
        ocv_has_lines = OcvData.of(self._setup.nominal.cell).has_lines
        return Kept(len(terms), read_kept_lines(graph, results, ocv_has_lines=ocv_has_lines), body)

    def _trace(self, function: Callable[..., _Returned], examples: list[np.generic]) -> tuple[ClosedJaxpr, list[str]]:
        """The function's jaxpr, and the names of the Python variables that it has as outputs too.

        Its inputs are the named numbers, the temperature, the state and the arguments.
        Its outputs are those variables, the function's own outputs, and the next state.
        """
        variable_names: list[str] = []

        def traced(
            numbers: list[Scalar], temperature_c: Scalar, state: EstimatorState, arguments: list[Scalar]
        ) -> PyTree:
            by_name = dict(zip(self._number_names, numbers))
            gains = [by_name[constant.name] for constant in self.gain_constants]
            estimator = with_numbers(self._estimator, gains, jax.numpy)
            display = DisplayVoltages(*(by_name[constant.name] for constant in self.display_constants))
            with local_names(type(estimator)) as variables:
                context = _Context(estimator, self._model(by_name, temperature_c), state, display)
                returned = as_floats(function(context, *arguments))
            variable_names.extend(variable.name for variable in variables.values())
            return [variable.value for variable in variables.values()], returned.outputs, returned.state

        jaxpr = jax.make_jaxpr(traced)([_FLOAT] * len(self._number_names), _FLOAT, self._state, examples)
        return jaxpr, variable_names

    def _model(self, numbers: Mapping[str, Scalar], temperature_c: Scalar) -> Model:
        model = self._setup.nominal
        temperature_c = temperature_c if self._setup.senses_temperature else model.temperature_c
        if self.is_calibrated:
            return CalibratedModel(model.cell, model.dt_s, temperature_c, numbers)
        return Model(model.cell, model.dt_s, temperature_c)


def _without_stores_of_zero(body: FunctionBody) -> FunctionBody:
    """For a function that is called on a state which has been cleared."""
    return body._replace(lines=[line for line in body.lines if not re.fullmatch(r"state->\S+ = 0\.0f;", line)])


def _output_name(member: str) -> str:
    """`e_soc` becomes `soc`, and `e_parameters_r0_ohm` becomes `estimated_r0_ohm`."""
    return re.sub("^e_parameters", "estimated", member).removeprefix("e_")


def _output_sections(results: Mapping[str, Value]) -> list[CodeSection]:
    sections = [CodeSection(comment, [results[name]]) for name, comment in _OUTPUT_COMMENTS.items() if name in results]
    others = [value for name, value in results.items() if name not in _OUTPUT_COMMENTS]
    return [*sections, CodeSection("What else is reported." if sections else "Work out the results.", others)]


class TranslatedEstimator(NamedTuple):
    writer: FunctionWriter
    """It has the named constants, and the members of the state and of the estimate."""
    bodies: dict[str, FunctionBody]
    """Each function's body, under the name by which the templates ask for it."""


def translate_estimator(subject: ExportSubject) -> TranslatedEstimator:
    """Write all the functions of one estimator, with the cell in named constants if that is possible."""
    try:
        return _translated(subject, calibrated=True)
    except InputError:
        raise
    except Exception as error:  # A user's estimator may do anything with the model's numbers.
        translated = _translated(subject, calibrated=False)
        reason = f"it uses the model in a way that needs plain numbers ({type(error).__name__})"
        warnings.warn(f"estimators.{subject.label}: the cell is built into the code, since {reason}.", SocmcWarning, 4)
        return translated


def _translated(subject: ExportSubject, *, calibrated: bool) -> TranslatedEstimator:
    writer = FunctionWriter(subject.model, subject.estimator, calibrated=calibrated)
    bodies = {
        "start": writer.start(),
        "update": writer.update(),
        "sleep": writer.sleep(),
        "known_soc": writer.known_soc(),
        "display": writer.display(),
        "first_voltage": writer.first_voltage(),
    }
    if type(subject.estimator) is BankEkf:
        bodies["take_over"] = writer.take_over()
    if pack := subject.bar_delta:
        bodies |= {"bar": writer.bar(pack), "delta_sleep": writer.delta_sleep(pack)}
        bodies |= {"delta": writer.delta(checked=False), "checked_delta": writer.delta(checked=True)}
    return TranslatedEstimator(writer, bodies)
