"""Result files: written piece by piece, and opened with their format version checked.

`relocated` finds the files that a result was made from.
"""

import glob
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.version import RESULT_FORMAT_VERSION
from waketrack.io.netcdf import check_netcdf, netcdf_output, netcdf_root, open_netcdf
from waketrack.io.paths import expand_files
from waketrack.io.settings_file import with_paths

# --- Finding a result's input files after its folder has been moved, copied or handed on.
#
# A result's settings name the files as they were given. Since format version 2 it also holds the way from
# itself to each of them. Where that is missing or leads nowhere, the old paths are tried with their beginning
# replaced by the result's folder, or by one above it.

INPUT_PATHS = "input_paths"
"""Attribute of a result: JSON that gives, for each path in its settings, that from the result's folder."""

_FOLDERS_UP = 3

Move = Callable[[str], str | None]
"""Where a stored path would be now, if this move concerns it."""


def relative_paths(settings: Mapping[str, Any], result: str | Path) -> dict[str, str]:
    """For each path in `settings`, which are nested like campaign.toml, that from the folder of `result`."""
    paths = {}
    for _, name in _named(settings):
        with suppress(ValueError):  # on another drive
            way = os.path.relpath(os.path.expanduser(name), _folder_of(result))  # noqa: PTH111
            paths[name] = Path(way).as_posix()
    return paths


def relocated(
    settings: Mapping[str, Any], result: str | Path, attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """`settings` with the paths at which the inputs of `result` are now; one that is not found stays.

    The move that finds the most of them goes first, so a stray file of the same name does not win.
    """
    folder, read = _folder_of(result), set(_json(attributes, "input_files", list))
    ways = _json(attributes, INPUT_PATHS, dict)
    # Files that are listed one by one have moved together, so the first of each folder speaks for all.
    groups: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for section, name in _named(settings):
        groups.setdefault((section, _parts(name)[:-1]), []).append(name)
    holds = cache(partial(_holds_inputs, read=frozenset(read)))
    moves: list[Move] = [lambda name: _below(folder, _parts(ways[name])) if name in ways else None]
    moves.append(lambda name: name if Path(name).is_absolute() or name.startswith("~") else None)
    moves += _searches(folder, [names[0] for names in groups.values()])
    moves.append(lambda name: os.path.abspath(name))  # noqa: PTH100

    found: dict[str, str] = {}
    while groups:
        finds = [
            [key for key, names in groups.items() if (new := move(names[0])) and holds(new, key[0])]
            for move in moves
        ]
        best = max(range(len(moves)), key=lambda number: len(finds[number]))
        if not finds[best]:
            break
        for key in finds[best]:
            found |= {name: moves[best](name) or name for name in groups.pop(key)}
    return with_paths(settings, lambda _, name: found.get(name, name))


def _searches(folder: Path, names: list[str]) -> Iterator[Move]:
    """Each beginning of the paths put at the result's folder or above: nearest first, then longest rest."""
    beginnings = {_parts(name)[:cut] for name in names for cut in range(max(len(_parts(name)), 1))}
    for base in [folder, *folder.parents][: 1 + _FOLDERS_UP]:
        for beginning in sorted(beginnings, key=lambda parts: (len(parts), parts)):
            yield partial(_moved, beginning, base, base == folder)


def _moved(beginning: tuple[str, ...], base: Path, own_folder: bool, name: str) -> str | None:
    parts = _parts(name)
    rest = parts[len(beginning) :]
    if (
        parts[: len(beginning)] != beginning
        or (beginning and not rest)
        or (not beginning and _pure(name).anchor)
    ):
        return None
    # A folder above the result's may be the whole disk, which is not searched.
    return _below(base, rest) if own_folder or (rest and rest[0] != "**") else None


def _below(folder: Path, parts: tuple[str, ...]) -> str:
    literal = os.path.normpath(folder.joinpath(*parts))
    if os.path.exists(literal) or not any(map(glob.has_magic, parts)):  # noqa: PTH110
        return literal
    return os.path.normpath(Path(glob.escape(str(folder)), *parts))


def _holds_inputs(pattern: str, section: str, read: Collection[str]) -> bool:
    """Whether there are files; for scans and planes, of which one was read, or it is another campaign."""
    try:
        files = expand_files(pattern)
    except InputError:
        return False
    return section not in ("lidar", "planes") or not read or any(file.name in read for file in files)


def _named(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    named: list[tuple[str, str]] = []

    def note(section: str, name: str) -> str:
        named.append((section, name))
        return name

    with_paths(settings, note)
    return named


def _pure(name: str) -> PurePosixPath | PureWindowsPath:
    """The result may have been made on another system."""
    return PureWindowsPath(name) if "\\" in name or PureWindowsPath(name).drive else PurePosixPath(name)


def _parts(name: str) -> tuple[str, ...]:
    return _pure(name).parts


def _folder_of(result: str | Path) -> Path:
    return Path(os.path.abspath(result)).parent  # noqa: PTH100


def _json(attributes: Mapping[str, Any], key: str, kind: type) -> Any:
    with suppress(KeyError, TypeError, ValueError):
        if isinstance(value := json.loads(attributes[key]), kind):
            return value
    return kind()


# --- Opening and writing.

_TIME_ATTRIBUTES = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
_PAGE_BYTES, _BATCH_BYTES = 1 << 16, 4 << 20
_NOT_A_RESULT = "Give the file that `waketrack track` wrote"


def open_result(path: str | Path, *, snapshots: bool = True) -> xr.Dataset:
    """Read a result of `waketrack track` or `track_campaign` into memory, as it was stored.

    Parameters
    ----------
    path : str or Path
        The result file, of this format version or an earlier one.
    snapshots : bool, default True
        False leaves out the variables along `time`, which are nearly all of a long campaign's file.

    Returns
    -------
    Dataset
        Each snapshot's fit on `time` (UTC) and `station` [D], and on `block` the mean path, `wake_angle`
        and `misalignment` (wind direction minus nacelle heading) [deg]. A value that could not be had is
        NaN, and `status` or `block_status` says why. Each variable's attributes give its meaning and unit.

    Raises
    ------
    InputError
        If the file is no result, or has a newer format than this waketrack reads.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate, track_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate.write_campaign(simulate.Scenario(misalignments=(8,), snapshot_seconds=60), folder)
    ...     _ = track_campaign(Path(folder, "campaign.toml"), Path(folder, "wake.nc"), workers=1)
    ...     result = open_result(Path(folder, "wake.nc"), snapshots=False)
    >>> result.sizes["block"], "time" in result.dims
    (1, False)
    """
    with open_netcdf(path) as result:
        version = result.attrs.get("format_version")
        if not isinstance(version, int | np.integer):
            raise InputError(path, "this is not a waketrack result: it has no format_version", _NOT_A_RESULT)
        if version > RESULT_FORMAT_VERSION:
            cause = f"it has format version {version}, and this waketrack reads up to {RESULT_FORMAT_VERSION}"
            raise InputError(path, cause, "Upgrade waketrack")
        lacking = [name for name, model in RESULT_VARIABLES.items() if model.required and name not in result]
        if lacking:
            raise InputError(
                path, f"this is not a whole result: it lacks {', '.join(lacking)}", _NOT_A_RESULT
            )
        # This belongs to the file's place, and would be wrong in a copy that is saved elsewhere.
        result.attrs.pop(INPUT_PATHS, None)
        return (result if snapshots else result.drop_dims("time", errors="ignore")).load()


def is_result_file(path: str | Path) -> bool:
    """Whether this is a readable result of any format version."""
    try:
        check_netcdf(path)
        with netcdf_root(path) as root:
            return "format_version" in root.ncattrs() and "block_status" in root.variables
    except (InputError, OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError):
        return False


def write_result_parts(
    parts: Iterable[xr.Dataset],
    sizes: Mapping[str, int],
    attributes: Mapping[str, Any],
    path: str | Path,
    inputs: Iterable[str | Path] = (),
) -> None:
    """Write consecutive parts of a result as one file, atomically, with a few parts in memory at a time.

    `sizes` holds the whole length of each dimension along which the parts follow each other; these
    come first in their variables. The way from the file to the inputs in its settings is recorded too.
    """
    if "settings" in attributes:
        ways = relative_paths(json.loads(attributes["settings"]), path)
        attributes = {**attributes, INPUT_PATHS: json.dumps(ways)}
    with netcdf_output(path, inputs) as file:
        file.setncatts({key: _attribute(value) for key, value in attributes.items()})
        written = dict.fromkeys(sizes, 0)
        for batch in _batches(parts):
            _write_parts(file, batch, sizes, written)


def _batches(parts: Iterable[xr.Dataset]) -> Iterator[list[xr.Dataset]]:
    """A few megabytes at a time, since each call of the library costs more than a part's values do."""
    batch: list[xr.Dataset] = []
    held = 0
    for part in parts:
        if batch and (held > _BATCH_BYTES or part.variables.keys() != batch[0].variables.keys()):
            yield batch
            batch, held = [], 0
        batch.append(part)
        held += part.nbytes
    if batch:
        yield batch


def _attribute(value: Any) -> Any:
    # CF 1.8 has no 64-bit integers.
    return np.int32(value) if isinstance(value, int) else value


def _create(file: Any, name: str, variable: xr.Variable, sizes: Mapping[str, int], fill: Any) -> Any:
    page = None
    if variable.ndim and variable.dims[0] in sizes:
        rows = max(_PAGE_BYTES // variable.values[0].nbytes, 1)
        page = min(rows, sizes[str(variable.dims[0])]), *variable.shape[1:]
    created = file.createVariable(name, variable.dtype, variable.dims, fill_value=fill, chunksizes=page)
    created.set_auto_maskandscale(False)
    # The usual cache would keep most of a long campaign in memory.
    created.set_var_chunk_cache(size=2 * _PAGE_BYTES)
    return created


def _write_parts(
    file: Any, parts: Sequence[xr.Dataset], sizes: Mapping[str, int], written: dict[str, int]
) -> None:
    part = parts[0]
    for dim, size in part.sizes.items():
        if dim not in file.dimensions:
            # Only record dimensions may stand before the station, by CF's order of dimensions.
            file.createDimension(dim, None if dim in sizes else size)
    rows = {
        dim: slice(first, first + sum(each.sizes[dim] for each in parts)) for dim, first in written.items()
    }
    stored = {}
    for name, variable in part.variables.items():
        values, attributes = variable.values, variable.attrs
        if variable.ndim and variable.dims[0] in sizes:
            values = np.concatenate([each.variables[name].values for each in parts])
        if values.dtype.kind == "M":
            values = (values - np.datetime64(0, "us")) / np.timedelta64(1, "us") / 1e6
            attributes = attributes | _TIME_ATTRIBUTES
        if name not in file.variables:
            fill = np.nan if values.dtype.kind == "f" and name not in part.coords else False
            _create(file, str(name), xr.Variable(variable.dims, values), sizes, fill).setncatts(attributes)
        stored[name] = values
    # Only now, since the library goes through all variables whenever it turns from defining to writing.
    for name, values in stored.items():
        file[name][tuple(rows.get(str(dim), slice(None)) for dim in part.variables[name].dims)] = values
    written.update({dim: span.stop for dim, span in rows.items()})
