"""A farm as a lidar on the ground sees it: turbines and gates in metres east, north and up from the lidar."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import SettingsError
from waketrack.core.settings import LidarSettings, Settings
from waketrack.farm import locate
from waketrack.lidar.geometry import beam_direction


@dataclass(frozen=True)
class Site:
    """The turbines of a layout, placed from a point on the ground below the lidar."""

    names: tuple[str, ...]
    hubs: Floats
    """(turbine, 3) East, north and up in m."""
    diameters: Floats
    """(turbine) In m."""
    lidar_height: float


def serves_farm(settings: Settings) -> bool:
    """Whether the settings describe a lidar on the ground among the turbines of a layout."""
    return settings.lidar.ground_position is not None and settings.farm.layout is not None


def uses_ground_fit(settings: Settings) -> bool:
    """Whether the scans are fitted in compass coordinates, and not cut at stations in the nacelle frame."""
    return serves_farm(settings)


def site_of(layout: xr.Dataset, lidar: LidarSettings) -> Site:
    """The layout as seen from `lidar.ground_position`.

    Nothing says how high the lidar's ground lies, so it is interpolated between the turbines' elevations.
    """
    assert lidar.ground_position is not None
    if np.isnan(layout["hub_height"].values).any():
        raise SettingsError(
            layout.attrs.get("source"),
            "a lidar on the ground needs the height of every hub",
            "Set hub_height in [turbine], or give the layout that column",
        )
    own_east, own_north = locate(layout, *lidar.ground_position[:2])
    east, north = layout["east"].values - own_east, layout["north"].values - own_north
    elevation, rise = layout["elevation"].values, np.zeros(east.size)
    if (known := np.isfinite(elevation)).any():
        nearness = 1 / (1 + east**2 + north**2)
        rise[known] = elevation[known] - np.average(elevation[known], weights=nearness[known])
    return Site(
        tuple(map(str, layout["turbine"].values)),
        np.column_stack([east, north, layout["hub_height"].values + rise]),
        layout["rotor_diameter"].values.astype(float),
        lidar.ground_position[2],
    )


def compass_beams(azimuth: Floats, elevation: Floats, lidar: LidarSettings) -> Floats:
    """(ray, 3) East, north and up components of the beams, with the settings' offsets applied."""
    north, west, up = beam_direction(
        azimuth + lidar.azimuth_offset, elevation, lidar.pitch_offset, lidar.roll_offset
    )
    return np.stack([-west, north, up], axis=-1)
