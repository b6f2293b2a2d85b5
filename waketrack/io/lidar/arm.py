"""The Doppler lidar netCDF of the Atmospheric Radiation Measurement (ARM) facility."""

from waketrack.io.lidar.netcdf_format import NetcdfFormat

LAYOUT = NetcdfFormat(
    "ARM netCDF",
    lambda root: (
        "radial_velocity" in root.variables
        and bool({"base_time", "qc_radial_velocity"} & set(root.variables))
    ),
    {"time": ("time", "time_offset"), "radial_velocity": ("radial_velocity",), "intensity": ("intensity",)},
    flags={"qc_radial_velocity": 0},
)
