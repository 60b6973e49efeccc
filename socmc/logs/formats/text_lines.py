"""Splitting the lines of a text file into entries, at whichever of the common separators it uses."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from socmc.support.text_files import decode_bytes, read_bytes

SEPARATORS = ("\t", ";", "|", ",", " ")
"""They are in order of preference. The comma comes late, because it may also be a decimal mark."""


def split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed entries of one line. A space as the separator stands for any number of spaces and tabs."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        entries = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        entries = line.split(separator)
    return [entry.strip() for entry in entries]


def detect_separator(lines: Sequence[str]) -> str:
    """Return the separator that the file declares, or else the first that splits most of the lines with digits."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)):
        return declared[1]
    sample = [line for line in lines[:2000] if re.search(r"\d", line)][-200:]
    lines_split = {mark: sum(len(split_line(line, mark)) > 1 for line in sample) for mark in SEPARATORS}
    enough = max(1, 0.6 * max(lines_split[mark] for mark in SEPARATORS if mark != " "), 0.3 * lines_split[" "])
    return next((mark for mark in SEPARATORS if lines_split[mark] >= enough), ",")


def read_rows(path: str | Path, separator: str | None = None, encoding: str | None = None) -> list[list[str]]:
    """Return the trimmed entries of each line of a small file. A blank line gives an empty list."""
    lines = decode_bytes(read_bytes(path), str(path), encoding).removesuffix("\n").split("\n")
    separator = separator or detect_separator(lines)
    return [split_line(line, separator) if line.strip() else [] for line in lines]
