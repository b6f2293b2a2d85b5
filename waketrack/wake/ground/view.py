"""Whether a scan can show a turbine's wake in a given wind: geometry alone, before any fit."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from waketrack.core.arrays import Bools, Floats
from waketrack.core.flags import BlockStatus
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.farm import wind_frame, with_turbine_sizes
from waketrack.io.layout import read_layout
from waketrack.lidar import find_snapshots
from waketrack.lidar.site import Site, compass_beams, site_of
from waketrack.wake.ground.model import block_cells

# In diameters. A wake that is first seen further from its rotor could be another turbine's.
_NEAREST, _BEGINS_BY, _FARTHEST = 0.6, 4.0, 7.0
# The beams must pass within this height of the hub, on both flanks, over so many diameters of the wake.
_HEIGHT, _FLANK, _LEAST_LENGTH = 0.45, (0.15, 0.9), 2
# At more than 65 degrees to the wind, a beam sees more of the sideways flow than of the deficit.
_LEAST_PROJECTION = 0.42


class View:
    """The scanned places (point, 3), east, north and up from the lidar, around each turbine."""

    def __init__(self, places: Floats, site: Site) -> None:
        self._site = site
        around = KDTree(places[:, :2]).query_ball_point(site.hubs[:, :2], (_FARTHEST + 0.5) * site.diameters)
        self._near = []
        for near, hub, diameter in zip(around, site.hubs, site.diameters, strict=True):
            own = places[np.array(near, int)]
            self._near.append(own[np.abs(own[:, 2] - hub[2]) < _HEIGHT * diameter, :2])

    def status(self, turbine: int, wind_direction: float) -> BlockStatus:
        """Good, out of view, or across the beams."""
        places = self._near[turbine]
        apart = (places - self._site.hubs[turbine, :2]) / self._site.diameters[turbine]
        x, y = wind_frame(apart[:, 0], apart[:, 1], wind_direction)
        flank = (x > _NEAREST) & (x < _FARTHEST) & (np.abs(y) > _FLANK[0]) & (np.abs(y) < _FLANK[1])
        stretch = (x - _NEAREST).astype(int)
        seen = np.intersect1d(stretch[flank & (y > 0)], stretch[flank & (y < 0)])
        if seen.size < _LEAST_LENGTH or seen[0] + _NEAREST > _BEGINS_BY:
            return BlockStatus.OUT_OF_VIEW
        east, north = places[flank & np.isin(stretch, seen[:_LEAST_LENGTH])].T
        along, across = wind_frame(east, north, wind_direction)
        facing = np.mean(np.abs(along) / np.hypot(along, across))
        return BlockStatus.GOOD if facing >= _LEAST_PROJECTION else BlockStatus.ACROSS_BEAMS

    def ever(self, turbine: int) -> bool:
        """Whether the beams come near the turbine at all."""
        return len(self._near[turbine]) > 0


# --- Which turbines of a layout a ground lidar's scan can serve, and in which winds.

_STEP = 5


class ServedTurbine(Result):
    """The winds in which a ground lidar's scan shows one turbine's wake."""

    turbine: str
    """Its name in the layout."""
    distance: float
    """From the lidar, in m."""
    wind_directions: list[tuple[int, int]]
    """Compass sectors, each clockwise from its first to its second direction, to 5 degrees; may be empty."""


def served_turbines(
    cleaned: xr.Dataset, settings: Settings, has_diameter: bool = True
) -> list[ServedTurbine]:
    """Every turbine of the layout, judged by the gates that gave a speed in these cleaned scans."""
    layout = read_layout(str(settings.farm.layout))
    if not has_diameter and layout["rotor_diameter"].isnull().any():
        return []
    site = site_of(with_turbine_sizes(layout, settings.turbine), settings.lidar)
    table = find_snapshots(cleaned).rays
    if not table.size:
        return []
    sample = cleaned.isel(time=table[table >= 0])
    beams = compass_beams(sample["azimuth"].values, sample["elevation"].values, settings.lidar)
    ranges, speed = np.atleast_2d(sample["range"].values), sample["radial_velocity"].values
    view = View(block_cells(beams, ranges, speed, np.zeros(len(beams), int), site)[0].place, site)
    return [
        ServedTurbine(
            turbine=name,
            distance=round(float(np.hypot(*site.hubs[k, :2]))),
            wind_directions=_sectors(
                np.array([view.status(k, d) == BlockStatus.GOOD for d in range(0, 360, _STEP)])
            ),
        )
        for k, name in enumerate(site.names)
    ]


def describe_served(turbines: list[ServedTurbine]) -> list[str]:
    """A line for each turbine that is ever served, and one for the others."""
    lines = [
        f"{each.turbine} in winds from " + ", ".join(f"{a} to {b}" for a, b in each.wind_directions)
        for each in turbines
        if each.wind_directions
    ]
    never = [each.turbine for each in turbines if not each.wind_directions]
    return lines + [f"{', '.join(never)} in no wind"] * bool(never)


def _sectors(served: Bools) -> list[tuple[int, int]]:
    """The runs of True around the compass.

    >>> _sectors(np.isin(np.arange(0, 360, 5), [0, 5, 180, 355]))
    [(180, 180), (355, 5)]
    """
    if served.all():
        return [(0, 360)]
    first, last = (np.flatnonzero(served & ~np.roll(served, shift)) for shift in (1, -1))
    last = np.roll(last, -1) if first.size and last[0] < first[0] else last
    return [(int(a) * _STEP, int(b) * _STEP) for a, b in zip(first, last, strict=True)]
