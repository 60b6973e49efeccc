"""Dropping from a C file the static definitions that nothing in it uses."""

import re

_COMMENT = re.compile(r"/\*.*?\*/", re.S)
_DEFINED = re.compile(r"^static [\w ]*?(\w+)(?:\(|\[| =)|^} (\w+);", re.M)
"""A function or a constant; or else a type."""
_BANNER = "/* ===="


def identifiers(code: str) -> set[str]:
    """Less the members of structs."""
    return set(re.findall(r"(?<!->)\b[A-Za-z_]\w*", _COMMENT.sub("", code)))


def pruned(source: str) -> str:
    """Definitions are apart by a blank line, and each comes before its uses. A banner goes with its last one."""
    kept: list[str] = []
    used: set[str] = set()
    for block in reversed(re.split(r"\n{2,}(?=[^\s}])", source.strip())):
        defined = _DEFINED.search(_COMMENT.sub("", block))
        is_empty_section = block.startswith(_BANNER) and kept[-1].startswith(_BANNER)
        if not is_empty_section and (not defined or (defined[1] or defined[2]) in used):
            kept.append(block)
            used |= identifiers(block)
    return "\n\n".join(reversed(kept)) + "\n"
