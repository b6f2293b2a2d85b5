"""The method of Trujillo et al. (2016), from points on stations to wake angles."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Floats
from waketrack.core.errors import warn
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints, density, shows_both_edges
from waketrack.wake.published.gaussians import drop_crosswinds, fit_gaussians
from waketrack.wake.published.paths import ANGLE_STATIONS, mean_paths

# A beam more than 75 degrees off the axis would multiply its noise and the crosswind by four.
_MIN_PROJECTION = 0.25
_VIEWED_SNAPSHOTS = 50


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
    drop_crosswinds(fits, points, deficit, free_speed, settings.turbine.rotor_diameter)
    paths = mean_paths(fits, points.block, len(points.blocks), points.x, settings.tracking.min_tracked_share)
    _check_view(points, paths, settings.turbine.rotor_diameter)
    return fits | paths


def _check_view(points: StationPoints, paths: dict[str, NDArray], diameter: float) -> None:
    """Warn of a bias that is the same in every snapshot, and so shows in no standard error."""
    rows = np.flatnonzero(paths["block_status"][points.block] == BlockStatus.GOOD)
    if not rows.size:
        return
    rows = rows[:: 1 + rows.size // _VIEWED_SNAPSHOTS]
    across = points.y[rows] - paths["path_y"][points.block[rows], :, None]
    y, z = (table.swapaxes(0, 1)[-ANGLE_STATIONS:] / diameter for table in (across, points.z[rows]))
    if not all(map(shows_both_edges, y)):
        fault = "does not show both edges of the wake"
    elif min(density(*station, rows.size) for station in zip(y, z, strict=True)) < 1:
        fault = "has few points in the wake"
    else:
        return
    warn(
        f"The scan {fault} at the stations that give the angle, so the published method may be off by "
        "degrees, whatever its standard errors say. The joint method allows for this."
    )
