"""Batches of blocks in the units of the model, and the robust mean of each one's scans.

`batches_of` groups blocks with equally many beams, and `mean_scans` averages each beam at each station.
`cholesky` says how the turbulence that is left in such a mean is correlated. The numbers here are judgements,
tried on simulated campaigns; compiled code reads some, so they are plain constants.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from waketrack.core.arrays import Bools, Floats, Ints, median_of
from waketrack.core.compiled import compiled_in_place
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.model import VOLUME
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor, skew_reach, thrust_for

# --- Many blocks at once: named tuples whose arrays have the blocks along their first axis.
#
# No block's result may depend on which others share its batch, not even by rounding. So the blocks of a batch
# have equally many cells, sums over their padded snapshots go through `total`, and no matrix product or
# factorisation spans two blocks.

Batch = TypeVar("Batch")


def take(batch: Batch, chosen: Bools) -> Batch:
    """The `chosen` blocks. It is `batch` itself if all are."""
    if chosen.all():
        return batch
    if isinstance(batch, tuple):
        return cast(Batch, cast(Any, batch)._make(take(part, chosen) for part in batch))
    return cast(Batch, batch[chosen]) if isinstance(batch, np.ndarray) else batch


def put(batch: Batch, chosen: Bools, part: Batch) -> None:
    """Overwrite the `chosen` blocks with those of `part`."""
    if isinstance(batch, tuple):
        for whole, own in zip(batch, cast(Any, part), strict=True):
            put(whole, chosen, own)
    elif isinstance(batch, np.ndarray) and part is not batch:
        batch[chosen] = part


def is_finite(values: Floats) -> Bools:
    """(block) Whether all of a block's values are."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def total(values: Floats) -> Floats:
    """The sum over the snapshots of (block, snapshot, ...), in turn, so that padding changes nothing."""
    return np.cumsum(values, axis=1)[:, -1]


def mean_of(values: Floats) -> Floats:
    """The mean along the last axis without its NaN; 0 if nothing is left."""
    known = ~np.isnan(values)
    return np.where(known, values, 0.0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)


def named(parameters: NDArray, name: str) -> NDArray:
    """One parameter of `VOLUME` from (..., parameter)."""
    return parameters[..., VOLUME.index(name)]


def for_formulas(parameters: Floats, axes: int = 1) -> Floats:
    """(block, parameter) as formulas take it: by parameter, with so many axes for a block's points."""
    return parameters.T.reshape(*parameters.shape[::-1], *[1] * axes)


# --- How the turbulence that is left in a mean scan is correlated from point to point.

# Lengths in rotor diameters. What a mean scan keeps are the large eddies, drawn out into streaks along
# the wind, and the model's own smooth misfit.
_EDDY_SIZE = 1.0
_STREAK_LENGTH = 3.0
# The share of the variance that neighbouring points do not have in common.
_UNSHARED = 0.04
# The spiral that the swirl makes of a lopsided wake has finer detail than the model, within this radius.
_SPIRAL_RADIUS = 0.3
_SPIRAL_DETAIL = 0.3


def eddy_correlation(along: Floats, across: Floats, z: Floats) -> Floats:
    """(..., point, point) Correlation of points (..., point), placed along and across the wake."""
    # Single precision is ample, and makes the exponential and the factor several times cheaper.
    place = np.stack([along / _STREAK_LENGTH, across / _EDDY_SIZE, z / _EDDY_SIZE], -2, dtype=np.float32)
    size = (place * place).sum(axis=-2, keepdims=True)
    ones = np.ones_like(size)
    # All squared distances, |a|^2 + |b|^2 - 2 a.b, by one matrix product.
    left, right = np.concatenate([place, size, ones], -2), np.concatenate([-2 * place, ones, size], -2)
    work = left.swapaxes(-1, -2) @ right
    np.sqrt(np.abs(work, out=work), out=work)
    np.exp(np.subtract(np.float32(np.log(1 - _UNSHARED)), work, out=work), out=work)
    np.einsum("...ii->...i", work)[...] = 1.0
    return work


def cholesky(place: Floats, extra_variance: Floats, spiral: float) -> tuple[Floats, Floats]:
    """Upper Cholesky factor of the points' correlation with a variance of each one's own; and its diagonal.

    `place` (3, point) is as for `eddy_correlation`. `spiral` is the standard deviation of the misfit on the
    wake's axis, in units of the turbulence's.
    """
    along, across, z = place
    covariance = eddy_correlation(along, across, z)
    covariance.flat[:: len(z) + 1] = 1 + extra_variance
    if spiral:
        core = np.flatnonzero(across**2 + z**2 < (3 * _SPIRAL_RADIUS) ** 2)
        size = spiral * np.exp(-0.5 * (across[core] ** 2 + z[core] ** 2) / _SPIRAL_RADIUS**2)
        fine = eddy_correlation(along[core], across[core] / _SPIRAL_DETAIL, z[core] / _SPIRAL_DETAIL)
        covariance[np.ix_(core, core)] += size[:, None] * fine * size
    variance = covariance.diagonal().copy()
    # Below its diagonal the factor is left with numbers that mean nothing.
    return lapack.spotrf(covariance.T, lower=True, overwrite_a=True, clean=False)[0].T, variance


# --- The batches and their means.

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
    lidar_height: float
    """Above the hub."""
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
    unknown_tilt: Floats
    """As in `StationPoints`, but a tangent."""
    has_rhi: Bools
    thrust: Floats
    """The thrust coefficient, which is a typical one unless `knows_thrust`."""

    @property
    def x(self) -> Floats:
        """(station)"""
        return self.points.x / self.diameter

    @property
    def run(self) -> Floats:
        """(block, station) See `path_run`."""
        return path_run(self.x, self.thrust[:, None])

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


def path_run(x: Floats, thrust: Floats | float) -> Floats:
    """The path's offset over its first slope: less than x once the skew fades."""
    return np.asarray(x - (1 - 1 / skew_factor(np.asarray(thrust))) * (x - skew_reach(x)))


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
        lidar_height=settings.lidar.position[2] / diameter,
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
        unknown_tilt=np.tan(np.radians(np.broadcast_to(points.unknown_tilt, block.shape))),
        has_rhi=np.broadcast_to(points.has_rhi, block.shape),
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
    rare = np.where(scans.has_rhi, 0.0, _MIN_BEAM_SHARE * median_of(cells_of(samples)))
    samples[samples <= rare[:, None, None]] = np.nan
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


@compiled_in_place()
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


@compiled_in_place()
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
