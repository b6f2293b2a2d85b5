"""Where the turbines of a layout stand as seen from each other."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Floats

_EARTH_RADIUS = 6.371e6


def distances(layout: xr.Dataset) -> xr.DataArray:
    """Horizontal distance in m from each `turbine` to each `other`."""
    return _by_pair(layout, np.hypot(*_separations(layout)))


def bearings(layout: xr.Dataset) -> xr.DataArray:
    """Compass direction in which each `turbine` sees each `other`; NaN for itself.

    It is also the wind direction that puts `turbine` in the wake of `other`.
    """
    bearing = wrap_360(np.degrees(np.arctan2(*_separations(layout))))
    np.fill_diagonal(bearing, np.nan)
    return _by_pair(layout, bearing)


def wind_frame(east: ArrayLike, north: ArrayLike, wind_direction: ArrayLike) -> tuple[Floats, Floats]:
    """Separations in m as (downwind, to the left looking downwind). The arguments broadcast.

    In a west wind, north is to the left:

    >>> [round(float(length)) for length in wind_frame(500.0, 40.0, 270.0)]
    [500, 40]
    """
    angle = np.radians(wind_direction)
    sine, cosine = np.sin(angle), np.cos(angle)
    east, north = np.asarray(east), np.asarray(north)
    return -east * sine - north * cosine, east * cosine - north * sine


def _separations(layout: xr.Dataset) -> tuple[Floats, Floats]:
    east, north = layout["east"].values, layout["north"].values
    return east - east[:, None], north - north[:, None]


def _by_pair(layout: xr.Dataset, values: Floats) -> xr.DataArray:
    names = layout["turbine"].values
    return xr.DataArray(values, {"turbine": names, "other": names}, ("turbine", "other"))


def grid_rotation(layout: xr.Dataset) -> float:
    """About how many degrees the layout's north is from true north if it looks like UTM; else 0.

    That is the distance from the zone's central meridian over the Earth's radius, times the tangent of the
    latitude. Northings beyond 8,000 km are taken for the southern hemisphere's.
    """
    east, north = float(layout["east"].mean()), float(layout["north"].mean())
    if not (160e3 < east < 840e3 and 1e6 < north < 1e7):
        return 0.0
    latitude = (north if north < 8e6 else 1e7 - north) / _EARTH_RADIUS
    return float(np.degrees(abs(east - 500e3) / _EARTH_RADIUS * np.tan(latitude)))
