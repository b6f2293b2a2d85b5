"""Our own netCDF: the scan model as it is, which `waketrack convert` writes."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from waketrack.core.scan_variables import SCAN_FORMAT_VERSION
from waketrack.core.version import __version__
from waketrack.io.lidar.layout import Layout
from waketrack.io.lidar.merge import validate_scans
from waketrack.io.netcdf import write_netcdf

LAYOUT = Layout(
    "waketrack scans",
    lambda root: "radial_velocity" in root.variables or "scan_format_version" in root.ncattrs(),
    {"radial_velocity": ("radial_velocity",), "cnr": ("cnr", "CNR"), "intensity": ("intensity",)},
    flags={"vendor_flag": 0},
    converts_units=False,
)

# Blocks this small let a window of time and range be read without unpacking the rest.
_CHUNK_RAYS, _CHUNK_GATES = 2048, 64


def write_scans(scans: xr.Dataset, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write scans as compressed CF netCDF, atomically and never over one of `inputs`."""
    stored = validate_scans(scans)
    stored.attrs = {
        "title": "Lidar scans",
        "history": f"written by waketrack {__version__}",
        **stored.attrs,
        "scan_format_version": SCAN_FORMAT_VERSION,
    }
    for variable in stored.variables.values():
        if variable.ndim == 2:
            chunks = (min(_CHUNK_RAYS, variable.shape[0]), min(_CHUNK_GATES, variable.shape[1]))
            variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    write_netcdf(stored, path, inputs)
