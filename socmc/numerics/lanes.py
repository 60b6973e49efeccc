"""A recurrence that is written for one scenario, traced once, and then stepped for a block of them, one in each lane.

What all lanes share has no axis for them, so it is computed once. Everything else has the lanes as one axis.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun


@dataclass(frozen=True)
class Leaf:
    """A value in one scenario, and whether it `varies` between scenarios."""

    shape: tuple[int, ...]
    dtype: Any
    varies: bool


def leaves_like(tree: Any, *, varies: bool) -> Any:
    return jax.tree.map(lambda value: Leaf(value.shape, value.dtype, varies), tree)


def _shapes(leaves: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), leaves)


def _flags(leaves: Any) -> list[bool]:
    return [leaf.varies for leaf in jax.tree.leaves(leaves)]


def _flagged(tree: Any, flags: Sequence[bool]) -> Any:
    leaves, structure = jax.tree.flatten(leaves_like(tree, varies=False))
    return jax.tree.unflatten(structure, [replace(leaf, varies=flag) for leaf, flag in zip(leaves, flags, strict=True)])


def _varying(jaxpr: Jaxpr, flags: Sequence[bool]) -> list[bool]:
    """Which results depend on a flagged input. `flags` are for the constants and then the arguments."""
    marked = {name for name, flag in zip((*jaxpr.constvars, *jaxpr.invars), flags, strict=True) if flag}

    def is_marked(name: Any) -> bool:
        return not isinstance(name, Literal) and name in marked

    for equation in jaxpr.eqns:
        if any(map(is_marked, equation.invars)):
            marked.update(equation.outvars)
    return list(map(is_marked, jaxpr.outvars))


def _for_lanes(jaxpr: Jaxpr, inputs: Any, results: Any, lanes: int, values: Any, axis: int) -> Any:
    """The jaxpr's results for these values. `inputs` and `results` are the `Leaf`s of each."""

    def one(*flat: Any) -> Any:
        count = len(jaxpr.constvars)
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, flat[:count]))(*flat[count:])

    in_axes, out_axes = ([axis if flag else None for flag in _flags(leaves)] for leaves in (inputs, results))
    flat = jax.vmap(one, tuple(in_axes), out_axes, axis_size=lanes)(*jax.tree.leaves(values))
    return jax.tree.unflatten(jax.tree.structure(results), flat)


class Recurrence:
    """`build(given)` returns a first state and steps, `step(state, now)`, each returning the next state and an output.

    `given` and each step's `now` are trees of `Leaf`s, and so are the attribute `state` and each of `outputs`. The
    lanes are the first `axis` or the last.
    """

    def __init__(self, build: Callable[[Any], tuple[Any, ...]], given: Any, nows: Sequence[Any], axis: int = 0) -> None:
        self._axis = axis

        def prepare(given: Any) -> Any:
            start, *steps = build(given)
            made = [jax.make_jaxpr(step, return_shape=True)(start, _shapes(now)) for step, now in zip(steps, nows)]
            self._steps = [traced.jaxpr for traced, _ in made]
            self._output_shapes = [output for _, (_, output) in made]
            return [traced.consts for traced, _ in made], start

        traced, prepared = jax.make_jaxpr(prepare, return_shape=True)(_shapes(given))
        self._prepare, self._constants, self._nows = traced.jaxpr, traced.consts, nows
        self._given = (leaves_like(traced.consts, varies=False), given)
        self._fixed, self.state = _flagged(prepared, _varying(self._prepare, _flags(self._given)))
        while True:  # A state that starts out shared may soon vary, and pass that on to another.
            state, steps = _flags(self.state), zip(self._steps, self._fixed, nows)
            found = [_varying(step, _flags((fixed, self.state, now))) for step, fixed, now in steps]
            grown = list(map(any, zip(state, *found)))
            if grown == state:
                break
            self.state = _flagged(self.state, grown)
        self.outputs = [_flagged(shapes, flags[len(state) :]) for shapes, flags in zip(self._output_shapes, found)]

    def begin(self, given: Any, lanes: int) -> tuple[Any, ...]:
        """The first state and the steps, for a block. What stays the same at every step is worked out here."""
        fixed, start = self._prepared(given, lanes)

        def step(j: int, state: Any, now: Any) -> Any:
            inputs, results = (self._fixed[j], self.state, self._nows[j]), (self.state, self.outputs[j])
            return _for_lanes(self._steps[j], inputs, results, lanes, (fixed[j], state, now), self._axis)

        return start, *(partial(step, j) for j in range(len(self._steps)))

    def _prepared(self, given: Any, lanes: int) -> tuple[Any, Any]:
        values = (list(map(jnp.asarray, self._constants)), given)
        return _for_lanes(self._prepare, self._given, (self._fixed, self.state), lanes, values, self._axis)


class InTurn(Recurrence):
    """The same for `count` members of one scenario, such as its cells, which a loop steps one after another.

    The loop's body is then a single member's step, on a block of scenarios that fits the first cache. `build` gets
    a member's entries of `given`, and returns its first state and its steps by name. Each takes one argument like its
    entry in `examples`, which all members share.
    """

    def __init__(self, build: Callable[[Any], Any], given: Any, count: int, examples: Mapping[str, Any]) -> None:
        def in_order(given: Any) -> Any:
            start, steps = build(given)
            return start, *(steps[name] for name in examples)

        own = jax.tree.map(lambda values: Leaf((), values.dtype, True), given)
        super().__init__(in_order, own, [leaves_like(example, varies=False) for example in examples.values()])
        self._names, self._count = list(examples), count
        self._values, start = self._prepared(given, count)
        self.start = jax.tree.map(lambda leaf, value: jnp.broadcast_to(value, (count, *leaf.shape)), self.state, start)

    def output_of(self, name: str) -> Any:
        return self.outputs[self._names.index(name)]

    def run(self, name: str, states: Any, now: Any, gather: Any = None, first: Any = None) -> tuple[Any, Any, Any]:
        """The next states; and the last carry and the stacked results of `gather(carry, number from 1, output)`."""
        j = self._names.index(name)
        pairs = list(zip(self._fixed[j], self._values[j]))
        structure = jax.tree.structure((self.state, self.output_of(name)))

        def one(carry: Any, member: Any) -> Any:
            own, state, number = member
            fixed = [value if mine is None else mine for (_, value), mine in zip(pairs, own)]
            flat = jaxpr_as_fun(ClosedJaxpr(self._steps[j], fixed))(*jax.tree.leaves((state, now)))
            state, output = jax.tree.unflatten(structure, flat)
            carry, kept = gather(carry, number, output) if gather else (carry, None)
            return carry, (state, kept)

        members = ([value if leaf.varies else None for leaf, value in pairs], states, jnp.arange(1.0, self._count + 1))
        carry, (states, kept) = lax.scan(one, jax.tree.map(lambda value: jnp.asarray(value, float), first), members)
        return states, carry, kept
