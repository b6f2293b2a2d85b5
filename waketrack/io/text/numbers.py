"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.io.text.model import Ledger, setting

NO_VALUE = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "-", "--", "\\N")
"""Cells that mean to be empty."""

_NO_VALUE_FOLDED = frozenset(cell.lower() for cell in NO_VALUE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '\u2019{other}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
_TRUTH = {"true": 1.0, "false": 0.0}


def read_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell: NaN if it means to be empty, None if it holds something else.

    >>> read_number("1.234,5", ","), read_number("(2.5)"), read_number("n/a"), read_number("about 3")
    (1234.5, -2.5, nan, None)
    """
    text = _tidy(cell)
    if text.lower() in _NO_VALUE_FOLDED:
        return np.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    # A mark that cannot be one of thousands is a decimal mark, whichever the file prefers.
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else _TRUTH.get(text.lower())


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether most of these cells are numbers."""
    return sum(read_number(cell) is not None for cell in cells) > len(cells) / 2


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells must have as their decimal one; None if, like 1,234, none shows it."""
    votes = {".": 0, ",": 0}
    for text in map(_tidy, cells):
        marks = re.findall("[.,]", text)
        if marks and read_number(text, marks[-1]) is not None:
            votes[marks[-1]] += not _GROUPED[_OTHER_MARK[marks[-1]]].fullmatch(text)
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def read_numbers(cells: pd.Series, decimal: str | None, path: Path, column: str, ledger: Ledger) -> Floats:
    """A column of text as numbers. `decimal` is the file's mark, for cells that do not show their own."""
    codes, distinct = pd.factorize(cells)
    texts = [str(cell) for cell in distinct]
    mark = decimal_mark(texts[:1000]) or decimal
    if mark is None and (
        open_cell := next((text for text in texts if "," in text and read_number(text)), None)
    ):
        cause = f"the comma in {open_cell!r} (column {column!r}) could mark decimals or thousands"
        raise InputError(path, cause, f"Set {setting('decimal', ',')}, or a point")
    numbers = [read_number(text, mark or ".") for text in texts]
    unreadable = [code for code, number in enumerate(numbers) if number is None]
    if unreadable:
        detail = f"first {texts[unreadable[0]][:40]!r} in column {column!r} of {path.name}"
        ledger.unreadable.setdefault(column, texts[unreadable[0]][:40])
        ledger.count("unreadable_cells", np.isin(codes, unreadable).sum(), detail)
    # An empty cell has the code -1.
    return np.array([*numbers, None], dtype=float)[codes]


def _tidy(cell: str) -> str:
    text = cell.strip()
    if not text.isascii():
        # NFKC would turn 10² into 102.
        wide = "".join(
            unicodedata.normalize("NFKC", c) if c.isdecimal() or not c.isalnum() else c for c in text
        )
        text = wide.replace("\u2212", "-").replace("\u2013", "-")
    if len(text) > 2 and text[0] == "(" and text[-1] == ")":
        return "-" + text[1:-1]
    return "-" + text[:-1] if len(text) > 1 and text[-1] == "-" else text
