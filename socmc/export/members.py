"""An estimator's state as the members of a C struct: their names, and reading and writing them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import DictKey, GetAttrKey, KeyPath, SequenceKey

from socmc.export.code import Body, Form, Name, Value
from socmc.export.listing import Listing, Section
from socmc.export.naming import path_name
from socmc.export.saved_state import saved_name
from socmc.export.translate import boxed

_COPY = Form("{0}")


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
        path = _saved_path(tree, path)
        name = path_name(prefix, path)
        members[f"{name}_{len(members)}" if name in members else name] = Member(leaf.shape, path_name(prefix, path[:1]))
    return members


def _saved_path(tree: Any, path: KeyPath) -> KeyPath:
    """The path to a leaf, with each field under the name that it is saved as."""
    key, *rest = path or (None,)
    if isinstance(key, GetAttrKey):
        return (GetAttrKey(saved_name(type(tree), key.name)), *_saved_path(getattr(tree, key.name, None), tuple(rest)))
    if isinstance(key, SequenceKey) and isinstance(tree, tuple | list):
        return (key, *_saved_path(tree[key.idx], tuple(rest)))
    if isinstance(key, DictKey) and isinstance(tree, dict):
        return (key, *_saved_path(tree[key.key], tuple(rest)))
    return path


def read(body: Body, name: str, member: Member) -> np.ndarray:
    whole = Name(f"state->{name}", "f")
    return boxed(body.elements(whole, member.size) if member.shape else [whole], member.shape)


def entries(name: str, values: Any) -> Iterator[tuple[str, int]]:
    """A name and a node for each entry that is one."""
    array = values if isinstance(values, np.ndarray) else boxed([values], ())
    for place, value in np.ndenumerate(array):
        if isinstance(value, Name) and value.node is not None and not value.text:
            yield "_".join([name, *map(str, place)]), value.node


class Stores:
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
                self.names |= {node: name for _, node in entries(name, value)}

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
