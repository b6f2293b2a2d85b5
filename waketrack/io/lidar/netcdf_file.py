"""Opening a netCDF file of scans and telling which format it has."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4

from waketrack.core.errors import InputError
from waketrack.core.scan_variables import SCAN_FORMAT_VERSION
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import native
from waketrack.io.lidar.layout import Layout
from waketrack.io.lidar.netcdf_sweep import Sweep
from waketrack.io.lidar.netcdf_values import attribute

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@contextmanager
def open_sweeps(path: Path, settings: LidarSettings) -> Iterator[tuple[Layout, list[Sweep]]]:
    """The file's format and its groups of rays."""
    try:
        with netCDF4.Dataset(path) as root:
            version = attribute(root, "scan_format_version", SCAN_FORMAT_VERSION)
            if str(version) != str(SCAN_FORMAT_VERSION):
                cause = f"has scan format version {version}, and this waketrack reads {SCAN_FORMAT_VERSION}"
                raise InputError(path, cause, "Upgrade waketrack")
            layout = native.LAYOUT
            yield layout, [Sweep(path, group, layout, settings) for group in layout.sweeps(root)]
    except (OSError, RuntimeError) as error:
        cause = f"is damaged or cut short ({getattr(error, 'strerror', None) or error})"
        raise InputError(path, cause, "Copy or export it again") from error
