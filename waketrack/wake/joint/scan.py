"""Batches of blocks in the units of the model, and the robust mean of each one's scans."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints, median_of
from waketrack.core.compiled import compiled
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.joint.batches import mean_of, take
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor, skew_reach, thrust_for

# Without a mast the fit starts from a logarithmic profile with this shear, and finds scale and shear itself.
_TYPICAL_SHEAR = 0.14
_TYPICAL_HUB_HEIGHT = 0.8
_LOWEST_HEIGHT = 0.1
# A beam more than 75 degrees off the axis sees mostly crosswind.
MIN_PROJECTION = 0.25
_OUTLIER_SIGMAS = 4.0
_SIGMA_PER_MAD = 1.4826
_LEAST_SCATTER = 0.01
_MIN_BEAM_SHARE = 0.1
# Points whose heights spread by less than this cannot place the wake vertically.
_LEAST_HEIGHT_SPREAD = 0.06
HEIGHTS = np.arange(-128, 385) / 64
"""Above the hub: where the inflow is tabulated."""
# The number of beams is rounded up in steps of this ratio, so that similar blocks can share a batch.
_BEAMS_STEP = 2 ** (1 / 3)
# A batch is large enough that Python's share of each step is small, and small enough for the memory caches.
_MOST_POINTS, _MOST_BLOCKS = 600_000, 36
# The correlations of so many pairs of a station's beams take as much memory as a point.
_PAIRS_PER_POINT = 8


class BlockScans(NamedTuple):
    """A batch of blocks. Lengths are in rotor diameters, and speeds in units of each one's `unit_speed`."""

    points: StationPoints
    """Those of all blocks, in m and m/s."""
    diameter: float
    hub_height: float
    reach: float
    """Distance along the beam from a gate's middle to the outer nodes of the probe's quadrature."""
    knows_thrust: bool
    block: Ints
    """Index into `points.blocks`."""
    first: Ints
    """Index of the first snapshot."""
    snapshots: Ints
    """Their number."""
    beams: Ints
    """Their number, rounded up. It is the same throughout a batch."""
    travel: Floats
    """(block, snapshot) Distance covered at `unit_speed` since the first; NaN after the last."""
    unit_speed: Floats
    """The mast's hub-height speed in m/s, or without a mast a rough one from the scan."""
    has_mast: Bools
    mast_sees_shear: Bools
    profile: Floats
    """(block, height) The inflow at `HEIGHTS`."""
    thrust: Floats
    """The thrust coefficient, which is a typical one unless `knows_thrust`."""

    @property
    def x(self) -> Floats:
        """(station)"""
        return self.points.x / self.diameter

    @property
    def run(self) -> Floats:
        """(block, station) The path's offset over its first slope: less than x once the skew fades."""
        return self.x - (1 - 1 / skew_factor(self.thrust[:, None])) * (self.x - skew_reach(self.x))

    @property
    def rows(self) -> list[slice]:
        """Each block's snapshots in `points`."""
        return list(map(slice, self.first.tolist(), (self.first + self.snapshots).tolist()))

    def profile_at(self, z: Floats) -> Floats:
        """The inflow at the heights `z` (block, ...)."""
        return np.array([np.interp(own, HEIGHTS, each) for own, each in zip(z, self.profile, strict=True)])


class MeanScans(NamedTuple):
    """Each block's mean in its cells (block, station, beam). Those without enough data are NaN."""

    y: Floats
    z: Floats
    speed: Floats
    direction: Floats
    """(block, 3, station, beam)"""
    profile: Floats
    """The inflow at the cell's height."""
    samples: Floats
    scatter: Floats
    """(block) The usual cell's robust standard deviation over time."""
    returns: Floats
    """(block, station) The share of the points that have a speed."""
    sees_height: Bools
    """(block, station) Whether the cells' heights spread enough to place the wake vertically."""


def level(z: Floats, hub_height: float) -> Floats:
    """Logarithm of the height above ground over the hub's, for z above the hub."""
    return np.log(np.maximum(1 + z / hub_height, _LOWEST_HEIGHT))


def cells_of(values: Floats) -> Floats:
    """(block, cell) from (block, station, beam)."""
    return values.reshape(len(values), -1)


def batches_of(points: StationPoints, mast: Inflow, settings: Settings) -> Iterator[BlockScans]:
    """All blocks, those with as many beams together."""
    if not len(points.blocks):
        return
    scans = _all_blocks(points, mast, settings)
    for beams in np.unique(scans.beams):
        alike = np.flatnonzero(scans.beams == beams)
        size = max(scans.snapshots[alike].max() * points.beam.shape[1], beams**2 // _PAIRS_PER_POINT)
        most = np.clip(_MOST_POINTS // (size * len(points.x)), 1, _MOST_BLOCKS)
        for some in np.array_split(alike, -(-alike.size // most)):
            batch = take(scans, np.isin(scans.block, some))
            yield batch._replace(travel=batch.travel[:, : batch.snapshots.max()])


def _all_blocks(points: StationPoints, mast: Inflow, settings: Settings) -> BlockScans:
    turbine, block = settings.turbine, np.arange(len(points.blocks))
    diameter = turbine.rotor_diameter
    hub_height = turbine.hub_height / diameter if turbine.hub_height else _TYPICAL_HUB_HEIGHT
    first, snapshots = np.searchsorted(points.block, block), np.bincount(points.block)
    beams = np.maximum.reduceat(points.beam.max(axis=1, initial=0), first) + 1

    has_mast, unit_speed = mast.hub_speed > 0, mast.hub_speed.copy()
    profile = np.tile(1 + _TYPICAL_SHEAR * level(HEIGHTS, hub_height), (len(block), 1))
    for each in block:
        if has_mast[each]:
            profile[each] = np.interp(HEIGHTS * diameter, mast.z, mast.speed[each]) / unit_speed[each]
        else:
            unit_speed[each] = _fastest_air(points, slice(first[each], first[each] + snapshots[each]))
    seconds = (points.time - points.time[first[points.block]]) / np.timedelta64(1, "s")
    travel = np.full((len(block), snapshots.max()), np.nan)
    travel[np.arange(snapshots.max()) < snapshots[:, None]] = seconds * unit_speed[points.block] / diameter
    knows_thrust = turbine.thrust_coefficient is not None or turbine.thrust_curve is not None
    probe_sigma = settings.lidar.probe_length / np.sqrt(8 * np.log(2))
    return BlockScans(
        points=points,
        diameter=diameter,
        hub_height=hub_height,
        reach=float(np.sqrt(3) * probe_sigma / diameter),
        knows_thrust=knows_thrust,
        block=block,
        first=first,
        snapshots=snapshots,
        beams=np.ceil(_BEAMS_STEP ** np.ceil(np.log(beams) / np.log(_BEAMS_STEP))).astype(int),
        travel=travel,
        unit_speed=unit_speed,
        has_mast=has_mast,
        mast_sees_shear=np.zeros_like(has_mast) if mast.heights is None else mast.heights > 1,
        profile=profile,
        thrust=thrust_for(turbine, unit_speed) if knows_thrust else np.full(len(block), ASSUMED_THRUST),
    )


def _fastest_air(points: StationPoints, rows: slice) -> float:
    """A rough wind speed in m/s."""
    along = points.direction[rows, :1]
    axial = points.speed[rows] / np.where(along >= MIN_PROJECTION, along, np.nan)
    axial = axial[np.isfinite(axial)]
    return max(float(np.quantile(axial, 0.9)), 1.0) if axial.size else 1.0


def mean_scans(scans: BlockScans) -> MeanScans:
    """Average each beam at each station over time, without the values far from its median."""
    points, unit = scans.points, scans.unit_speed[:, None, None]
    cells = len(scans.block), len(scans.x), scans.beams[0]
    visits = max(np.bincount(points.beam[rows].ravel() + 1)[1:].max(initial=1) for rows in scans.rows)
    speed, count = np.full((*cells, visits), np.nan, np.float32), np.zeros(cells, np.uint32)
    measured = [
        (points.beam[rows], points.direction[rows], points.y[rows], points.z[rows], points.speed[rows])
        for rows in scans.rows
    ]
    placed = np.zeros(cells[:2])
    for block, own in enumerate(measured):
        _by_cell(own, speed[block], count[block], placed[block])
    middle = median_of(speed, count)
    np.abs(np.subtract(speed, middle[..., None], out=speed), out=speed)
    scatter = np.maximum(_SIGMA_PER_MAD * median_of(speed, count) / unit, _LEAST_SCATTER)
    limit, sums = _OUTLIER_SIGMAS * scatter * unit, np.zeros((*cells, 7))
    for block, own in enumerate(measured):
        _add_up(own, middle[block], limit[block], sums[block])

    samples = np.where(sums[..., -1] > 0, sums[..., -1], np.nan)
    samples[samples <= _MIN_BEAM_SHARE * median_of(cells_of(samples))[:, None, None]] = np.nan
    means = np.ascontiguousarray(np.moveaxis(sums, -1, 1)) / samples[:, None]
    z = means[:, 1] / scans.diameter
    return MeanScans(
        y=means[:, 0] / scans.diameter,
        z=z,
        speed=means[:, 2] / unit,
        direction=means[:, 3:6],
        profile=scans.profile_at(z),
        samples=samples,
        scatter=median_of(cells_of(np.where(samples > 0, scatter, np.nan))),
        returns=count.sum(axis=-1) / np.maximum(placed, 1),
        sees_height=mean_of(z**2) - mean_of(z) ** 2 > _LEAST_HEIGHT_SPREAD**2,
    )


Measured = tuple[Ints, Floats, Floats, Floats, Floats]
"""One block's `beam`, `direction`, `y`, `z` and `speed`, as in `StationPoints`."""


@compiled(_nrt=False)
def _by_cell(measured: Measured, table: Floats, count: Ints, placed: Floats) -> None:
    """Put the usable speeds first in `table` (station, beam, visit); count them, and the points `placed`."""
    beam, direction, y, _, speed = measured
    for snapshot in range(speed.shape[0]):
        for station in range(speed.shape[1]):
            points = 0
            for ray in range(speed.shape[2]):
                # Padding has no speed. An unsigned index needs no test of its sign.
                own, value = np.uint64(max(beam[snapshot, ray], 0)), speed[snapshot, station, ray]
                points += abs(y[snapshot, station, ray]) < np.inf
                if abs(value) < np.inf and direction[snapshot, 0, ray] >= MIN_PROJECTION:
                    table[station, own, count[station, own]] = value
                    count[station, own] += 1
            placed[station] += points


@compiled(_nrt=False)
def _add_up(measured: Measured, middle: Floats, limit: Floats, sums: Floats) -> None:
    """To `sums` (station, beam, 7) add y, z, speed, direction and 1, where the speed is near the `middle`."""
    beam, direction, y, z, speed = measured
    for snapshot in range(speed.shape[0]):
        for station in range(speed.shape[1]):
            for ray in range(speed.shape[2]):
                own, value = np.uint64(max(beam[snapshot, ray], 0)), speed[snapshot, station, ray]
                along = direction[snapshot, 0, ray], direction[snapshot, 1, ray], direction[snapshot, 2, ray]
                if along[0] >= MIN_PROJECTION and abs(value - middle[station, own]) <= limit[station, own]:
                    terms = y[snapshot, station, ray], z[snapshot, station, ray], value, *along, 1.0
                    for index in range(7):
                        sums[station, own, index] += terms[index]
