"""e-WindLidar netCDF, as Lidaco writes it. Angles may be scalars, and time may be text."""

from waketrack.io.lidar.layout import Layout

LAYOUT = Layout(
    "e-WindLidar netCDF",
    lambda root: "azimuth_angle" in root.variables or "elevation_angle" in root.variables,
    {
        "azimuth": ("azimuth_angle", "azimuth"),
        "elevation": ("elevation_angle", "elevation"),
        "radial_velocity": ("VEL", "DOPPLER", "radial_velocity"),
        "cnr": ("CNR", "cnr"),
        "intensity": ("INTENSITY",),
    },
)
