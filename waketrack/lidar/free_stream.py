"""The free wind from the part of a scan that lies beside the wake.

All sums run over one block's cells in a fixed order, so no block depends on the others.
"""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.lidar.points import StationPoints
from waketrack.lidar.profiles import EXPONENT_LIMITS

# Distances from the wake's centre in rotor diameters. Nothing within the first is free stream. Beyond
# the second, plus the growth for each diameter downstream, all is. The third keeps neighbours' wakes out.
_INSIDE = 0.55
_CLEAR = 0.75
_GROWTH = 0.05
_FARTHEST = 2.5
# A scan that sees little clear air uses this share of its cells, the outermost.
_OUTER_SHARE = 0.04
_MIN_CELLS = 3
# Beams more than 60 degrees off the axis see mostly the cross wind.
_MIN_AXIAL = 0.5
# Weight of the assumed shear and of zero cross wind, against a total of 1 for the data: the square of
# a cell's typical error (1 %) over that of the assumption (0.2).
_PRIOR_WEIGHT = 0.0025
# Cells slower than the fit by this share count half. They lie in a wake; faster ones seldom err.
_SLOW_SHARE = 0.04
_ROUNDS = 5
_MIN_SPEED = 1.0


@dataclass(frozen=True)
class FreeStream:
    """A power law for each block; NaN where the scan sees no free stream."""

    hub_speed: Floats
    exponent: Floats
    marginal: Bools
    """Whether it rests on the wake's edge, and so is likely too slow."""


def fit_free_stream(
    points: StationPoints, wanted: Bools, diameter: float, hub_height: float, exponent: float
) -> FreeStream:
    """Fit v / e_x = (U + V e_y / e_x) (1 + z / H)^alpha to the mean speeds outside the wake.

    Only the `wanted` blocks are fitted. The hub speed is the length of (U, V). Alpha stays near
    `exponent` unless the free stream is seen at several heights.
    """
    blocks = points.blocks.size
    block, station, y, z, speed, sideways = _mean_cells(points, wanted, hub_height)
    height = np.log1p(z / hub_height)
    x, y, z = points.x[station] / diameter, y / diameter, z / diameter
    plane = block * points.x.size + station
    radius = np.hypot(y - _wake_centre(plane, x, y, z, speed * np.exp(-exponent * height))[plane], z)

    clearance = radius - _CLEAR - _GROWTH * x
    needed = np.minimum(_quantile(block, clearance, 1 - _OUTER_SHARE, blocks), 0)
    free = (clearance >= needed[block]) & (radius > _INSIDE) & (radius < _FARTHEST)
    block, speed, height, sideways = block[free], speed[free], height[free], sideways[free]

    terms = (np.ones(block.size), height, sideways)
    weight, alpha = np.ones(block.size), np.full(blocks, exponent)
    for _ in range(_ROUNDS):
        weight = weight / np.bincount(block, weight, blocks)[block]
        # Linear in the exponent's departure from the assumed one, with the remainder from the last round.
        change = (alpha[block] - exponent) * height
        level = speed * np.exp(-alpha[block] * height) * (1 + change)
        normal = np.array([[np.bincount(block, weight * a * b, blocks) for a in terms] for b in terms]).T
        right = np.array([np.bincount(block, weight * a * level, blocks) for a in terms]).T
        normal = normal + np.diag([1e-12, _PRIOR_WEIGHT, _PRIOR_WEIGHT])
        axial, shear, cross = np.linalg.solve(normal, right[..., None])[..., 0].T
        scale = np.maximum(axial, _MIN_SPEED)
        alpha = np.clip(exponent + shear / scale, *EXPONENT_LIMITS)
        shortfall = (axial[block] + shear[block] * height + cross[block] * sideways - level) / scale[block]
        weight = 1 / (1 + (np.maximum(shortfall, 0) / _SLOW_SHARE) ** 2)
    found = (np.bincount(block, minlength=blocks) >= _MIN_CELLS) & (axial > _MIN_SPEED)
    return FreeStream(
        np.where(found, np.hypot(axial, cross), np.nan), np.where(found, alpha, np.nan), found & (needed < 0)
    )


def _mean_cells(
    points: StationPoints, wanted: Bools, hub_height: float
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """Block, station, and mean y, z, axial speed and e_y / e_x of each beam on each station."""
    beams = int(points.beam.max(initial=0)) + 1
    axial = points.direction[:, 0]
    usable = wanted[points.block, None] & (axial >= _MIN_AXIAL)
    cell = points.block[:, None] * beams + points.beam
    parts = []
    for station in range(points.x.size):
        # The power law means nothing right above the ground.
        valid = usable & np.isfinite(points.speed[:, station]) & (points.z[:, station] > -0.85 * hub_height)
        index = cell[valid]
        count = np.bincount(index)
        seen = np.flatnonzero(count)
        y, z, speed, along, across = (
            np.bincount(index, values[valid])[seen] / count[seen]
            for values in (
                points.y[:, station],
                points.z[:, station],
                points.speed[:, station],
                axial,
                points.direction[:, 1],
            )
        )
        parts.append((seen // beams, np.full(seen.size, station), y, z, speed / along, across / along))
    block, stations, y, z, speed, sideways = (np.concatenate(part) for part in zip(*parts, strict=True))
    return block, stations, y, z, speed, sideways


def _wake_centre(plane: Ints, x: Floats, y: Floats, z: Floats, speed: Floats) -> Floats:
    """Lateral centroid of the slowest cells of each plane, among those that a wake could reach."""
    planes = int(plane.max(initial=0)) + 1
    near = (np.abs(z) < 0.5) & (np.abs(y) < 0.75 + 0.35 * x)
    plane, y, speed = plane[near], y[near], speed[near]
    halfway = (_quantile(plane, speed, 0.05, planes) + _quantile(plane, speed, 0.95, planes)) / 2
    weight = np.maximum(halfway[plane] - speed, 0)
    return np.bincount(plane, weight * y, planes) / (np.bincount(plane, weight, planes) + 1e-9)


def _quantile(group: Ints, values: Floats, share: float, groups: int) -> Floats:
    """The value at `share` of the way through each group in order; NaN for empty groups."""
    count = np.bincount(group, minlength=groups)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    return ordered[np.where(count > 0, np.cumsum(count) - count + (share * (count - 1)).astype(int), -1)]
