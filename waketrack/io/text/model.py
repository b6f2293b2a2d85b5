"""What the steps of reading a table hand to each other, and how a column's name is taken apart."""

import json
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.errors import InputError, warn
from waketrack.core.units import Unit, unit_named
from waketrack.execution.notices import warn_of_damage

MAX_TABLE_BYTES = 16 << 30
"""Most text in one file, after unpacking. A year of 1 Hz data in ten columns has about 2 GiB."""
MAX_ROWS = 200_000_000
"""Most rows in one file: six years at 1 Hz."""
MAX_COLUMNS = 20_000
"""Most columns; a spreadsheet ends at 16,384."""
MAX_LINE_CHARACTERS = 1 << 20

NO_TIME = np.iinfo(np.int64).min
"""NaT, as nanoseconds."""
SECOND_NS, HOUR_NS, DAY_NS = 10**9, 3600 * 10**9, 86400 * 10**9

COUNTS = {
    "malformed_rows": "rows left out for having too few or too many cells",
    "rows_without_time": "rows left out for having no readable time stamp",
    "clock_change_rows": "rows left out because a clock change skips their local time or leaves it open",
    "duplicate_rows": "rows merged into an earlier row with the same time",
    "unsorted_rows": "rows that came after a later one",
    "unreadable_cells": "cells taken as missing because they hold no number",
    "invalid_values": "values taken as missing because they are sentinels or impossible",
}
"""What is counted while reading, by the name of the dataset's attribute."""


NO_TEXT = "the file is not text, Parquet or netCDF"


class NoTableError(InputError):
    """The file is whole, but holds no rows of measurements. Among other files it is skipped."""


@dataclass(frozen=True)
class Column:
    """A column as the file presents it."""

    name: str
    unit: str = ""
    """From a row of units or an attribute; a unit within the name stays there."""
    note: str = ""
    """What else the header says of it, such as a TOA5 file's Avg or Std."""
    sample: tuple[str, ...] = ()
    """Its first cells that are not empty."""


@dataclass(frozen=True)
class TableLayout:
    """What the start of a file says about the rest."""

    path: Path
    format: str
    columns: tuple[Column, ...]
    time_zone: str | None = None
    stamp: str | None = None
    turbine: str | None = None
    signals: int = 0
    """In a table with a row for each signal: how many of the last `columns` stand for those signals."""
    # Only text files and workbooks have the rest.
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int = 0
    """Lines above the column names."""
    data_line: int = 0
    """Lines above the first row of data."""
    cells_per_row: int = 0
    title: str = ""
    """The lines above the column names."""


@dataclass(frozen=True)
class Stamps:
    """Time stamps as the clock showed them, in ns since 1970; `NO_TIME` where there is none."""

    clock: Ints
    """With 01/02/2024 read as 1 February."""
    month_first: Ints | None = None
    """The other reading, if any date has two."""
    in_utc: Bools | bool = False
    """Which stamps carried an offset, and have had it taken off."""
    example: str = ""
    """A date with two readings."""
    undated: bool = False
    """Whether the days are only numbered, in which case day 1 is 1970-01-01."""

    @property
    def timeless(self) -> Bools:
        """Which rows have a time in neither reading."""
        missing = self.clock == NO_TIME
        return missing if self.month_first is None else missing & (self.month_first == NO_TIME)

    def take(self, rows: Ints) -> "Stamps":
        """The stamps of these rows."""
        other = None if self.month_first is None else self.month_first[rows]
        in_utc = self.in_utc if isinstance(self.in_utc, bool) else self.in_utc[rows]
        return replace(self, clock=self.clock[rows], month_first=other, in_utc=in_utc)


@dataclass
class Cells:
    """The wanted columns of one file in its own order and units, by their position."""

    time: Stamps | Floats | None
    numbers: dict[int, Floats]
    labels: dict[int, pd.Categorical]
    lines: Ints | None = None
    """Each row's line in a text file, from 0, if asked for."""

    @property
    def rows(self) -> int:
        """How many rows were read."""
        time = self.time.clock if isinstance(self.time, Stamps) else self.time
        return len(next(iter([*self.numbers.values(), *self.labels.values(), time])))  # type: ignore[arg-type]


@dataclass
class Ledger:
    """What was dropped, changed or assumed. Each kind is reported once, however many files share it."""

    counts: Counter[str] = field(default_factory=Counter)
    notes: dict[str, str] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    """For each column that has cells without a number, the first of them."""
    damaged: dict[str, set[Path]] = field(default_factory=dict)
    """For each of `COUNTS`, the files in which it took rows of data, and not just a total or a footer."""

    def count(self, reason: str, number: int | np.integer, detail: str | None = None) -> None:
        """Add to one of `COUNTS`; with a `detail`, the total is also reported."""
        self.counts[reason] += int(number)
        if number and detail:
            self.note(reason, detail)

    def lose(self, reason: str, number: int | np.integer, detail: str, path: Path, data: bool = True) -> None:
        """Count rows that are left out. If they were `data`, the file is damaged."""
        self.count(reason, number, detail)
        if number and data:
            self.damaged.setdefault(reason, set()).add(path)

    def note(self, kind: str, message: str) -> None:
        """Keep the first message of its kind."""
        self.notes.setdefault(kind, message)

    def add(self, other: "Ledger") -> None:
        """Take over another ledger's counts and notes."""
        self.counts.update(other.counts)
        self.notes = self.notes | other.notes | self.notes
        self.unreadable = other.unreadable | self.unreadable
        for reason, paths in other.damaged.items():
            self.damaged.setdefault(reason, set()).update(paths)

    def branch(self) -> "Ledger":
        """A ledger for one turbine, which starts from the files' counts."""
        return Ledger(self.counts.copy(), {}, self.skipped)

    def messages(self) -> list[str]:
        """The notes, with the totals of those that are counted."""
        return [
            f"{COUNTS[kind]}: {self.counts[kind]} ({note})" if kind in COUNTS else note
            for kind, note in self.notes.items()
        ]

    def report(self) -> None:
        """Issue each note as a warning."""
        for kind, message in zip(self.notes, self.messages(), strict=True):
            if paths := sorted(self.damaged.get(kind, ())):
                more = f", with those of {len(paths) - 1} more files" * (len(paths) > 1)
                warn_of_damage(paths[0], message + more)
            else:
                warn(message)


def setting(key: str, value: str = "") -> str:
    """How a remedy names a setting. The command line shows its flag instead.

    >>> setting("power_unit", "MW")
    '`power_unit="MW"`'
    """
    return f'`{key}="{value}"`' if value else f"`{key}=`"


def column_setting(variable: str, column: str = "NAME") -> str:
    """The same for the column of a variable."""
    return f"`columns={json.dumps({variable: column}, ensure_ascii=False)}`"


# --- A column's name, taken apart into words and a unit

_TIMES = """timeutc timestamputc datetimeutc utc utctime utctimestamp dateandtimeutc time timestamp datetime
    dateandtime timeanddate datetimestamp pctimestamp timestampstart starttime timestampstartformat localtime
    timelocal timestamplocal datetimelocal zeitstempel zeit uhrzeit datumzeit datumuhrzeit tmstamp raytime
    timeofday clock fechahora fechayhora hora horodatage dateheure heure 时间 日期时间 统计时间 采样时间
    时间戳 北京时间 ts t elapsedtime seconds"""
TIME_NAMES = tuple(_TIMES.split())
"""What the column of times is called, best first, as `Name.key` spells it."""
DATE_NAMES = ("date", "datum", "fecha", "日期", "day", "daynumber", "dayofyear", "doy")
FILLERS = frozenset(("avg", "ava", "ave", "average", "mean", "value", "val", "smp", "mittelwert", "moyenne"))
"""Words that say no more than that a column holds its signal's mean."""
WORD = re.compile(r"\d+(?:\.\d+)?|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_A-Za-z]+")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_FILLER = re.compile(r"(?<=\w)[\s_]+(avg|ave|average|mean)\.?$", re.IGNORECASE)
_GAPS = re.compile(r"(?<=\w),?[\s_]+")
# A known quantity also allows AzimuthDeg and x/mm.
_GAPS_IN_CONTEXT = re.compile(r"(?<=\w),?[\s_/]+|(?<=[a-z])(?=[A-Z][a-z])")
# Chinese for "mean", and the number that Vestas puts after each heading: "Power Avg. (4)".
_NOISE = re.compile(r"平均值?|均值|(?<=\.) \(\d+\)$")
REPEAT_MARK = " #"
"""Put with a number after a name that the header has had before."""


@dataclass(frozen=True)
class Name:
    """A column's name in lower-case words, without its unit and without words such as "avg"."""

    words: tuple[str, ...]
    unit: Unit | None
    text: str = field(default="", compare=False)
    """The name as it is written, but for its unit and a last "avg"."""
    spelling: str = field(default="", compare=False)
    """The unit as it is written."""

    @property
    def key(self) -> str:
        """The words run together, so that spacing and letter case do not matter."""
        return "".join(self.words)


@lru_cache(maxsize=1 << 16)
def parse_name(text: str, quantity: str | None = None) -> Name:
    """The words and unit of a name. The `quantity` that is expected settles units such as m and ms.

    >>> name = parse_name("Grd_ActivePower_Avg [MW]")
    >>> name.words, name.unit.factor
    (('grd', 'active', 'power'), 1000.0)
    """
    text = re.sub(rf"{REPEAT_MARK}\d+$", "", text).strip()
    text = _NOISE.sub(" ", unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0"))).strip()
    unit, spelling = None, ""
    for match in _BRACKETS.finditer(text):
        if found := unit_named(match[1], quantity):
            unit, spelling = found, match[1]
        if found or not re.search(r"[A-Za-z0-9]", match[1]):
            text = text.replace(match[0], " ").strip()
    text = _LAST_FILLER.sub("", text)
    for gap in (_GAPS_IN_CONTEXT if quantity else _GAPS).finditer(text) if unit is None else ():
        end = text[gap.end() :]
        found = unit_named(end, quantity)
        # A lone letter is more often a boom or a blade than a unit, and "80 m S" is a height and a boom.
        if not found or (len(end) == 1 and found.quantity != quantity and "power" not in text.lower()):
            continue
        if end.lower() == "m_s" or not (_GAPS.search(end) and text[gap.start() - 1].isdigit()):
            unit, spelling, text = found, end, text[: gap.start()]
            break
    return Name(words_of(text), unit, text, spelling)


def words_of(text: str) -> tuple[str, ...]:
    """The words of a name in lower case, without accents and `FILLERS`."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    words = (word.casefold() for word in WORD.findall(text))
    return tuple(word for word in words if word not in FILLERS)


def unit_of(column: Column, quantity: str | None = None) -> Unit | None:
    """A column's unit, from wherever the header states it; see `unit_named` for `quantity`."""
    return unit_named(column.unit, quantity) or parse_name(column.name, quantity).unit


def is_time_name(text: str) -> bool:
    """Whether a header's cell names the time or the date."""
    # A zone or a format may follow in brackets.
    key = parse_name(re.split(r"(?<=\w) *[(\[]", text)[0]).key
    return key in TIME_NAMES or key in DATE_NAMES
