"""One or more files as rows in UTC, still in the files' own order."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, TableSettings
from waketrack.io.netcdf import is_netcdf
from waketrack.io.tables.binary import PARQUET_MAGIC, netcdf_layout, parquet_layout, read_binary
from waketrack.io.tables.columns import missing_column, narrow_plan, plan_columns
from waketrack.io.tables.model import LABELS, FileRows, Plan
from waketrack.io.tables.values import check_units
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
    NO_TIME,
    Cells,
    Column,
    Ledger,
    NoTableError,
    Stamps,
    TableLayout,
    setting,
)


def find_layout(path: Path, settings: TableSettings) -> TableLayout:
    """Recognise a file's format by its content, and read its header."""
    start = read_start(path, 8)
    if start.startswith(PARQUET_MAGIC):
        return parquet_layout(path)
    return netcdf_layout(path, settings) if is_netcdf(start) else text_layouts(path, settings)[0]


def plan_files(
    paths: Sequence[Path], settings: TableSettings, require: Collection[str], ledger: Ledger
) -> list[tuple[TableLayout, Plan]]:
    """Each file's layout and columns. Files without measurements are skipped if others have some."""
    planned, refused = [], []
    for path in paths:
        try:
            layout = find_layout(path, settings)
            plan = plan_columns(layout, settings)
            if not plan.measured - {"status"} and (len(paths) > 1 or not plan.measured):
                example = "wind_speed_80m" if isinstance(settings, MastSettings) else "wind_speed"
                raise missing_column(layout, next(iter(require), example), NoTableError)
            planned.append((layout, plan))
        except NoTableError as error:
            refused.append(error)
    if not planned:
        raise refused[0]
    if refused:
        ledger.skipped += [Path(each.source or "").name for each in refused]
        first = f"{refused[0].source}: {refused[0].cause}"
        ledger.note("skipped", f"skipped {len(refused)} of {len(paths)} files, first {first}")
    return planned


def check_required(planned: Sequence[tuple[TableLayout, Plan]], require: Collection[str]) -> None:
    """Raise if no file has a column for one of these variables."""
    for name in require:
        if name != "time" and not any(name in plan.measured for _, plan in planned):
            raise missing_column(planned[0][0], name)


def read_rows(
    planned: Sequence[tuple[TableLayout, Plan]],
    settings: TableSettings,
    wanted: Collection[str] | None,
    ledger: Ledger,
    keep_lines: bool = False,
) -> Iterator[FileRows]:
    """Read the `wanted` variables (None: all) of each file. Rows without a time have `NO_TIME`."""
    read = []
    for layout, plan in planned:
        positions = narrow_plan(plan, layout, wanted, ledger).positions
        columns = {name: layout.columns[position] for name, position in positions.items()}
        check_units(layout, columns, settings, ledger)
        layout = with_time_name(layout, columns["time"], columns.get("date"))
        read.append((layout, positions, *_read_cells(layout, positions, settings, ledger, keep_lines)))
    settled = settle_day_order(
        [(layout.path, stamps) for layout, *_, stamps in read], settings.day_first, ledger
    )
    for (layout, positions, cells, _), stamps in zip(read, settled, strict=True):
        columns = {name: layout.columns[position] for name, position in positions.items()}
        numbers = {
            name: cells.numbers[at] for name, at in positions.items() if name not in (*LABELS, "time", "date")
        }
        labels = {name: cells.labels[at] for name, at in positions.items() if name in LABELS}
        turbines = labels["turbine"].codes if "turbine" in labels else None
        time = to_utc(stamps, layout, settings, turbines, ledger)
        if np.all(stamps.in_utc):
            layout = replace(layout, time_zone="in the time stamps")
        else:
            note_local_time(layout, columns["time"], settings, ledger)
        yield FileRows(layout, columns, time, numbers, labels, cells.lines)


def _read_cells(
    layout: TableLayout, positions: dict[str, int], settings: TableSettings, ledger: Ledger, keep_lines: bool
) -> tuple[Cells, Stamps]:
    own = Ledger()
    time = [positions[name] for name in ("date", "time") if name in positions]
    labels = [at for name, at in positions.items() if name in LABELS]
    numbers = [at for name, at in positions.items() if name not in (*LABELS, "time", "date")]
    if layout.separator:
        cells = read_delimited(layout, own, numbers, labels, time, settings.time_format, keep_lines)
    else:
        cells = read_binary(layout, own, numbers, labels, time, settings)
    column = layout.columns[positions["time"]]
    if not isinstance(cells.time, Stamps):
        cells.time = stamps_from_numbers(np.asarray(cells.time), column, layout.path, settings, own)
        filled = np.logical_or.reduce([~np.isnan(values) for values in cells.numbers.values()])
        own.count(
            "rows_without_time", ((cells.time.clock == NO_TIME) & filled).sum(), f"in {layout.path.name}"
        )
    _refuse_misreading(layout, column, cells.time, settings, own)
    cells.time = settle_dates(cells.time, layout.columns[time[0]], layout.path, settings, own)
    own.count("rows_read", cells.time.clock.size + own.counts["malformed_rows"])
    ledger.add(own)
    return cells, cells.time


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
            ways.append("name another column with --column time=NAME")
        if "date" not in settings.columns:
            ways.append("if it holds only the time of day, name the dates with --column date=NAME")
        remedy = ", or ".join(ways)
        cause = f"the time stamps in column {column.name!r} cannot be read{detail}"
        raise InputError(layout.path, cause, remedy[0].upper() + remedy[1:])
