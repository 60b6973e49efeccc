"""JAX's element-wise operations as C expressions. maths.c.j2 defines the functions that C does not have."""

import math
from functools import reduce
from typing import Any

import numpy as np

from socmc.errors import InputError
from socmc.export.translation.graph import ExpressionGraph, Operation, Precedence, Symbol, Value, c_type, kind_of

COSTS = ("add", "multiply", "divide", "function", "compare_or_select")
"""The classes in which operations are counted."""
_ADD, _MULTIPLY, _DIVIDE, _FUNCTION, _CHOICE = COSTS

FUNCTIONS = (
    "exp", "exp2", "expm1", "log", "log1p", "log2", "sqrt", "cbrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "floor", "ceil",
)  # fmt: skip
"""JAX and C have these functions under the same name, except that C adds an f for floats."""
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def _arithmetic(sign: str, precedence: Precedence, cost: str) -> Operation:
    """The right operand keeps its brackets, since floats round: a + (b + c) is not a + b + c."""
    return Operation(f"{{0}} {sign} {{1}}", precedence, (precedence, Precedence(precedence + 1)), cost)


def _low_precedence(text: str, cost: str = "", needs: Precedence = Precedence.SUM) -> Operation:
    return Operation(text, Precedence.ANY, (needs,) * 3, cost)


def _unary(sign: str) -> Operation:
    return Operation(f"{sign}{{0}}", Precedence.UNARY, (Precedence.ATOM,))


def _function(text: str, cost: str = _FUNCTION) -> Operation:
    return Operation(text, cost=cost)


_ANY_TYPE = {
    "add": _arithmetic("+", Precedence.SUM, _ADD),
    "add_any": _arithmetic("+", Precedence.SUM, _ADD),
    "sub": _arithmetic("-", Precedence.SUM, _ADD),
    "neg": _unary("-"),
    "mul": _arithmetic("*", Precedence.PRODUCT, _MULTIPLY),
    "div": _arithmetic("/", Precedence.PRODUCT, _DIVIDE),
    "rem": _arithmetic("%", Precedence.PRODUCT, _DIVIDE),
    "max": _low_precedence("({0} > {1}) ? {0} : {1}", _CHOICE),
    "min": _low_precedence("({0} < {1}) ? {0} : {1}", _CHOICE),
    "abs": _low_precedence("({0} < 0) ? -{0} : {0}", _CHOICE, Precedence.ATOM),
    "sign": _low_precedence("({0} > 0) - ({0} < 0)", _CHOICE),
    **{
        name: _low_precedence(f"{{0}} {sign} {{1}}", needs=Precedence.UNARY)
        for name, sign in zip(("and", "or", "xor"), "&|^")
    },
    "not": _unary("~"),
    **{name: _low_precedence(f"{{0}} {sign} {{1}}", _CHOICE) for name, sign in _COMPARISONS.items()},
}
"""The operations by their names in JAX. `_BY_TYPE` adds to these or replaces them, by the kind of the operand."""
_BY_TYPE = {
    "b": {
        "not": _unary("!"),
        **{name: _low_precedence(f"{{0}} {sign} {{1}}") for name, sign in (("and", "&&"), ("or", "||"), ("xor", "!="))},
    },
    "u": {"shift_right_logical": _low_precedence("({1} < 32u) ? ({0} >> {1}) : 0u", needs=Precedence.UNARY)},
    "f": {
        **{name: _function(f"{name}f({{0}})") for name in FUNCTIONS},
        "log": _function("log_of({0})"),
        "abs": _function("fabsf({0})", ""),
        "max": _function("larger({0}, {1})", _CHOICE),
        "min": _function("smaller({0}, {1})", _CHOICE),
        "sign": _function("sign_of({0})", _CHOICE),
        "rsqrt": Operation("1.0f / sqrtf({0})", Precedence.PRODUCT, cost=_FUNCTION),
        "logistic": Operation("1.0f / (1.0f + expf(-{0}))", Precedence.PRODUCT, (Precedence.ATOM,), _FUNCTION),
        "pow": _function("powf({0}, {1})"),
        "atan2": _function("atan2f({0}, {1})"),
        "rem": _function("fmodf({0}, {1})"),
        "is_finite": _low_precedence("isfinite({0}) != 0", _CHOICE, Precedence.ANY),
    },
}
_FROM_FLOAT = {
    "i": _function("to_int32({0})", ""),
    "u": _function("to_uint32({0})", ""),
    "b": _low_precedence("{0} != 0.0f"),
}
_COMPOSED = ("select_n", "clamp", "integer_pow", "square", "one_minus_square", "convert_element_type", "round")
"""These have no entry in the tables, since their text depends on their parameters or they need several operations."""
ELEMENTWISE = {*_ANY_TYPE, *_BY_TYPE["f"], *_BY_TYPE["u"], *_COMPOSED}


def _equals(value: Value, number: float) -> bool:
    return not isinstance(value, Symbol) and value == number


def _simplified(graph: ExpressionGraph, name: str, kind: str, operands: tuple[Value, ...]) -> Value | None:
    """The same result from fewer operations, where a constant or a negated operand allows that. Otherwise None."""
    if name in ("add", "sub"):
        return _simplified_sum(graph, name, kind, *operands)
    if name == "mul":
        return _simplified_product(graph, kind, *operands)
    if name == "div" and _equals(operands[1], 1):
        return operands[0]
    if name == "min" and kind == "f":
        return _clipped(graph, operands)
    if name in _COMPARISONS:
        return _known_comparison(name, *operands)
    return None


def _simplified_sum(graph: ExpressionGraph, name: str, kind: str, left: Value, right: Value) -> Value | None:
    if _equals(right, 0):
        return left
    if name == "add" and _equals(left, 0):
        return right
    if name == "sub" and (lost := _lost_in_sum(graph, left, right)):
        return lost
    if negated := graph.operands_of(right, _ANY_TYPE["neg"]):
        return apply(graph, "sub" if name == "add" else "add", kind, left, *negated)
    return None


def _lost_in_sum(graph: ExpressionGraph, increment: Value, added: Value) -> Symbol | None:
    """Write Kahan's increment - ((value + increment) - value) so that it survives fast maths. Otherwise return None."""
    if kind_of(increment) != "f" or not (difference := graph.operands_of(added, _ANY_TYPE["sub"])):
        return None
    total, value = difference
    terms = graph.operands_of(total, _ANY_TYPE["add"])
    if not (terms and terms[0] is value and terms[1] is increment):
        return None
    return graph.result("f", _function("lost_in_sum({0}, {1}, {2})", _ADD), (total, value, increment))


def _simplified_product(graph: ExpressionGraph, kind: str, left: Value, right: Value) -> Value | None:
    if _equals(right, 1):
        return left
    if _equals(left, 1):
        return right
    if _equals(left, 0):
        return left
    if _equals(right, 0):
        return right
    if _equals(left, -1):
        return apply(graph, "neg", kind, right)
    if _equals(right, -1):
        return apply(graph, "neg", kind, left)
    return None


def _known_comparison(name: str, left: Value, right: Value) -> Value | None:
    """The result of a comparison that is always true or always false. A C compiler would warn of some of these."""
    if name == "gt" and _equals(right, math.inf):  # This undoes `algebra.shared`.
        return np.False_
    if not isinstance(left, Symbol):
        return None
    if left.kind == "u" and name in ("lt", "ge") and _equals(right, 0):
        return np.bool_(name == "ge")
    if left is right and left.kind != "f":
        return np.bool_(name in ("eq", "le", "ge"))
    return None


def _clipped(graph: ExpressionGraph, operands: tuple[Value, ...]) -> Value | None:
    """Write min(most, max(least, value)) as one call, if `least` and `most` are constants. Otherwise return None."""
    most, inner = sorted(operands, key=lambda value: isinstance(value, Symbol))
    if isinstance(most, Symbol) or not (larger := graph.operands_of(inner, _BY_TYPE["f"]["max"])):
        return None
    least, value = sorted(larger, key=lambda value: isinstance(value, Symbol))
    if isinstance(least, Symbol) or not least.item() <= most.item():
        return None
    return graph.result("f", _function("limited({0}, {1}, {2})", _CHOICE), (value, least, most))


def apply(graph: ExpressionGraph, name: str, kind: str, *operands: Value, **params: Any) -> Value:
    """Add one operation of `ELEMENTWISE` to the graph. `kind` is that of its result, and `params` are JAX's for it."""
    if (simple := _simplified(graph, name, kind, operands)) is not None:
        return simple
    if name in _COMPOSED:
        return _composed(graph, name, kind, operands, params)
    operations = _ANY_TYPE | _BY_TYPE.get(kind_of(operands[0]), {})
    if name not in operations:
        raise InputError(f"its operation '{name}' has no C translation for {c_type(kind_of(operands[0]))}.")
    return graph.result(kind, operations[name], operands)


def _composed(
    graph: ExpressionGraph, name: str, kind: str, operands: tuple[Value, ...], params: dict[str, Any]
) -> Value:
    first = operands[0]
    if name == "select_n":
        return _selected(graph, kind, first, operands[1:])
    if name == "clamp":
        return apply(graph, "min", kind, apply(graph, "max", kind, operands[1], first), operands[2])
    if name == "round":
        return graph.result(
            kind, _function("rintf({0})" if int(params["rounding_method"]) else "roundf({0})"), operands
        )
    if name == "convert_element_type":
        cast = _FROM_FLOAT.get(kind) if kind_of(first) == "f" else _unary(f"({c_type(kind)})")
        return graph.result(kind, cast, operands) if cast and kind_of(first) != kind else first
    one = np.dtype(f"{kind}4").type(1)
    if name == "one_minus_square":
        return apply(graph, "mul", kind, apply(graph, "add", kind, one, first), apply(graph, "sub", kind, one, first))
    exponent = 2 if name == "square" else params["y"]
    power = reduce(lambda a, b: apply(graph, "mul", kind, a, b), [first] * abs(exponent), one)
    return power if exponent >= 0 else apply(graph, "div", kind, one, power)


def _selected(graph: ExpressionGraph, kind: str, choice: Value, cases: tuple[Value, ...]) -> Value:
    """The case whose number is `choice`. False counts as 0, and true as 1."""
    if not isinstance(choice, Symbol):
        return cases[choice.item()]
    result = cases[0]
    for j, case in enumerate(cases[1:], 1):
        test = "{0}" if choice.kind == "b" else f"({{0}} == {j})"
        if case is not result:
            result = graph.result(kind, _low_precedence(test + " ? {1} : {2}", _CHOICE), (choice, case, result))
    return result


def c_call(graph: ExpressionGraph, text: str, *operands: Value) -> Value:
    """A call that is already given as C text, such as a look-up in one of the cell's tables."""
    return graph.result("f", _function(text), operands)
