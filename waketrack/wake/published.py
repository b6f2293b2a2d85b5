"""The method of Trujillo et al. (2016), from points on stations to wake angles."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Floats
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.gaussians import fit_gaussians
from waketrack.wake.paths import mean_paths

# A beam more than 75 degrees off the axis would multiply its noise and the crosswind by four.
_MIN_PROJECTION = 0.25


def axial_deficit(points: StationPoints, inflow: Inflow) -> Floats:
    """Inflow minus measured speed in m/s (snapshot, station, ray), for wind along the rotor axis."""
    along = points.direction[:, None, 0]
    axial = points.speed / np.where(along >= _MIN_PROJECTION, along, np.nan)
    return inflow.speed_at(points.block[:, None, None], points.z) - axial


def track_published(points: StationPoints, inflow: Inflow, settings: Settings) -> dict[str, NDArray]:
    """Centres of each snapshot, and each block's path, wake angle and status, under their result names."""
    deficit = axial_deficit(points, inflow)
    free_speed = inflow.hub_speed[points.block]
    fits = fit_gaussians(points.y, points.z, deficit, free_speed, settings, block=points.block)
    paths = mean_paths(fits, points.block, len(points.blocks), points.x, settings.tracking.min_tracked_share)
    return fits | paths
