"""The formulas in one of thevenin's YAML files.

They are Python, so only plain arithmetic is run without being asked.
"""

import ast
import math
from typing import Any

import numpy as np

from socmc.errors import InputError

_ARITHMETIC = (
    ast.Expression, ast.Lambda, ast.arguments, ast.arg, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp,
    ast.operator, ast.unaryop, ast.Compare, ast.cmpop, ast.BoolOp, ast.boolop, ast.IfExp, ast.Call, ast.Attribute,
    ast.List, ast.Tuple,
)  # fmt: skip
_FUNCTIONS = {
    "exp", "expm1", "log", "log10", "log1p", "sqrt", "power", "abs", "sign", "sin", "cos", "tan", "tanh", "sinh",
    "cosh", "arctan", "arcsinh", "minimum", "maximum", "clip", "where", "interp", "polyval", "array", "pi", "e",
}  # fmt: skip
_BUILT_IN = {"abs": abs, "min": min, "max": max}


def evaluated(formula: str, run_code: bool) -> Any:
    """The number or the function that the formula stands for."""
    try:
        tree = ast.parse(formula.strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"the formula '{formula.strip()[:60]}' is not valid Python ({error}).") from None
    if run_code:
        return eval(compile(tree, "<formula>", "eval"), {"np": np, "math": math})
    if not all(map(_is_arithmetic, ast.walk(tree))):
        raise InputError(
            f"the formula '{formula.strip()[:60]}' is more than arithmetic, and would run with your rights. If you "
            "trust the file, add import.run_code=true."
        )
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            node.value = float(node.value)  # type: ignore[arg-type]  # A power of integers could take for ever.
    return eval(compile(tree, "<formula>", "eval"), {"__builtins__": _BUILT_IN, "np": np, "math": math})


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return isinstance(node.value, ast.Name) and node.value.id in ("np", "math") and node.attr in _FUNCTIONS
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.Name):
        return not node.id.startswith("_")
    return isinstance(node, _ARITHMETIC)
