"""The rows of a delimited text file, read in blocks so that memory stays near the size of the result.

Each block is first made regular, with the same number of cells in every line; what does not fit is counted.
pandas then parses the wanted columns.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.core.units import unit_named
from waketrack.io.text.header import QUANTITY, is_comment, line_too_long, records, split_line, stated_zone
from waketrack.io.text.model import (
    MAX_LINE_CHARACTERS,
    MAX_ROWS,
    MAX_TABLE_BYTES,
    Cells,
    Ledger,
    NoTableError,
    Stamps,
    TableLayout,
)
from waketrack.io.text.numbers import NO_VALUE, are_numbers, read_number, read_numbers
from waketrack.io.text.opening import STRAY_BYTES, open_bytes
from waketrack.io.text.stamps import has_date, join_stamps, parse_stamps

# The sizes that the reader works in, and the damage that it tolerates. All are judgements.
BLOCK_CHARACTERS = 1 << 21  # small enough for the processor's cache, large enough to hide each call's cost
_COLUMNS_PER_BLOCK = 50  # each column of a block costs a call too, so a wider table gets longer blocks
STAMP_BYTES = 64  # the longest time stamp
_RUN_SAMPLE = 8  # [rows] at a block's start that show whether its stamps repeat
_COMPARED_ROWS = 10  # above the last one, whose decimals show whether that was cut short
_MAX_LOST_SHARE = 0.2  # of the rows; with more of them unreadable, the file was misunderstood
_ALWAYS_TOLERATED_ROWS = 3  # a totals row, a footer and a row cut short, which are many in a small file


_NEWLINE, _QUOTE = ord("\n"), ord('"')
# How a total or a note below the table begins.
_FOOTER = re.compile(r"\W*[^\W\d]{3}|\W*$")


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
                ledger.lose(
                    "malformed_rows", 1, f"{layout.path.name} is cut short in {line[-60:]!r}", layout.path
                )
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

    def is_one_row(lines: list[str]) -> bool:
        # Two stray quotes stand in lines that are whole rows already.
        whole = min(lines[0].count(separator), lines[-1].count(separator)) >= width - 1
        return not whole and least <= len(split_line(" ".join(lines), separator)) <= width

    for at, line in records(block.split("\n")[:-1], is_one_row):
        number = first + at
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
            yield number, join_line((cells + [""] * width)[:width], separator)
        else:
            detail = f"first in line {number + 1} of {layout.path.name}: {line[:60]!r}"
            is_data = not _FOOTER.match(cells[0]) or any(map(has_date, cells[1:]))
            ledger.lose("malformed_rows", 1, detail, layout.path, is_data)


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
        numbers = any(cell[-1:].isdigit() and read_number(cell) is not None for cell in cells)
        if not (numbers or any(has_date(cell) or QUANTITY.match(cell) for cell in cells)):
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


def join_line(cells: list[str], separator: str) -> str:
    """One line of cells, quoted where they need it."""
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="").writerow(cells)
    return line.getvalue()


# --- From regular lines to cells

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff\ufffd"))


def read_delimited(
    layout: TableLayout,
    ledger: Ledger,
    numbers: Collection[int],
    labels: Collection[int] = (),
    time: Sequence[int] = (),
    time_format: str | None = None,
    keep_lines: bool = False,
) -> Cells:
    """Read the columns at these positions. Rows with the wrong number of cells are counted and left out.

    `time` is the position of the stamps, or those of the dates and the times of day.
    """
    return join_cells(list(delimited_blocks(layout, ledger, numbers, labels, time, time_format, keep_lines)))


def delimited_blocks(
    layout: TableLayout,
    ledger: Ledger,
    numbers: Collection[int],
    labels: Collection[int],
    time: Sequence[int],
    time_format: str | None,
    keep_lines: bool = False,
) -> Iterator[Cells]:
    """What `read_delimited` returns, some megabytes of the file at a time."""
    # glibc hands each block's buffers back to the system, and faulting them in again takes a quarter of
    # the time. Once it has freed one larger buffer, it keeps them (see M_MMAP_THRESHOLD in mallopt(3)).
    np.empty(31 << 20, np.uint8)
    reader = _BlockReader(layout, numbers, labels, time, time_format, ledger)
    rows = 0
    for data, lines in regular_blocks(layout, [*time[::-1], *labels, *numbers], ledger):
        rows += lines.size
        if rows > MAX_ROWS:
            raise InputError(layout.path, f"the table has over {MAX_ROWS} rows", "Split the file")
        cells = reader.read(data, lines)
        cells.lines = lines if keep_lines else None
        yield cells
    if not rows:
        raise NoTableError(layout.path, "no row has as many cells as the header", "Export the table again")


def join_cells(blocks: Sequence[Cells]) -> Cells:
    """The rows of all blocks, which give up their numbers column by column so that none is held twice."""
    lines = [block.lines for block in blocks if block.lines is not None]
    times: list[Any] = [block.time for block in blocks]
    join = join_stamps if isinstance(times[0], Stamps) else np.concatenate
    return Cells(
        None if times[0] is None else join(times),
        {
            name: np.concatenate([block.numbers.pop(name) for block in blocks])
            for name in list(blocks[0].numbers)
        },
        {name: union_categoricals([block.labels[name] for block in blocks]) for name in blocks[0].labels},
        np.concatenate(lines) if lines else None,
    )


def too_many_lost(lost: int, rows: int) -> bool:
    """Whether so many unreadable rows are no accident, but a misunderstanding of the file."""
    return lost > max(_ALWAYS_TOLERATED_ROWS, _MAX_LOST_SHARE * rows)


def refuse_malformed(layout: TableLayout, ledger: Ledger, rows_kept: int) -> None:
    """Raise if too many of the file's rows have another number of cells than its header."""
    lost = ledger.counts["malformed_rows"]
    if too_many_lost(lost, lost + rows_kept):
        cause = f"{lost} of {lost + rows_kept} rows do not have the header's number of cells"
        remedy = "Put cells that hold the separator in quotes, or export the table again"
        raise InputError(layout.path, f"{cause} ({ledger.notes['malformed_rows']})", remedy)


class _BlockReader:
    def __init__(
        self,
        layout: TableLayout,
        numbers: Collection[int],
        labels: Collection[int],
        time: Sequence[int],
        time_format: str | None,
        ledger: Ledger,
    ) -> None:
        self.layout, self.time_format, self.ledger = layout, time_format, ledger
        self.numbers, self.labels, self.text = list(dict.fromkeys(numbers)), list(labels), list(time)
        sample = layout.columns[time[-1]].sample if time else ()
        self.counted_time, self.has_gaps = None, False
        if len(time) == 1 and not time_format and are_numbers(sample):
            self.counted_time = self.text.pop()
        self.stamp_bytes = min(max(map(len, sample), default=0) // 8 * 8 + 8, STAMP_BYTES)

    def read(self, data: bytes, lines: Ints) -> Cells:
        frame = self._frame(data)
        if len(frame) != lines.size:
            cause = f"the quotes between lines {lines[0] + 1} and {lines[-1] + 1} do not pair up"
            raise InputError(self.layout.path, cause, "Remove the stray quote, or export the table again")
        numbers = {at: self._numbers(frame[at]) for at in self.numbers}
        labels = {at: as_labels(frame[at]) for at in self.labels}
        if not self.text:
            counts = None if self.counted_time is None else self._numbers(frame[self.counted_time])
            return Cells(counts, numbers, labels)
        parts = [np.asarray(frame[at].to_numpy(), "S") for at in self.text]
        if self.stamp_bytes < STAMP_BYTES and any(_may_be_cut(part, self.stamp_bytes) for part in parts):
            self.stamp_bytes = STAMP_BYTES
            parts = [np.asarray(self._frame(data)[at].to_numpy(), "S") for at in self.text]
        text = join_date_and_time(parts)
        stamps = _parse_runs(text, self.time_format)
        if (timeless := stamps.timeless).any():
            self._note_timeless(text, timeless, numbers, lines)
        return Cells(stamps, numbers, labels)

    def _note_timeless(self, text: Any, timeless: Any, numbers: dict[int, Any], lines: Ints) -> None:
        # A row of bare separators is no loss.
        filled = np.strings.strip(text) != b""
        for values in numbers.values():
            filled |= ~np.isnan(values)
        for row in np.flatnonzero(timeless & filled)[:1]:
            cell = text[row].decode(errors="replace")
            detail = f"first {cell!r} in line {lines[row] + 1} of {self.layout.path.name}"
            is_data = any(
                not _FOOTER.match(each.decode(errors="replace")) for each in text[timeless & filled][:100]
            )
            self.ledger.lose(
                "rows_without_time", (timeless & filled).sum(), detail, self.layout.path, is_data
            )

    def _frame(self, data: bytes) -> pd.DataFrame:
        # Looking for empty cells takes a fifth of the time, so it starts only once a block has one.
        if not self.has_gaps:
            try:
                return self._parse(data, float)
            except (ValueError, OverflowError):
                self.has_gaps = True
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
        numbers = self.numbers + ([] if self.counted_time is None else [self.counted_time])
        types: dict[int, Any] = dict.fromkeys(numbers, number_type)
        types |= dict.fromkeys(self.labels, "category")
        types |= dict.fromkeys(self.text, f"S{self.stamp_bytes}")
        return pd.read_csv(
            io.BytesIO(data),
            sep=self.layout.separator,
            decimal="." if self.layout.decimal == self.layout.separator else self.layout.decimal or ".",
            header=None,
            usecols=list(types),
            dtype=types,
            na_filter=self.has_gaps,
            keep_default_na=False,
            na_values=dict.fromkeys(numbers, NO_VALUE),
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


def _parse_runs(text: Any, time_format: str | None) -> Stamps:
    """A lidar's gates and a farm's turbines repeat a stamp row after row, and it is parsed only once."""
    if not (text[1:_RUN_SAMPLE] == text[: min(text.size, _RUN_SAMPLE) - 1]).any():
        return parse_stamps(text, time_format)
    cells = np.ascontiguousarray(text).view(f"V{text.dtype.itemsize}")
    starts = np.r_[True, cells[1:] != cells[:-1]]
    return parse_stamps(text[starts], time_format).take(np.cumsum(starts) - 1)


def _may_be_cut(text: Any, width: int) -> bool:
    return text.dtype.itemsize == width and bool(
        np.ascontiguousarray(text).view(np.uint8)[width - 1 :: width].any()
    )


def join_date_and_time(parts: list[Any]) -> Any:
    """Stamps from one array of byte strings, or from the dates (or years, months, days) and the clock."""
    if len(parts) == 1:
        return parts[0]
    *days, time = (np.strings.strip(part) for part in parts)
    date = days[0]
    for part in days[1:]:
        date = np.strings.add(np.strings.add(date, b"-"), part)
    # Spreadsheets and databases write a date as its midnight.
    if (np.strings.find(date[:1], b"00:00") > 0).any():
        date = np.strings.partition(np.strings.replace(date, b"T00:", b" 00:"), b" 00:00")[0]
    # Without its time, a date would pass for midnight.
    return np.strings.add(np.strings.add(date, b" "), np.where((time == b"") & (date != b""), b"?", time))


def as_labels(cells: pd.Series) -> pd.Categorical:
    """Cells as categories of trimmed text; empty ones have none."""
    found = pd.Categorical(cells)
    texts = [
        f"{label:.15g}" if isinstance(label, float) else _tidy_label(str(label))
        for label in found.categories.tolist()
    ]
    distinct = sorted(set(texts) - set(NO_VALUE))
    numbers = {text: number for number, text in enumerate(distinct)}
    codes = np.array([*(numbers.get(text, -1) for text in texts), -1])[found.codes]
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def _tidy_label(text: str) -> str:
    """One name must not become two by a no-break space, a stray byte, or the zeros that pad a fixed width."""
    return " ".join(text.translate(_INVISIBLE).split())
