"""Any delimited file or workbook as named columns of numbers, text or times.

layout = find_table(path, expected=["x", "y", "u"])
x = find_column(layout, "x", "east", quantity="length")
metres = read_columns(layout, numbers=[x])[x.name] * (unit_of(x, "length") or Unit("length")).factor
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import TableSettings
from waketrack.io.text.clock import (
    note_local_time,
    settle_dates,
    settle_day_order,
    stamps_from_numbers,
    to_utc,
    with_time_name,
)
from waketrack.io.text.delimited import join_date_and_time, read_delimited, refuse_malformed
from waketrack.io.text.header import text_layouts
from waketrack.io.text.model import Column, Ledger, Stamps, TableLayout, setting
from waketrack.io.text.names import parse_name, unit_of
from waketrack.io.text.numbers import are_numbers, read_numbers
from waketrack.io.text.stamps import parse_stamps

__all__ = ["find_column", "find_table", "read_columns", "unit_of"]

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
    layouts = text_layouts(Path(path), settings or TableSettings(), known)
    return max(layouts, key=lambda layout: sum(known(column.name) for column in layout.columns))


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
    settings, own = settings or TableSettings(), Ledger()
    numbers, texts = list(numbers), list(texts)
    groups = [group if isinstance(group, tuple) else (group,) for group in times]
    place = {column.name: at for at, column in enumerate(layout.columns)}
    as_text = [*texts, *(column for group in groups for column in group)]
    cells = read_delimited(
        layout, own, [place[column.name] for column in numbers], [place[column.name] for column in as_text]
    )
    refuse_malformed(layout, own, cells.rows)
    arrays = {column.name: cells.numbers[place[column.name]] for column in numbers}
    for column in numbers:
        if column.name in own.unreadable and np.isnan(arrays[column.name]).all():
            cause = f"column {column.name!r} holds no numbers, but {own.unreadable[column.name]!r}"
            raise InputError(layout.path, cause, "Export it as plain numbers, with the unit in its heading")
    for column in texts:
        labels = cells.labels[place[column.name]]
        arrays[column.name] = np.array([*labels.categories, ""], object)[labels.codes]
    stamps = [
        _stamps([cells.labels[place[column.name]] for column in group], group[-1], layout, settings, own)
        for group in groups
    ]
    settled = settle_day_order([(layout.path, each) for each in stamps], settings.day_first, own)
    for group, each in zip(groups, settled, strict=True):
        zoned = with_time_name(layout, group[-1], group[0])
        if not np.all(each.in_utc):
            note_local_time(zoned, group[-1], settings, own)
        time = to_utc(settle_dates(each, group[0], layout.path, settings, own), zoned, settings, None, own)
        arrays[group[-1].name] = time.view("datetime64[ns]")
    if ledger is None:
        own.report()
    else:
        ledger.add(own)
    return arrays


def _is_one_of(name: str, names: Collection[str], quantity: str | None) -> bool:
    # A name such as "value" is all filler to `parse_name`, and is compared as it stands.
    def key(text: str) -> str:
        return parse_name(text, quantity).key or text.split("(")[0].split("[")[0].strip().lower()

    return key(name) in map(key, names)


def _stamps(
    parts: Sequence[pd.Categorical],
    column: Column,
    layout: TableLayout,
    settings: TableSettings,
    ledger: Ledger,
) -> Stamps:
    """Each distinct stamp is parsed once."""
    filled = np.logical_or.reduce([part.codes >= 0 for part in parts])
    if len(parts) == 1 and not settings.time_format and are_numbers(column.sample):
        counts = read_numbers(pd.Series(parts[0]), layout.decimal, layout.path, column.name, Ledger())
        stamps = stamps_from_numbers(counts, column, layout.path, settings, ledger)
    else:
        texts = [np.strings.encode(np.array([*part.categories, ""], str), "utf-8") for part in parts]
        rows = parts[0].codes
        if len(parts) == 2:
            sizes = [text.size for text in texts]
            rows, pairs = pd.factorize(np.ravel_multi_index([part.codes for part in parts], sizes, "wrap"))
            texts = [text[at] for text, at in zip(texts, np.unravel_index(pairs, sizes), strict=True)]
        stamps = parse_stamps(join_date_and_time(texts), settings.time_format).take(rows)
    lost = filled & stamps.timeless
    if lost.any():
        cell = " ".join(str(part[int(lost.argmax())]) for part in parts)[:60]
        if stamps.timeless.all():
            cause = f"the times in column {column.name!r}, such as {cell!r}, are not dates"
            remedy = f"Write them as 2024-06-29T12:00:00Z, or give their {setting('time_format')}"
            raise InputError(layout.path, cause, remedy)
        detail = f"first {cell!r} in column {column.name!r} of {layout.path.name}"
        ledger.count("rows_without_time", lost.sum(), detail)
    return stamps


def remedy_without_flags(text: str, section: str, remedies: Mapping[str, str] | None = None) -> str:
    """A message of this reader for files that the table flags do not apply to, such as those of [lidar].

    A clause that names such a flag gives way to its entry in `remedies`, or to advice on the export.
    """
    remedies = {
        **_REMEDIES,
        "day_first": f"Set day_first = true or false under [{section}]",
        **(remedies or {}),
    }
    flag = re.search(r"\(--([a-z-]+)", text)
    if flag is None:
        return text
    start = max(text.rfind(mark, 0, flag.start()) for mark in (". ", "; "))
    remedy = remedies.get(flag[1].replace("-", "_"), "Export the file again")
    return remedy if start < 0 else f"{text[:start]}. {remedy}"
