"""Result files: written piece by piece, and opened with their format version checked."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.version import RESULT_FORMAT_VERSION
from waketrack.io.netcdf import check_netcdf, netcdf_output, open_netcdf
from waketrack.io.netcdf_library import netcdf_root
from waketrack.io.relocate import INPUT_PATHS, relative_paths

__all__ = ["is_result_file", "open_result", "write_result_parts"]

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
