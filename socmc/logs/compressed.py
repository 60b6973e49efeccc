"""Text that is packed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from socmc.errors import InputError

_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PIECE = 1 << 24


def is_compressed(head: bytes) -> bool:
    return head.startswith(tuple(_OPENERS))


def unpack(path: Path, head: bytes, most_bytes: int) -> bytes:
    """Stops as soon as the text passes the limit, however small the packed file is."""
    opener = next((opener for mark, opener in _OPENERS.items() if head.startswith(mark)), _only_member)
    pieces, size = [], 0
    try:
        with opener(path) as file:
            while size <= most_bytes and (piece := file.read(_PIECE)):
                pieces.append(piece)
                size += len(piece)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). Copy or pack it again.") from None
    if size > most_bytes:
        raise InputError(f"{path}: unpacked, it exceeds the limit of {most_bytes / 1e9:g} GB. Split the log.")
    if pieces and (pieces[0].startswith((b"PK\x03\x04", b"PAR1", b"MATLAB")) or pieces[0][257:262] == b"ustar"):
        raise InputError(f"{path}: only text is read while it is packed, and this holds something else. Unpack it.")
    return b"".join(pieces)


def _only_member(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise InputError(f"{path}: this archive holds {len(names)} files, such as {names[:3]}. Unpack it.")
        return archive.open(names[0])
