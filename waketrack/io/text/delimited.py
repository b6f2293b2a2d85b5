"""The rows of a delimited text file, read in blocks so that memory stays near the size of the result."""

import io
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.io.text.lines import regular_blocks
from waketrack.io.text.model import (
    MAX_ROWS,
    Cells,
    Ledger,
    NoTableError,
    Stamps,
    TableLayout,
)
from waketrack.io.text.numbers import NO_VALUE, are_numbers, read_numbers
from waketrack.io.text.stamps import join_stamps, parse_stamps

STAMP_BYTES = 64
_RUN_SAMPLE = 8
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff\ufffd"))
_MAX_LOST_SHARE = 0.2
# A totals row, a footer and a last row cut short can be many in a small file.
_ALWAYS_TOLERATED_ROWS = 3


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
            self.ledger.count("rows_without_time", (timeless & filled).sum(), detail)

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
