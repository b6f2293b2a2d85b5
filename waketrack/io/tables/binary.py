"""Tables in Parquet and netCDF files."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import TableSettings
from waketrack.io.archives import open_file, stored_size
from waketrack.io.limits import check_declared
from waketrack.io.netcdf import open_netcdf
from waketrack.io.tables.vocabulary import SCADA_NAMES
from waketrack.io.text.delimited import STAMP_BYTES, as_labels, join_date_and_time
from waketrack.io.text.model import (
    MAX_ROWS,
    Cells,
    Column,
    Ledger,
    NoTableError,
    Stamps,
    TableLayout,
    is_time_name,
    parse_name,
)
from waketrack.io.text.numbers import read_numbers
from waketrack.io.text.stamps import parse_stamps, stamps_of

# All three are judgements.
_SAMPLE_ROWS = 5  # that show what kind of cells a column has
_BLOCK_ROWS = 1 << 16  # read at once from a long file
_MAX_HEIGHTS = 1000  # of a profile that become columns


PARQUET_MAGIC = b"PAR1"
_HEIGHT_NAMES = ("height", "heights", "z", "level", "altitude")


def parquet_layout(path: Path) -> TableLayout:
    """The columns of a Parquet file."""
    with _parquet(path) as file:
        _check_rows(path, file.metadata.num_rows)
        batch = next(file.iter_batches(_SAMPLE_ROWS), file.schema_arrow.empty_table())
        first = batch.to_pandas(ignore_metadata=True)
    return TableLayout(
        path, "Parquet", tuple(Column(str(name), sample=_sample(cells)) for name, cells in first.items())
    )


def netcdf_layout(path: Path, settings: TableSettings) -> TableLayout:
    """The variables along a netCDF file's time, as columns."""
    with open_netcdf(path) as dataset:
        variables, sizes = _netcdf_columns(dataset, path, settings)
        time = next(iter(sizes))
        columns = tuple(
            Column(
                name,
                str(variable.attrs.get("units", "")),
                sample=_sample(pd.Series(variable[:_SAMPLE_ROWS].values)) if variable.dims == (time,) else (),
            )
            for name, variable in variables.items()
        )
        turbine = dataset.attrs.get("turbine")
    return TableLayout(path, "netCDF", columns, turbine=str(turbine) if turbine is not None else None)


def read_frame(layout: TableLayout, names: list[str], settings: TableSettings) -> pd.DataFrame:
    """The named columns of a Parquet or netCDF file, as they are stored."""
    if layout.format == "Parquet":
        with _parquet(layout.path) as file:
            return file.read(names).to_pandas(ignore_metadata=True)
    with open_netcdf(layout.path) as dataset:
        variables, sizes = _netcdf_columns(dataset, layout.path, settings)
        return pd.DataFrame({name: variables[name].set_dims(sizes).values.ravel() for name in names})


def read_binary(
    layout: TableLayout,
    ledger: Ledger,
    numbers: Collection[int],
    labels: Collection[int],
    time: Sequence[int],
    settings: TableSettings,
) -> Cells:
    """Read the columns at these positions of a Parquet or netCDF file; see `read_delimited`."""
    names = {at: layout.columns[at].name for at in (*time, *labels, *numbers)}
    frame = read_frame(layout, list(names.values()), settings)
    return _cells(frame, layout, ledger, numbers, labels, time, settings)


def binary_blocks(
    layout: TableLayout,
    ledger: Ledger,
    numbers: Collection[int],
    labels: Collection[int],
    time: Sequence[int],
    settings: TableSettings,
) -> Iterator[Cells]:
    """What `read_binary` returns, some rows at a time."""
    names = list(dict.fromkeys(layout.columns[at].name for at in (*time, *labels, *numbers)))
    for frame in _frames(layout, names, settings):
        yield _cells(frame, layout, ledger, numbers, labels, time, settings)


def _frames(layout: TableLayout, names: list[str], settings: TableSettings) -> Iterator[pd.DataFrame]:
    if layout.format == "Parquet":
        with _parquet(layout.path) as file:
            for batch in file.iter_batches(_BLOCK_ROWS, columns=names):
                yield batch.to_pandas(ignore_metadata=True)
        return
    with open_netcdf(layout.path) as dataset:
        variables, sizes = _netcdf_columns(dataset, layout.path, settings)
        time = next(iter(sizes))
        for first in range(0, sizes[time], _BLOCK_ROWS):
            rows = {time: slice(first, first + _BLOCK_ROWS)}
            shape = sizes | {time: min(_BLOCK_ROWS, sizes[time] - first)}
            columns = {name: variables[name].isel(rows, missing_dims="ignore") for name in names}
            yield pd.DataFrame({name: each.set_dims(shape).values.ravel() for name, each in columns.items()})


def _cells(
    frame: pd.DataFrame,
    layout: TableLayout,
    ledger: Ledger,
    numbers: Collection[int],
    labels: Collection[int],
    time: Sequence[int],
    settings: TableSettings,
) -> Cells:
    names = [column.name for column in layout.columns]
    stamps = _time([frame[names[at]] for at in time], settings.time_format)
    if isinstance(stamps, Stamps):
        ledger.lose("rows_without_time", stamps.timeless.sum(), f"in {layout.path.name}", layout.path)
    values = {
        at: frame[names[at]].to_numpy(float, na_value=np.nan, copy=True)
        if frame[names[at]].dtype.kind in "fiub"
        else read_numbers(_as_text(frame[names[at]]), settings.decimal, layout.path, names[at], ledger)
        for at in numbers
    }
    return Cells(stamps, values, {at: as_labels(_as_text(frame[names[at]])) for at in labels})


def _time(parts: list[pd.Series], time_format: str | None) -> Stamps | Floats:
    kind = parts[0].dtype.kind if len(parts) == 1 else "O"
    if kind == "M":
        return stamps_of(parts[0])
    if kind == "m":
        return parts[0].dt.total_seconds().to_numpy()
    if kind in "fiu" and not time_format:
        return parts[0].to_numpy(float, na_value=np.nan)
    texts = [_as_text(part).astype(str).fillna("").to_numpy(f"U{STAMP_BYTES}") for part in parts]
    return parse_stamps(join_date_and_time([np.strings.encode(text, "utf-8") for text in texts]), time_format)


def _as_text(cells: pd.Series) -> pd.Series:
    """Byte strings decoded, and lists or other objects as their text."""
    if cells.dtype.kind not in "OS" or isinstance(cells.dtype, pd.CategoricalDtype | pd.StringDtype):
        return cells
    return cells.astype(object).map(
        lambda cell: cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell),
        na_action="ignore",
    )


def _sample(cells: pd.Series) -> tuple[str, ...]:
    return tuple(str(cell) for cell in _as_text(cells).dropna())


def _check_rows(path: Path, rows: float) -> None:
    if rows == 0:
        raise NoTableError(path, "the table has no rows", "Export a period that has data")
    if rows > MAX_ROWS:
        raise InputError(
            path, f"the table has {rows:.0f} rows, over the limit of {MAX_ROWS}", "Split the file"
        )


@contextmanager
def _parquet(path: Path) -> Iterator[Any]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError as error:
        raise InputError(
            path, "reading Parquet needs pyarrow", 'Run pip install "waketrack[parquet]"'
        ) from error
    try:
        with open_file(path) as stream:
            yield pyarrow.parquet.ParquetFile(stream)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        cause = f"the Parquet file is cut short or damaged ({str(error).splitlines()[0][:120]})"
        raise InputError(path, cause, "Copy or export it again") from error


def _netcdf_columns(
    dataset: xr.Dataset, path: Path, settings: TableSettings
) -> tuple[dict[str, xr.Variable], dict[Any, int]]:
    """The variables, still unread, and the dimensions of the rows: time, and turbine if there is one."""
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    ranks = {
        name: (name == settings.columns.get("time"), is_time_name(name), variable.dtype.kind == "M")
        for name, variable in variables.items()
        if variable.ndim == 1
    }
    if not any(map(any, ranks.values())):
        raise NoTableError(path, "no variable holds the time", 'Name it with `columns={"time": "NAME"}`')
    dims = list(variables[max(ranks, key=ranks.__getitem__)].dims)
    for dim in map(str, dataset.dims):
        if dim not in dims and (
            dim == settings.columns.get("turbine") or parse_name(dim).key in SCADA_NAMES["turbine"]
        ):
            dims.append(dim)
            variables.setdefault(dim, xr.Variable(dim, np.arange(dataset.sizes[dim])))
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    _check_rows(path, np.prod(list(sizes.values()), dtype=float))
    # Each variable is spread over all the rows, even one that the file stores along time alone.
    check_declared(path, 8 * np.prod(list(sizes.values()), dtype=float), "its rows", stored_size(path))
    columns = {}
    for name, variable in variables.items():
        others = [str(dim) for dim in variable.dims if dim not in dims]
        if not others and (variable.dims or parse_name(name).key in SCADA_NAMES["turbine"]):
            columns[name] = variable
        elif (
            len(others) == 1 < variable.ndim and others[0].lower() in _HEIGHT_NAMES and others[0] in variables
        ):
            heights = variables[others[0]][:_MAX_HEIGHTS].values
            for index, height in enumerate(heights if heights.dtype.kind in "fiu" else []):
                columns[f"{name} {height:g}m"] = variable.isel({others[0]: index})
    return columns, sizes
