"""A C function's body as a list of single assignments, without repeats and without unused values."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

_C_TYPES = {"f": "float", "i": "int32_t", "u": "uint32_t", "b": "bool"}


class Name(NamedTuple):
    """A value that is known only when the C code runs."""

    text: str
    kind: str
    """NumPy's letter for its type."""
    statement: int | None = None


class _Statement(NamedTuple):
    text: str
    needs: list[int]
    cost: str


Value = Any
"""A `Name`, or a NumPy scalar."""


def c_type(kind: str) -> str:
    return _C_TYPES[kind]


def kind_of(value: Value) -> str:
    return value.kind if isinstance(value, Name) else np.asarray(value).dtype.kind


def literal(value: Value) -> str:
    if isinstance(value, Name):
        return value.text
    kind = kind_of(value)
    if kind == "b":
        return "true" if value else "false"
    if kind != "f":
        text = f"{int(value)}{'u' * (kind == 'u')}"
    elif math.isfinite(value):
        text = f"{np.float32(value)!s}f"
    else:
        text = "NAN" if math.isnan(value) else "-" * bool(value < 0) + "INFINITY"
    return f"({text})" if text.startswith("-") else text


class Body:
    def __init__(self) -> None:
        self._statements: list[_Statement] = []
        self._known: dict[str, Name] = {}
        self._arrays: dict[tuple[str, ...], Name] = {}

    def _add(self, prefix: str, template: str, kind: str, operands: Iterable[Value], cost: str) -> Name:
        """`template` has @ in place of the new name."""
        if template not in self._known:
            index = len(self._statements)
            name = self._known[template] = Name(f"{prefix}{index}", kind, index)
            needs = [value.statement for value in operands if isinstance(value, Name) and value.statement is not None]
            self._statements.append(_Statement(template.replace("@", name.text), needs, cost))
        return self._known[template]

    def value(self, kind: str, expression: str, operands: Sequence[Value], cost: str = "") -> Name:
        """`expression` has a {} for each operand. `cost` is the class of operation that it counts as."""
        return self._add(
            "t", f"const {c_type(kind)} @ = {expression.format(*map(literal, operands))};", kind, operands, cost
        )

    def elements(self, array: Name, size: int) -> list[Name]:
        """Names for the entries of an array that is in memory."""
        names = [array._replace(text=f"{array.text}[{j}]") for j in range(size)]
        self._arrays[tuple(name.text for name in names)] = array
        return names

    def stored(self, values: Sequence[Value]) -> Name | None:
        """The array in memory whose entries these are, if there is one."""
        return self._arrays.get(tuple(map(literal, values)))

    def array(self, values: Sequence[Value]) -> Name:
        """The values in memory, so that they can be indexed."""
        kind, varies = kind_of(values[0]), any(isinstance(value, Name) for value in values)
        text = (
            f"{'' if varies else 'static '}const {c_type(kind)} @[{len(values)}] = "
            f"{{{', '.join(map(literal, values))}}};"
        )
        return self.stored(values) or self._add("table", text, kind, values, "")

    def copy(self, source: Name, size: int, index: Value = None, value: Value = None) -> list[Name]:
        """The entries of a copy of an array, with one of them replaced if `index` is given."""
        text = f"{c_type(source.kind)} @[{size}];\n    memcpy(@, {source.text}, sizeof @);"
        if index is not None:
            text += f"\n    @[{literal(index)}] = {literal(value)};"
        return self.elements(self._add("array", text, source.kind, (source, index, value), ""), size)

    def finish(self, results: Iterable[Value]) -> tuple[list[str], Counter[str]]:
        """The statements that the results need, and how many operations of each class they hold."""
        needed = {value.statement for value in results if isinstance(value, Name)}
        for index in reversed(range(len(self._statements))):
            if index in needed:
                needed.update(self._statements[index].needs)
        kept = [statement for index, statement in enumerate(self._statements) if index in needed]
        return [statement.text for statement in kept], Counter(statement.cost for statement in kept if statement.cost)
