"""The inputs of `SECTION`, from a block's fitted wind: at the cells of its mean scan, and at every point."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.compiled import compiled
from waketrack.fit.template import formula, source_digest
from waketrack.fit.templates.section import SECTION
from waketrack.fit.templates.volume import OVERLAP, across_wind, axis_at, flow_at, neighbour_at, wind_at
from waketrack.wake.joint.batches import for_formulas
from waketrack.wake.joint.block_fit import BlockFits
from waketrack.wake.joint.scan import HEIGHTS, MIN_PROJECTION, BlockScans, MeanScans, level

_LOWEST, _PER_HEIGHT, _LAST = float(HEIGHTS[0]), float(1 / (HEIGHTS[1] - HEIGHTS[0])), len(HEIGHTS) - 1.001


class SnapshotPoints(NamedTuple):
    """Arrays (block, snapshot, station, ray), NaN where a block has no snapshot."""

    inputs: Floats
    """One such array for each input."""
    speed: Floats
    """Without what the model misses in the mean, and so in every snapshot: that is no meandering."""
    deficit: Floats
    """The share of the wind that is lost, along the wake's own flow."""
    gusts: Floats
    """(block, station) Root mean square of the speeds about their beam's mean."""
    by_beam: Floats
    """(block, station, snapshot, beam) The sums of those differences."""
    visits: Floats
    """(block, station) How many of them a snapshot has for each beam, on average."""


@formula
def _inputs(p: Any, reach: float, axis: Any, y: Any, z: Any, beam: Any, upright: Any, waked: Any) -> Any:
    """`axis` is the station's x and centre, `upright` the wind at z, and `waked` a neighbour's deficit."""
    (x, centre_y, centre_z), (ex, ey, ez) = axis, beam
    outside, lost = flow_at(p, z, y - centre_y, z - centre_z, ex, ey, ez)
    wind = upright * wind_at(p, 0.0, 0.0, across_wind(p, x, y, z))[1]
    reach_y, reach_z = reach * (ey - p[9] * ex), reach * (ez - p[13] * ex)
    return y, z, reach_y, reach_z, wind * outside * (1 - waked), wind * lost * (1 - OVERLAP * waked)


def _waked(p: Any, middle: Any, x: Floats, y: Floats, z: Floats) -> Floats:
    return np.asarray(p[32] * neighbour_at(p, x - middle, across_wind(p, x, y, z), z)[0])


def at_cells(wake: BlockFits, scans: BlockScans, mean: MeanScans) -> Floats:
    """(input, block, station, beam)"""
    p, x = for_formulas(wake.parameters, 2), scans.x[:, None]
    axis = x, *axis_at(p, x, scans.run[..., None])[:2]
    upright = wind_at(p, mean.profile, level(mean.z, scans.hub_height), 0.0)[0]
    waked = _waked(p, wake.middle[:, None, None], x, mean.y, mean.z)
    return np.array(
        _inputs(p, scans.reach, axis, mean.y, mean.z, mean.direction.swapaxes(0, 1), upright, waked)
    )


def at_snapshots(
    wake: BlockFits, scans: BlockScans, mean: MeanScans, misfit: Floats, seen: Floats
) -> SnapshotPoints:
    """`misfit` is that of `StationFits`.

    Each point's deficit along its beam is written into `seen`, which is shaped like the speeds of all blocks.
    """
    points, p = scans.points, for_formulas(wake.parameters)
    shape = (*scans.travel.shape, *points.speed.shape[1:])
    table, squares = np.empty((len(SECTION.inputs) + 2, *shape)), np.zeros((*wake.seen.shape, 2))
    axes = np.stack(np.broadcast_arrays(scans.x, *axis_at(p, scans.x, scans.run)[:2]), axis=-1)
    upright = wind_at(p, scans.profile, level(HEIGHTS, scans.hub_height), 0.0)[0]
    cells, free = np.stack([mean.speed, misfit], axis=-1), np.zeros(shape[1:])
    by_beam, scratch = np.zeros((*wake.seen.shape, shape[1], misfit.shape[-1])), np.empty((2, shape[-1]))
    for block, rows in enumerate(scans.rows):
        own, waked = tuple(wake.parameters[block].tolist()), free
        y, z = points.y[rows], points.z[rows]
        if wake.has_neighbour[block]:
            waked = _waked(own, wake.middle[block], scans.x[:, None], y / scans.diameter, z / scans.diameter)
        table[:, block, len(y) :] = np.nan
        _point_by_point()(
            (points.beam[rows], points.direction[rows], y, z, points.speed[rows]),
            (1 / scans.diameter, 1 / scans.unit_speed[block], scans.reach),
            (own, axes[block], upright[block], waked, cells[block]),
            (table, block, seen[rows], squares[block], by_beam[block], scratch),
        )
    gusts = np.sqrt(squares[..., 0] / np.maximum(squares[..., 1], 1))
    visits = squares[..., 1] / (scans.snapshots[:, None] * np.isfinite(mean.speed).sum(axis=2).clip(1))
    return SnapshotPoints(table[:-2], table[-2], table[-1], gusts, by_beam, visits)


@cache
def _point_by_point() -> Callable[..., None]:
    digest = source_digest()

    def fill(measured: Any, scales: Any, wake: Any, out: Any) -> None:
        _ = digest
        beam, direction, y, z, speed = measured
        per_length, per_speed, reach = scales
        p, axes, upright, waked, cells = wake
        table, block, seen, squares, by_beam, scratch = out
        block = max(block, 0)  # This spares every index a test of its sign.
        for snapshot in range(speed.shape[0]):
            for station in range(speed.shape[1]):
                # First what must be looked up, so that the rest can be done for several rays at once.
                gusts, count = 0.0, 0
                for ray in range(speed.shape[2]):
                    at, own = (snapshot, station, ray), np.uint64(max(beam[snapshot, ray], 0))
                    place = (z[at] * per_length - _LOWEST) * _PER_HEIGHT
                    place = (place if place < _LAST else _LAST) if place > 0 else 0.0
                    below = np.uint32(place)
                    low, high = upright[below], upright[below + np.uint32(1)]
                    value = speed[at] * per_speed if direction[snapshot, 0, ray] >= MIN_PROJECTION else np.nan
                    gust = value - cells[station, own, 0]
                    table[6, block, snapshot, station, ray] = value - cells[station, own, 1]
                    scratch[0, ray], scratch[1, ray] = low + (place - below) * (high - low), value
                    if gust == gust:
                        gusts, count = gusts + gust * gust, count + 1
                        by_beam[station, snapshot, own] += gust
                squares[station, 0] += gusts
                squares[station, 1] += count
                axis = axes[station, 0], axes[station, 1], axes[station, 2]
                for ray in range(speed.shape[2]):
                    at, wind, value = (snapshot, station, ray), scratch[0, ray], scratch[1, ray]
                    along = (
                        direction[snapshot, 0, ray],
                        direction[snapshot, 1, ray],
                        direction[snapshot, 2, ray],
                    )
                    inputs = _inputs(
                        p, reach, axis, y[at] * per_length, z[at] * per_length, along, wind, waked[at]
                    )
                    for column in range(6):
                        table[column, block, snapshot, station, ray] = inputs[column]
                    table[7, block, snapshot, station, ray] = (inputs[4] - value) / inputs[5]
                    seen[at] = 1 - value / inputs[4]

    return compiled(error_model="numpy", _nrt=False)(fill)
