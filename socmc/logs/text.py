"""Text files as people and programs save them: any common encoding, separator and decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from socmc.support.text_files import decode

SEPARATORS = ("\t", ";", "|", ",", " ")  # In order of preference: a comma may also be a decimal mark.
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of one line. A space as separator stands for any run of blanks."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def detect_separator(lines: Sequence[str]) -> str:
    """Return the separator that splits most of the lines with digits into several cells."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)):
        return declared[1]
    sample = [line for line in lines[:2000] if re.search(r"\d", line)][-200:]
    split = Counter({mark: sum(len(split_line(line, mark)) > 1 for line in sample) for mark in SEPARATORS})
    enough = max(1, 0.6 * max(split[mark] for mark in SEPARATORS[:-1]), 0.3 * split[" "])
    return next((mark for mark in SEPARATORS if split[mark] >= enough), ",")


def read_rows(path: str | Path) -> list[list[str]]:
    """Return the trimmed cells of each line of a small file. A blank line gives an empty list."""
    lines = decode(path).removesuffix("\n").split("\n")
    separator = detect_separator(lines)
    return [split_line(line, separator) if line.strip() else [] for line in lines]
