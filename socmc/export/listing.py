"""A function's graph as readable C: in sections, with names, and with short parts written in place."""

import itertools
import re
import string
import textwrap
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from socmc.export.code import Binding, Body, Name, Value, c_type, number

_WIDTH = 116
"""Of a line, less its indent."""
_LONGEST_PART = 70
"""A longer part of an expression gets a statement of its own."""
_MEMBER, _WORD = re.compile(r"state->\w+"), re.compile(r"(?:state->)?\w+")
_DECLARED = re.compile(r"^(?:static )?(?:const )?\w+ (\w+)(?: =|\[)")


class Section(NamedTuple):
    comment: str
    results: Sequence[Value]


class _Text(NamedTuple):
    text: str
    binding: Binding


def _node_of(value: Value) -> int | None:
    return value.node if isinstance(value, Name) else None


def _wrapped(statement: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return [line for part in statement.splitlines() for line in wrapper.wrap(part)]


class Listing:
    """Each section computes what its results need, and earlier ones did not. `names` are wishes, by node."""

    def __init__(
        self, body: Body, sections: Sequence[Section], names: Mapping[int, str], reserved: Collection[str]
    ) -> None:
        self._nodes, self._wishes, self._taken = body.nodes, names, set(reserved)
        self._texts: dict[int, _Text] = {}
        self._uses: Counter[int | None] = Counter()
        self._user: dict[int, int] = {}
        orders = [self._newly_needed(section.results) for section in sections]
        self._results = {_node_of(value) for section in sections for value in section.results}
        needed = (self._nodes[index] for order in orders for index in order)
        self.costs = Counter(node.form.cost for node in needed if not node.is_free)

        self._made: list[str] = []
        for section, order in zip(sections, orders):
            if statements := [statement for index in order for statement in self._statements(index)]:
                self._made += [f"/* {section.comment} */", *statements, ""]

    def lines(self, stores: Sequence[str], last: Sequence[str]) -> list[str]:
        """Each store to the state comes as soon as its value is known and its member has been read for the last time.

        That keeps few values alive, and so saves stack and flash. The `last` statements end the function.
        """
        statements = [*self._made, *last]
        ready_after: dict[str, int] = {}
        for place, statement in enumerate(statements):
            ready_after |= dict.fromkeys(_MEMBER.findall(statement) + _DECLARED.findall(statement), place)
        following = defaultdict(list)
        for store in stores:
            places = [ready_after[word] for word in _WORD.findall(store) if word in ready_after]
            following[max(places, default=len(statements) - 1)].append(store)
        ordered = [each for place, statement in enumerate(statements) for each in (statement, *following[place])]
        lines = [line for statement in [*following[-1], *ordered] for line in _wrapped(statement) or [""]]
        return "\n".join(lines).strip().splitlines()

    def text(self, value: Value, needs: Binding = Binding.ANY) -> str:
        if not isinstance(value, Name):
            text = number(value)
            return f"({text})" if text.startswith("-") and needs > Binding.ANY else text
        if value.node is None:
            return value.text
        text, binding = self._texts[value.node]
        return f"({text})" if binding < needs else text + value.text

    def _newly_needed(self, results: Iterable[Value]) -> list[int]:
        found: list[int] = []
        pending: list[tuple[int | None, int | None]] = [(_node_of(value), None) for value in results]
        while pending:
            index, user = pending.pop()
            self._uses[index] += 1
            if index is not None and self._uses[index] == 1:
                found.append(index)
                node = self._nodes[index]
                pending += [(_node_of(node.operands[place]), index) for place in node.form.places]
                if user is not None:
                    self._user[index] = user
        return sorted(found)

    def _statements(self, index: int) -> list[str]:
        """None if the node can be written in the place of its one use."""
        kind, form, operands, declares, _ = self._nodes[index]
        needs = itertools.chain(form.needs, itertools.repeat(Binding.ANY))
        text = form.text.format(*map(self.text, operands, needs))
        is_part = self._uses[index] == 1 and index not in self._wishes and index not in self._results
        if is_part and not declares and len(text) <= _LONGEST_PART:
            self._texts[index] = _Text(text, form.binding)
            return []
        name = self._new_name(index)
        self._texts[index] = _Text(name, Binding.ATOM)
        return [text.replace("@", name) if declares else f"const {c_type(kind)} {name} = {text};"]

    def _new_name(self, index: int) -> str:
        """A value without a name is called after the one that it goes into."""
        named = index
        while named not in self._wishes and named in self._user:
            named = self._user[named]
        wish = self._wishes.get(named, "value").lower()
        wish = wish if wish[:1].isalpha() else f"value_{wish}"
        numbered = (f"{wish}_part{count}" for count in itertools.count(1))
        lettered = (f"{wish}_{letter}" for letter in string.ascii_lowercase[1:])
        candidates = itertools.chain([wish], lettered, numbered) if named == index else numbered
        name = next(name for name in candidates if name not in self._taken)
        self._taken.add(name)
        return name
