"""The rows of a delimited text file, read in blocks so that memory stays near the size of the result."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.io.tables.columns import LABELS
from waketrack.io.tables.header import line_too_long, split_line
from waketrack.io.tables.model import (
    MAX_LINE_CHARACTERS,
    MAX_ROWS,
    MAX_TABLE_BYTES,
    NO_TIME,
    Cells,
    Layout,
    Ledger,
    NoTableError,
    Stamps,
)
from waketrack.io.tables.numbers import NO_VALUE, read_number, read_numbers
from waketrack.io.tables.stamps import has_date, join_stamps, parse_stamps
from waketrack.io.text import open_bytes

# Small enough to stay in the processor's cache, large enough to hide the cost of each call.
BLOCK_CHARACTERS = 1 << 21
STAMP_BYTES = 64
# A quote that is still open after this many lines is a stray one.
_MAX_LINES_IN_CELL = 20
_NEWLINE, _QUOTE = ord("\n"), ord('"')


@contextmanager
def open_text(layout: Layout, errors: str = "replace") -> Iterator[IO[str]]:
    """The file as text, with every kind of line end as \\n."""
    with open_bytes(layout.path, MAX_TABLE_BYTES) as stream:
        yield io.TextIOWrapper(stream, layout.encoding, errors)  # type: ignore[type-var]


def read_delimited(
    layout: Layout,
    positions: dict[str, int],
    time_format: str | None,
    ledger: Ledger,
    keep_lines: bool = False,
) -> Cells:
    """Read the columns at `positions`. Rows with the wrong number of cells are counted and left out."""
    reader = _BlockReader(layout, positions, time_format, ledger)
    blocks: list[Cells] = []
    rows = 0
    for data, lines in _regular_blocks(layout, positions["time"], ledger):
        rows += lines.size
        if rows > MAX_ROWS:
            raise InputError(layout.path, f"the table has over {MAX_ROWS} rows", "Split the file")
        blocks.append(reader.read(data, lines))
        blocks[-1].lines = lines if keep_lines else None
    if not blocks:
        raise NoTableError(layout.path, "no row has as many cells as the header", "Export the table again")
    times: list[Any] = [block.time for block in blocks]
    return Cells(
        join_stamps(times) if isinstance(times[0], Stamps) else np.concatenate(times),
        {
            name: np.concatenate([block.numbers.pop(name) for block in blocks])
            for name in list(blocks[0].numbers)
        },
        {name: union_categoricals([block.labels[name] for block in blocks]) for name in blocks[0].labels},
        np.concatenate([block.lines for block in blocks]) if keep_lines else None,  # type: ignore[arg-type]
    )


def _regular_blocks(layout: Layout, time_position: int, ledger: Ledger) -> Iterator[tuple[bytes, Ints]]:
    """UTF-8 text in which every line has the same number of cells, and the numbers of those lines.

    pandas pads a short row and, when it reads only some columns, cuts a long one. Either would put
    values into the wrong variable without a word.
    """
    separator = layout.separator or ","
    width = max(layout.cells_per_row, len(layout.columns))
    time_name = layout.columns[time_position].name
    with open_text(layout) as text:
        for _ in range(layout.data_line):
            text.readline(MAX_LINE_CHARACTERS + 1)
        first = layout.data_line
        while block := text.read(BLOCK_CHARACTERS):
            rest = text.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise line_too_long(layout.path)
            # pandas would end a number at a zero byte, which a power cut leaves in a logger's file.
            block = (block + rest).replace("\0", "\ufffd")
            block += "" if block.endswith("\n") else "\n"
            data = block.encode(errors="replace")
            count, regular = _count_lines(data, ord(separator), width)
            if regular and separator != " " and not _has_word(block, time_name):
                yield data, np.arange(first, first + count)
            elif kept := dict(_mended_lines(block, first, layout, width, time_name, ledger)):
                yield ("\n".join(kept.values()) + "\n").encode(errors="replace"), np.fromiter(kept, np.int64)
            first += count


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
    block: str, first: int, layout: Layout, width: int, time_name: str, ledger: Ledger
) -> Iterator[tuple[int, str]]:
    separator = layout.separator or ","
    names = [column.name for column in layout.columns]
    least = min(layout.cells_per_row, len(names))
    for number, line in _records(block, first, separator, width):
        if (
            separator != " "
            and line.count(separator) == width - 1
            and '"' not in line
            and time_name not in line
        ):
            yield number, line
            continue
        cells = split_line(line, separator)
        if not any(cells) or (line.startswith("#") and time_name not in line) or line.startswith("```"):
            continue
        if time_name in (again := [cell.lstrip("#\ufeff ") for cell in cells]):
            # Files joined end to end repeat their header.
            if any(name and not known.startswith(name) for name, known in zip(again, names, strict=False)):
                cause = f"line {number + 1} starts a table with other columns"
                raise InputError(layout.path, cause, "Keep each table in a file of its own")
        elif (
            least <= len(cells)
            and not any(cells[max(width, len(names)) :])
            and (len(cells) <= width or not any(cells[len(names) :]))
        ):
            yield number, join_cells((cells + [""] * width)[:width], separator)
        else:
            ledger.count(
                "malformed_rows", 1, f"first in line {number + 1} of {layout.path.name}: {line[:60]!r}"
            )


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


class _BlockReader:
    def __init__(
        self, layout: Layout, positions: dict[str, int], time_format: str | None, ledger: Ledger
    ) -> None:
        self.layout, self.positions, self.time_format, self.ledger = layout, positions, time_format, ledger
        sample = layout.columns[positions["time"]].sample
        counted = (
            sum(not has_date(cell) and read_number(cell) is not None for cell in sample) > len(sample) / 2
        )
        self.text = [name for name in ("date", "time") if name in positions]
        if counted and not time_format and "date" not in positions:
            self.text = []
        self.labels = [name for name in LABELS if name in positions]
        self.numbers = [name for name in positions if name not in self.text + self.labels]
        self.stamp_bytes = min(max(map(len, sample), default=0) // 8 * 8 + 8, STAMP_BYTES)

    def read(self, data: bytes, lines: Ints) -> Cells:
        frame = self._frame(data)
        if len(frame) != lines.size:
            cause = f"the quotes between lines {lines[0] + 1} and {lines[-1] + 1} do not pair up"
            raise InputError(self.layout.path, cause, "Remove the stray quote, or export the table again")
        numbers = {name: self._numbers(frame[self.positions[name]]) for name in self.numbers}
        labels = {name: as_labels(frame[self.positions[name]]) for name in self.labels}
        if not self.text:
            return Cells(numbers.pop("time"), numbers, labels)
        parts = [np.asarray(frame[self.positions[name]].to_numpy(), "S") for name in self.text]
        if self.stamp_bytes < STAMP_BYTES and any(_may_be_cut(part, self.stamp_bytes) for part in parts):
            self.stamp_bytes = STAMP_BYTES
            parts = [
                np.asarray(self._frame(data)[self.positions[name]].to_numpy(), "S") for name in self.text
            ]
        text = join_date_and_time(parts)
        stamps = parse_stamps(text, self.time_format)
        timeless = stamps.clock == NO_TIME
        if stamps.month_first is not None:
            timeless &= stamps.month_first == NO_TIME
        if timeless.any():
            self._note_timeless(text, timeless, numbers, lines)
        return Cells(stamps, numbers, labels)

    def _note_timeless(self, text: Any, timeless: Any, numbers: dict[str, Any], lines: Ints) -> None:
        # A row of bare separators is no loss.
        filled = np.strings.strip(text) != b""
        for values in numbers.values():
            filled |= ~np.isnan(values)
        for row in np.flatnonzero(timeless & filled)[:1]:
            cell = text[row].decode(errors="replace")
            detail = f"first {cell!r} in line {lines[row] + 1} of {self.layout.path.name}"
            self.ledger.count("rows_without_time", (timeless & filled).sum(), detail)

    def _frame(self, data: bytes) -> pd.DataFrame:
        try:
            return self._parse(data, float)
        except (ValueError, OverflowError):
            pass
        try:
            return self._parse(data, object)
        except ValueError as error:
            cause = f"the rows cannot be split into cells ({str(error).strip()})"
            raise InputError(
                self.layout.path, cause, "Look for a stray quote, or export the table again"
            ) from error

    def _parse(self, data: bytes, number_type: type) -> pd.DataFrame:
        types: dict[int, Any] = {self.positions[name]: number_type for name in self.numbers}
        types |= {self.positions[name]: "category" for name in self.labels}
        types |= {self.positions[name]: f"S{self.stamp_bytes}" for name in self.text}
        return pd.read_csv(
            io.BytesIO(data),
            sep=self.layout.separator,
            decimal="." if self.layout.decimal == self.layout.separator else self.layout.decimal or ".",
            header=None,
            usecols=list(types),
            dtype=types,
            keep_default_na=False,
            na_values={self.positions[name]: NO_VALUE for name in self.numbers},
            skipinitialspace=self.layout.separator != " ",
            skip_blank_lines=False,
            low_memory=False,
            engine="c",
        )

    def _numbers(self, cells: pd.Series) -> Any:
        if cells.dtype.kind == "f":
            return cells.to_numpy()
        layout = self.layout
        name = layout.columns[cells.name].name
        if layout.decimal != ",":
            try:
                return pd.to_numeric(cells).to_numpy(float)
            except (ValueError, TypeError, OverflowError):
                pass
        return read_numbers(cells, layout.decimal, layout.path, name, self.ledger)


def _may_be_cut(text: Any, width: int) -> bool:
    return text.dtype.itemsize == width and bool(
        np.ascontiguousarray(text).view(np.uint8)[width - 1 :: width].any()
    )


def join_date_and_time(parts: list[Any]) -> Any:
    """Stamps from one array of byte strings, or from the dates and the times of day."""
    if len(parts) == 1:
        return parts[0]
    date, time = (np.strings.strip(part) for part in parts)
    # Without its time, a date would pass for midnight.
    return np.strings.add(np.strings.add(date, b" "), np.where((time == b"") & (date != b""), b"?", time))


def as_labels(cells: pd.Series) -> pd.Categorical:
    """Cells as categories of trimmed text; empty ones have none."""
    found = pd.Categorical(cells)
    texts = [
        f"{label:.15g}" if isinstance(label, float) else str(label).strip() for label in found.categories
    ]
    distinct = sorted(set(texts) - set(NO_VALUE))
    numbers = {text: number for number, text in enumerate(distinct)}
    codes = np.array([*(numbers.get(text, -1) for text in texts), -1])[found.codes]
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)
