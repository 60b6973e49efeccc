"""JAX's element-wise operations as C expressions."""

import math
from functools import reduce
from typing import Any

import numpy as np

from socmc.errors import InputError
from socmc.export.code import Body, Name, Value, c_type, kind_of

COSTS = ("add", "multiply", "divide", "function", "compare_or_select")

_FUNCTIONS = (
    "exp",
    "exp2",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "cbrt",
    "sin",
    "cos",
    "tan",
    "tanh",
    "sinh",
    "cosh",
    "atan",
    "erf",
    "floor",
    "ceil",
)
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_ANY_TYPE = {
    "add": ("{} + {}", "add"),
    "add_any": ("{} + {}", "add"),
    "sub": ("{} - {}", "add"),
    "neg": ("-{}", ""),
    "mul": ("{} * {}", "multiply"),
    "square": ("{0} * {0}", "multiply"),
    "div": ("{} / {}", "divide"),
    "rem": ("{} % {}", "divide"),
    "max": ("{0} > {1} ? {0} : {1}", "compare_or_select"),
    "min": ("{0} < {1} ? {0} : {1}", "compare_or_select"),
    "abs": ("{0} < 0 ? -{0} : {0}", "compare_or_select"),
    "sign": ("({0} > 0) - ({0} < 0)", "compare_or_select"),
    "and": ("{} & {}", ""),
    "or": ("{} | {}", ""),
    "xor": ("{} ^ {}", ""),
    "not": ("~{}", ""),
    **{name: (f"{{}} {sign} {{}}", "compare_or_select") for name, sign in _COMPARISONS.items()},
}
_BY_TYPE = {
    "b": {"not": ("!{}", "")},
    "u": {"shift_right_logical": ("{1} < 32u ? {0} >> {1} : 0u", "")},
    "f": {
        **{name: (f"{name}f({{}})", "function") for name in _FUNCTIONS},
        "abs": ("fabsf({})", ""),
        "sign": ("(float)(({0} > 0.0f) - ({0} < 0.0f))", "compare_or_select"),
        "rsqrt": ("1.0f / sqrtf({})", "function"),
        "logistic": ("1.0f / (1.0f + expf(-{}))", "function"),
        "pow": ("powf({}, {})", "function"),
        "atan2": ("atan2f({}, {})", "function"),
        "rem": ("fmodf({}, {})", "function"),
        "is_finite": ("isfinite({})", "compare_or_select"),
    },
}
ELEMENTWISE = {*_ANY_TYPE, *_BY_TYPE["f"], *_BY_TYPE["u"]}
ELEMENTWISE |= {"select_n", "clamp", "integer_pow", "convert_element_type", "round"}


def _simplified(name: str, operands: tuple[Value, ...]) -> Value | None:
    """The result, where a constant operand makes the operation needless."""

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
    if name == "gt" and equals(1, math.inf):  # This undoes `algebra.shared`.
        return np.False_
    if name in _COMPARISONS and isinstance(operands[0], Name):
        if kind_of(operands[0]) == "u" and name in ("lt", "ge") and equals(1, 0):
            return np.bool_(name == "ge")
        if operands[0] is operands[1] and kind_of(operands[0]) != "f":
            return np.bool_(name in ("eq", "le", "ge"))
    return None


def apply(body: Body, name: str, kind: str, *operands: Value, **params: Any) -> Value:
    """One of `ELEMENTWISE`, with a result of this kind."""
    first = operands[0]
    if (simple := _simplified(name, operands)) is not None:
        return simple
    if name == "select_n":
        if not isinstance(first, Name):
            return operands[1 + int(first)]
        result = operands[1]
        for j, case in enumerate(operands[2:], 1):
            test = "{}" if first.kind == "b" else f"{{}} == {j}"
            result = body.value(kind, test + " ? {} : {}", (first, case, result), "compare_or_select")
        return result
    if name == "clamp":
        return apply(body, "min", kind, apply(body, "max", kind, operands[1], first), operands[2])
    if name == "integer_pow":
        one = np.ones((), kind + "4")[()]
        power = reduce(lambda a, b: apply(body, "mul", kind, a, b), [first] * abs(params["y"]), one)
        return power if params["y"] >= 0 else apply(body, "div", kind, one, power)
    if name == "convert_element_type":
        return first if kind_of(first) == kind else body.value(kind, f"({c_type(kind)}){{}}", operands)
    if name == "round":
        return body.value(kind, "rintf({})" if int(params["rounding_method"]) else "roundf({})", operands, "function")
    translations = _ANY_TYPE | _BY_TYPE.get(kind_of(first), {})
    if name not in translations:
        raise InputError(f"its operation '{name}' has no C translation for {c_type(kind_of(first))}.")
    expression, cost = translations[name]
    return body.value(kind, expression, operands, cost)
