"""Scans of a known wake: flat-topped, with a hub jet, swinging about a straight path in a sheared wind."""

import numpy as np
import xarray as xr

from tests.lidar.made_scans import at, with_speeds

WAKE_ANGLE, MISALIGNMENT = 6.9, 6.0  # 1 + 0.6 a is 1.15 at a thrust coefficient of 0.75.
TURBINE = {"thrust_coefficient": 0.75}
PLACE = (4.0, -1.0, 3.0)
RANGES = np.arange(40.0, 480.0, 20.0)


def swing(time):
    """Meandering of the wake in m."""
    return 8 * np.sin(2 * np.pi * ((time - at(0)) / np.timedelta64(150, "s")))


def free_speed(z):
    return 8 * np.maximum(1 + z / 90, 0.01) ** 0.14


def mast(blocks=12):
    speeds = {f"wind_speed_{z + 90}m": ("time", np.full(blocks, free_speed(z))) for z in (-50, -25, 0, 25)}
    return xr.Dataset(speeds, {"time": at(600 * np.arange(blocks))})


def in_the_wake(scans, source=PLACE, turn=0.0, noise=0.2, depth=0.45, ranges=RANGES, wind=MISALIGNMENT):
    """Add radial speeds. `source` is in the nacelle frame, and the azimuth `turn` points downstream."""

    def speed(reach, azimuth, elevation):
        azimuth = azimuth - np.radians(turn)
        x = source[0] + reach * np.cos(elevation) * np.cos(azimuth)
        y = source[1] - reach * np.cos(elevation) * np.sin(azimuth)
        z = source[2] + reach * np.sin(elevation)
        radius = np.hypot(y + np.tan(np.radians(WAKE_ANGLE)) * x - swing(scans["time"].values)[:, None], z)
        shape = np.exp(-((radius / (52 + 0.02 * np.abs(x))) ** 4)) - 0.3 * np.exp(-((radius / 15) ** 2))
        along = free_speed(z) * (1 - depth * shape * (x > 0))
        projection = np.cos(elevation) * np.cos(azimuth - np.radians(wind))
        return along * projection + np.random.default_rng(0).normal(0, noise, x.shape)

    return with_speeds(scans, speed, ranges)
