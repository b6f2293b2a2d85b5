"""Writing tables as CSV, and copying a user's log with more columns."""

import gzip
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError, OutputError
from waketrack.core.settings.tables import ScadaSettings
from waketrack.io.paths import atomic_output, refuse_overwriting
from waketrack.io.tables.binary import read_frame
from waketrack.io.tables.read import add_status, as_dataset, interval_starts
from waketrack.io.tables.rows import check_required, plan_files, read_rows
from waketrack.io.tables.turbines import files_of_turbine, one_turbine, split_turbines
from waketrack.io.tables.values import to_variables
from waketrack.io.text.delimited import join_line, open_text
from waketrack.io.text.header import split_line
from waketrack.io.text.model import Ledger, TableLayout
from waketrack.io.text.numbers import read_number

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(frame: pd.DataFrame | xr.Dataset, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write a table as UTF-8 CSV, atomically and never over one of `inputs`. A name ending .gz packs it.

    A named index, or a dataset's coordinates, become the first columns. Text that a spreadsheet would
    run as a formula gets a leading apostrophe; numbers are left alone.
    """
    if isinstance(frame, xr.Dataset):
        frame = frame.to_dataframe()
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(as_text))
    frame.columns = [as_text(name) for name in frame.columns]
    with csv_output(path, inputs) as file:
        frame.to_csv(file, index=False, lineterminator="\n")


@contextmanager
def csv_output(
    path: str | Path, inputs: Iterable[str | Path] = (), encoding: str = "utf-8"
) -> Iterator[IO[str]]:
    """A text file that takes the place of `path` once the block succeeds; packed if the name ends .gz."""
    with atomic_output(path, inputs) as temporary, temporary.open("wb") as file:
        # Left to itself, gzip would record the temporary file's name, and take thrice as long.
        stream: Any = gzip.GzipFile("", "wb", 4, file) if temporary.suffix.lower() == ".gz" else file
        with io.TextIOWrapper(stream, encoding, kept_bytes(encoding), newline="") as text:
            yield text


def kept_bytes(encoding: str) -> str:
    """The error handler that carries bytes which make no character from a file into its copy."""
    return "replace" if re.search("16|32", encoding) else "surrogateescape"


def as_text(cell: Any) -> Any:
    """A cell that no spreadsheet runs.

    >>> as_text("=1+1"), as_text("-1.5"), as_text("T1")
    ("'=1+1", '-1.5', 'T1')
    """
    if not isinstance(cell, str) or not cell.lstrip().startswith(_FORMULA_STARTS):
        return cell
    return cell if read_number(cell) is not None else "'" + cell


# --- A copy of a user's log with more columns

_DECIMALS = 6  # of the new columns


def add_columns(
    path: str | Path,
    output: str | Path,
    compute: Callable[[xr.Dataset], Mapping[str, ArrayLike]],
    settings: ScadaSettings | None = None,
    require: Collection[str] = (),
    inputs: Iterable[str | Path] = (),
) -> xr.Dataset:
    """Copy a SCADA file to a CSV file with more columns at the end of each row.

    `compute` gets one turbine's rows as `read_scada` would give them, but in the file's order and with
    any repeats, and returns the new columns by name. The same rows, with those columns, are returned.
    Other turbines' rows, and rows that cannot be read, get empty cells. A text file keeps its header,
    separator, decimal mark, encoding and cells; only text that a spreadsheet would run is guarded.
    """
    settings = settings or ScadaSettings()
    inputs = [path, *inputs]
    refuse_overwriting(output, inputs)
    ledger = Ledger()
    planned = plan_files([Path(path)], settings, require, ledger)
    check_required(planned, require, settings)
    if settings.turbine:
        planned = files_of_turbine(planned, settings.turbine)
    layout = planned[0][0]
    if len(planned) > 1 or layout.signals:
        shape = "a row for each signal" if layout.signals else "several sheets of measurements"
        raise InputError(path, f"a table with {shape} cannot be given a column", "Export one plain table")
    everything = read_rows(planned, settings, None, ledger, keep_lines=True)
    for each in everything:
        each.lines = np.arange(each.time.size) if each.lines is None else each.lines
    parts = one_turbine(split_turbines(everything, ledger), settings, planned)
    rows, lines = parts[0], np.asarray(parts[0].lines)
    variables = to_variables(rows.numbers, rows.columns, settings, layout.path.name, ledger)
    table = as_dataset(interval_starts(parts, settings, ledger)[0], variables, add_status(parts, [variables]))
    new = {name: np.asarray(values, dtype=float) for name, values in compute(table).items()}
    if taken := [column.name for column in layout.columns if column.name in new]:
        raise InputError(path, f"there is a column {taken[0]!r} already", "Start from the original log")
    if Path(output).suffix.lower() in (".parquet", ".nc", ".xlsx"):
        raise OutputError(output, "the copy is written as text", "Give a name that ends in .csv or .csv.gz")
    if layout.separator:
        with csv_output(output, inputs, layout.encoding or "utf-8") as file:
            file.writelines(_extended_lines(layout, lines, new))
    else:
        frame = read_frame(layout, [column.name for column in layout.columns], settings)
        for name, values in new.items():
            frame[name] = np.nan
            frame.loc[lines, name] = values.round(_DECIMALS)
        write_csv(frame, output, inputs)
    ledger.report()
    return table.assign({name: ("time", values) for name, values in new.items()})


def _extended_lines(layout: TableLayout, lines: Ints, new: dict[str, Floats]) -> Iterator[str]:
    separator = layout.separator or ","
    width = max(layout.cells_per_row, len(layout.columns))
    added = zip(map(int, lines), _cells(layout, new), strict=True)
    next_line, cells = next(added, (-1, ""))
    gap = re.escape(separator)
    formula = re.compile(rf'{gap}[\s"]*(?:[=@]|[+-](?![\d.,]*(?:[eE][+-]?\d+)?[\s"]*(?:{gap}|$)))')
    with open_text(layout, kept_bytes(layout.encoding or "utf-8")) as text:
        for number, line in enumerate(text):
            line = line.removesuffix("\n")
            if formula.search(separator + line) and line.count('"') % 2 == 0 and not line.startswith("---"):
                line = join_line([as_text(cell) for cell in split_line(line, separator)], separator)
            if number == next_line:
                yield f"{_fitted(line, separator, width)}{separator}{cells}\n"
                next_line, cells = next(added, (-1, ""))
            elif number == layout.header_line:
                yield f"{_fitted(line, separator, width)}{separator}{join_line(list(new), separator)}\n"
            elif (
                number > layout.header_line
                and line.count('"') % 2 == 0
                and len(split_line(line, separator)) == width
            ):
                yield f"{line}{separator * len(new)}\n"
            else:
                yield f"{line}\n"


def _fitted(line: str, separator: str, width: int) -> str:
    """The line with exactly `width` cells, so that the new ones land under their names."""
    if line.count('"') % 2 or separator == " ":
        return line
    cells = len(split_line(line, separator)) if '"' in line else line.count(separator) + 1
    return line + separator * (width - cells) if cells <= width else line.rsplit(separator, cells - width)[0]


def _cells(layout: TableLayout, new: dict[str, Floats]) -> Iterator[str]:
    separator = layout.separator or ","
    mark = "," if layout.decimal == "," != separator else "."
    empty = "NaN" if separator == " " else ""
    for row in zip(*(map(float, values.round(_DECIMALS)) for values in new.values()), strict=True):
        yield separator.join([repr(value).replace(".", mark) if value == value else empty for value in row])
