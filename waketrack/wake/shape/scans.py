"""The mean wakes of the blocks that a lidar scanned."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Floats
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.shape import cells
from waketrack.wake.shape.fit import fit_shapes
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor

MIN_SNAPSHOTS = 5
"""Fewer tracked snapshots make no meandering frame."""

# A beam more than 60 degrees off the wind sees mostly the crosswind.
_MIN_PROJECTION = 0.5
# By this share a mast's wind may differ from the wind around the wake.
_MAST_DOUBT = 0.03


def projection(beam_x: Floats, beam_y: Floats, misalignment: Floats | float) -> Floats:
    """The share of a level wind at `misalignment` (degrees) that a beam sees; NaN where it is too little."""
    angle = np.radians(misalignment)
    along = beam_x * np.cos(angle) - beam_y * np.sin(angle)
    return np.where(np.abs(along) >= _MIN_PROJECTION, along, np.nan)


def scan_shapes(
    points: StationPoints, found: dict[str, NDArray], shift: Floats, inflow: Inflow | None, settings: Settings
) -> dict[str, NDArray]:
    """The result variables of the mean wake, from those `found` so far.

    The points' relative deficits are `found["deficit"]`, or else are measured against `inflow`. `shift`
    (snapshot, station) is how far the centres lie to the left of where the points show them, in m.
    """
    diameter, angle = settings.turbine.rotor_diameter, found["wake_angle"]
    if inflow is None:
        deficit, options = found["deficit"], {}
    else:
        free = inflow.speed_at(points.block[:, None, None], points.z)
        wind = angle[points.block, None] / skew_factor(ASSUMED_THRUST)
        speed = points.speed / projection(points.direction[:, 0], points.direction[:, 1], wind)[:, None]
        deficit, options = 1 - speed / np.where(free > 0, free, np.nan), {"inflow_doubt": _MAST_DOUBT}

    status = np.where(found["block_status"][:, None] == BlockStatus.GOOD, 0, FitStatus.BLOCK_REJECTED)
    status = np.where(found["path_status"] == FitStatus.GOOD, status, found["path_status"]).astype(np.int8)
    origins = np.empty((*shift.shape, len(cells.FRAMES), 2))
    origins[..., 0, 0], origins[..., 1, 0] = found["path_y"][points.block], found["centre_y"] - shift
    origins[..., 0, 1] = height = np.nan_to_num(found["path_z"])[points.block]
    origins[..., 1, 1] = np.where(np.isnan(found["centre_z"]), height, found["centre_z"])
    origins[status[points.block] != FitStatus.GOOD] = np.nan

    # A probe smears the wake only as far as its beam crosses the path.
    smear = points.direction[:, 1:].copy()
    smear[:, 0] += np.tan(np.radians(angle))[points.block, None] * points.direction[:, 0]
    smear *= settings.lidar.probe_length / np.sqrt(8 * np.log(2))
    batch = cells.batch_of(points.time, points.blocks[points.block], diameter)
    edges = np.searchsorted(points.block, np.arange(len(points.blocks) + 1))

    def sums_of(rows: slice) -> Floats:
        sums = cells.empty_sums(len(points.x))
        tables = (np.ascontiguousarray(each[rows], float) for each in (points.y, points.z, deficit, smear))
        cells.add_points(*tables, origins[rows], batch[rows], diameter, sums)
        sums[np.isfinite(origins[rows, :, 1, 0]).sum(axis=0) < MIN_SNAPSHOTS, 1] = 0.0
        return sums

    blocks = map(sums_of, map(slice, edges[:-1], edges[1:]))
    out = fit_shapes(blocks, found["path_y"], angle, settings, **options)
    for frame in cells.FRAMES:
        np.copyto(out[f"{frame}_status"], status, where=status != FitStatus.GOOD)
    return out
