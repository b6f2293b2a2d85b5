"""Distances and bearings in a farm, who stands in whose wake, and who can vouch for whose wind."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError

WAKE_REACH = 20.0
"""Rotor diameters beyond which a wake no longer counts."""
_TYPICAL_SPACING = 4.0
"""Rotor diameters between nearest neighbours: stands in for a diameter that nobody gave."""
_STEPS_PER_DEGREE = 4


class WakedSector(NamedTuple):
    """The wind directions in which one turbine disturbs another."""

    source: str
    """The turbine upwind."""
    centre: float
    """Wind direction in degrees that carries its wake straight to the other."""
    width: float
    """Whole width in degrees."""
    distance: float
    """In rotor diameters of the source."""


def waked_sectors(layout: xr.Dataset, turbine: str, reach: float = WAKE_REACH) -> list[WakedSector]:
    """The sectors in which `turbine` stands in a wake, nearest source first.

    A source L of its diameters away disturbs 1.3 atan(2.5 / L + 0.15) + 10 degrees, the sector that power
    curve tests leave out (IEC 61400-12-1, annex A). That is generous: it allows for the wind's
    swings within ten minutes, and the deficit lies in about the middle half.
    """
    east, north = _seen_from(layout, turbine)
    apart = np.hypot(east, north) / _diameters(layout)
    names = layout["turbine"].values
    return [
        WakedSector(
            str(names[source]),
            float(wrap_360(np.degrees(np.arctan2(east[source], north[source])))),
            float(1.3 * np.degrees(np.arctan(2.5 / apart[source] + 0.15)) + 10),
            float(apart[source]),
        )
        for source in np.argsort(apart, kind="stable")
        if 0 < apart[source] <= reach
    ]


def in_wake(layout: xr.Dataset, turbine: str, wind_direction: ArrayLike, reach: float = WAKE_REACH) -> Bools:
    """Whether each compass wind direction lies in one of `waked_sectors`; False for NaN."""
    # A table over the compass keeps the cost per row the same in any farm.
    compass = (np.arange(360 * _STEPS_PER_DEGREE) + 0.5) / _STEPS_PER_DEGREE
    waked = np.zeros(compass.size, bool)
    for sector in waked_sectors(layout, turbine, reach):
        waked |= np.abs(wrap_180(compass - sector.centre)) <= sector.width / 2
    direction = np.asarray(wind_direction, float)
    known = np.isfinite(direction)
    step = np.floor(np.where(known, direction, 0.0) * _STEPS_PER_DEGREE).astype(np.intp)
    return waked[step % compass.size] & known


def suitable_neighbours(
    layout: xr.Dataset, turbine: str, count: int = 4, among: Collection[str] | None = None
) -> list[str]:
    """Up to `count` turbines whose wind is most like that of `turbine`, best first.

    Nearer is better, and a metre between the hubs' heights above sea counts as twenty along the ground,
    since the wind changes that much faster with height. `among` are the turbines that have data.
    """
    east, north = _seen_from(layout, turbine)
    names = layout["turbine"].values.tolist()
    rise = sum(
        np.nan_to_num(layout[name].values - layout[name].values[names.index(turbine)])
        for name in ("elevation", "hub_height")
    )
    ranked = [names[index] for index in np.argsort(east**2 + north**2 + (20 * rise) ** 2, kind="stable")]
    return [name for name in ranked if name != turbine and (among is None or name in among)][:count]


def _seen_from(layout: xr.Dataset, turbine: str) -> tuple[Floats, Floats]:
    names = layout["turbine"].values.tolist()
    if turbine not in names:
        raise SettingsError(
            layout.attrs.get("source"), f"the layout has no turbine {turbine!r}", "Add it, or check its name"
        )
    east, north, own = layout["east"].values, layout["north"].values, names.index(turbine)
    return east - east[own], north - north[own]


def _diameters(layout: xr.Dataset) -> Floats:
    diameter = layout["rotor_diameter"].values
    if (known := np.isfinite(diameter)).any():
        return np.where(known, diameter, np.median(diameter[known]))
    east, north = layout["east"].values, layout["north"].values
    apart = np.hypot(east - east[:, None], north - north[:, None])
    np.fill_diagonal(apart, np.inf)
    return np.full(east.size, np.median(apart.min(axis=1)) / _TYPICAL_SPACING)


# Where the turbines of a layout stand as seen from each other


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
