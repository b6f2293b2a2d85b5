"""A first wind speed and direction for a block, from the beams' projections and from where the wakes lie."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats
from waketrack.lidar.site import Site
from waketrack.wake.ground.cells import MeanCells

# Wakes are sought between these distances from their rotors, in diameters.
_NEAREST, _FARTHEST = 1.0, 5.0
# In degrees: half of what a wake covers as seen from its rotor, and how far wakes may mislead the
# projections in a narrow sector.
_WAKE_HALF_ANGLE, _SEARCH = 6.0, 40.0
# A mean deficit below this share of the wind is a streak, and the projections stand.
_LEAST_DEFICIT = 0.05
_USUAL_SHEAR = 0.14


class FirstWind(NamedTuple):
    """Where a block's fit starts."""

    speed: float
    """At hub height in m/s."""
    direction: float
    """From which it blows, in degrees."""
    lee_deficit: float
    """Share of the wind that is missing behind the rotors."""
    windward_deficit: float
    """The same in front of them: large only if the speeds have the wrong sign."""


def first_wind(cells: MeanCells, site: Site) -> FirstWind:
    """The even wind that fits the speeds best, turned to where the air behind the rotors is slowest."""
    profile = (cells.place[:, 2] / np.median(site.hubs[:, 2])) ** _USUAL_SHEAR
    design = cells.beam[:, :2] * profile[:, None]
    wind = np.linalg.lstsq(design, cells.speed, rcond=1e-3)[0]
    speed, direction = float(np.hypot(*wind)), float(wrap_360(np.degrees(np.arctan2(*-wind))))
    deficit = _deficit_by_direction(cells, site, design @ wind, speed)
    turn = np.abs(wrap_180(np.arange(360) + 0.5 - direction))
    lee = np.where(turn <= _SEARCH, deficit, -np.inf)
    if lee.max() > _LEAST_DEFICIT:
        direction = float(lee.argmax()) + 0.5
        heading = -np.array([np.sin(np.radians(direction)), np.cos(np.radians(direction))])
        along = design @ heading
        # Where the beams cross the wind they would give any speed.
        speed = float(np.clip(along @ cells.speed / (along @ along), speed / 2, speed * 2))
    return FirstWind(speed, direction, float(lee.max()), float(deficit[turn >= 180 - _SEARCH].max()))


def _deficit_by_direction(cells: MeanCells, site: Site, free: Floats, speed: float) -> Floats:
    """For each degree of wind direction, the relative deficit where the wakes would then lie."""
    missing, weight = np.zeros(360), np.zeros(360)
    around = KDTree(cells.place[:, :2]).query_ball_point(site.hubs[:, :2], _FARTHEST * site.diameters)
    for near, hub, diameter in zip(around, site.hubs, site.diameters, strict=True):
        near = np.array(near, int)
        east, north, up = ((cells.place[near] - hub) / diameter).T
        used = (np.hypot(east, north) > _NEAREST) & (np.abs(up) < 0.5)
        degree = np.degrees(np.arctan2(-east[used], -north[used])).__mod__(360).astype(int) % 360
        near = near[used]
        missing += np.bincount(degree, (free[near] - cells.speed[near]) * free[near], 360)
        weight += np.bincount(degree, free[near] ** 2, 360)
    missing, weight = (gaussian_filter1d(each, _WAKE_HALF_ANGLE, mode="wrap") for each in (missing, weight))
    # A direction that is hardly seen must not win by its noise.
    return missing / (weight + 0.2 * weight.max() + 1e-3 * speed**2 + 1e-9)
