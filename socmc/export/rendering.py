"""Filling in the C templates, and removing the definitions that an export does not use."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import resources

import jinja2
import numpy as np

from socmc.cell.curves import Table
from socmc.export.calibration import is_arrhenius
from socmc.export.translation.elementwise import FUNCTIONS
from socmc.export.translation.graph import c_literal

_C_WORDS = """
    alignas alignof and asm auto bool break case char const constexpr continue default do double else enum errno extern
    false float for goto i386 if inline int isfinite isnan linux long math_errhandling memcpy not nullptr or register
    restrict return short signed sizeof static struct switch true typedef typeof union unix unsigned void volatile while
    xor class new delete this template operator private public protected friend virtual explicit export namespace using
    try catch throw mutable int32_t uint32_t fabsf powf atan2f fmodf rintf roundf
    state estimate soc current_a voltage_v voltage_valid temperature_c slept_s table sample ocv_at ocv_slope_at
    bar new_delta new_variance x soc_variance
"""
"""The keywords of C and C++, the names from C's library, and the names of the templates' arguments."""
_COMMENT = re.compile(r"/\*.*?\*/", re.S)
_DEFINITION = re.compile(r"^static [\w ]*?(\w+)(?:\(|\[| =)|^} (\w+);", re.M)
"""The first group is the name of a static function or constant. The second is the name of a type."""
_BANNER = "/* ===="
"""The heading of a part of the C file starts with this."""


def render(template: str, contents: Mapping[str, object]) -> str:
    return _environment().get_template(template).render(contents)


def without_unused_definitions(source: str) -> str:
    """Remove the static definitions that nothing uses, and any heading that is then left without a definition.

    This relies on the templates: a blank line separates definitions, and each one comes before its uses.
    """
    kept: list[str] = []
    used: set[str] = set()
    for block in reversed(re.split(r"\n{2,}(?=[^\s}])", source.strip())):
        definition = _DEFINITION.search(_COMMENT.sub("", block))
        is_unused = definition is not None and (definition[1] or definition[2]) not in used
        is_empty_heading = block.startswith(_BANNER) and kept[-1].startswith(_BANNER)
        if not is_unused and not is_empty_heading:
            kept.append(block)
            used |= _identifiers(block)
    return "\n\n".join(reversed(kept)) + "\n"


def _identifiers(code: str) -> set[str]:
    """The names in this C code, except those in comments and those that follow ->."""
    return set(re.findall(r"(?<!->)\b[A-Za-z_]\w*", _COMMENT.sub("", code)))


@cache
def reserved_names() -> set[str]:
    """The names that a translated function must not give to a local variable."""
    texts = (file.read_text(encoding="utf-8") for file in (resources.files("socmc.export") / "templates").iterdir())
    defined = {name for text in texts for name in re.findall(r"^static [\w ]*?(\w+)[(\[]", text, re.M)}
    return {*_C_WORDS.split(), *(f"{name}f" for name in FUNCTIONS), *defined}


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socmc.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": _comment, "c": _float, "floats": _floats, "unused": _unused}
    environment.tests |= {"table": lambda value: isinstance(value, Table), "arrhenius": is_arrhenius}
    return environment


def _comment(text: object) -> str:
    """Text that stays inside a C comment: plain ASCII, with nothing that could end it, nest it or form a trigraph."""
    plain_text = " ".join(str(text).split()).replace("°", "deg ").replace("²", "^2")
    safe_text = re.sub(r"[^ -~]|[*\\?]", "_", plain_text)
    return "\n *   ".join(textwrap.wrap(safe_text, 100))


def _float(value: float) -> str:
    return c_literal(np.float64(value))


def _floats(values: Iterable[float]) -> str:
    """The values as the indented entries of a C array."""
    entries = " ".join(f"{_float(value)}," for value in values)
    return textwrap.fill(entries, 116, initial_indent="    ", subsequent_indent="    ")


def _unused(lines: list[str], arguments: str) -> list[str]:
    """The arguments that a function's lines do not use. The template casts them to void, to avoid a warning."""
    used = _identifiers("\n".join(lines))
    return [name for name in arguments.replace(",", " ").split() if name not in used]
