"""Printing a graph as readable C: in commented sections, with named variables, and with short parts written inline."""

import itertools
import re
import string
import textwrap
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from socmc.export.translation.graph import ExpressionGraph, Precedence, Symbol, Value, c_literal, c_type

_WIDTH = 116
"""The width of a line, without its indent."""
_LONGEST_INLINE = 70
"""A part of an expression that has more characters gets a statement of its own."""
_MEMBER = re.compile(r"state->\w+")
_WORD = re.compile(r"(?:state->)?\w+")
_DECLARED = re.compile(r"^(?:static )?(?:const )?\w+ (\w+)(?: =|\[)")


class CodeSection(NamedTuple):
    """The statements that compute these results go under this comment."""

    comment: str
    results: Sequence[Value]


class _Printed(NamedTuple):
    """How other expressions refer to a node: by its variable's name, or by its whole expression."""

    text: str
    precedence: Precedence


def _node_of(value: Value) -> int | None:
    return value.node if isinstance(value, Symbol) else None


def _wrapped(statement: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return [line for part in statement.splitlines() for line in wrapper.wrap(part)]


class Listing:
    """The statements of one function. Each section computes what its results need, unless an earlier section has.

    `preferred_names` has names for some nodes, by their index. A name that is `reserved` or taken gets a suffix.
    `costs` counts the operations of each class.
    """

    def __init__(
        self,
        graph: ExpressionGraph,
        sections: Sequence[CodeSection],
        preferred_names: Mapping[int, str],
        reserved: Collection[str],
    ) -> None:
        self._nodes = graph.nodes
        self._preferred_names = preferred_names
        self._taken = set(reserved)
        self._printed: dict[int, _Printed] = {}
        self._uses: Counter[int | None] = Counter()
        self._first_user: dict[int, int] = {}
        nodes_by_section = [self._newly_needed(section.results) for section in sections]
        self._results = {_node_of(value) for section in sections for value in section.results}
        needed = (self._nodes[index] for indices in nodes_by_section for index in indices)
        self.costs = Counter(node.operation.cost for node in needed if not node.is_fixed)

        self._computations: list[str] = []
        for section, indices in zip(sections, nodes_by_section):
            if statements := [statement for index in indices for statement in self._statements(index)]:
                self._computations += [f"/* {section.comment} */", *statements, ""]

    def lines(self, stores: Sequence[str], last: Sequence[str]) -> list[str]:
        """The function's lines. `stores` are its assignments to the state, and the `last` statements end it.

        Each store comes as soon as its value is known and its member has been read for the last time. So few values
        are alive at once, which saves stack and flash.
        """
        statements = [*self._computations, *last]
        ready_after: dict[str, int] = {}
        for position, statement in enumerate(statements):
            ready_after |= dict.fromkeys(_MEMBER.findall(statement) + _DECLARED.findall(statement), position)
        stores_after = defaultdict(list)
        for store in stores:
            positions = [ready_after[word] for word in _WORD.findall(store) if word in ready_after]
            stores_after[max(positions, default=len(statements) - 1)].append(store)
        ordered = list(stores_after[-1])  # These are all the stores, if there is no other statement.
        for position, statement in enumerate(statements):
            ordered += [statement, *stores_after[position]]
        lines = [line for statement in ordered for line in _wrapped(statement) or [""]]
        return "\n".join(lines).strip().splitlines()

    def text(self, value: Value, needs: Precedence = Precedence.ANY) -> str:
        """The value in C. It is in brackets if it binds less tightly than its place `needs`."""
        if not isinstance(value, Symbol):
            text = c_literal(value)
            return f"({text})" if text.startswith("-") and needs > Precedence.ANY else text
        if value.node is None:
            return value.text
        text, precedence = self._printed[value.node]
        return f"({text})" if precedence < needs else text + value.text

    def _newly_needed(self, results: Iterable[Value]) -> list[int]:
        """The nodes that these results need and that no earlier results needed. This also counts each node's uses."""
        found: list[int] = []
        pending: list[tuple[int | None, int | None]] = [(_node_of(value), None) for value in results]
        while pending:
            index, user = pending.pop()
            self._uses[index] += 1
            if index is not None and self._uses[index] == 1:
                found.append(index)
                node = self._nodes[index]
                pending += [(_node_of(node.operands[j]), index) for j in node.operation.operand_order]
                if user is not None:
                    self._first_user[index] = user
        return sorted(found)

    def _statements(self, index: int) -> list[str]:
        """The statements that compute a node. There are none if it can be written inline, at its only use."""
        node = self._nodes[index]
        needs = itertools.chain(node.operation.needs, itertools.repeat(Precedence.ANY))
        text = node.operation.text.format(*map(self.text, node.operands, needs))
        is_only_a_part = self._uses[index] == 1 and index not in self._preferred_names and index not in self._results
        if is_only_a_part and not node.declares_array and len(text) <= _LONGEST_INLINE:
            self._printed[index] = _Printed(text, node.operation.precedence)
            return []
        name = self._new_name(index)
        self._printed[index] = _Printed(name, Precedence.ATOM)
        if node.declares_array:
            return [text.replace("@", name)]
        return [f"const {c_type(node.kind)} {name} = {text};"]

    def _new_name(self, index: int) -> str:
        """A node without a preferred name is named after the value that it is a part of, as in `gain_part1`."""
        named = index
        while named not in self._preferred_names and named in self._first_user:
            named = self._first_user[named]
        stem = self._preferred_names.get(named, "value").lower()
        if not stem[:1].isalpha():
            stem = f"value_{stem}"
        numbered = (f"{stem}_part{count}" for count in itertools.count(1))
        lettered = (f"{stem}_{letter}" for letter in string.ascii_lowercase[1:])
        candidates = itertools.chain([stem], lettered, numbered) if named == index else numbered
        name = next(name for name in candidates if name not in self._taken)
        self._taken.add(name)
        return name
