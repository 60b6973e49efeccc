"""A recurrence that is written for one scenario, traced once, and then stepped for a block of scenarios.

Each scenario of the block has one lane. A value that all lanes share has no axis for them, so it is computed once.
Every other value has the lanes as one axis.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jax.typing import DTypeLike

from socmc.array_types import PyTree, Scalar
from socmc.numerics.cell_loop import Reduction, Terms, cell_numbers, over_cells


@dataclass(frozen=True)
class Leaf:
    """The shape and type of a value in one scenario, and whether it `varies` between scenarios."""

    shape: tuple[int, ...]
    dtype: DTypeLike
    varies: bool


Leaves: TypeAlias = PyTree
"""A tree with a `Leaf` in the place of each value."""


class Startable(Protocol):
    """What a recurrence runs. Its other methods take a state and one input, and return a state and an output."""

    def start(self) -> PyTree: ...


def leaves_like(tree: PyTree, *, varies: bool) -> Leaves:
    return jax.tree.map(lambda value: Leaf(value.shape, value.dtype, varies), tree)


def _shapes(leaves: Leaves) -> PyTree:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), leaves)


def _flags(leaves: Leaves) -> list[bool]:
    """Whether each leaf varies."""
    return [leaf.varies for leaf in jax.tree.leaves(leaves)]


def _flagged(tree: PyTree, flags: Sequence[bool]) -> Leaves:
    leaves, structure = jax.tree.flatten(leaves_like(tree, varies=False))
    return jax.tree.unflatten(structure, [replace(leaf, varies=flag) for leaf, flag in zip(leaves, flags, strict=True)])


def _varying_results(jaxpr: Jaxpr, inputs: Leaves) -> list[bool]:
    """Whether each result depends on an input that varies. `inputs` are the constants, and then the arguments."""
    names = (*jaxpr.constvars, *jaxpr.invars)
    varying = {name for name, flag in zip(names, _flags(inputs), strict=True) if flag}

    def varies(name: object) -> bool:
        return not isinstance(name, Literal) and name in varying

    for equation in jaxpr.eqns:
        if any(map(varies, equation.invars)):
            varying.update(equation.outvars)
    return list(map(varies, jaxpr.outvars))


class _Traced(NamedTuple):
    """A function of one scenario. Its `inputs` are its constants, and then its arguments."""

    jaxpr: Jaxpr
    inputs: Leaves
    results: Leaves

    def for_lanes(self, values: PyTree, lanes: int, axis: int) -> PyTree:
        def one_lane(*flat: jax.Array) -> list[jax.Array]:
            count = len(self.jaxpr.constvars)
            return jaxpr_as_fun(ClosedJaxpr(self.jaxpr, flat[:count]))(*flat[count:])

        in_axes = tuple(axis if flag else None for flag in _flags(self.inputs))
        out_axes = [axis if flag else None for flag in _flags(self.results)]
        flat = jax.vmap(one_lane, in_axes, out_axes, axis_size=lanes)(*jax.tree.leaves(values))
        return jax.tree.unflatten(jax.tree.structure(self.results), flat)


class Block:
    """A recurrence for the lanes of one block: its first state, and its methods."""

    def __init__(
        self, methods: Mapping[str, _Traced], constants: Mapping[str, PyTree], start: PyTree, lanes: int, axis: int
    ) -> None:
        self.start = start
        self.lanes = lanes
        self.constants = constants
        self._methods = methods
        self._axis = axis

    def call(self, method: str, state: PyTree, now: PyTree) -> tuple[PyTree, PyTree]:
        """The next state and the output."""
        return self._methods[method].for_lanes((self.constants[method], state, now), self.lanes, self._axis)


class Recurrence:
    """Traces the object that `build(given)` returns, and finds which of its values all scenarios share.

    `inputs` has the `Leaves` of the input of each method that will be called, by the method's name. The lanes are the
    first `axis` of an array, or the last.
    """

    state: Leaves
    outputs: dict[str, Leaves]
    """By the method's name."""

    def __init__(
        self, build: Callable[[PyTree], Startable], given: Leaves, inputs: Mapping[str, Leaves], axis: int = 0
    ) -> None:
        self._axis = axis
        jaxprs: dict[str, Jaxpr] = {}
        output_shapes: dict[str, PyTree] = {}

        def prepare(given: PyTree) -> tuple[list[PyTree], PyTree]:
            """Work out what stays the same at every step: each method's constants, and the first state."""
            built = build(given)
            start = built.start()
            constants = []
            for name, leaves in inputs.items():
                traced, (_, output) = jax.make_jaxpr(getattr(built, name), return_shape=True)(start, _shapes(leaves))
                jaxprs[name], output_shapes[name] = traced.jaxpr, output
                constants.append(traced.consts)
            return constants, start

        traced, shapes = jax.make_jaxpr(prepare, return_shape=True)(_shapes(given))
        self._prepare_constants = traced.consts
        prepare_inputs = (leaves_like(traced.consts, varies=False), given)
        constant_leaves, self.state = _flagged(shapes, _varying_results(traced.jaxpr, prepare_inputs))
        constants = dict(zip(inputs, constant_leaves))

        while True:  # A state that starts out shared may vary after a step, and pass that on to another state.
            flags = _flags(self.state)
            results = {
                name: _varying_results(jaxprs[name], (constants[name], self.state, inputs[name])) for name in inputs
            }
            grown = list(map(any, zip(flags, *results.values())))
            if grown == flags:
                break
            self.state = _flagged(self.state, grown)

        self.outputs = {name: _flagged(output_shapes[name], results[name][len(flags) :]) for name in inputs}
        self._prepare = _Traced(traced.jaxpr, prepare_inputs, (constant_leaves, self.state))
        self._methods = {
            name: _Traced(jaxprs[name], (constants[name], self.state, inputs[name]), (self.state, self.outputs[name]))
            for name in inputs
        }

    def traced(self) -> list[object]:
        """All that has been traced: the jaxprs with their constants, and the trees of their inputs and results."""
        functions = {"prepare": self._prepare, **self._methods}
        trees = [jax.tree.flatten((each.inputs, each.results)) for each in functions.values()]
        return [
            list(functions),
            [each.jaxpr for each in functions.values()],
            self._prepare_constants,
            trees,
            self._axis,
        ]

    def begin(self, given: PyTree, lanes: int) -> Block:
        """Start a block. What stays the same at every step is worked out here, once."""
        values = (list(map(jnp.asarray, self._prepare_constants)), given)
        constants, start = self._prepare.for_lanes(values, lanes, self._axis)
        return Block(self._methods, dict(zip(self._methods, constants)), start, lanes, self._axis)


def _nothing_kept(number: Scalar, output: PyTree) -> tuple[None, Terms]:
    return None, {}


class CellRecurrence(Recurrence):
    """The same for the `count` cells of one scenario's pack, which take the place of the lanes.

    `build` gets one cell's entries of `given`. Each method takes an input like its entry in `examples`, which all cells
    share.
    """

    def __init__(
        self, build: Callable[[PyTree], Startable], given: PyTree, count: int, examples: Mapping[str, PyTree]
    ) -> None:
        own = jax.tree.map(lambda values: Leaf((), values.dtype, True), given)
        super().__init__(build, own, {name: leaves_like(example, varies=False) for name, example in examples.items()})
        self._cells = self.begin(given, count)
        self.start = jax.tree.map(
            lambda leaf, value: jnp.broadcast_to(value, (count, *leaf.shape)), self.state, self._cells.start
        )

    def run(
        self,
        method: str,
        states: PyTree,
        now: PyTree,
        terms: Callable[[Scalar, PyTree], tuple[PyTree, Terms]] = _nothing_kept,
        reductions: Mapping[str, Reduction] | None = None,
    ) -> tuple[PyTree, PyTree, Terms]:
        """Call one method for every cell. Returns the next states, and then the two results of `over_cells`.

        `terms` gets a cell's number from 1 and its output, and returns what is kept of it and its terms.
        """
        traced = self._methods[method]
        constants = self._cells.constants[method]
        own_constants = [value if leaf.varies else None for leaf, value in zip(traced.inputs[0], constants)]

        def one_cell(cell: tuple[list[PyTree], PyTree, Scalar]) -> tuple[tuple[PyTree, PyTree], Terms]:
            own, state, number = cell
            values = [common if mine is None else mine for common, mine in zip(constants, own)]
            flat = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, values))(*jax.tree.leaves((state, now)))
            state, output = jax.tree.unflatten(jax.tree.structure(traced.results), flat)
            kept, its_terms = terms(number, output)
            return (state, kept), its_terms

        cells = (own_constants, states, cell_numbers(self._cells.lanes))
        (states, kept), reduced = over_cells(one_cell, cells, reductions or {})
        return states, kept, reduced
