"""Which turbines of a layout a ground lidar's scan can serve, and in which winds."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools
from waketrack.core.flags import BlockStatus
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.farm import with_turbine_sizes
from waketrack.io.layout import read_layout
from waketrack.lidar import find_snapshots
from waketrack.lidar.site import compass_beams, site_of
from waketrack.wake.ground.cells import block_cells
from waketrack.wake.ground.view import View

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
