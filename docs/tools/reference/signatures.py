"""A call as a user writes it: the names of the arguments with their defaults, and no types."""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable, Iterator

from docs.tools.reference.fields import REQUIRED
from docs.tools.reference.markdown import WIDTH
from docs.tools.reference.public_names import parameters_of

_LONGEST_DEFAULT = 50
_NO_BREAK = "\0"


def signature_block(name: str, subject: Callable | property) -> str:
    words = (word.replace(" ", _NO_BREAK) for word in _words(subject))
    call = name if isinstance(subject, property) else f"{name}({', '.join(words)})"
    wrapped = textwrap.fill(call, WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return f"```text\n{wrapped.replace(_NO_BREAK, ' ')}\n```"


def _words(subject: Callable | property) -> Iterator[str]:
    is_after_star = False
    for each in parameters_of(subject):
        if each.kind is each.KEYWORD_ONLY and not is_after_star:
            yield "*"
        is_after_star |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        yield f"{stars}{each.name}" + ("" if each.default is REQUIRED else f"={_default(each.default)}")


def _default(value: object) -> str:
    """It is `...` if Python cannot write the value in a few characters."""
    if inspect.isfunction(value) or inspect.isclass(value):
        return value.__name__
    if dataclasses.is_dataclass(value) and all(getattr(value, f.name) == f.default for f in dataclasses.fields(value)):
        return f"{type(value).__name__}()"
    text = repr(value)
    return "..." if len(text) > _LONGEST_DEFAULT or text.startswith("<") else text
