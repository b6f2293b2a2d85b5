"""Vaisala (Leosphere) WindCube Scan netCDF: CfRadial 2 with a group for each sweep."""

from waketrack.io.lidar.cfradial import sweep_groups
from waketrack.io.lidar.netcdf_format import NetcdfFormat

LAYOUT = NetcdfFormat(
    "WindCube netCDF",
    lambda root: any("radial_wind_speed" in group.variables for group in root.groups.values()),
    {"time": ("time", "timestamp"), "radial_velocity": ("radial_wind_speed",), "cnr": ("cnr",)},
    flags={"radial_wind_speed_status": 1},
    sweeps=sweep_groups,
)
