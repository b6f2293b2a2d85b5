"""One or more files as rows in UTC, still in the files' own order.

`plan_files` reads each header and recognises its columns. `read_rows` then reads the wanted cells, settles
their time stamps for all files at once, and gives each column the name of its variable.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, ScadaSettings, TableSettings
from waketrack.io.netcdf import is_netcdf
from waketrack.io.tables.binary import PARQUET_MAGIC, netcdf_layout, parquet_layout, read_binary
from waketrack.io.tables.columns import missing_column, narrow_plan, plan_columns
from waketrack.io.tables.long import long_columns, long_parts, stored, with_signals
from waketrack.io.tables.model import KEYS, LABELS, TIME_PARTS, FileRows, Plan, Positions
from waketrack.io.tables.values import check_meanings, check_units
from waketrack.io.tables.vocabulary import SCADA_NAMES
from waketrack.io.text import read_start
from waketrack.io.text.clock import (
    note_local_time,
    settle_dates,
    settle_day_order,
    stamps_from_numbers,
    to_utc,
    with_time_name,
)
from waketrack.io.text.delimited import read_delimited, refuse_malformed, too_many_lost
from waketrack.io.text.header import text_layouts
from waketrack.io.text.model import (
    NO_TEXT,
    NO_TIME,
    Cells,
    Column,
    Ledger,
    NoTableError,
    Stamps,
    TableLayout,
    column_setting,
    parse_name,
    setting,
)
from waketrack.io.text.workbook import is_workbook, sheets_left_out

# Signs that no name has, or three accented letters in a row.
_NOT_WESTERN = re.compile(r"[\xa1-\xaf\xb1-\xb9\xbb-\xbf\u2020-\u2122\ufffd]|[^\0-\x7f]{3}")
_SURE = ("power", "wind_speed", "vane", "nacelle_position")


def find_layouts(path: Path, settings: TableSettings) -> list[TableLayout]:
    """Recognise a file's format by its content, and read its header; a workbook has one for each sheet."""
    start = b"" if is_workbook(path) else read_start(path, 8)
    if start.startswith(PARQUET_MAGIC):
        layouts = [parquet_layout(path)]
    else:
        layouts = [netcdf_layout(path, settings)] if is_netcdf(start) else text_layouts(path, settings)
    return [_with_any_signals(layout, settings) for layout in layouts]


def _with_any_signals(layout: TableLayout, settings: TableSettings) -> TableLayout:
    roles = long_columns(layout, settings)
    if not roles:
        for role in {"tag", "value"} & {name for name, column in settings.columns.items() if column}:
            other = ({"tag", "value"} - {role}).pop()
            raise missing_column(layout, other, TableSettings())
        return layout
    # A log with a column for each variable may have a name and a value too.
    ordinary = any(
        parse_name(each.name).key in SCADA_NAMES[name] for each in layout.columns for name in _SURE
    )
    return layout if ordinary and "tag" not in settings.columns else with_signals(layout, roles, settings)


def plan_files(
    paths: Sequence[Path], settings: TableSettings, require: Collection[str], ledger: Ledger
) -> list[tuple[TableLayout, Plan]]:
    """Each table's layout and columns. Those without measurements are skipped if others have some."""
    planned: list[tuple[TableLayout, Plan]] = []
    refused = []
    for path in paths:
        try:
            planned += plan_sheets(find_layouts(path, settings), settings, require, len(paths) == 1, ledger)
        except NoTableError as error:
            refused.append(error)
    if not planned:
        raise refused[0]
    ledger.skipped += [Path(each.source or "").name for each in refused]
    for each in list(refused):
        path = Path(each.source or "")
        # A picture among the logs is no loss, but a table whose bytes are no table is.
        if each.cause == NO_TEXT and {".csv", ".parquet"} & set(map(str.lower, path.suffixes)):
            ledger.note(str(path), f"{NO_TEXT}, so all its rows are lost")
            ledger.damaged[str(path)] = {path}
            refused.remove(each)
    if refused:
        first = f"{refused[0].source}: {refused[0].cause}"
        ledger.note("skipped", f"skipped {len(refused)} of {len(paths)} files, first {first}")
    return planned


def plan_sheets(
    layouts: Sequence[TableLayout],
    settings: TableSettings,
    require: Collection[str],
    alone: bool,
    ledger: Ledger,
) -> list[tuple[TableLayout, Plan]]:
    """The tables of one file that hold measurements. A status counts as one only if it is `alone`."""
    planned, refused = [], []
    for layout in layouts:
        try:
            plan = plan_columns(layout, settings)
            if not plan.measured - (set() if alone and len(layouts) == 1 else {"status"}):
                example = "wind_speed_80m" if isinstance(settings, MastSettings) else "wind_speed"
                raise missing_column(layout, next(iter(require), example), settings, NoTableError)
            columns = (
                replace(each, unit=plan.units.get(at, each.unit)) for at, each in enumerate(layout.columns)
            )
            planned.append((replace(layout, columns=tuple(columns)) if plan.units else layout, plan))
        except NoTableError as error:
            refused.append((layout, error))
    if not planned:
        raise refused[0][1]
    if layouts[0].sheet and (others := sheets_left_out(layouts[0].path, [each.sheet for each, _ in planned])):
        ledger.note("sheets", f"{layouts[0].path.name}: no measurements were read from the sheets {others}")
    return planned


def check_required(
    planned: Sequence[tuple[TableLayout, Plan]], require: Collection[str], settings: TableSettings
) -> None:
    """Raise if no file has a column for one of these variables."""
    for name in require:
        if name != "time" and not any(name in plan.measured for _, plan in planned):
            raise missing_column(planned[0][0], name, settings)


def read_rows(
    planned: Sequence[tuple[TableLayout, Plan]],
    settings: TableSettings,
    wanted: Collection[str] | None,
    ledger: Ledger,
    keep_lines: bool = False,
) -> list[FileRows]:
    """Read the `wanted` variables (None: all) of each table, and of each turbine that has columns of its own.

    Rows without a time have `NO_TIME`.
    """
    read = []
    for layout, plan in planned:
        table, own = choose_columns(layout, plan, settings, wanted, ledger), Ledger()
        if layout.separator:
            cells = read_delimited(
                stored(table.layout), own, *table.positions, settings.time_format, keep_lines
            )
        else:
            cells = read_binary(stored(table.layout), own, *table.positions, settings)
        read.append((table, cells, settle_stamps(table, cells, settings, own)))
        ledger.add(own)
    return place_rows(read, settings, ledger)


class TableToRead(NamedTuple):
    """What to read of one table."""

    layout: TableLayout
    turbines: Positions
    positions: tuple[list[int], list[int], list[int]]
    """Those of the numbers, of the labels, and of the parts of the time."""


def choose_columns(
    layout: TableLayout, plan: Plan, settings: TableSettings, wanted: Collection[str] | None, ledger: Ledger
) -> TableToRead:
    """The columns of the `wanted` variables (None: all), with their units checked."""
    plans: list[tuple[str | None, Plan]] = [*plan.turbines.items()] or [(layout.turbine, plan)]
    turbines = {name: narrow_plan(own, layout, wanted, ledger).positions for name, own in plans}
    for positions in turbines.values():
        check_units(layout, _columns(layout, positions), settings, ledger)
    keys = _columns(layout, plan.positions)
    # Positions beyond the stored columns are tags.
    width = len(stored(layout).columns)
    roles = {(name, at) for positions in turbines.values() for name, at in positions.items() if at < width}
    time = [at for part in TIME_PARTS for name, at in roles if name == part]
    labels = sorted({at for name, at in roles if name in LABELS})
    numbers = sorted({at for name, at in roles if name not in (*LABELS, *TIME_PARTS)})
    return TableToRead(
        with_time_name(layout, keys["time"], keys.get("date")), turbines, (numbers, labels, time)
    )


def place_rows(
    read: Sequence[tuple[TableToRead, Cells, Stamps]], settings: TableSettings, ledger: Ledger
) -> list[FileRows]:
    """The cells that were read, in UTC and under the names of their variables."""
    settled = settle_day_order(
        [(table.layout.path, stamps) for table, _, stamps in read], settings.day_first, ledger
    )
    parts: list[FileRows] = []
    for ((layout, turbines, _), cells, _), stamps in zip(read, settled, strict=True):
        positions = next(iter(turbines.values()))
        series = [cells.labels[positions[name]] for name in ("turbine", "tag") if name in positions]
        time = to_utc(stamps, layout, settings, _numbered(series), ledger)
        if np.all(stamps.in_utc):
            layout = replace(layout, time_zone="in the time stamps")
        else:
            note_local_time(layout, layout.columns[positions["time"]], settings, ledger)
        if layout.signals:
            parts += long_parts(layout, turbines, cells, time, ledger)
        else:
            parts += _parts(layout, turbines, cells, time)
    _note_garbled_names(parts, settings, ledger)
    if isinstance(settings, ScadaSettings):
        check_meanings(parts, settings, ledger)
    return parts


def _note_garbled_names(parts: list[FileRows], settings: TableSettings, ledger: Ledger) -> None:
    for part in parts:
        if part.layout.encoding == "cp1252" and not settings.encoding:
            names = (
                part.labels["turbine"].categories if "turbine" in part.labels else [part.layout.turbine or ""]
            )
            if name := next(filter(_NOT_WESTERN.search, names), None):
                cause = f"the name {name!r} seems to be in another code page than the Western one"
                ledger.note("encoding", f"{part.layout.path.name}: {cause}. Set {setting('encoding')}")


def _columns(layout: TableLayout, positions: dict[str, int]) -> dict[str, Column]:
    return {name: layout.columns[position] for name, position in positions.items()}


def _numbered(labels: list[pd.Categorical]) -> Ints | None:
    """A number for each combination of labels."""
    sizes = [len(each.categories) + 1 for each in labels]
    if len(labels) > 1:
        return np.ravel_multi_index([each.codes for each in labels], sizes, "wrap")
    return labels[0].codes if labels else None


def _parts(layout: TableLayout, turbines: Positions, cells: Cells, time: Ints) -> Iterator[FileRows]:
    taken: set[int] = set()
    for turbine, positions in turbines.items():
        numbers = {}
        for name, at in positions.items():
            if name not in (*LABELS, *KEYS):
                # Values are converted in place, so a column that serves twice is copied.
                numbers[name] = cells.numbers[at].copy() if at in taken else cells.numbers[at]
                taken.add(at)
        labels = {name: cells.labels[at] for name, at in positions.items() if name in LABELS}
        columns = _columns(layout, positions)
        yield FileRows(replace(layout, turbine=turbine), columns, time, numbers, labels, cells.lines)


def settle_stamps(table: TableToRead, cells: Cells, settings: TableSettings, own: Ledger) -> Stamps:
    """The cells' times as a clock showed them. `own` has counted the faults of these cells alone."""
    layout, time = stored(table.layout), table.positions[-1]
    column = layout.columns[time[-1]]
    if not isinstance(cells.time, Stamps):
        cells.time = stamps_from_numbers(np.asarray(cells.time), column, layout.path, settings, own)
        filled = np.logical_or.reduce([~np.isnan(values) for values in cells.numbers.values()])
        lost = ((cells.time.clock == NO_TIME) & filled).sum()
        own.lose("rows_without_time", lost, f"in {layout.path.name}", layout.path)
    _refuse_misreading(layout, column, cells.time, settings, own)
    cells.time = settle_dates(cells.time, layout.columns[time[0]], layout.path, settings, own)
    own.count("rows_read", cells.time.clock.size + own.counts["malformed_rows"])
    return cells.time


def _refuse_misreading(
    layout: TableLayout, column: Column, stamps: Stamps, settings: TableSettings, own: Ledger
) -> None:
    refuse_malformed(layout, own, stamps.clock.size)
    rows = stamps.clock.size + own.counts["malformed_rows"]
    if stamps.timeless.all() or too_many_lost(own.counts["rows_without_time"], rows):
        detail = f" ({own.notes['rows_without_time']})" if "rows_without_time" in own.notes else ""
        ways = [
            f"make the format {settings.time_format!r} match them, with the year"
            if settings.time_format
            else f"give their strptime {setting('time_format')}"
        ]
        if "time" not in settings.columns:
            ways.append(f"name another column with {column_setting('time')}")
        if "date" not in settings.columns:
            ways.append(f"if it holds only the time of day, name the dates with {column_setting('date')}")
        remedy = ", or ".join(ways)
        cause = f"the time stamps in column {column.name!r} cannot be read{detail}"
        raise InputError(layout.path, cause, remedy[0].upper() + remedy[1:])
