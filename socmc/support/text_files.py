"""Reading text as people and programs save it, in any common encoding."""

import codecs
import re
from pathlib import Path

from socmc.errors import InputError

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")


def read_bytes(path: str | Path, limit: int = -1) -> bytes:
    """Return the file's content, or its first `limit` bytes."""
    whole = Path(path).expanduser()
    try:
        if whole.exists() and not (whole.is_file() or whole.is_dir()):
            raise InputError(f"{path}: this is a device or a pipe, which may have no end. Save its data as a file.")
        with whole.open("rb") as file:
            return file.read(limit)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path; a relative one starts at {Path.cwd()}.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give the path of a readable file.") from None


def decode(path: str | Path) -> str:
    """Return the file's text with plain newlines and without byte-order marks or NUL bytes."""
    return decode_bytes(read_bytes(path), str(path))


def is_unicode(raw: bytes) -> bool:
    """If not, `decode` takes the text for cp1252, which may be the wrong code page."""
    try:
        raw.decode(_marked_encoding(raw))
    except UnicodeError:
        return False
    return True


def decode_bytes(raw: bytes, where: str, encoding: str | None = None) -> str:
    try:
        text = raw.decode(encoding or _marked_encoding(raw))
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{where}: not {encoding} text ({error}). Name another encoding, or none.") from None
        text = raw.decode("cp1252", errors="replace")
    for old, new in (("\ufeff", ""), ("\0", ""), ("\x1a", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text


def _marked_encoding(raw: bytes) -> str:
    for mark, name in _BOMS:
        if raw.startswith(mark):
            return name
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # UTF-16 without a mark: every other byte is zero.
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def printable(text: str) -> str:
    """A file's name may have bytes that are not UTF-8, which Python keeps as surrogates. They are shown as Latin-1."""
    return _UNDECODED_BYTE.sub(lambda found: chr(ord(found[0]) - 0xDC00), text)
