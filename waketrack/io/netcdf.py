"""Opening and writing netCDF files, with errors that say what is wrong."""

import errno
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, OutputError
from waketrack.io.archives import file_size, open_file, unreadable
from waketrack.io.atomic import atomic_output
from waketrack.io.netcdf_header import CLASSIC_MAGIC, HDF5_MAGIC, stated_size
from waketrack.io.netcdf_library import create_netcdf, netcdf_root

_COPY_AGAIN = "Copy or export it again"


def is_netcdf(start: bytes) -> bool:
    """Whether a file that starts with these bytes is netCDF, classic or HDF5."""
    return start.startswith((*CLASSIC_MAGIC, HDF5_MAGIC))


def check_netcdf(path: str | Path) -> None:
    """Raise InputError unless `path` is a netCDF file as long as its header says.

    The library itself reads zeros from the missing part of a classic file.
    """
    size = file_size(path)
    if size == 0:
        raise InputError(path, "the file is empty", _COPY_AGAIN)
    with open_file(path) as file:
        try:
            needed = stated_size(file, size)
        except (EOFError, ValueError) as error:
            raise InputError(path, "the netCDF header is cut short or damaged", _COPY_AGAIN) from error
        if needed and needed < size:
            file.seek(needed)
            # A classic file may end in up to three bytes of padding.
            if is_netcdf(file.read(12).lstrip(b"\0\x80\x81\x01")):
                raise InputError(path, "several netCDF files are joined in it", "Give them as they were")
    if needed is None:
        raise InputError(path, "this is not a netCDF file", "Check the name; unpack it if it is packed")
    if size < needed:
        raise InputError(path, f"the file is cut short: it has {size} of {needed} bytes", _COPY_AGAIN)


@contextmanager
def open_netcdf(path: str | Path, group: str | None = None, **options: Any) -> Iterator[xr.Dataset]:
    """A lazy dataset, closed after the block; `options` go to `xarray.open_dataset`.

    A missing, empty, truncated or damaged file raises InputError, also if the damage shows only when
    values are loaded within the block, and so does one that declares more than `io.limits` allows.
    Times are rounded to the microsecond.
    """
    check_netcdf(path)
    options.setdefault("decode_timedelta", False)
    try:
        dataset = _lazy_dataset(Path(path), group, options)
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


def _lazy_dataset(path: Path, group: str | None, options: dict[str, Any]) -> xr.Dataset:
    # The manager opens the file again if values are asked for after it was closed.
    manager = xr.backends.CachingFileManager(_reopen, path, path.absolute(), mode="r")
    try:
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(manager, group, "r"), **options)
    except BaseException:
        manager.close()
        raise
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def _reopen(path: Path, absolute: Path, mode: str) -> Any:
    # Messages name the file as it was given, unless the working folder has changed since.
    return netcdf_root(path if path.absolute() == absolute else absolute)


def write_netcdf(dataset: xr.Dataset, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write a CF netCDF-4 file atomically, and never over one of `inputs`.

    Times are stored as float64 seconds since 1970, which `open_netcdf` reads back to the microsecond.
    Of a variable's `encoding`, only its compression and chunks are kept.
    """
    stored = dataset.copy()
    stored.attrs = storable_attributes({"Conventions": "CF-1.8", **dataset.attrs})
    stored.encoding = {}
    for name, variable in dataset.variables.items():
        variable = _in_seconds(variable) if variable.dtype.kind == "M" else variable.copy(deep=False)
        variable.attrs = storable_attributes(variable.attrs)
        kept = ("zlib", "complevel", "shuffle", "chunksizes", "original_shape")
        variable.encoding = {key: variable.encoding[key] for key in kept if key in variable.encoding}
        if name in dataset.coords:
            variable.attrs.pop("_FillValue", None)
            variable.encoding["_FillValue"] = None
            stored = stored.assign_coords({name: variable})
        else:
            stored[name] = variable
    with netcdf_output(path, inputs) as root:
        stored.dump_to_store(xr.backends.NetCDF4DataStore(root))


@contextmanager
def netcdf_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> Iterator[Any]:
    """A new netCDF4 Dataset, which takes the place of `path` once the block succeeds."""
    with atomic_output(path, inputs) as temporary:
        try:
            with create_netcdf(temporary) as root:
                yield root
        except RuntimeError as error:
            raise OutputError(path, f"cannot be written ({error})", "Check that the disk has room") from error


def _in_seconds(time: xr.Variable) -> xr.Variable:
    seconds = (time.values - np.datetime64(0, "us")) / np.timedelta64(1, "us") / 1e6
    units = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
    return xr.Variable(time.dims, seconds, {**time.attrs, **units})


def storable_attributes(attributes: dict[Any, Any]) -> dict[Any, Any]:
    """Attributes without None, booleans and paths, which netCDF does not have."""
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


def _raised_by_library(error: BaseException) -> bool:
    # The caller's own errors pass through the same `with` block, and are not this file's fault.
    return any("netCDF4" in frame.filename for frame in traceback.extract_tb(error.__traceback__))


def _damaged(path: str | Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.errno == errno.EACCES:
        return unreadable(path, error)
    detail = str(getattr(error, "strerror", None) or error).split(". ")[0]
    return InputError(path, f"cannot be read as netCDF ({detail})", f"It may be damaged. {_COPY_AGAIN}")
