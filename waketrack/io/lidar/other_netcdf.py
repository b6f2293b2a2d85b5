"""Any other netCDF file: usual names are tried, and `names` under [lidar] gives the rest."""

from pathlib import Path

from waketrack.io.lidar.netcdf_format import Group, NetcdfFormat


def _sweeps(root: Group, path: Path) -> list[Group]:
    """The groups that have an array of two dimensions, or else the root."""
    groups = [root, *root.groups.values()]
    return [group for group in groups if any(v.ndim >= 2 for v in group.variables.values())] or [root]


LAYOUT = NetcdfFormat(
    "netCDF",
    lambda root: True,
    {
        "radial_velocity": ("radial_velocity", "radial_wind_speed", "doppler_velocity", "VEL", "RWS", "rws"),
        "range": ("range", "distance"),
        "cnr": ("cnr", "CNR"),
        "intensity": ("intensity",),
    },
    flags={"radial_wind_speed_status": 1, "vendor_flag": 0},
    sweeps=_sweeps,
)
