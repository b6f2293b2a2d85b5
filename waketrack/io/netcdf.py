"""Opening and writing netCDF files, with errors that say what is wrong."""

import errno
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, OutputError
from waketrack.io.atomic import atomic_output
from waketrack.io.netcdf_header import CLASSIC_MAGIC, HDF5_MAGIC, stated_size
from waketrack.io.text import unreadable

MAX_VALUES = 10**11
"""Most values that one variable may claim; a year of lidar scans has about 10^10."""
MAX_COORDINATE_VALUES = 2 * 10**8
"""Longest dimension. Coordinates are loaded on opening, so this bounds the memory that opening takes."""

_COPY_AGAIN = "Copy or export it again"


def is_netcdf(start: bytes) -> bool:
    """Whether a file that starts with these bytes is netCDF, classic or HDF5."""
    return start.startswith((*CLASSIC_MAGIC, HDF5_MAGIC))


def check_netcdf(path: str | Path) -> None:
    """Raise InputError unless `path` is a netCDF file as long as its header says.

    The library itself reads zeros from the missing part of a classic file.
    """
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size == 0:
                raise InputError(path, "the file is empty", _COPY_AGAIN)
            needed = stated_size(file, size)
    except OSError as error:
        raise unreadable(path, error) from error
    except (EOFError, ValueError) as error:
        raise InputError(path, "the netCDF header is cut short or damaged", _COPY_AGAIN) from error
    if needed is None:
        raise InputError(path, "this is not a netCDF file", "Check the name; unpack it if it is packed")
    if size < needed:
        raise InputError(path, f"the file is cut short: it has {size} of {needed} bytes", _COPY_AGAIN)


@contextmanager
def open_netcdf(path: str | Path, group: str | None = None, **options: Any) -> Iterator[xr.Dataset]:
    """A lazy dataset, closed after the block; `options` go to `xarray.open_dataset`.

    A missing, empty, truncated or damaged file raises InputError, also if the damage shows only when
    values are loaded within the block. Times are rounded to the microsecond.
    """
    import netCDF4

    check_netcdf(path)
    options.setdefault("decode_timedelta", False)
    try:
        with netCDF4.Dataset(path) as root:
            _check_sizes(root, path)
        dataset = xr.open_dataset(Path(path), engine="netcdf4", group=group, **options)
    except (
        OSError,
        RuntimeError,
        ValueError,
        LookupError,
        OverflowError,
        AttributeError,
        TypeError,
    ) as error:
        raise _damaged(path, error) from error
    with dataset:
        try:
            yield _round_times(dataset)
        except (OSError, RuntimeError) as error:
            if not _raised_by_library(error):
                raise
            raise _damaged(path, error) from error


def write_netcdf(dataset: xr.Dataset, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write a CF netCDF-4 file atomically, and never over one of `inputs`.

    Times are stored as float64 seconds since 1970, which `open_netcdf` reads back to the microsecond.
    Of a variable's `encoding`, only its compression and chunks are kept.
    """
    stored = dataset.copy()
    stored.attrs = _storable({"Conventions": "CF-1.8", **dataset.attrs})
    stored.encoding = {}
    for name, variable in dataset.variables.items():
        variable = _in_seconds(variable) if variable.dtype.kind == "M" else variable.copy(deep=False)
        variable.attrs = _storable(variable.attrs)
        kept = ("zlib", "complevel", "shuffle", "chunksizes", "original_shape")
        variable.encoding = {key: variable.encoding[key] for key in kept if key in variable.encoding}
        if name in dataset.coords:
            variable.attrs.pop("_FillValue", None)
            variable.encoding["_FillValue"] = None
            stored = stored.assign_coords({name: variable})
        else:
            stored[name] = variable
    with atomic_output(path, inputs) as temporary:
        # The library reports every failure to create a file as a lack of permission.
        temporary.touch()
        try:
            stored.to_netcdf(temporary, engine="netcdf4")
        except RuntimeError as error:
            raise OutputError(path, f"cannot be written ({error})", "Check that the disk has room") from error


def _in_seconds(time: xr.Variable) -> xr.Variable:
    seconds = (time.values - np.datetime64(0, "us")) / np.timedelta64(1, "us") / 1e6
    units = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
    return xr.Variable(time.dims, seconds, {**time.attrs, **units})


def _storable(attributes: dict[Any, Any]) -> dict[Any, Any]:
    # netCDF has no None, booleans or paths.
    plain = {key: str(value) if isinstance(value, Path) else value for key, value in attributes.items()}
    return {
        key: np.int8(value) if isinstance(value, bool | np.bool_) else value
        for key, value in plain.items()
        if value is not None
    }


def _round_times(dataset: xr.Dataset) -> xr.Dataset:
    # Float seconds since 1970 resolve a quarter of a microsecond; the digits below that are noise.
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "M" and np.dtype(variable.encoding.get("dtype", int)).kind == "f":
            time = variable.values.astype("datetime64[ns]") + np.timedelta64(500, "ns")
            rounded = time.astype("datetime64[us]").astype("datetime64[ns]")
            dataset[name] = xr.Variable(variable.dims, rounded, variable.attrs, variable.encoding)
    return dataset


def _check_sizes(group: Any, path: str | Path) -> None:
    for name, variable in group.variables.items():
        values = np.prod(variable.shape, dtype=float)
        if values > MAX_VALUES or max(variable.shape, default=0) > MAX_COORDINATE_VALUES:
            raise InputError(
                path,
                f"variable {name} claims the shape {variable.shape}, more than can be read",
                "Check that the file is not damaged; if it is whole, split it",
            )
    for child in group.groups.values():
        _check_sizes(child, path)


def _raised_by_library(error: BaseException) -> bool:
    # The caller's own errors pass through the same `with` block, and are not this file's fault.
    return any("netCDF4" in frame.filename for frame in traceback.extract_tb(error.__traceback__))


def _damaged(path: str | Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.errno == errno.EACCES:
        return unreadable(path, error)
    detail = str(getattr(error, "strerror", None) or error).split(". ")[0]
    return InputError(path, f"cannot be read as netCDF ({detail})", f"It may be damaged. {_COPY_AGAIN}")
