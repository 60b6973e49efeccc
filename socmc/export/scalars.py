"""JAX's element-wise operations as C expressions. The functions that are not C's own are in maths.c.j2."""

import math
from functools import reduce
from typing import Any

import numpy as np

from socmc.errors import InputError
from socmc.export.code import Binding, Body, Form, Name, Value, c_type, kind_of

COSTS = ("add", "multiply", "divide", "function", "compare_or_select")
_ADD, _MULTIPLY, _DIVIDE, _FUNCTION, _CHOICE = COSTS

FUNCTIONS = (
    "exp", "exp2", "expm1", "log", "log1p", "log2", "sqrt", "cbrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "floor", "ceil",
)  # fmt: skip
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def _arithmetic(sign: str, binding: Binding, cost: str) -> Form:
    """Floats round, so the brackets of a right operand are kept."""
    return Form(f"{{0}} {sign} {{1}}", binding, (binding, Binding(binding + 1)), cost)


def _loose(text: str, cost: str = "", needs: Binding = Binding.SUM) -> Form:
    return Form(text, Binding.ANY, (needs,) * 3, cost)


def _unary(sign: str) -> Form:
    return Form(f"{sign}{{0}}", Binding.UNARY, (Binding.ATOM,))


def _call(text: str, cost: str = _FUNCTION) -> Form:
    return Form(text, cost=cost)


_ANY_TYPE = {
    "add": _arithmetic("+", Binding.SUM, _ADD),
    "add_any": _arithmetic("+", Binding.SUM, _ADD),
    "sub": _arithmetic("-", Binding.SUM, _ADD),
    "neg": _unary("-"),
    "mul": _arithmetic("*", Binding.PRODUCT, _MULTIPLY),
    "div": _arithmetic("/", Binding.PRODUCT, _DIVIDE),
    "rem": _arithmetic("%", Binding.PRODUCT, _DIVIDE),
    "max": _loose("({0} > {1}) ? {0} : {1}", _CHOICE),
    "min": _loose("({0} < {1}) ? {0} : {1}", _CHOICE),
    "abs": _loose("({0} < 0) ? -{0} : {0}", _CHOICE, Binding.ATOM),
    "sign": _loose("({0} > 0) - ({0} < 0)", _CHOICE),
    **{name: _loose(f"{{0}} {sign} {{1}}", needs=Binding.UNARY) for name, sign in zip(("and", "or", "xor"), "&|^")},
    "not": _unary("~"),
    **{name: _loose(f"{{0}} {sign} {{1}}", _CHOICE) for name, sign in _COMPARISONS.items()},
}
_BY_TYPE = {
    "b": {
        "not": _unary("!"),
        **{name: _loose(f"{{0}} {sign} {{1}}") for name, sign in (("and", "&&"), ("or", "||"), ("xor", "!="))},
    },
    "u": {"shift_right_logical": _loose("({1} < 32u) ? ({0} >> {1}) : 0u", needs=Binding.UNARY)},
    "f": {
        **{name: _call(f"{name}f({{0}})") for name in FUNCTIONS},
        "abs": _call("fabsf({0})", ""),
        "max": _call("larger({0}, {1})", _CHOICE),
        "min": _call("smaller({0}, {1})", _CHOICE),
        "sign": _call("sign_of({0})", _CHOICE),
        "rsqrt": Form("1.0f / sqrtf({0})", Binding.PRODUCT, cost=_FUNCTION),
        "logistic": Form("1.0f / (1.0f + expf(-{0}))", Binding.PRODUCT, (Binding.ATOM,), _FUNCTION),
        "pow": _call("powf({0}, {1})"),
        "atan2": _call("atan2f({0}, {1})"),
        "rem": _call("fmodf({0}, {1})"),
        "is_finite": _loose("isfinite({0}) != 0", _CHOICE, Binding.ANY),
    },
}
_FROM_FLOAT = {"i": _call("to_int32({0})", ""), "u": _call("to_uint32({0})", ""), "b": _loose("{0} != 0.0f")}
_COMPOSED = ("select_n", "clamp", "integer_pow", "square", "one_minus_square", "convert_element_type", "round")
ELEMENTWISE = {*_ANY_TYPE, *_BY_TYPE["f"], *_BY_TYPE["u"], *_COMPOSED}


def _simplified(body: Body, name: str, kind: str, operands: tuple[Value, ...]) -> Value | None:
    """The very same result from less, where a constant or a negated operand allows."""

    def equals(j: int, number: float) -> bool:
        return not isinstance(operands[j], Name) and operands[j] == number

    if name in ("add", "mul", "sub", "div"):
        neutral = int(name in ("mul", "div"))
        if equals(1, neutral):
            return operands[0]
        if name in ("add", "mul") and equals(0, neutral):
            return operands[1]
        if name == "mul" and (equals(0, 0) or equals(1, 0)):
            return operands[0 if equals(0, 0) else 1]
        if name == "mul" and (equals(0, -1) or equals(1, -1)):
            return apply(body, "neg", kind, operands[1 if equals(0, -1) else 0])
        if name in ("add", "sub") and (negated := body.made_by(operands[1], _ANY_TYPE["neg"])):
            return apply(body, "sub" if name == "add" else "add", kind, operands[0], *negated)
    if name == "min" and kind == "f" and (clipped := _clipped(body, operands)) is not None:
        return clipped
    if name == "gt" and equals(1, math.inf):  # This undoes `algebra.shared`.
        return np.False_
    if name in _COMPARISONS and isinstance(operands[0], Name):
        if kind_of(operands[0]) == "u" and name in ("lt", "ge") and equals(1, 0):
            return np.bool_(name == "ge")
        if operands[0] is operands[1] and kind_of(operands[0]) != "f":
            return np.bool_(name in ("eq", "le", "ge"))
    return None


def _clipped(body: Body, operands: tuple[Value, ...]) -> Value | None:
    """The smaller of a constant and the larger of another, as one call."""
    most, inner = sorted(operands, key=lambda value: isinstance(value, Name))
    if isinstance(most, Name) or not (larger := body.made_by(inner, _BY_TYPE["f"]["max"])):
        return None
    least, value = sorted(larger, key=lambda value: isinstance(value, Name))
    if isinstance(least, Name) or not least <= most:
        return None
    return body.value("f", _call("limited({0}, {1}, {2})", _CHOICE), (value, least, most))


def apply(body: Body, name: str, kind: str, *operands: Value, **params: Any) -> Value:
    """One of `ELEMENTWISE`, with a result of this kind."""
    if (simple := _simplified(body, name, kind, operands)) is not None:
        return simple
    if name in _COMPOSED:
        return _composed(body, name, kind, operands, params)
    forms = _ANY_TYPE | _BY_TYPE.get(kind_of(operands[0]), {})
    if name not in forms:
        raise InputError(f"its operation '{name}' has no C translation for {c_type(kind_of(operands[0]))}.")
    return body.value(kind, forms[name], operands)


def _composed(body: Body, name: str, kind: str, operands: tuple[Value, ...], params: dict[str, Any]) -> Value:
    first = operands[0]
    if name == "select_n":
        return _selected(body, kind, first, operands[1:])
    if name == "clamp":
        return apply(body, "min", kind, apply(body, "max", kind, operands[1], first), operands[2])
    if name == "round":
        return body.value(kind, _call("rintf({0})" if int(params["rounding_method"]) else "roundf({0})"), operands)
    if name == "convert_element_type":
        form = _FROM_FLOAT.get(kind) if kind_of(first) == "f" else _unary(f"({c_type(kind)})")
        return body.value(kind, form, operands) if form and kind_of(first) != kind else first
    one = np.ones((), kind + "4")[()]
    if name == "one_minus_square":
        return apply(body, "mul", kind, apply(body, "add", kind, one, first), apply(body, "sub", kind, one, first))
    exponent = params.get("y", 2)
    power = reduce(lambda a, b: apply(body, "mul", kind, a, b), [first] * abs(exponent), one)
    return power if exponent >= 0 else apply(body, "div", kind, one, power)


def _selected(body: Body, kind: str, choice: Value, cases: tuple[Value, ...]) -> Value:
    if not isinstance(choice, Name):
        return cases[int(choice)]
    result = cases[0]
    for j, case in enumerate(cases[1:], 1):
        test = "{0}" if choice.kind == "b" else f"({{0}} == {j})"
        if case is not result:
            result = body.value(kind, _loose(test + " ? {1} : {2}", _CHOICE), (choice, case, result))
    return result


def look_up(body: Body, text: str, *operands: Value) -> Value:
    """A call of one of the functions that read the cell's tables."""
    return body.value("f", _call(text), operands)
