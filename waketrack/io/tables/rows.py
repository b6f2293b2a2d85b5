"""One or more files as rows in UTC, still in the files' own order."""

import re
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
from waketrack.io.text.clock import SECOND, settle_day_order, stamps_from_numbers, to_utc, with_time_name
from waketrack.io.text.delimited import read_delimited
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

# Beyond this share, rows that cannot be read are no accident but a misunderstanding of the file.
_MAX_LOST_SHARE = 0.2
# A totals row, a footer and a last row cut short can be many in a small file.
_ALWAYS_TOLERATED_ROWS = 3
_LOCAL = re.compile(r"(?i:lo[ck]al)|(?<![A-Za-z])([A-Z]{1,3}[ESD]T|MES?Z)(?![A-Za-z])|[(\[][A-Z][a-z]+/[A-Z]")
_SHORT_DATE = re.compile(r"\d\d[./]\d\d[./]\d\d\b")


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
        elif not (settings.time_zone or layout.time_zone) and _LOCAL.search(name := columns["time"].name):
            remedy = f"Set {setting('time_zone')}"
            ledger.note("local", f"{layout.path.name}: {name!r} looks local but was read as UTC. {remedy}")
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
    _refuse_misreading(layout, column, cells.time, own)
    if not settings.time_format:
        _refuse_year_first(layout, layout.columns[positions.get("date", positions["time"])], cells.time)
    own.count("rows_read", cells.time.clock.size + own.counts["malformed_rows"])
    ledger.add(own)
    return cells, cells.time


def _refuse_misreading(layout: TableLayout, column: Column, stamps: Stamps, own: Ledger) -> None:
    rows = stamps.clock.size + own.counts["malformed_rows"]
    tolerated = max(_ALWAYS_TOLERATED_ROWS, _MAX_LOST_SHARE * rows)
    none = not any((time != NO_TIME).any() for time in (stamps.clock, stamps.month_first) if time is not None)
    if own.counts["malformed_rows"] > tolerated:
        cause = f"{own.counts['malformed_rows']} of {rows} rows do not have the header's number of cells"
        remedy = "Put cells that hold the separator in quotes, or export the table again"
        raise InputError(layout.path, f"{cause} ({own.notes['malformed_rows']})", remedy)
    if none or own.counts["rows_without_time"] > tolerated:
        detail = f" ({own.notes['rows_without_time']})" if "rows_without_time" in own.notes else ""
        raise InputError(
            layout.path,
            f"the time stamps in column {column.name!r} cannot be read{detail}",
            f"Give their strptime {setting('time_format')}, or name the column with --column time=NAME and, "
            "if it holds only the time of day, the dates with --column date=NAME",
        )


def _refuse_year_first(layout: TableLayout, column: Column, stamps: Stamps) -> None:
    """24/03/01 is read as 24 March 2001. If it is 1 March 2024, each midnight skips a year."""
    if column.sample and _SHORT_DATE.match(column.sample[0]):
        days = np.abs(np.diff(stamps.clock[stamps.clock != NO_TIME])) / (86400 * SECOND)
        if ((days > 364) & (days < 366)).any():
            cause = f"dates such as {column.sample[0]!r} seem to have the year first"
            raise InputError(layout.path, cause, f"Set {setting('time_format')}, such as %y/%m/%d %H:%M")
