"""Logs in delimited text that is compressed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from socmc.errors import InputError
from socmc.logs.formats import base
from socmc.logs.formats.base import ZIP_SIGNATURE, FileTables, LogFile
from socmc.logs.formats.delimited import table_from_text
from socmc.logs.source import LogSource

_OPENERS: dict[bytes, Callable[[Path], BufferedIOBase | IO[bytes]]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
"""The first bytes of each kind of compressed file, with the function that opens it."""
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
"""A zip archive that holds one of these files is an Excel or OpenDocument workbook."""
_UNMEASURED_BYTES, _PIECE_BYTES = 1 << 26, 1 << 22
"""Up to the first of these sizes, a text is kept before its whole size is known."""


def recognises(file: LogFile) -> bool:
    is_plain_archive = bool(file.zip_members) and _WORKBOOK_MEMBERS.isdisjoint(file.zip_members)
    return is_plain_archive or file.head.startswith(tuple(_OPENERS))


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    return FileTables.single(table_from_text(_unpack(file, base.MAX_BYTES), str(file.path), source))


def _unpack(file: LogFile, most_bytes: int) -> bytes:
    """A small file can hold a very large text. So a large one is only measured first, and then unpacked again."""
    path = file.path
    opener = next((each for signature, each in _OPENERS.items() if file.head.startswith(signature)), _open_only_member)
    try:
        with opener(path) as stream:
            text = stream.read(_UNMEASURED_BYTES)
            if _is_binary_format(text):
                raise InputError(
                    f"{path}: only text is read while it is packed, and this holds something else. Unpack it."
                )
            size = _checked_size(text, stream, most_bytes, path)
        if size == len(text):
            return text
        with opener(path) as stream:
            return stream.read(size)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). Copy or pack it again.") from None


def _checked_size(start: bytes, stream: BufferedIOBase | IO[bytes], most_bytes: int, path: Path) -> int:
    """Count the bytes and the lines of the text that begins with `start`, and refuse it if it has too many."""
    size, lines, piece = 0, 0, start
    while piece:
        size += len(piece)
        lines += piece.count(b"\n")
        if size > most_bytes:
            raise InputError(f"{path}: unpacked, it exceeds the limit of {most_bytes / 1e9:g} GB. Split the log.")
        if lines > base.MAX_ROWS + 1:
            raise InputError(f"{path}: unpacked, it exceeds the limit of {base.MAX_ROWS:,} rows. Split the log.")
        piece = stream.read(_PIECE_BYTES)
    return size


def _is_binary_format(start: bytes) -> bool:
    is_tar = start[257:262] == b"ustar"
    return is_tar or start.startswith((ZIP_SIGNATURE, b"PAR1", b"MATLAB"))


def _open_only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise InputError(f"{path}: this archive holds {len(names)} files, such as {names[:3]}. Unpack it.")
        return archive.open(names[0])
