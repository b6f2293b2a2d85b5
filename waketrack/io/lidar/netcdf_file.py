"""Opening a netCDF file of scans and telling which format it has."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.core.variables import SCAN_FORMAT_VERSION
from waketrack.execution.notices import warn_of_damage
from waketrack.io.archives import file_size, open_file
from waketrack.io.lidar import a2e, cfradial, ewindlidar, native, windcube
from waketrack.io.lidar.model import no_rays, refuse_planes
from waketrack.io.lidar.netcdf_format import Group, NetcdfFormat, attribute
from waketrack.io.lidar.netcdf_sweep import Sweep
from waketrack.io.netcdf import check_netcdf, is_netcdf, netcdf_root, stated_size
from waketrack.io.text import open_bytes

# The Doppler lidar files of the Atmospheric Radiation Measurement facility.
_ARM = NetcdfFormat(
    "ARM netCDF",
    lambda root: (
        "radial_velocity" in root.variables and bool({"base_time", "qc_radial_velocity"} & {*root.variables})
    ),
    {},
    flags={"qc_radial_velocity": 0},
)
# Any other file: common names are tried in each group that has a table, and the settings give the rest.
_OTHER = NetcdfFormat(
    "netCDF",
    lambda root: True,
    {},
    flags={"radial_wind_speed_status": 1, "vendor_flag": 0},
    sweeps=lambda root, path: [each for each in (root, *root.groups.values()) if _has_table(each)] or [root],
)
# The first that recognises a file reads it.
_LAYOUTS = (windcube.LAYOUT, ewindlidar.LAYOUT, cfradial.LAYOUT, _ARM, native.LAYOUT, a2e.LAYOUT, _OTHER)


@contextmanager
def open_sweeps(path: Path, settings: LidarSettings) -> Iterator[tuple[NetcdfFormat, list[Sweep]]]:
    """The file's format and its groups of rays."""
    with _opened(path) as (root, whole_rays), ExitStack() as copies:
        version = attribute(root, "scan_format_version", SCAN_FORMAT_VERSION)
        if str(version) != str(SCAN_FORMAT_VERSION):
            cause = f"has scan format version {version}, and this waketrack reads {SCAN_FORMAT_VERSION}"
            raise InputError(path, cause, "Upgrade waketrack")
        if (applied := attribute(root, native.UNITS_APPLIED)) is not None:
            # The settings that read the instrument's files may stay when those are swapped for this one.
            units = {name: unit for name, unit in settings.units.items() if name not in str(applied).split()}
            settings = settings.model_copy(update={"names": {}, "units": units})
        layout = next(layout for layout in _LAYOUTS if layout.recognise(root))
        if layout is _OTHER and not _names_scans(root, settings):
            refuse_planes(path)
        groups = layout.sweeps(root, path)
        for group in groups:
            if group.parent is None and group is not root:
                copies.enter_context(group)
        if not groups:
            raise no_rays(path)
        sweeps = [Sweep(path, group, layout, settings) for group in groups]
        if whole_rays is not None:
            if groups[0] is not root or not root.dimensions[sweeps[0].ray_dim].isunlimited():
                check_netcdf(path)
            warn_of_damage(path, f"whole rays kept: {whole_rays} of {sweeps[0].rays}")
            sweeps[0].rays = whole_rays
        yield layout, sweeps


def netcdf_format(path: Path, settings: LidarSettings) -> str | None:
    """Name of the file's format, or None if nothing in it says that it holds scans."""
    with _opened(path) as (root, _):
        layout = next(layout for layout in _LAYOUTS if layout.recognise(root))
        return layout.name if layout is not _OTHER or _names_scans(root, settings) else None


def _names_scans(root: Group, settings: LidarSettings) -> bool:
    names = {name for group in (root, *root.groups.values()) for name in group.variables}
    return bool(
        names & {"azimuth", *_OTHER.candidates("radial_velocity"), settings.names.get("radial_velocity")}
    )


def _has_table(group: Group) -> bool:
    return any(variable.ndim >= 2 for variable in group.variables.values())


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Group, int | None]]:
    """The root group and, if the file is cut short, the number of its whole records."""
    unpacked, whole = _unpacked(path), None
    try:
        if unpacked is None:
            check_netcdf(path)
    except InputError:
        whole = _whole_records(path)
        if not whole:
            raise
    try:
        with netcdf_root(path, unpacked) as root:
            yield root, whole
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
        # The library meets a damaged header or block with any of these.
        cause = f"cannot be read as netCDF ({getattr(error, 'strerror', None) or error})"
        raise InputError(path, cause, "It may be damaged: copy or export it again") from error


def _unpacked(path: Path) -> bytes | None:
    """The contents of a packed file, as WindCubes upload them; None if it is not packed."""
    with open_file(path) as file:
        if is_netcdf(file.read(8)):
            return None
    with open_bytes(path) as stream:
        data = stream.read()
    with suppress(EOFError, ValueError):
        if len(data) >= (stated_size(io.BytesIO(data), len(data)) or 0):
            return data
    raise InputError(path, "the netCDF file in it is cut short or damaged", "Copy or export it again")


def _whole_records(path: Path) -> int:
    """A classic file stores its rays one after another at its end; an HDF5 file cut short is lost."""
    try:
        size = file_size(path)
        with open_file(path) as file:
            missing = (stated_size(file, size) or 0) - size
        with netcdf_root(path) as root:
            if missing <= 0 or not root.data_model.startswith("NETCDF3"):
                return 0
            recorded = [v for v in root.variables.values() if v.ndim and v.get_dims()[0].isunlimited()]
            stride = sum(-(-int(np.prod(v.shape[1:])) * v.dtype.itemsize // 4) * 4 for v in recorded)
            return max(0, int(recorded[0].shape[0]) + -missing // stride) if stride else 0
    except (OSError, EOFError, ValueError, RuntimeError, InputError):
        return 0
