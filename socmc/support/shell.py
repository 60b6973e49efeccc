"""Words for the commands that socmc prints. They work as they stand in bash, zsh and PowerShell."""

import os
import re
import shlex
from collections.abc import Iterable
from pathlib import PurePath

_NEEDS_NO_QUOTES = re.compile(r"[\w+/.-][\w+/.:=%-]*")
_ENDS_SINGLE_QUOTES = re.compile("['‘’‚‛]")
"""PowerShell takes the typographic quotes for plain ones."""
_ACTS_IN_DOUBLE_QUOTES = re.compile(r'["“”„$`!]|\\\\|\\$')
_HYDRA_READS_OTHERWISE = re.compile(r"""[,\\]|^[\[{'"\s]|\s$|\$\{|^\w+\(.*\)$|^(?i:null)$""")
"""A list, an escape, a quote, an interpolation, a function or null. cli/config/words.py quotes any other text."""


def shell_word(word: str) -> str:
    if _NEEDS_NO_QUOTES.fullmatch(word):
        return word
    if not _ENDS_SINGLE_QUOTES.search(word):
        return f"'{word}'"
    if not _ACTS_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    # No form of this word suits all three shells, so it gets that of the usual shell here.
    return "'" + _ENDS_SINGLE_QUOTES.sub(r"\g<0>\g<0>", word) + "'" if os.name == "nt" else shlex.quote(word)


def hydra_text(text: str) -> str:
    """The text in Hydra's quotes. In them, a backslash escapes only before a quote."""
    return "'" + re.sub(r"(\\*)('|\Z)", lambda found: 2 * found[1] + ("\\'" if found[2] else ""), text) + "'"


def setting(key: str, value: str | PurePath) -> str:
    """The word that gives a key this path or name."""
    text = value.as_posix() if isinstance(value, PurePath) else value
    if _HYDRA_READS_OTHERWISE.search(text):
        text = hydra_text(text.replace("${", "\\${"))
    return shell_word(f"{key}={text}")


def socmc_command(words: Iterable[str]) -> str:
    """The words must be quoted already."""
    return " ".join(["python -m socmc", *words])
