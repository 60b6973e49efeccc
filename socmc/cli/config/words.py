"""The command's words before Hydra reads them: lists that the shell has cut, and paths and names that need quotes."""

import re
import warnings
from functools import lru_cache
from itertools import compress, pairwise

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, QuotedString
from hydra.errors import HydraException

from socmc.cli.config.limits import check_nesting
from socmc.errors import InputError, SocmcWarning
from socmc.support.shell import hydra_text, setting, shell_word

TEXT_KEYS = (
    "out", "title", "cell_file", "gains_file", "model.cell_file", "profile.path", "cell.name", "compare.runs",
    "log.path", "log.sheet", "log.struct", "log.cell_columns", "log.battery", "tune.logs", "tune.test_logs",
    "validate.logs", "import.path", "import.name", "import.struct", "identify.curves",
    "identify.name", "identify.source", "identify.ocv", "identify.logs", "identify.validation", "reproduce.run",
    "report.style", "report.overlay",
)  # fmt: skip
"""Their values are names and paths, or lists of them, however much one looks like a number."""
_MAY_HOLD_TEXT = re.compile(r"estimators\.|profile\.(steps|loads|parts)|log\.\w+_column$|hydra\.sweep\.dir$")
"""The other keys with paths or names among their values."""
_SETTING, _TAKES_A_PATH = re.compile(r"~|[^-][^=]*="), re.compile(r"--config-\w+|-c[dpn]")
_WINDOWS_PATH = re.compile(r"(?:^|[\[,:\s]|-[IL])(?:[A-Za-z]:\\|\\\\[^\\]|\.\.?\\)")
"""In such a path, every backslash stands for itself. Hydra would drop one before another, or before a bracket."""
_ENTRY = re.compile(
    r"""(?P<before>\s*(?:(?<=[{,])\s*\w\w+\s*:\s*)?)
    (?:(?P<quoted>'(?:\\.|[^'])*'|"(?:\\.|[^"])*")|(?P<bare>(?:\$\{[^}]*\}|[^\[\]{},\s])(?:\$\{[^}]*\}|[^\[\]{},])*))?""",
    re.X,
)
"""One entry of a list, or one key of a mapping with its value."""


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def prepared(words: list[str]) -> list[str]:
    for word in words:
        check_nesting(key_of(word), word)
    _check_lists_are_whole(words)
    # Hydra refuses settings on both sides of a flag.
    is_setting = [
        bool(_SETTING.match(word)) and not _TAKES_A_PATH.fullmatch(last) for last, word in pairwise(["", *words])
    ]
    is_multirun = any(word in ("-m", "--multirun") or key_of(word) in ("cluster", "hydra.mode") for word in words)
    settings = [_quoted(word, is_multirun) for word in compress(words, is_setting)]
    return settings + [word for word, taken in zip(words, is_setting) if not taken]


@lru_cache(maxsize=256)
def parsed(word: str) -> Override | None:
    """None if Hydra cannot read the word."""
    try:
        return OverridesParser.create().parse_overrides([word])[0]
    except HydraException:
        return None


def as_typed(word: str) -> str:
    """One of Hydra's overrides as a word for the shell, with no more quotes than it needs."""
    key = word.partition("=")[0]
    override = parsed(word) if key_of(word) in TEXT_KEYS else None
    if override and isinstance(value := override.value(), QuotedString) and "${" not in value.text:
        return setting(key, value.text)
    return shell_word(word)


def warn_of_repeats(words: list[str]) -> None:
    last = {key_of(word): word for word in words}
    for word in words:
        if word != last[key_of(word)]:
            warnings.warn(f"{word} has no effect: {last[key_of(word)]} comes after it.", SocmcWarning, stacklevel=1)


def _depth(text: str) -> int:
    unquoted = re.sub(r"'[^']*'|" r'"[^"]*"', "", text)
    return sum(map(unquoted.count, "[{")) - sum(map(unquoted.count, "]}"))


def _check_lists_are_whole(words: list[str]) -> None:
    for first, word in enumerate(words):
        if _depth(word) <= 0 or "=" not in word:
            continue
        for stop in range(first + 2, len(words) + 1):
            if _depth(whole := " ".join(words[first:stop])) == 0:
                raise InputError(
                    f"{key_of(word)}: a space has cut this list into separate words. Quote it all, as in "
                    f"{shell_word(whole)}."
                )


def _quoted(word: str, is_multirun: bool) -> str:
    """Put Hydra's quotes around each path or name in the word that Hydra would refuse or respell."""
    key, equals, value = word.partition("=")
    is_text = key_of(word) in TEXT_KEYS
    if not value or not (is_text or _MAY_HOLD_TEXT.match(key_of(word))):
        return word
    is_read_rightly = parsed(word) is not None and not _WINDOWS_PATH.search(value)
    if is_read_rightly and (not is_text or re.search(r"""['"({$]""", value)):
        return word
    is_list = value[0] in "[{" and value[-1] in "]}"
    if not (is_read_rightly or is_list or (is_multirun and "," in value)):
        is_quoted = len(value) > 1 and value[0] == value[-1] in "'\""
        return word if is_quoted else f"{key}={hydra_text(value)}"

    def entry(found: re.Match[str]) -> str:
        return found["before"] + _quoted_entry(found["bare"].rstrip(), is_text) if found["bare"] else found[0]

    return key + equals + _ENTRY.sub(entry, value)


def _quoted_entry(text: str, is_text: bool) -> str:
    override = parsed(f"key={text}")
    value = override.value() if override else None
    is_respelt = is_text and isinstance(value, int | float) and str(value) != text  # Such as 2026_12_18, 1.10 or 1e3.
    return hydra_text(text) if override is None or is_respelt or _WINDOWS_PATH.search(text) else text
