"""A table as CSV and as LaTeX. Whatever a user has written in it stays text."""

import csv
import io
import re
import unicodedata

import pandas as pd

_STARTS_AS_TEXT = r"[^\W\d]|±"
"""A table's cell is text, and not a number, if it starts with a letter or with ±."""
_STARTS_A_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_IN_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "`": r"\textasciigrave{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # After a row's end, these would be read as its options.
    "±": r"$\pm$", "°": r"\textdegree{}", "∞": r"$\infty$", "−": "$-$", "–": "--", "…": r"\ldots{}", "×": r"$\times$",
    "²": "$^2$", "µ": r"$\mu$", "σ": r"$\sigma$", "τ": r"$\tau$", "Ω": r"$\Omega$", "≤": r"$\le$", "≥": r"$\ge$",
}  # fmt: skip
_GREEK = re.compile(
    r"GREEK (SMALL) LETTER (?!OMICRON)(\w+)|GREEK CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|PI|SIGMA|P[HS]I)"
)
_LONGEST_UNBROKEN = 40
"""A column with a longer cell than this breaks its lines."""


def is_text(column: pd.Series) -> bool:
    return bool(column.astype(str).str.match(_STARTS_AS_TEXT).all())


def to_csv(table: pd.DataFrame) -> str:
    """Numbers keep all their digits. A text that a spreadsheet would run as a formula gets a ' in front."""
    text = io.StringIO()
    writer = csv.writer(text)  # With another end of lines than its own, it would not quote every line break.
    writer.writerow(map(_in_csv, table.columns))
    writer.writerows(map(_in_csv, row) for row in table.itertuples(index=False))
    return text.getvalue()


def _in_csv(value: object) -> object:
    if not isinstance(value, str):
        return "" if pd.isna(value) else value  # type: ignore[call-overload]
    return f"'{value}" if _STARTS_A_FORMULA.match(value) and not _NUMBER.fullmatch(value) else value


def latex_text(text: str) -> str:
    """Letters of other alphabets stay as they are. The document needs a font for those."""
    escaped = "".join(map(_in_latex, text))
    return re.sub(r"(?<![^\s(])-(?=\.?\d)", "$-$", escaped)


def _in_latex(character: str) -> str:
    if character in _IN_LATEX:
        return _IN_LATEX[character]
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[2].lower() if greek[1] else greek[3].capitalize()
        return f"$\\{name.replace('amda', 'ambda')}$"
    return character if character.isprintable() else " "


def to_latex(table: pd.DataFrame) -> str:
    """A `tabular` for the package booktabs. The document gives it its float and its caption."""
    texts = table.map(str)
    columns = [texts.iloc[:, index] for index in range(texts.shape[1])]
    is_long = [column.str.len().max() > _LONGEST_UNBROKEN for column in columns]
    broken = f"p{{{0.7 / max(sum(is_long), 1):.2f}\\linewidth}}"
    kinds = [
        broken if is_long[index] else "l" if index == 0 or is_text(column) else "r"
        for index, column in enumerate(columns)
    ]
    head, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in (map(str, table.columns), *texts.to_numpy()))
    lines = [f"\\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join(["% It needs \\usepackage{booktabs}.", *lines, "\\end{tabular}\n"])
