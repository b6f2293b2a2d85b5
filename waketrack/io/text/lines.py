"""The lines of a delimited text file, in blocks in which every line has the same number of cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.core.units import unit_named
from waketrack.io.text.header import is_comment, line_too_long, split_line
from waketrack.io.text.model import (
    MAX_LINE_CHARACTERS,
    MAX_TABLE_BYTES,
    Ledger,
    TableLayout,
)
from waketrack.io.text.numbers import read_number
from waketrack.io.text.opening import STRAY_BYTES, open_bytes
from waketrack.io.text.preamble import stated_zone
from waketrack.io.text.stamps import has_date

# Small enough to stay in the processor's cache, large enough to hide the cost of each call.
BLOCK_CHARACTERS = 1 << 21
# Each column of a block costs a call too, so a wide table gets longer blocks.
_COLUMNS_PER_BLOCK = 50
_COMPARED_ROWS = 10
# A quote that is still open after this many lines is a stray one.
_MAX_LINES_IN_CELL = 20
_NEWLINE, _QUOTE = ord("\n"), ord('"')


@contextmanager
def open_text(layout: TableLayout, errors: str = STRAY_BYTES) -> Iterator[IO[str]]:
    """The file as text, with every kind of line end as \\n."""
    with open_bytes(layout.path, MAX_TABLE_BYTES, layout.sheet) as stream:
        yield io.TextIOWrapper(stream, layout.encoding, errors)  # type: ignore[type-var]


def regular_blocks(
    layout: TableLayout, wanted: Sequence[int], ledger: Ledger
) -> Iterator[tuple[bytes, Ints]]:
    """UTF-8 text in which every line has the same number of cells, and the numbers of those lines.

    pandas pads a short row and, when it reads only some columns, cuts a long one. Either would put
    values into the wrong variable without a word. `wanted` are the positions that will be read.
    """
    separator = layout.separator or ","
    width = max(layout.cells_per_row, len(layout.columns))
    key_name = layout.columns[wanted[0]].name
    key_name = next(iter(re.findall(r"[^\W\d_]+", key_name)), key_name)
    size = BLOCK_CHARACTERS * min(1 + width // _COLUMNS_PER_BLOCK, 16)
    with open_text(layout) as text:
        top = [text.readline(MAX_LINE_CHARACTERS + 1).rstrip("\n") for _ in range(layout.data_line)]
        heading = _Heading(layout, top, key_name)
        first = layout.data_line
        while block := text.read(size):
            rest = text.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise line_too_long(layout.path)
            # pandas would end a number at a zero byte, which a power cut leaves in a logger's file.
            block = (block + rest).rstrip("\0\x1a").replace("\0", "\ufffd").replace("\u2212", "-")
            if width - 1 in wanted and _is_cut(block, separator):
                block, _, line = block.rpartition("\n")
                ledger.count("malformed_rows", 1, f"{layout.path.name} is cut short in {line[-60:]!r}")
            block += "" if block.endswith("\n") else "\n"
            data = block.encode(errors="replace")
            count, regular = _count_lines(data, ord(separator), width)
            if regular and separator != " " and not _has_word(block, key_name):
                yield data, np.arange(first, first + count)
            elif kept := dict(_mended_lines(block, first, layout, width, heading, ledger)):
                yield ("\n".join(kept.values()) + "\n").encode(errors="replace"), np.fromiter(kept, np.int64)
            first += count


def _is_cut(block: str, separator: str) -> bool:
    """Without its line end, the last number may have lost digits: the decimals of those above it tell."""
    if block.endswith("\n"):
        return False
    ends = [line.rpartition(separator)[2] for line in block.rsplit("\n", _COMPARED_ROWS + 1)[1:]]
    decimals = [len(end.replace(",", ".").partition(".")[2]) for end in ends]
    return len(ends) > _COMPARED_ROWS and decimals[-1] < min(decimals[:-1]) == max(decimals[:-1])


def _has_word(block: str, word: str) -> bool:
    # Looking for one character is many times quicker, and most blocks hold no letters at all.
    return all(letter in block for letter in word) and word in block


def _count_lines(data: bytes, separator: int, width: int) -> tuple[int, bool]:
    """The number of lines, and whether each has `width` cells."""
    characters = np.frombuffer(data, np.uint8)
    ends = characters == _NEWLINE
    count = int(np.count_nonzero(ends))
    marks = ends | (characters == separator)
    if b'"' in data:
        marks &= ~np.logical_xor.accumulate(characters == _QUOTE)
    found = np.flatnonzero(marks)
    return count, found.size == count * width and bool(ends[found[width - 1 :: width]].all())


def _mended_lines(
    block: str, first: int, layout: TableLayout, width: int, heading: "_Heading", ledger: Ledger
) -> Iterator[tuple[int, str]]:
    separator = layout.separator or ","
    names = [column.name for column in layout.columns]
    least = min(layout.cells_per_row, len(names))
    for number, line in _records(block, first, separator, width):
        regular = separator != " " and line.count(separator) == width - 1 and '"' not in line
        if heading.repeats(number, line, regular):
            continue
        if regular and not is_comment(line):
            yield number, line
            continue
        cells = split_line(line, separator)
        if not any(cells) or is_comment(line) or line.startswith("```"):
            continue
        if (
            least <= len(cells)
            and not any(cells[max(width, len(names)) :])
            and (len(cells) <= width or not any(cells[len(names) :]))
        ):
            yield number, join_cells((cells + [""] * width)[:width], separator)
        else:
            ledger.count(
                "malformed_rows", 1, f"first in line {number + 1} of {layout.path.name}: {line[:60]!r}"
            )


class _Heading:
    """Files joined end to end repeat their titles, names and units, which must be the first file's."""

    def __init__(self, layout: TableLayout, lines: list[str], key_name: str) -> None:
        self._layout, self._key_name = layout, key_name
        self._separator = layout.separator or ","
        self._zone = stated_zone("\n".join(lines[: layout.header_line]))
        self._lines = {line.lstrip("\ufeff") for line in lines}
        self._rows = [cells for line in lines[layout.header_line :] if (cells := self._cells(line))]
        self._below_names = False

    def repeats(self, number: int, line: str, regular: bool) -> bool:
        """Whether the line repeats one of the heading's; InputError if it is of a heading that differs."""
        if regular and not self._below_names and self._key_name not in line:
            return line in self._lines
        cells, below_names = self._cells(line), self._below_names
        self._below_names = cells in self._rows or (below_names and not cells)
        if self._below_names or line.lstrip("\ufeff") in self._lines:
            return True
        zone = None if any(map(has_date, cells)) else stated_zone(line)
        self._refuse(number, "times of another zone", zone is not None and zone != self._zone)
        if not any(
            has_date(cell) or (cell[-1:].isdigit() and read_number(cell) is not None) for cell in cells
        ):
            names = any(self._key_name in cell for cell in cells) and 2 * len(cells) > len(self._rows[0])
            self._refuse(number, "other columns", names and len(cells) > 1)
            self._refuse(number, "other units", below_names and any(map(unit_named, cells)))
        return False

    def _cells(self, line: str) -> list[str]:
        cells = split_line(line.lstrip("#%\ufeff "), self._separator)
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _refuse(self, number: int, what: str, differs: bool) -> None:
        if differs:
            cause = f"line {number + 1} starts a table with {what}"
            raise InputError(self._layout.path, cause, "Keep each table in a file of its own")


def _records(block: str, first: int, separator: str, width: int) -> Iterator[tuple[int, str]]:
    """The lines of a block; those that one quoted cell spans count as one, under the last one's number."""
    lines = block.split("\n")[:-1]
    at = 0
    while at < len(lines):
        line = lines[at]
        if line.count('"') % 2:
            ahead = range(at + 1, min(at + _MAX_LINES_IN_CELL, len(lines)))
            last = next((other for other in ahead if lines[other].count('"') % 2), at)
            joined = " ".join(lines[at : last + 1])
            if len(split_line(joined, separator)) == width and lines[last].count(separator) < width - 1:
                line, at = joined, last
        yield first + at, line
        at += 1


def join_cells(cells: list[str], separator: str) -> str:
    """One line of cells, quoted where they need it."""
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="").writerow(cells)
    return line.getvalue()
