"""A C function's body as a graph of single assignments, without repeats."""

import math
import string
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

_C_TYPES = {"f": "float", "i": "int32_t", "u": "uint32_t", "b": "bool"}


class Binding(IntEnum):
    """How tightly an expression holds together. Any below a sum is put in brackets, although C may not need them."""

    ANY = 0
    SUM = 1
    PRODUCT = 2
    UNARY = 3
    ATOM = 4


class Form(NamedTuple):
    """A C expression with a numbered {} for each operand."""

    text: str
    binding: Binding = Binding.ATOM
    needs: tuple[Binding, ...] = ()
    """Of each operand, to go without brackets; by default any will do."""
    cost: str = ""
    """The class of operation that it counts as."""

    @property
    def places(self) -> list[int]:
        """The operands in the order in which they are written, which may repeat one."""
        return [int(field) for _, field, _, _ in string.Formatter().parse(self.text) if field]


ENTRY = Form("{0}[{1}]")


class Name(NamedTuple):
    """A value that is known only when the C code runs: an argument or a constant's name, or else a node's result."""

    text: str
    kind: str
    """NumPy's letter for its type."""
    node: int | None = None
    """If it has one, its `text` follows that node's name."""
    is_fixed: bool = False
    """Whether it comes from named constants alone, so that a compiler works it out."""


Value = Any
"""A `Name`, or a NumPy scalar."""


class Node(NamedTuple):
    kind: str
    form: Form
    operands: tuple[Value, ...]
    declares: bool = False
    """Whether the form is whole statements that declare an array, with @ for its name."""
    is_free: bool = False


def c_type(kind: str) -> str:
    return _C_TYPES[kind]


def kind_of(value: Value) -> str:
    return value.kind if isinstance(value, Name) else np.asarray(value).dtype.kind


def number(value: Any) -> str:
    kind = kind_of(value)
    if kind == "b":
        return "true" if value else "false"
    if kind != "f":
        return f"{int(value)}{'u' * (kind == 'u')}"
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if math.isfinite(single):
        return f"{single!s}f"
    return "NAN" if math.isnan(single) else "-" * bool(single < 0) + "INFINITY"


def _key(values: Sequence[Value]) -> tuple[Any, ...]:
    return tuple(value if isinstance(value, Name) else number(value) for value in values)


class Body:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Any, Name] = {}
        self._arrays: dict[tuple[Any, ...], Name] = {}

    def _add(self, node: Node) -> Name:
        key = (node.kind, node.form.text, _key(node.operands))
        if key not in self._known:
            is_fixed = all(value.is_fixed for value in node.operands if isinstance(value, Name))
            self._known[key] = Name("", node.kind, len(self.nodes), is_fixed)
            self.nodes.append(node._replace(is_free=is_fixed))
        return self._known[key]

    def value(self, kind: str, form: Form, operands: Sequence[Value]) -> Name:
        return self._add(Node(kind, form, tuple(operands)))

    def made_by(self, value: Value, form: Form) -> tuple[Value, ...] | None:
        """The operands, if this is the value's form."""
        node = self.nodes[value.node] if isinstance(value, Name) and value.node is not None else None
        return node.operands if node and node.form == form else None

    def elements(self, array: Name, size: int) -> list[Name]:
        """Names for the entries of an array that is in memory."""
        names = [array._replace(text=f"{array.text}[{j}]") for j in range(size)]
        self._arrays[_key(names)] = array
        return names

    def stored(self, values: Sequence[Value]) -> Name | None:
        """The array in memory whose entries these are, if there is one."""
        return self._arrays.get(_key(values))

    def array(self, values: Sequence[Value]) -> Name:
        """The values in memory, so that they can be indexed."""
        kind, varies = kind_of(values[0]), any(isinstance(value, Name) for value in values)
        entries = ", ".join(f"{{{j}}}" for j in range(len(values)))
        text = f"{'' if varies else 'static '}const {c_type(kind)} @[{len(values)}] = {{{{{entries}}}}};"
        return self.stored(values) or self._add(Node(kind, Form(text), tuple(values), declares=True))

    def replaced(self, source: Name, size: int, index: Value, value: Value) -> list[Name]:
        """The entries of a copy of an array, with one of them replaced."""
        text = f"{c_type(source.kind)} @[{size}];\nmemcpy(@, {{0}}, sizeof @);\n@[{{1}}] = {{2}};"
        return self.elements(self._add(Node(source.kind, Form(text), (source, index, value), declares=True)), size)
