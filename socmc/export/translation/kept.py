"""What a step keeps for the next, so that it is not worked out again: terms of the temperature, and lines of tables.

A term depends only on the constants, the temperature and the capacity. A line is the segment of a table in which SOC
was last time. The C code works both out anew when the temperature has moved.
"""

import re
from collections.abc import Iterable, Iterator

from socmc.export.translation.graph import ExpressionGraph, Node, Operation, Symbol, Value

CAPACITY = "state->kept.capacity_ah"
_SLOW_INPUTS = ("temperature_c", CAPACITY)
_LOOK_UP = re.compile(r"(look_up|ocv)(_slope)?(?:_at)?\((.*)\)")
_MOST_LINES = 16
"""A line takes 16 bytes of the state. A particle filter looks up hundreds, and so keeps only its first ones."""


def terms_to_keep(graph: ExpressionGraph, results: Iterable[Value]) -> list[Symbol]:
    """The largest parts of the results that change only with the temperature, and that take a division or a call."""
    is_slow: list[bool] = []
    is_costly: list[bool] = []
    for node in graph.nodes:
        symbols = [each for each in node.operands if isinstance(each, Symbol)]
        is_slow.append(
            not node.declares_array
            and all(
                each.is_fixed or each.text in _SLOW_INPUTS if each.node is None else is_slow[each.node]
                for each in symbols
            )
        )
        is_costly.append(_is_costly(node) or any(is_costly[each.node] for each in symbols if each.node is not None))
    can_keep = {j for j, node in enumerate(graph.nodes) if is_slow[j] and is_costly[j] and node.kind == "f"}
    return [Symbol("", "f", j) for j in sorted(_needed(graph, results, stop_at=can_keep)) if j in can_keep]


def read_kept_terms(graph: ExpressionGraph, terms: list[Symbol]) -> None:
    """Change the graph so that it reads these terms from the state."""
    for place, term in enumerate(terms):
        assert term.node is not None
        graph.nodes[term.node] = Node("f", Operation(f"state->kept.terms[{place}]"), ())


def read_kept_lines(graph: ExpressionGraph, results: Iterable[Value], *, ocv_has_lines: bool) -> int:
    """Change the graph so that its look-ups keep their lines. Returns the number of lines."""
    places: dict[tuple[str, tuple[str, ...]], int] = {}
    for j in sorted(_needed(graph, results, stop_at=set())):
        node = graph.nodes[j]
        call = _LOOK_UP.fullmatch(node.operation.text)
        if not call or (call[1] == "ocv" and not ocv_has_lines):
            continue
        key = (call[3], tuple(map(str, node.operands)))
        if key in places or len(places) < _MOST_LINES:
            line = f"&state->kept.lines[{places.setdefault(key, len(places))}]"
            text = f"kept_{call[1]}{call[2] or ''}({line}, {call[3]})"
            graph.nodes[j] = node._replace(operation=node.operation._replace(text=text))
    return len(places)


def _is_costly(node: Node) -> bool:
    """The C compiler works out a division of constants."""
    return node.operation.cost == "function" or (node.operation.cost == "divide" and not node.is_fixed)


def _needed(graph: ExpressionGraph, results: Iterable[Value], stop_at: set[int]) -> set[int]:
    def nodes_of(values: Iterable[Value]) -> Iterator[int]:
        return (each.node for each in values if isinstance(each, Symbol) and each.node is not None)

    found: set[int] = set()
    pending = list(nodes_of(results))
    while pending:
        if (j := pending.pop()) not in found:
            found.add(j)
            if j not in stop_at:
                node = graph.nodes[j]
                pending += nodes_of(node.operands[place] for place in node.operation.operand_order)
    return found
