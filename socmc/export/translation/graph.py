"""The body of a C function, as a graph of expressions. An expression that is needed twice is stored once."""

import math
import string
from collections.abc import Hashable, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np

_C_TYPES = {"f": "float", "i": "int32_t", "u": "uint32_t", "b": "bool"}
"""The C type for each `kind`, which is NumPy's letter for a type."""


class Precedence(IntEnum):
    """How tightly an expression binds. Everything below a sum is `ANY`, and may get brackets that C does not need."""

    ANY = 0
    SUM = 1
    PRODUCT = 2
    UNARY = 3
    ATOM = 4


class Operation(NamedTuple):
    """How one operation is written in C."""

    text: str
    """A C expression with a numbered {} for each operand."""
    precedence: Precedence = Precedence.ATOM
    needs: tuple[Precedence, ...] = ()
    """The precedence that each operand needs to go without brackets. By default no operand gets brackets."""
    cost: str = ""
    """The class of operation that it counts as. It is empty for an operation that is not counted."""

    @property
    def operand_order(self) -> list[int]:
        """The numbers of the operands, in the order in which they are written. One may appear twice."""
        return [int(field) for _, field, _, _ in string.Formatter().parse(self.text) if field]


ARRAY_ENTRY = Operation("{0}[{1}]")


class Symbol(NamedTuple):
    """A value that is known only when the C code runs: an argument, a named constant or the result of a node."""

    text: str
    """Its name in C. For a node's result, this is only what follows the node's name, such as an index."""
    kind: str
    node: int | None = None
    """The index of the node that computes it, if one does."""
    is_fixed: bool = False
    """Whether it depends only on named constants, so that the C compiler works it out."""


Value: TypeAlias = Symbol | np.generic
"""One scalar of the C code. It is a NumPy scalar if it is already known."""


class Node(NamedTuple):
    kind: str
    operation: Operation
    operands: tuple[Value, ...]
    declares_array: bool = False
    """Whether the operation's text is whole statements that declare an array. @ stands for the array's name."""
    is_fixed: bool = False
    """Whether the C compiler works it out, so that it costs nothing at run time."""


def c_type(kind: str) -> str:
    return _C_TYPES[kind]


def kind_of(value: Value) -> str:
    return value.kind if isinstance(value, Symbol) else np.asarray(value).dtype.kind


def c_literal(value: np.generic) -> str:
    kind = kind_of(value)
    if kind == "b":
        return "true" if value else "false"
    if kind == "u":
        return f"{value}u"
    if kind != "f":
        return str(value)
    with np.errstate(over="ignore"):
        single = value.astype(np.float32)
    if math.isnan(single):
        return "NAN"
    if math.isinf(single):
        return "-INFINITY" if single < 0 else "INFINITY"
    return f"{single!s}f"


def _key(values: Sequence[Value]) -> Hashable:
    """Two lists of values have the same key if they would be written alike."""
    return tuple(value if isinstance(value, Symbol) else c_literal(value) for value in values)


class ExpressionGraph:
    """Each node's operands come before it in `nodes`."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._results: dict[Hashable, Symbol] = {}
        self._arrays: dict[Hashable, Symbol] = {}

    def _add(self, node: Node) -> Symbol:
        key = (node.kind, node.operation.text, _key(node.operands))
        if key not in self._results:
            is_fixed = all(value.is_fixed for value in node.operands if isinstance(value, Symbol))
            self._results[key] = Symbol("", node.kind, len(self.nodes), is_fixed)
            self.nodes.append(node._replace(is_fixed=is_fixed))
        return self._results[key]

    def result(self, kind: str, operation: Operation, operands: Sequence[Value]) -> Symbol:
        """The result of this operation. It is added to the graph unless it is there already."""
        return self._add(Node(kind, operation, tuple(operands)))

    def operands_of(self, value: Value, operation: Operation) -> tuple[Value, ...] | None:
        """If the value is a result of this operation, its operands. Otherwise None."""
        if not isinstance(value, Symbol) or value.node is None:
            return None
        node = self.nodes[value.node]
        return node.operands if node.operation == operation else None

    def entries_of(self, array: Symbol, size: int) -> list[Symbol]:
        """A symbol for each entry of an array that is in memory."""
        entries = [array._replace(text=f"{array.text}[{j}]") for j in range(size)]
        self._arrays[_key(entries)] = array
        return entries

    def existing_array(self, values: Sequence[Value]) -> Symbol | None:
        """The array in memory that has exactly these entries, if there is one."""
        return self._arrays.get(_key(values))

    def array(self, values: Sequence[Value]) -> Symbol:
        """An array in memory with these entries, so that they can be indexed at run time."""
        if existing := self.existing_array(values):
            return existing
        kind = kind_of(values[0])
        qualifiers = "const" if any(isinstance(value, Symbol) for value in values) else "static const"
        entries = ", ".join(f"{{{j}}}" for j in range(len(values)))
        text = f"{qualifiers} {c_type(kind)} @[{len(values)}] = {{{{{entries}}}}};"
        return self._add(Node(kind, Operation(text), tuple(values), declares_array=True))

    def with_entry(self, source: Symbol, size: int, index: Value, value: Value) -> list[Symbol]:
        """The entries of a copy of the array `source`, in which the entry at `index` is `value`."""
        text = f"{c_type(source.kind)} @[{size}];\nmemcpy(@, {{0}}, sizeof @);\n@[{{1}}] = {{2}};"
        copy = self._add(Node(source.kind, Operation(text), (source, index, value), declares_array=True))
        return self.entries_of(copy, size)
