"""A farm as a lidar on the ground sees it: turbines and gates in metres east, north and up from the lidar."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.names import choose_names, match_names
from waketrack.core.settings import LidarSettings, Settings
from waketrack.farm import farm_layout, locate
from waketrack.lidar.geometry import beam_direction

_NAMELESS = "the turbine"
_UNSURVEYED_HEADING = 7.0  # [deg] a standard uncertainty: real headings are often 5 to 12 deg off north


@dataclass(frozen=True)
class Site:
    """The turbines of a layout, placed from a point on the ground below the lidar."""

    names: tuple[str, ...]
    hubs: Floats
    """(turbine, 3) East, north and up in m."""
    diameters: Floats
    """(turbine) In m."""
    lidar_height: float
    north_offsets: Floats
    """(turbine) What makes SCADA's nacelle position a compass heading, in degrees."""


def serves_farm(settings: Settings) -> bool:
    """Whether the settings describe a lidar on the ground among the turbines of a layout."""
    return settings.lidar.ground_position is not None and settings.farm.layout is not None


def uses_ground_fit(settings: Settings) -> bool:
    """Whether the scans are fitted in compass coordinates, and not cut at stations in the nacelle frame."""
    lone = settings.lidar.ground_position is not None and settings.tracking.method == "joint"
    return lone or serves_farm(settings)


def log_name(log: xr.Dataset, settings: Settings) -> str:
    """The name of the turbine whose log this is."""
    return str(log.attrs.get("turbine") or settings.scada.turbine or _NAMELESS)


def ground_layout(settings: Settings, logged: Sequence[str]) -> xr.Dataset:
    """The layout under the `logged` turbines' names. Without one, a single tower stands at the origin."""
    if (layout := farm_layout(settings, logged or None)) is not None:
        return layout
    if len(logged) > 1:
        remedy = "Give that of the turbine that is tracked, or a layout under [farm]"
        raise InputError("scada", "it holds several turbines' logs", remedy)
    sizes = {"rotor_diameter": settings.turbine.rotor_diameter, "hub_height": settings.turbine.hub_height}
    columns = {"east": 0.0, "north": 0.0, "elevation": None} | sizes
    return xr.Dataset(
        {name: ("turbine", np.array([value], float)) for name, value in columns.items()},
        {"turbine": list(logged) or [settings.scada.turbine or _NAMELESS]},
    )


def north_offsets(lidar: LidarSettings, names: Sequence[str]) -> dict[str, float]:
    """The surveyed offsets under these turbines' `names`. A key that is none of them is a `SettingsError`."""
    chosen = choose_names(lidar.north_offsets, names, where="north_offsets")
    return {chosen[key]: offset for key, offset in lidar.north_offsets.items()}


@dataclass(frozen=True)
class HeadingNorth:
    """What makes SCADA's heading a compass direction, in degrees."""

    offset: float
    error: float
    surveyed: bool


def heading_north(settings: Settings, turbine: str | None) -> HeadingNorth:
    """A heading counts as surveyed if the settings give its offset or its uncertainty."""
    lidar, turbine = settings.lidar, turbine or settings.scada.turbine
    names = [turbine] if turbine else list(lidar.north_offsets) if len(lidar.north_offsets) == 1 else []
    own = [lidar.north_offsets[name] for name in match_names(names, lidar.north_offsets).values()]
    surveyed = bool(own or lidar.north_offset or lidar.north_uncertainty != LidarSettings().north_uncertainty)
    error = lidar.north_uncertainty if surveyed else _UNSURVEYED_HEADING
    return HeadingNorth(own[0] if own else lidar.north_offset, error, surveyed)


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
    names = tuple(map(str, layout["turbine"].values))
    surveyed = north_offsets(lidar, names)
    return Site(
        names,
        np.column_stack([east, north, layout["hub_height"].values + rise]),
        layout["rotor_diameter"].values.astype(float),
        lidar.ground_position[2],
        np.array([surveyed.get(name, lidar.north_offset) for name in names]),
    )


def compass_beams(azimuth: Floats, elevation: Floats, lidar: LidarSettings) -> Floats:
    """(ray, 3) East, north and up components of the beams, with the settings' offsets applied."""
    north, west, up = beam_direction(
        azimuth + lidar.azimuth_offset, elevation, lidar.pitch_offset, lidar.roll_offset
    )
    return np.stack([-west, north, up], axis=-1)
