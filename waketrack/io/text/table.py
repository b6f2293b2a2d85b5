"""Any delimited file or workbook as named columns of numbers, text or times.

layout = find_table(path, expected=["x", "y", "u"])
x = find_column(layout, "x", "east", quantity="length")
metres = read_columns(layout, numbers=[x])[x.name] * (unit_of(x, "length") or Unit("length")).factor
"""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.settings.tables import TableSettings
from waketrack.io.text.clock import (
    note_local_time,
    settle_dates,
    settle_day_order,
    stamps_from_numbers,
    to_utc,
    with_time_name,
)
from waketrack.io.text.delimited import (
    delimited_blocks,
    join_cells,
    join_date_and_time,
    read_delimited,
    refuse_malformed,
)
from waketrack.io.text.header import text_layouts
from waketrack.io.text.model import (
    NO_TIME,
    Cells,
    Column,
    Ledger,
    Stamps,
    TableLayout,
    parse_name,
    setting,
    unit_of,
)
from waketrack.io.text.numbers import are_numbers, read_number
from waketrack.io.text.stamps import SPREADSHEET_1970, parse_stamps
from waketrack.io.text.workbook import sheets_left_out

__all__ = ["find_column", "find_table", "find_tables", "read_columns", "spell_times", "unit_of"]

_BLOCKS_AT_ONCE = 16
_DAY = 86400 * 10**9
_BARE_DATE = re.compile(r"[^\d:]*(\d[^\d:]*){3,8}")
_REMEDIES = {
    "decimal": "Export the numbers with a decimal point and without marks of thousands",
    "encoding": "Save the file as UTF-8",
    "separator": "Separate the cells by commas, semicolons or tabs",
    **dict.fromkeys(("time_format", "time_origin", "time_zone"), "Write the times as 2024-06-29T12:00:00Z"),
}


def find_table(
    path: str | Path,
    settings: TableSettings | None = None,
    expected: Collection[str] | Callable[[str], bool] = (),
) -> TableLayout:
    """The header of a delimited file, or of the workbook's sheet that has the most `expected` names.

    `expected` holds, or recognises, names that mark the header among title lines. Without one of them, or a
    time's name, spaces do not count as separators. Raises NoTableError if there is no table.
    """
    known = expected if callable(expected) else lambda name: _is_one_of(name, expected, "length")
    return find_tables(path, settings, known, lambda _: False)[0]


def find_tables(
    path: str | Path,
    settings: TableSettings | None,
    known: Callable[[str], bool],
    usable: Callable[[TableLayout], bool],
) -> list[TableLayout]:
    """As `find_table`, but every sheet that is `usable`. The others are named in a warning.

    If none is, the likeliest comes back alone, for the caller to say what it lacks.
    """
    with _remedies_for(settings):
        layouts = text_layouts(Path(path), settings or TableSettings(), known)
    if not (used := list(filter(usable, layouts))):
        return [max(layouts, key=lambda layout: sum(known(column.name) for column in layout.columns))]
    if used[0].sheet and (others := sheets_left_out(path, [each.sheet for each in used])):
        warn(f"{Path(path).name}: nothing was read from the sheets {others}")
    return used


def find_column(layout: TableLayout, *names: str, quantity: str | None = None) -> Column | None:
    """The column with the first of these names that the table has, whatever its case, spacing and unit.

    Give `quantity="length"` to find "x (mm)" and "x_m" as "x".
    """
    hits = (
        column for name in names for column in layout.columns if _is_one_of(column.name, [name], quantity)
    )
    return next(hits, None)


def read_columns(
    layout: TableLayout,
    *,
    numbers: Iterable[Column] = (),
    texts: Iterable[Column] = (),
    times: Iterable[Column | tuple[Column, Column]] = (),
    settings: TableSettings | None = None,
    ledger: Ledger | None = None,
) -> dict[str, Any]:
    """Arrays by their columns' names, all of one length and in the file's order.

    `numbers` become floats in the file's own unit (see `unit_of`), `texts` trimmed strings, and `times`
    datetime64[ns] in UTC. A pair among `times` is a date and a time of day, and goes by the second's name.
    Empty cells are NaN, "" and NaT. What cannot be read is warned of, or noted in `ledger` if one is given; a
    column of which nothing can be read is an InputError.
    """
    own = Ledger()
    with _remedies_for(settings):
        arrays = _columns(layout, list(numbers), list(texts), times, settings or TableSettings(), own)
    if ledger is None:
        own.report()
    else:
        ledger.add(own)
    return arrays


def column_pieces(
    layout: TableLayout,
    numbers: Sequence[Column],
    labels: Sequence[Column],
    time: tuple[Column, ...],
    settings: TableSettings,
    ledger: Ledger,
) -> Iterator[dict[str, Any]]:
    """`read_columns` for a table too long to hold, tens of megabytes at a time. Labels are categories."""
    place = {column.name: at for at, column in enumerate(layout.columns)}
    at_numbers, at_labels, at_time = (
        [place[each.name] for each in group] for group in (numbers, labels, time)
    )
    blocks, rows = delimited_blocks(layout, ledger, at_numbers, at_labels, at_time, settings.time_format), 0
    while some := list(itertools.islice(blocks, _BLOCKS_AT_ONCE)):
        cells = join_cells(some)
        rows += cells.rows
        refuse_malformed(layout, ledger, rows)
        stamps = _stamps(cells.time, time[-1], layout, settings, ledger)
        arrays = {layout.columns[at].name: each for at, each in (cells.numbers | cells.labels).items()}
        yield arrays | {time[-1].name: _in_utc(layout, [time], [stamps], settings, ledger)[0]}


def spell_times(
    layout: TableLayout,
    cells: Mapping[str, Any],
    start: tuple[Column, ...],
    end: tuple[Column, ...],
    settings: TableSettings,
) -> list[Times]:
    """When spells start and end in UTC, from `cells` that were read as text. A bare date is a whole day.

    `start` and `end` are each a column of stamps, or a date and a time of day.
    """
    own, stamps, bare = Ledger(), [], []
    for group in (start, end):
        texts = [np.strings.encode(cells[column.name].astype(str)) for column in group]
        if len(group) > 1:
            text = join_date_and_time([texts[0], np.where(texts[1] == b"", b"00:00", texts[1])])
            bare.append(texts[1] == b"")
        else:
            text = texts[0]
            bare.append(np.array([bool(_BARE_DATE.fullmatch(cell)) for cell in cells[group[0].name]]))
        counted = len(group) == 1 and are_numbers(group[0].sample)
        time = (
            np.array([read_number(each.decode()) for each in text], float) if counted else parse_stamps(text)
        )
        if isinstance(time, np.ndarray) and not ((time < 3e4) | (time > 8e4)).any():
            # Spreadsheet days, which a log's regular steps would have told from seconds.
            seconds = np.round((time - SPREADSHEET_1970) * 86400)
            time = Stamps(pd.to_datetime(seconds, unit="s").as_unit("ns").asi8)
        stamps.append(_stamps(time, group[-1], layout, settings, own))
    # A workbook gives a time at midnight as a date, so there the start must be a date too.
    whole_day = bare[1] & (bare[0] | (layout.sheet is None or len(end) > 1 or bare[1].all()))

    def to_midnight(clock: Any) -> Any:
        return (
            None if clock is None else clock + _DAY * (whole_day & (clock != NO_TIME) & (clock % _DAY == 0))
        )

    stamps[1] = replace(
        stamps[1], clock=to_midnight(stamps[1].clock), month_first=to_midnight(stamps[1].month_first)
    )
    times = _in_utc(layout, [start, end], stamps, settings, own)
    own.report()
    return times


@contextmanager
def _remedies_for(settings: TableSettings | None) -> Iterator[None]:
    """A file that is read without table settings, such as a layout, cannot be helped by their flags."""
    try:
        yield
    except InputError as error:
        remedy = remedy_without_flags(error.remedy, "", {"day_first": _REMEDIES["time_format"]})
        if settings is not None or remedy == error.remedy:
            raise
        raise type(error)(error.source, error.cause, remedy) from error


def _columns(
    layout: TableLayout,
    numbers: list[Column],
    texts: list[Column],
    times: Iterable[Column | tuple[Column, Column]],
    settings: TableSettings,
    own: Ledger,
) -> dict[str, Any]:
    groups = [group if isinstance(group, tuple) else (group,) for group in times]
    place = {column.name: at for at, column in enumerate(layout.columns)}
    wanted = [[place[column.name] for column in group] for group in (numbers, texts, *groups)]
    cells = _read(layout, wanted, 0, settings, own)
    refuse_malformed(layout, own, cells.rows)
    arrays: dict[str, Any] = {column.name: cells.numbers[place[column.name]] for column in numbers}
    for column in numbers:
        if column.name in own.unreadable and np.isnan(arrays[column.name]).all():
            cause = f"column {column.name!r} holds no numbers, but {own.unreadable[column.name]!r}"
            raise InputError(layout.path, cause, "Export it as plain numbers, with the unit in its heading")
    for column in texts:
        labels = cells.labels[place[column.name]]
        arrays[column.name] = np.array([*labels.categories, ""], object)[labels.codes]
    stamps = []
    for number, group in enumerate(groups):
        notes = Ledger() if number else own
        time = (_read(layout, wanted, number, settings, notes) if number else cells).time
        stamps.append(_stamps(time, group[-1], layout, settings, notes))
        if number:
            del notes.counts["malformed_rows"]
            own.add(notes)
    in_utc = _in_utc(layout, groups, stamps, settings, own)
    return arrays | {group[-1].name: time for group, time in zip(groups, in_utc, strict=True)}


def _in_utc(
    layout: TableLayout,
    groups: Sequence[tuple[Column, ...]],
    stamps: list[Stamps],
    settings: TableSettings,
    own: Ledger,
) -> list[Times]:
    times = []
    settled = settle_day_order([(layout.path, each) for each in stamps], settings.day_first, own)
    for group, each in zip(groups, settled, strict=True):
        zoned = with_time_name(layout, group[-1], group[0])
        if not np.all(each.in_utc):
            note_local_time(zoned, group[-1], settings, own)
        utc = to_utc(settle_dates(each, group[0], layout.path, settings, own), zoned, settings, None, own)
        times.append(utc.view("datetime64[ns]"))
    return times


def _is_one_of(name: str, names: Collection[str], quantity: str | None) -> bool:
    # A name such as "value" is all filler to `parse_name`, and is compared as it stands.
    def key(text: str) -> str:
        return parse_name(text, quantity).key or text.split("(")[0].split("[")[0].strip().lower()

    return key(name) in map(key, names)


def _read(
    layout: TableLayout, wanted: list[list[int]], group: int, settings: TableSettings, ledger: Ledger
) -> Cells:
    """A pass through the file reads one group of time columns, and the first pass the numbers as well."""
    numbers, texts, *times = wanted
    time = times[group] if times else []
    # Every pass names the same columns, and so keeps the same rows.
    others = [at for at in itertools.chain(*times, numbers if group else []) if at not in time]
    return read_delimited(
        layout, ledger, [] if group else numbers, texts + others, time, settings.time_format
    )


def _stamps(
    time: Stamps | Floats | None, column: Column, layout: TableLayout, settings: TableSettings, ledger: Ledger
) -> Stamps:
    if not isinstance(time, Stamps):
        return stamps_from_numbers(np.asarray(time), column, layout.path, settings, ledger)
    if column.sample and time.timeless.all():
        cause = f"the times in column {column.name!r}, such as {column.sample[0][:60]!r}, are not dates"
        remedy = f"Write them as 2024-06-29T12:00:00Z, or give their {setting('time_format')}"
        raise InputError(layout.path, cause, remedy)
    return time


def remedy_without_flags(text: str, section: str, remedies: Mapping[str, str] | None = None) -> str:
    """A message of this reader for files that the table flags do not apply to, such as those of [lidar].

    A clause that names such a flag gives way to its entry in `remedies`, or to advice on the export.
    """
    remedies = {
        **_REMEDIES,
        "day_first": f"Set day_first = true or false under [{section}]",
        **(remedies or {}),
    }
    flag = re.search(r"`(\w+)=", text)
    if flag is None:
        return text
    start = max(text.rfind(mark, 0, flag.start()) for mark in (". ", "; "))
    remedy = remedies.get(flag[1], "Export the file again")
    return remedy if start < 0 else f"{text[:start]}. {remedy}"
