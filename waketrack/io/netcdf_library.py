"""The only calls that hand a file to the netCDF library, which must be kept from three things.

- A file with strings that is open twice in one process, as when xarray holds it in a notebook, crashes the
  process (netcdf-c issue 2510). HDF5 knows a file by its place on the disk, so we hand over its bytes.
- On Windows it cannot find folders with names outside ASCII (netcdf4-python issue 1482).
- It believes any size that a header declares.
"""

import mmap
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any, Literal

import numpy as np

from waketrack.io.archives import file_identity, file_size, local_file, open_file, stored_size
from waketrack.io.limits import check_declared
from waketrack.io.netcdf_header import CLASSIC_MAGIC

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
