"""Opening and writing netCDF files, with errors that say what is wrong.

A file's length is checked against its header, and what it declares against its size. Only then is it handed
to the library, as a netCDF4 Dataset (`netcdf_root`) or an xarray one (`open_netcdf`).
"""

import errno
import mmap
import os
import sys
import traceback
import uuid
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager, suppress
from math import prod
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, OutputError
from waketrack.io.archives import file_identity, file_size, local_file, open_file, stored_size, unreadable
from waketrack.io.limits import check_declared
from waketrack.io.paths import atomic_output

# How long a file should be, from its header alone
#
# The layouts are those of Unidata's netCDF file format specification (CDF-1, 2 and 5) and of the HDF5
# superblock.

CLASSIC_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

# Bytes per value, by type code: byte, char, short, int, float, double, then CDF-5's unsigned and long.
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def stated_size(file: IO[bytes], size: int) -> int | None:
    """Bytes that a file of `size` bytes should have; None if it is not netCDF.

    Raises EOFError or ValueError if the header itself is cut short or damaged.
    """
    start = file.read(64)
    if start.startswith(CLASSIC_MAGIC):
        file.seek(4)
        try:
            return _classic_size(_Header(file, size, start[3]))
        except LookupError as error:
            raise ValueError("unknown type or dimension") from error
    # A block of the user's own may come first: 512 bytes, or a power of two more.
    offset = 512
    while not start.startswith(HDF5_MAGIC):
        if offset >= size:
            return None
        file.seek(offset)
        start, offset = file.read(64), 2 * offset
    if len(start) < 64:
        raise EOFError
    width, addresses = {0: (start[13], 24), 1: (start[13], 28)}.get(start[8], (start[9], 12))
    return int.from_bytes(start[addresses + 2 * width : addresses + 3 * width], "little")


class _Header:
    def __init__(self, file: IO[bytes], size: int, version: int) -> None:
        self.file, self.size = file, size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, width: int = 0) -> int:
        width = width or self.count_bytes
        data = self.file.read(width)
        if len(data) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def count(self) -> int:
        """A number of things that each take at least a byte of the file."""
        count = self.number()
        if count > self.size:
            raise EOFError
        return count

    def entries(self) -> range:
        self.number(4)
        return range(self.count())

    def skip_values(self, width: int = 1) -> None:
        self.file.seek(_padded(self.count() * width), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_TYPE_BYTES[self.number(4)])


def _classic_size(header: _Header) -> int:
    records = header.number()
    lengths = []
    for _ in header.entries():
        header.skip_values()
        lengths.append(header.number())
    header.skip_attributes()
    ends, in_record = [0], []
    for _ in header.entries():
        header.skip_values()
        shape = [lengths[header.number()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(4)] * prod(length for length in shape if length)
        header.number()
        begin = header.number(header.offset_bytes)
        if shape and shape[0] == 0:
            in_record.append((begin, size))
        else:
            ends.append(begin + size)
    # All ones means that the writer was streaming and left the count open.
    if in_record and 0 < records < 256**header.count_bytes - 1:
        # A lone record variable is not padded.
        stride = in_record[0][1] if len(in_record) == 1 else sum(_padded(size) for _, size in in_record)
        ends += [begin + (records - 1) * stride + size for begin, size in in_record]
    return max(ends)


def _padded(size: int) -> int:
    return -(-size // 4) * 4


# The only calls that hand a file to the netCDF library, which must be kept from three things.
#
# - A file with strings that is open twice in one process, as when xarray holds it in a notebook, crashes the
#   process (netcdf-c issue 2510). HDF5 knows a file by its place on the disk, so we hand over its bytes.
# - On Windows it cannot find folders with names outside ASCII (netcdf4-python issue 1482).
# - It believes any size that a header declares.

_ON_WINDOWS = sys.platform == "win32"
_READ_WHOLE_BYTES = 4 << 20
# The library reads a classic header in blocks, and in memory refuses one that reaches past the end.
_CLASSIC_PADDING = bytes(8192)
# What a value counts as: small integers are read as floats, and a string becomes an object.
_LEAST_VALUE_BYTES, _STRING_BYTES = 4, 64
_FILES_REMEMBERED = 4096
# Whether each file that has passed the rule of `io.limits` holds strings.
_holds_strings: dict[object, bool] = {}


def netcdf_root(path: str | Path, contents: bytes | None = None) -> Any:
    """An open netCDF4 Dataset, weighed by the rule of `io.limits`; of `contents`, if the file was packed."""
    identity = file_identity(path)
    with open_file(path) as file:
        classic = (contents or file.read(4)).startswith(CLASSIC_MAGIC)
        if contents is None and file_size(path) <= _READ_WHOLE_BYTES:
            file.seek(0)
            contents = file.read()
    image: Any = contents + _CLASSIC_PADDING if contents and classic else contents
    name = local_file(path) if image is None else Path()
    # What is read through a map stays in memory until the file is closed, so a name is better where safe.
    by_name = image is None and _library_finds(name)
    if image is None and not (by_name and (classic or _holds_strings.get(identity) is False)):
        with suppress(OSError), name.open("rb") as file:
            image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    root = _dataset(name if image is None else f"{uuid.uuid4().hex}.nc", memory=image)
    if identity not in _holds_strings:
        try:
            strings = _weigh(root, path)
        except BaseException:
            root.close()
            raise
        if len(_holds_strings) >= _FILES_REMEMBERED:
            _holds_strings.clear()
        _holds_strings[identity] = strings
        if by_name and image is not None and not strings:
            root.close()
            return _dataset(name)
    return root


@contextmanager
def create_netcdf(path: Path) -> Iterator[Any]:
    """A new netCDF-4 file, open for the block."""
    # The library reports every failure to create a file as a lack of permission.
    path.touch()
    if _library_finds(path):
        with _dataset(path, "w") as root:
            yield root
        return
    plain = path.absolute().with_name(f".{uuid.uuid4().hex[:8]}.partial.nc")
    try:
        with chdir(plain.parent):
            root = _dataset(plain.name, "w")
        with root:
            yield root
        plain.replace(path)
    finally:
        plain.unlink(missing_ok=True)


def _dataset(name: str | Path, mode: Literal["r", "w"] = "r", memory: Any = None) -> Any:
    import netCDF4  # slow to import, and of no use to text files

    return netCDF4.Dataset(name, mode, memory=memory)


def _library_finds(path: Path) -> bool:
    name = os.path.abspath(path)  # noqa: PTH100
    if _ON_WINDOWS:
        return name.isascii()
    # Elsewhere it fails at bytes that are no text, and takes a backslash for a separator.
    return "\\" not in name and not any("\ud800" <= character <= "\udfff" for character in name)


def _weigh(root: Any, path: str | Path) -> bool:
    """Apply the rule to all variables together, and tell whether any holds strings."""
    sizes, largest_block, strings = {}, 0.0, False
    for name, variable, shape in _variables(root, {}):
        vlen = variable.dtype is str or type(variable.datatype).__name__ == "VLType"
        width = _STRING_BYTES if vlen else max(np.dtype(variable.dtype).itemsize, _LEAST_VALUE_BYTES)
        # A dimension costs memory as an index, even beside an empty one.
        sizes[f"{name} of shape {shape}"] = width * prod(float(max(length, 1)) for length in shape)
        # A block is unpacked whole, and may be far larger than the variable.
        if shape and isinstance(block := variable.chunking(), list):
            largest_block = max(largest_block, width * prod(map(float, block)))
        strings |= vlen
    what = f"its variables, such as {max(sizes, key=sizes.__getitem__, default='')},"
    check_declared(path, max(sum(sizes.values()), largest_block), what, stored_size(path))
    return strings


def _variables(group: Any, lengths: dict[str, int]) -> Iterator[tuple[str, Any, tuple[int, ...]]]:
    # The library searches all variables for the length of an unlimited dimension, so it is asked once.
    lengths = lengths | {name: len(dimension) for name, dimension in group.dimensions.items()}
    for name, variable in group.variables.items():
        shape = tuple(lengths[dimension] for dimension in variable.dimensions)
        yield f"{group.path}/{name}".lstrip("/"), variable, shape
    for child in group.groups.values():
        yield from _variables(child, lengths)


# Datasets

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
