"""The comments above the keys of conf/config.yaml, which a YAML parser drops."""

import re

_KEY = re.compile(r"( *)(- )?(\w+):")


def comments_by_key(text: str) -> dict[str, str]:
    """The keys are dotted. An entry of the list `defaults`, such as `cell`, counts as a top-level key."""
    found, comment, group = {}, [], ""
    for line in text.splitlines():
        if line.lstrip().startswith("#"):
            comment.append(line.lstrip(" #"))
            continue
        if match := _KEY.match(line):
            indent, dash, name = match.groups()
            group = group if indent else name
            if comment:
                found[f"{group}.{name}" if indent and not dash else name] = " ".join(comment)
        comment = []
    return found
