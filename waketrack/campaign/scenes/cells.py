"""Measured values as cells with corners: gates from above, crossings of a plane, and points of a grid."""

from typing import NamedTuple

import numpy as np

from waketrack.campaign.scenes.rays import Rays
from waketrack.core.arrays import Floats, Ints
from waketrack.core.flags import Rejection
from waketrack.lidar.beams import group_beams
from waketrack.lidar.geometry import beam_direction

MOST_CELLS = 12_000
"""More than a panel has room for, or a browser draws at once. Beyond this, gates or points are skipped."""

# In radians: the width of a beam without neighbours, and the least step between two beams.
_LONE_WIDTH, _SAME_BEAM = np.radians([1.5, 0.05])
_LONE_LENGTH = 20.0
# In a block's mean, a gate counts as removed if it was in this share of the snapshots.
_OFTEN = 0.5


class ScanCells(NamedTuple):
    """What a `Picture` shows."""

    corners: Floats
    """(cell, 4, 2)"""
    values: Floats
    """(3, cell) Measured, fitted and residual."""
    reason: Ints
    """(cell) A `Rejection`."""


NO_CELLS = ScanCells(np.empty((0, 4, 2)), np.empty((3, 0)), np.empty(0, int))


def mean_by_beam(rays: Rays, values: Floats) -> tuple[Rays, Floats]:
    """One ray for each beam of the pattern, and the means of `values` (any, ray, gate) over its visits."""
    if not rays.snapshot.size:
        return rays, values
    directions = np.ascontiguousarray(beam_direction(*rays.angles.T))
    beam = group_beams(directions, int(np.bincount(rays.snapshot).max()))
    beam = np.unique(beam, return_inverse=True)[1]
    order = np.argsort(beam, kind="stable")
    first = np.flatnonzero(np.diff(beam[order], prepend=-1))

    def mean(table: Floats) -> Floats:
        known = np.isfinite(table[order])
        count = np.add.reduceat(known, first, dtype=int)
        return np.add.reduceat(np.where(known, table[order], 0.0), first) / np.where(count, count, np.nan)

    shares = np.array([mean((rays.reason == reason) * 1.0) for reason in Rejection])
    reason = np.where(shares[Rejection.KEPT] > _OFTEN, Rejection.KEPT, shares[1:].argmax(axis=0) + 1)
    one = rays[order[first]]
    geometry = (mean(each) for each in (rays.source, rays.beam, rays.range, rays.speed))
    source, direction, ranges, speed = geometry
    means = Rays(one.snapshot, one.angles, one.layer, source, direction, ranges, speed, reason)
    return means, np.array([mean(each) for each in values])


def cells_from_above(rays: Rays, values: Floats) -> ScanCells:
    """Each gate of one layer, reaching halfway to its neighbours."""
    stride = -(-max(rays.speed.size, 1) // MOST_CELLS)
    ranges, values, reason = rays.range[:, ::stride], values[..., ::stride], rays.reason[:, ::stride]
    near, far = (each * np.hypot(*rays.beam.T[:2])[:, None] for each in edges(ranges, _LONE_LENGTH))
    right, left = (each[:, None] for each in _bearings(rays))
    outline = [(near, right), (far, right), (far, left), (near, left)]
    corners = np.array([[reach * np.cos(angle), reach * np.sin(angle)] for reach, angle in outline])
    corners = corners.transpose(2, 3, 0, 1) + rays.source[:, None, None, :2]
    shown = np.isfinite(ranges)
    return ScanCells(corners[shown], values[:, shown], reason[shown])


def cells_on_plane(rays: Rays, values: Floats, layers: Floats) -> ScanCells:
    """The crossings that `Rays.at_plane` gives, in a scan with the elevations `layers`."""
    (x, y, z), reach = rays.place[..., 0], rays.range[:, 0]
    level = np.hypot(*rays.beam.T[:2])
    bearing = np.arctan2(rays.beam[:, 1], rays.beam[:, 0])
    per_radian = (x - rays.source[:, 0]) / np.cos(bearing) ** 2
    one, other = (y + (side - bearing) * per_radian for side in _bearings(rays))
    own = np.searchsorted(layers, rays.layer)
    angles = np.radians(layers)
    bottom, top = (z + (side - angles)[own] * reach / level for side in edges(angles, _LONE_WIDTH))
    return ScanCells(_rectangles(one, other, bottom, top), values[..., 0], rays.reason[:, 0])


def cells_of_grid(first: tuple[Floats, Floats], second: tuple[Floats, Floats], values: Floats) -> ScanCells:
    """`values` (3, first, second), given the `edges` along each axis."""
    corners = _rectangles(first[0][:, None], first[1][:, None], *second).reshape(-1, 4, 2)
    return ScanCells(corners, values.reshape(3, -1), np.zeros(len(corners), int))


def edges(middles: Floats, lone: float) -> tuple[Floats, Floats]:
    """Where cells begin and end along the last axis. One without a neighbour is `lone` long.

    >>> [each.tolist() for each in edges(np.array([10.0, 20.0, 40.0]), 1.0)]
    [[5.0, 15.0, 30.0], [15.0, 30.0, 50.0]]
    """
    before, after = np.diff(middles, prepend=np.nan), np.diff(middles, append=np.nan)
    before, after = np.where(np.isnan(before), after, before), np.where(np.isnan(after), before, after)
    return middles - np.nan_to_num(before, nan=lone) / 2, middles + np.nan_to_num(after, nan=lone) / 2


def _bearings(rays: Rays) -> tuple[Floats, Floats]:
    """Each ray's right and left edge in radians from x towards y, halfway to the next of its layer."""
    bearing = np.arctan2(rays.beam[:, 1], rays.beam[:, 0])
    right, left = bearing.copy(), bearing.copy()
    for layer in np.unique(rays.layer):
        own = np.flatnonzero(rays.layer == layer)
        own = own[np.argsort(bearing[own])]
        gaps = np.diff(bearing[own], append=bearing[own[0]] + 2 * np.pi)
        steps = gaps[(gaps > _SAME_BEAM) & (gaps < np.pi / 4)]
        usual = np.quantile(steps, 0.75) if steps.size else _LONE_WIDTH
        gaps = np.where(gaps < 2.5 * usual, gaps, usual)
        left[own] += gaps / 2
        right[own] -= np.roll(gaps, 1) / 2
    return right, left


def _rectangles(left: Floats, right: Floats, bottom: Floats, top: Floats) -> Floats:
    left, right, bottom, top = np.broadcast_arrays(left, right, bottom, top)
    return np.stack([np.stack([left, right, right, left], -1), np.stack([bottom, bottom, top, top], -1)], -1)
