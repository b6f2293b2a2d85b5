"""e-WindLidar netCDF, as Lidaco writes it. Angles may be scalars, and time may be text."""

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.netcdf_format import Group, NetcdfFormat, numbered_gates, read_numbers


def _ranges(group: Group, rows: slice, gates: int, settings: LidarSettings) -> Floats | None:
    """Converted Galion files have the gate length where each gate's range should be."""
    if gates < 2 or "range" not in group.variables or group["range"].shape != (gates,):
        return None
    held = read_numbers(group["range"])
    return (
        numbered_gates(np.arange(gates, dtype=float), settings, held[0])
        if np.ptp(held) == 0 < held[0]
        else None
    )


LAYOUT = NetcdfFormat(
    "e-WindLidar netCDF",
    lambda root: "azimuth_angle" in root.variables or "elevation_angle" in root.variables,
    {
        "azimuth": ("azimuth_angle", "azimuth"),
        "elevation": ("elevation_angle", "elevation"),
        "radial_velocity": ("VEL", "DOPPLER", "radial_velocity"),
        "cnr": ("CNR", "cnr"),
        "intensity": ("INTENSITY",),
    },
    ranges=_ranges,
)
