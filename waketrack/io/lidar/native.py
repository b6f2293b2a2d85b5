"""Our own netCDF: the scan model as it is, which `waketrack convert` writes."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.variables import SCAN_FORMAT_VERSION, SCAN_VARIABLES, ZERO_IF_ABSENT
from waketrack.core.version import __version__
from waketrack.io.lidar.merge import validate_scans
from waketrack.io.lidar.model import COORDINATES
from waketrack.io.lidar.netcdf_format import Group, NetcdfFormat
from waketrack.io.netcdf import netcdf_output, storable_attributes

LAYOUT = NetcdfFormat(
    "waketrack scans",
    lambda root: "radial_velocity" in root.variables or "scan_format_version" in root.ncattrs(),
    {"radial_velocity": ("radial_velocity",), "cnr": ("cnr", "CNR"), "intensity": ("intensity",)},
    flags={"vendor_flag": 0},
    converts_units=False,
)

UNITS_APPLIED = "units_applied"
"""Attribute of a converted file: the variables whose `units` setting must not be applied a second time."""

# Blocks this small let a window of time and range be read without unpacking the rest.
_CHUNK_VALUES, _CHUNK_GATES = 1 << 17, 64
_MOST_CHUNK_RAYS = 1 << 14
# Room for the blocks that one piece leaves half filled; the library would take four times as much.
_CACHE_BYTES = 16 << 20
_TIME_ATTRIBUTES = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}


def write_scans(scans: xr.Dataset, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write scans as one compressed CF netCDF file, which appears only once it is whole.

    Parameters
    ----------
    scans : Dataset
        Holds `time`, `azimuth`, `elevation`, `range` and `radial_velocity` as `read_scans` gives them. Its
        attributes and the optional variables of the scan model are written too; any others are not.
    path : str or Path
        The file to write or replace.
    inputs : list of str or Path, optional
        Files that must not be overwritten, under whatever name.

    Raises
    ------
    InputError
        If `scans` do not follow the scan model.
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import read_scans
    >>> beam = {"time": [np.datetime64("2024-06-29T12:00", "ns")], "azimuth": 5.0, "elevation": 0.0}
    >>> scans = xr.Dataset({"radial_velocity": (("time", "gate"), [[7.5]]), "range": ("gate", [90])}, beam)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_scans(scans, Path(folder, "scans.nc"))
    ...     read_scans(folder).radial_velocity.item()
    7.5
    """
    checked = validate_scans(scans)
    with scan_writer(path, checked.sizes["gate"], checked.attrs, inputs) as writer:
        writer.append(checked)


@contextmanager
def scan_writer(
    path: str | Path, gates: int, attributes: Mapping[str, Any], inputs: Iterable[str | Path] = ()
) -> Iterator["ScanWriter"]:
    """Write a scan file piece by piece. It appears under its name only when the block has succeeded."""
    described = {
        "Conventions": "CF-1.8",
        "title": "Lidar scans",
        "history": f"written by waketrack {__version__}",
        **attributes,
        "scan_format_version": SCAN_FORMAT_VERSION,
    }
    with netcdf_output(path, inputs) as root:
        root.setncatts(storable_attributes(described))
        writer = ScanWriter(root, gates)
        yield writer
        writer.finish()


class ScanWriter:
    """Appends pieces that may differ in their gates and variables, as `merge_scans` would join them."""

    def __init__(self, root: Group, gates: int) -> None:
        self.root, self.gates, self.rays = root, gates, 0
        root.createDimension("time", None)
        root.createDimension("gate", gates)
        self._chunk_rays = min(_MOST_CHUNK_RAYS, _CHUNK_VALUES // min(gates, _CHUNK_GATES))
        # The ranges that all rays so far share. They are written last, if no ray has differed.
        self._shared: Floats = np.empty(0, np.float32)

    def append(self, scans: xr.Dataset) -> None:
        """Add the rays of a dataset of the scan model, which follow those before in time."""
        count = scans.sizes["time"]
        arrays = {name: scans[name].values for name in SCAN_VARIABLES if name in scans.variables}
        arrays["time"] = (arrays["time"] - np.datetime64(0, "us")) / np.timedelta64(1, "us") / 1e6
        if self._shares(arrays["range"]):
            del arrays["range"]
        for name in SCAN_VARIABLES:
            if name in arrays and name not in self.root.variables:
                self._create(name)
            if name in self.root.variables:
                self._write(name, self.rays, count, arrays.get(name))
        self.rays += count

    def finish(self) -> None:
        """Write what had to wait for the last piece."""
        if "range" not in self.root.variables:
            ranges = self.root.createVariable("range", SCAN_VARIABLES["range"].dtype, ("gate",))
            ranges.setncatts(SCAN_VARIABLES["range"].attributes())
            ranges[:] = np.pad(self._shared, (0, self.gates - len(self._shared)), constant_values=np.nan)

    def _shares(self, ranges: Floats) -> bool:
        if "range" in self.root.variables or ranges.ndim == 2:
            return False
        short, long = sorted((self._shared, ranges), key=len)
        if not np.array_equal(short, long[: len(short)]):
            return False
        self._shared = long
        return True

    def _create(self, name: str) -> None:
        model = SCAN_VARIABLES[name]
        variable = self.root.createVariable(
            name,
            "float64" if name == "time" else model.dtype,
            model.dims,
            compression="zlib",
            complevel=1,
            chunksizes=(self._chunk_rays, min(self.gates, _CHUNK_GATES))[: len(model.dims)],
            fill_value=None if name in (*COORDINATES, "vendor_flag") else np.nan,
        )
        variable.set_var_chunk_cache(_CACHE_BYTES)
        variable.setncatts(model.attributes() | (_TIME_ATTRIBUTES if name == "time" else {}))
        if name not in COORDINATES:
            variable.coordinates = "azimuth elevation" + " range" * (len(model.dims) == 2)
        for first in range(0, self.rays, self._chunk_rays):
            count = min(self._chunk_rays, self.rays - first)
            self._write(name, first, count, self._shared if name == "range" else None)

    def _write(self, name: str, first: int, count: int, values: Any) -> None:
        variable = self.root[name]
        shape = (count, self.gates)[: variable.ndim]
        if values is None or values.shape != shape:
            padded = np.full(shape, 0 if name in ZERO_IF_ABSENT else np.nan, variable.dtype)
            if values is not None:
                padded[:, : values.shape[-1]] = values
            values = padded
        variable[first : first + count] = values
