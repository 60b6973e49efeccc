"""The command's words before Hydra reads them: lists that the shell has cut, and names that look like numbers."""

import re
import shlex
import warnings
from itertools import compress, pairwise

from hydra.core.override_parser.overrides_parser import OverridesParser

from socmc.errors import InputError, SocmcWarning

TEXT_KEYS = (
    "out", "title", "cell_file", "gains_file", "model.cell_file", "profile.path", "cell.name", "compare.runs",
    "log.path", "log.sheet", "log.struct", "log.cell_columns", "tune.logs", "tune.test_logs",
    "identify.name", "identify.source", "identify.ocv", "identify.logs", "identify.validation",
)  # fmt: skip
"""Their values are names and paths, or lists of them, however much one looks like a number."""
_SETTING, _TAKES_A_PATH = re.compile(r"~|[^-][^=]*="), re.compile(r"--config-\w+|-c[dpn]")
_QUOTED_OR_FLAG = re.compile(r"""(?P<quoted>'[^']*'|"[^"]*")|(?<=[\[,: ])(?P<flag>-[^\s,\]}'"]*=[^\s,\]}'"]*)""")
"""Without quotes, Hydra cannot read a compiler's flag such as -std=c99."""


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def prepared(words: list[str]) -> list[str]:
    _check_lists_are_whole(words)
    # Hydra refuses settings on both sides of a flag.
    is_setting = [
        bool(_SETTING.match(word)) and not _TAKES_A_PATH.fullmatch(last) for last, word in pairwise(["", *words])
    ]
    settings = [_quoted(word) for word in compress(words, is_setting)]
    return settings + [word for word, taken in zip(words, is_setting) if not taken]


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
                mended = shlex.quote(whole)
                raise InputError(
                    f"{key_of(word)}: a space has cut this list into separate words. Leave out the spaces after its "
                    f"commas, or quote it all, as in {mended}."
                )


def _quoted(word: str) -> str:
    if key_of(word).startswith("estimators."):
        return _QUOTED_OR_FLAG.sub(lambda found: found["quoted"] or f"'{found['flag']}'", word)
    return _as_text(word) if key_of(word) in TEXT_KEYS else word


def _as_text(word: str) -> str:
    """Quote each entry that Hydra would read as a number or a flag, and so respell: 2026_12_18, 1.10 or 1e3."""

    def quoted(entry: re.Match[str]) -> str:
        value = OverridesParser.create().parse_overrides([f"key={entry[0]}"])[0].value()
        return f"'{entry[0]}'" if isinstance(value, int | float) and str(value) != entry[0] else entry[0]

    key, equals, value = word.partition("=")
    if re.search(r"""['"({$]""", value):  # The user has quoted it, or it is more than a plain list.
        return word
    return key + equals + re.sub(r"(?<![^\[, ])[-+A-Za-z0-9_.]+(?![^\], ])", quoted, value)
