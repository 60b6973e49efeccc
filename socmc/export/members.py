"""An estimator's state as the members of a C struct: their names, and the code that reads and writes them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import DictKey, GetAttrKey, KeyPath, SequenceKey

from socmc.array_types import PyTree
from socmc.export.saved_state import saved_name
from socmc.export.translation.graph import ExpressionGraph, Operation, Symbol, Value
from socmc.export.translation.interpreter import value_array
from socmc.export.translation.listing import CodeSection, Listing
from socmc.export.translation.naming import path_name

STATE_PREFIX = "s"
"""The members of the state are named `s_x_0` and so on, so that none can be a keyword of C."""
_COPY = Operation("{0}")


class StructMember(NamedTuple):
    shape: tuple[int, ...]
    field: str
    """The name in C of the Python state's top-level field that the member is a part of."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def members_of(tree: PyTree, prefix: str) -> dict[str, StructMember]:
    """A member for each leaf of the tree. Its name is the prefix, followed by the path to the leaf."""
    members: dict[str, StructMember] = {}
    for path, leaf in jax.tree.flatten_with_path(tree)[0]:
        path = _saved_path(tree, path)
        name = path_name(prefix, path)
        if name in members:
            name = f"{name}_{len(members)}"
        members[name] = StructMember(leaf.shape, path_name(prefix, path[:1]))
    return members


def _saved_path(tree: PyTree, path: KeyPath) -> KeyPath:
    """The path to a leaf, with each field under the name that it is saved as."""
    if not path:
        return path
    key, rest = path[0], path[1:]
    if isinstance(key, GetAttrKey):
        return (GetAttrKey(saved_name(type(tree), key.name)), *_saved_path(getattr(tree, key.name, None), rest))
    if isinstance(key, SequenceKey) and isinstance(tree, tuple | list):
        return (key, *_saved_path(tree[key.idx], rest))
    if isinstance(key, DictKey) and isinstance(tree, dict):
        return (key, *_saved_path(tree[key.key], rest))
    return path


def read_member(graph: ExpressionGraph, name: str, member: StructMember) -> np.ndarray:
    """The member as an input for `translate`."""
    whole = Symbol(f"state->{name}", "f")
    return value_array(graph.entries_of(whole, member.size) if member.shape else [whole], member.shape)


def node_names(name: str, values: np.ndarray | Value) -> dict[int, str]:
    """A variable's name for each node among these values. The entries of an array get their indices as suffixes."""
    array = values if isinstance(values, np.ndarray) else value_array([values])
    return {
        value.node: "_".join([name, *map(str, index)])
        for index, value in np.ndenumerate(array)
        if isinstance(value, Symbol) and value.node is not None and not value.text
    }


class _Store(NamedTuple):
    statement: str
    """It has {} in place of the value."""
    value: Value


class StateStores:
    """The assignments that write the next state. `names` has a variable's name for each node that they store."""

    def __init__(self, graph: ExpressionGraph, next_state: Mapping[str, np.ndarray]) -> None:
        self._stores = {member: _stores_to(graph, f"state->{member}", array) for member, array in next_state.items()}
        self.names: dict[int, str] = {}
        for member, stores in self._stores.items():
            name = f"next{member.removeprefix(STATE_PREFIX)}"
            for j, store in enumerate(stores):
                self.names |= node_names(f"{name}_{j}" if len(stores) > 1 else name, store.value)

    def sections(self, members: Mapping[str, StructMember], verb: str) -> Iterator[CodeSection]:
        """One section for each top-level field of the state. Its comment is the verb and the field's name."""
        for field, names in itertools.groupby(self._stores, lambda name: members[name].field):
            yield CodeSection(f"{verb} {field}.", [store.value for name in names for store in self._stores[name]])

    def statements(self, listing: Listing) -> Sequence[str]:
        stores = itertools.chain.from_iterable(self._stores.values())
        return [store.statement.format(listing.text(store.value)) for store in stores]


def _stores_to(graph: ExpressionGraph, target: str, array: np.ndarray) -> list[_Store]:
    """The stores that give one member its next value. An entry that does not change gets none."""
    values = list(array.flat)
    whole = graph.existing_array(values) if array.ndim else None
    if whole and whole.node is not None:
        return [_Store(f"memcpy({target}, {{}}, sizeof {target});", whole)]
    entries = [f"{target}[{j}]" for j in range(len(values))] if array.ndim else [target]
    changed = [(entry, value) for entry, value in zip(entries, values) if not _is_unchanged(entry, value)]
    return [_Store(f"{entry} = {{}};", _copied_if_member(graph, value)) for entry, value in changed]


def _is_unchanged(entry: str, value: Value) -> bool:
    return isinstance(value, Symbol) and value.node is None and value.text == entry


def _copied_if_member(graph: ExpressionGraph, value: Value) -> Value:
    """A member that is stored in another member is first read into a variable, since it may be overwritten itself."""
    is_member = isinstance(value, Symbol) and value.text.startswith("state->")
    return graph.result("f", _COPY, [value]) if is_member else value
