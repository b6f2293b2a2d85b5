"""Time stamps written as text, millions at a time.

A log's stamps come in a handful of shapes, such as 0000-00-00 00:00:00. Each shape is matched once,
and its digits are then read by array arithmetic, several times faster than a parser that takes each
stamp on its own.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Ints
from waketrack.core.errors import SettingsError
from waketrack.io.text.model import NO_TIME, SECOND_NS, Stamps

# Within what nanoseconds since 1970 can hold. Loggers write earlier years when their clock is not set.
FIRST_YEAR, LAST_YEAR = 1970, 2199
SPREADSHEET_1970 = 25569
"""The number that spreadsheets give to 1970-01-01."""
_FIRST_SPREADSHEET_DAY = 32874  # 1990
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_STARTS = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
_FIRST_DAYS = _MONTH_STARTS.astype("datetime64[D]").astype(np.int64)
_MONTH_LENGTHS = np.diff(_FIRST_DAYS)
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES = (
    r"(?P<year>0000)(?P<mark>[-/.])(?P<month>00?)(?P=mark)(?P<day>00?)",
    r"(?P<day>00?)\.(?P<month>00?)\.(?P<year>0000|00)",
    r"(?P<day>00?)(?P<open>/)(?P<month>00?)/(?P<year>0000|00)",
    # With dashes or spaces, a short year could as well come first.
    r"(?P<day>00?)(?P<open>[- ])(?P<month>00?)(?P=open)(?P<year>0000)",
    rf"(?P<day>00?)\.?[- /]?{_NAME}[- /]?(?P<year>0000|00)",
    rf"{_NAME} (?P<day>00?),? (?P<year>0000)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<year>0000) ?年 ?(?P<month>00?) ?月 ?(?P<day>00?) ?日".encode().decode("latin-1"),
    r"(?P<count>0{1,5})(?= +00?:)",
    r"(?P<year>0000)-(?P<ordinal>0{1,3})(?= +00?:)",
)
_CLOCK = (
    r"(?:(?:[T_]|,? +)(?P<hour>00?)(?P<colon>[:.-]?)(?P<minute>00)"
    r"(?:(?P=colon)(?P<second>00)(?:[.,](?P<fraction>0{1,9})0*)?)?(?: ?(?P<half>[AP])M)?"
    r" *(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?)?)?"
)
_PATTERNS = [re.compile(rf"\s*{date}{_CLOCK}\s*", re.IGNORECASE) for date in _DATES]
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_ZERO = np.uint8(ord("0"))


def has_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time, in a known shape; a bare number is not.

    >>> has_date("31 Jan 2024 10:00"), has_date("10:00"), has_date("20240131")
    (True, False, False)
    """
    if cell.isdigit() or len(cell) >= 64:
        return False
    match = _match(cell.translate(_DIGITS_TO_ZERO).encode(errors="replace").decode("latin-1"))
    return match is not None and "year" in match.groupdict()


def parse_stamps(text: NDArray[np.bytes_], time_format: str | None = None) -> Stamps:
    """Read an array of byte strings, by a strptime format if one is given.

    >>> stamps = parse_stamps(np.array([b"1970-01-01T01:00:02+01:00", b"2/1/1970 12:00 AM"]))
    >>> (stamps.clock // 10**9).tolist(), stamps.in_utc.tolist()
    ([2, 86400], [True, False])
    """
    if time_format:
        return _by_format(text, time_format)
    width = -(-text.dtype.itemsize // 8) * 8
    characters = np.ascontiguousarray(text, f"S{width}").view(np.uint8).reshape(text.size, width)
    clock = np.full(text.size, NO_TIME)
    month_first = clock.copy()
    in_utc = np.zeros(text.size, bool)
    example, undated = "", False
    for shape, rows in _shapes(characters):
        if (match := _match(shape)) is None:
            continue
        fields = _Fields(characters[rows], match)
        if fields.has("count"):
            days = fields.number("count")
            dated = days > _FIRST_SPREADSHEET_DAY
            undated |= not dated.all()
            clock[rows] = month_first[rows] = fields.on_days(days - np.where(dated, SPREADSHEET_1970, 1))
            continue
        clock[rows] = month_first[rows] = fields.nanoseconds("month", "day")
        in_utc[rows] = fields.has("utc") or fields.has("sign")
        if fields.has("open"):
            month_first[rows] = fields.nanoseconds("day", "month")
            example = example or text[rows][0].decode("latin-1").strip()
    return Stamps(clock, month_first if example else None, in_utc, example, undated)


def join_stamps(parts: Sequence[Stamps]) -> Stamps:
    """One set of stamps from several in a row."""
    example = next((part.example for part in parts if part.example), "")
    others = [part.clock if part.month_first is None else part.month_first for part in parts]
    return Stamps(
        np.concatenate([part.clock for part in parts]),
        np.concatenate(others) if example else None,
        np.concatenate([np.broadcast_to(part.in_utc, part.clock.shape) for part in parts]),
        example,
        any(part.undated for part in parts),
    )


def stamps_of(time: "pd.Series | pd.Index") -> Stamps:
    """The stamps of times that pandas already holds as such."""
    index = pd.DatetimeIndex(time)
    values = (index if index.tz is None else index.tz_convert(None)).to_numpy()
    usable = (values >= _MONTH_STARTS[0]) & (values < _MONTH_STARTS[-1])
    clock = np.where(usable, values.astype("datetime64[ns]", casting="unsafe").view(np.int64), NO_TIME)
    return Stamps(clock, None, index.tz is not None)


def _by_format(text: NDArray[np.bytes_], time_format: str) -> Stamps:
    cells = pd.Series(np.strings.strip(np.strings.decode(text, "utf-8", "replace")), dtype=object)
    # Day 366 needs a leap year.
    year = "" if re.search("%[YyGmbBdcx]", time_format) else "1972 "
    try:
        form = "%Y " + time_format if year else time_format
        stamps = stamps_of(pd.to_datetime(year + cells, format=form, errors="coerce", utc="%z" in form))
    except (ValueError, re.error) as error:
        cause = f"time_format {time_format!r} cannot be used ({error})"
        raise SettingsError(None, cause, "Give a strptime format such as %d.%m.%Y %H:%M") from error
    if not year:
        return stamps
    clock = np.where(stamps.timeless, NO_TIME, stamps.clock - pd.Timestamp(year.strip()).value)
    return Stamps(clock, None, stamps.in_utc, undated=True)


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    return next((match for pattern in _PATTERNS if (match := pattern.fullmatch(shape))), None)


def _shapes(characters: NDArray[np.uint8]) -> Iterator[tuple[str, slice | Ints]]:
    """Each shape, with its digits as zeros, and the rows that have it."""
    if not len(characters):
        return
    digits = characters - _ZERO
    digits *= digits < 10
    shapes = characters - digits
    codes = np.zeros(len(shapes), np.int64)
    for word in shapes.view(np.uint64).T:
        if (word != word[0]).any():
            kinds, distinct = pd.factorize(word)
            codes = pd.factorize(codes * distinct.size + kinds)[0]
    groups: list[slice] | list[Ints] = [slice(None)]
    if codes.any():
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for rows in groups:
        first = 0 if isinstance(rows, slice) else rows[0]
        yield shapes[first].tobytes().rstrip(b"\0").decode("latin-1"), rows


class _Fields:
    """The fields of stamps that share one shape."""

    def __init__(self, characters: NDArray[np.uint8], match: re.Match[str]) -> None:
        self._characters, self._match = characters, match
        self._text = {name: text for name, text in match.groupdict().items() if text}

    def has(self, name: str) -> bool:
        return name in self._text

    def number(self, name: str) -> Ints:
        value = np.zeros(len(self._characters), np.int32)
        for position in range(*self._match.span(name)) if self.has(name) else ():
            value *= 10
            value += self._characters[:, position] - _ZERO
        return value

    def nanoseconds(self, month_field: str, day_field: str) -> Ints:
        year, month, day = self.number("year"), self.number(month_field), self.number(day_field)
        if self.has("name"):
            month += _MONTHS.index(self._text["name"].lower()) + 1
        if self.has("ordinal"):
            month, day = month + 1, day + 1
        if len(self._text["year"]) == 2:
            year += np.where(year < FIRST_YEAR % 100, 2000, 1900)
        seconds, valid = self._seconds()
        valid &= (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
        months = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0).astype(np.intp)
        valid &= (day >= 1) & (day <= _MONTH_LENGTHS[months])
        if self.has("ordinal"):
            day = self.number("ordinal")
            valid &= (day >= 1) & (day <= _FIRST_DAYS[months + 12] - _FIRST_DAYS[months])
        time = ((_FIRST_DAYS[months] + (day - 1)) * 86400 + seconds) * SECOND_NS
        time += self._fraction()
        time[~valid] = NO_TIME
        return time

    def on_days(self, days: Ints) -> Ints:
        """The times of day, on these days since 1970."""
        seconds, valid = self._seconds()
        time = (days.astype(np.int64) * 86400 + seconds) * SECOND_NS + self._fraction()
        return np.where(valid, time, NO_TIME)

    def _fraction(self) -> Ints | int:
        return (
            self.number("fraction") * 10 ** (9 - len(self._text["fraction"])) if self.has("fraction") else 0
        )

    def _seconds(self) -> tuple[Ints, Bools]:
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("second")
        valid = (minute < 60) & (second <= 60)
        if self.has("half"):
            valid &= hour <= 12
            hour = hour % 12 + (12 if self._text["half"] in "Pp" else 0)
        seconds = hour * 3600 + minute * 60 + second
        # Loggers that stamp the end of an interval close the day with 24:00.
        valid &= seconds <= 86400
        if self.has("sign"):
            offset = self.number("offset_hour") * 3600 + self.number("offset_minute") * 60
            valid &= offset <= 14 * 3600
            seconds -= offset if self._text["sign"] == "+" else -offset
        return seconds, valid
