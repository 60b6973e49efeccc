"""A recurrence that is written for one scenario, traced once, and then stepped for a block of them, one in each lane.

What all lanes share has no axis for them, so it is computed once. Everything else has the lanes as its first axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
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


def _for_lanes(jaxpr: Jaxpr, inputs: Any, results: Any, lanes: int, values: Any) -> Any:
    """The jaxpr's results for these values. `inputs` and `results` are the `Leaf`s of each."""

    def one(*flat: Any) -> Any:
        count = len(jaxpr.constvars)
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, flat[:count]))(*flat[count:])

    in_axes, out_axes = ([0 if flag else None for flag in _flags(leaves)] for leaves in (inputs, results))
    flat = jax.vmap(one, tuple(in_axes), out_axes, axis_size=lanes)(*jax.tree.leaves(values))
    return jax.tree.unflatten(jax.tree.structure(results), flat)


class Recurrence:
    """`build(given)` returns a first state and steps, `step(state, now)`, each returning the next state and an output.

    `given` and each step's `now` are trees of `Leaf`s, and so are the attribute `state` and each of `outputs`.
    """

    def __init__(self, build: Callable[[Any], tuple[Any, ...]], given: Any, nows: Sequence[Any]) -> None:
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
        constants = list(map(jnp.asarray, self._constants))
        fixed, start = _for_lanes(self._prepare, self._given, (self._fixed, self.state), lanes, (constants, given))

        def step(j: int, state: Any, now: Any) -> Any:
            inputs, results = (self._fixed[j], self.state, self._nows[j]), (self.state, self.outputs[j])
            return _for_lanes(self._steps[j], inputs, results, lanes, (fixed[j], state, now))

        return start, *(partial(step, j) for j in range(len(self._steps)))
