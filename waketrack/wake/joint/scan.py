"""One block's points in the units of the model, and their robust mean."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats, Ints, median
from waketrack.core.compiled import compiled
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor, skew_reach, thrust_for

# Without a mast the fit starts from a logarithmic profile with this shear, and finds scale and shear itself.
_TYPICAL_SHEAR = 0.14
_TYPICAL_HUB_HEIGHT = 0.8
_LOWEST_HEIGHT = 0.1
# A beam more than 75 degrees off the axis sees mostly crosswind.
_MIN_PROJECTION = 0.25
_OUTLIER_SIGMAS = 4.0
_SIGMA_PER_MAD = 1.4826
_LEAST_SCATTER = 0.01
_MIN_BEAM_SHARE = 0.1
# Points whose heights spread by less than this cannot place the wake vertically.
LEAST_HEIGHT_SPREAD = 0.06
# Above the hub: the two heights whose speeds give the shear over the rotor.
ROTOR_HEIGHTS = np.array([-0.25, 0.25])


@dataclass(frozen=True)
class BlockScan:
    """Lengths are in rotor diameters, and speeds in units of `unit_speed`."""

    travel: Floats
    """(snapshot) Distance covered at `unit_speed` since the first."""
    x: Floats
    """(station)"""
    y: Floats
    """(snapshot, station, ray), as are `z`, `speed` and `profile`."""
    z: Floats
    speed: Floats
    profile: Floats
    """The inflow at each point's height."""
    direction: Floats
    """(3, snapshot, 1, ray)"""
    beam: Ints
    """(snapshot, ray)"""
    unit_speed: float
    """The mast's hub-height speed in m/s, or without a mast a rough one from the scan."""
    has_mast: bool
    hub_height: float
    reach: float
    """Distance along the beam from a gate's middle to the outer nodes of the probe's quadrature."""
    rotor_profile: Floats
    """The inflow at `ROTOR_HEIGHTS`."""
    mast_sees_shear: bool
    thrust: float
    """The thrust coefficient, which is a typical one unless `knows_thrust`."""
    knows_thrust: bool

    def run(self, x: Floats) -> Floats:
        """The path's offset at `x` over its first slope, which is less than `x` once the skew fades."""
        return x - (1 - 1 / skew_factor(self.thrust)) * (x - skew_reach(x))


@dataclass(frozen=True)
class MeanScan:
    """The block's mean for each station and beam that has data; all arrays are (cell)."""

    station: Ints
    beam: Ints
    y: Floats
    z: Floats
    speed: Floats
    profile: Floats
    direction: Floats
    """(3, cell)"""
    samples: Ints
    scatter: Floats
    """Robust standard deviation over time."""


def level(z: Floats, hub_height: float) -> Floats:
    """Logarithm of the height above ground over the hub's, for z above the hub."""
    return np.log(np.maximum(1 + z / hub_height, _LOWEST_HEIGHT))


def block_scan(points: StationPoints, rows: slice, block: int, mast: Inflow, settings: Settings) -> BlockScan:
    """The snapshots `rows` of one block. Padding goes, so nothing depends on the other blocks."""
    diameter = settings.turbine.rotor_diameter
    rays = slice(np.flatnonzero((points.beam[rows] >= 0).any(axis=0)).max() + 1)
    y, z, speed = (np.asarray(each[rows, :, rays], float) for each in (points.y, points.z, points.speed))
    direction = np.ascontiguousarray(points.direction[rows, :, None, rays].swapaxes(0, 1), float)
    speed = np.where(direction[0] >= _MIN_PROJECTION, speed, np.nan)

    hub_height = settings.turbine.hub_height or _TYPICAL_HUB_HEIGHT * diameter
    unit_speed = float(mast.hub_speed[block])
    has_mast = unit_speed > 0
    if has_mast:
        profile = mast.speed_at(np.array(block), z) / unit_speed
        rotor_profile = mast.speed_at(np.array(block), ROTOR_HEIGHTS * diameter) / unit_speed
    else:
        axial = (speed / direction[0])[np.isfinite(speed)]
        unit_speed = max(float(np.quantile(axial, 0.9)), 1.0) if axial.size else 1.0
        profile = 1 + _TYPICAL_SHEAR * level(z, hub_height)
        rotor_profile = 1 + _TYPICAL_SHEAR * level(ROTOR_HEIGHTS * diameter, hub_height)
    turbine = settings.turbine
    knows_thrust = turbine.thrust_coefficient is not None or turbine.thrust_curve is not None
    seconds = (points.time[rows] - points.time[rows][0]) / np.timedelta64(1, "s")
    probe_sigma = settings.lidar.probe_length / np.sqrt(8 * np.log(2))
    return BlockScan(
        travel=seconds * unit_speed / diameter,
        x=points.x / diameter,
        y=y / diameter,
        z=z / diameter,
        speed=np.where(np.isfinite(profile), speed / unit_speed, np.nan),
        profile=profile,
        direction=direction,
        beam=np.ascontiguousarray(points.beam[rows, rays]),
        unit_speed=unit_speed,
        has_mast=has_mast,
        hub_height=hub_height / diameter,
        reach=np.sqrt(3) * probe_sigma / diameter,
        rotor_profile=rotor_profile,
        mast_sees_shear=mast.heights is not None and bool(mast.heights[block] > 1),
        thrust=float(thrust_for(turbine, unit_speed)) if knows_thrust else ASSUMED_THRUST,
        knows_thrust=knows_thrust,
    )


def mean_scan(scan: BlockScan) -> MeanScan:
    """Average each beam at each station over time, without the values far from its median."""
    visits = np.bincount(scan.beam.ravel() + 1)[1:]
    cells = len(scan.x), len(visits)
    speed = np.full((*cells, visits.max()), np.nan, np.float32)
    count = np.zeros(cells, np.int64)
    _by_cell(scan.beam, scan.speed, speed, count)
    middle = _median(speed, count)
    scatter = np.maximum(_SIGMA_PER_MAD * _median(np.abs(speed - middle[..., None]), count), _LEAST_SCATTER)
    sums = np.zeros((*cells, 8))
    fields = scan.y, scan.z, scan.speed, scan.profile
    _add_up(scan.beam, fields, scan.direction, middle, _OUTLIER_SIGMAS * scatter, sums)

    samples = sums[..., -1].astype(int)
    present = samples > _MIN_BEAM_SHARE * (median(samples[samples > 0]) if samples.any() else 1)
    means = np.ascontiguousarray(sums[present].T) / samples[present]
    y, z, speed, profile = means[:4]
    station, beam = np.nonzero(present)
    return MeanScan(station, beam, y, z, speed, profile, means[4:7], samples[present], scatter[present])


@compiled(_nrt=False)
def _by_cell(beam: Ints, speed: Floats, table: Floats, count: Ints) -> None:
    """Put the speeds that are not NaN first in `table` (station, beam, visit), and count them."""
    for snapshot in range(speed.shape[0]):
        for station in range(speed.shape[1]):
            for ray in range(speed.shape[2]):
                own, value = beam[snapshot, ray], speed[snapshot, station, ray]
                if own >= 0 and abs(value) < np.inf:
                    table[station, own, count[station, own]] = value
                    count[station, own] += 1


@compiled(_nrt=False)
def _add_up(
    beam: Ints, fields: tuple[Floats, ...], direction: Floats, middle: Floats, limit: Floats, sums: Floats
) -> None:
    """To `sums` (station, beam, 8) add `fields`, `direction` and 1, where the speed is near the `middle`."""
    y, z, speed, profile = fields
    for snapshot in range(speed.shape[0]):
        for station in range(speed.shape[1]):
            for ray in range(speed.shape[2]):
                own, at = beam[snapshot, ray], (snapshot, station, ray)
                if own >= 0 and abs(speed[at] - middle[station, own]) <= limit[station, own]:
                    sums[station, own, 0] += y[at]
                    sums[station, own, 1] += z[at]
                    sums[station, own, 2] += speed[at]
                    sums[station, own, 3] += profile[at]
                    for axis in range(3):
                        sums[station, own, 4 + axis] += direction[axis, snapshot, 0, ray]
                    sums[station, own, 7] += 1


def height_spread(mean: MeanScan, stations: int) -> Floats:
    """(station) Standard deviation of the cells' heights."""
    cells = np.maximum(np.bincount(mean.station, minlength=stations), 1)
    level, square = (np.bincount(mean.station, each, stations) / cells for each in (mean.z, mean.z**2))
    return np.sqrt(np.maximum(square - level**2, 0.0))


def _median(values: Floats, count: Ints) -> Floats:
    """Median along the last axis, which holds `count` numbers and NaN: far quicker than `nanmedian`."""
    ordered = np.sort(values, axis=-1)
    first = np.arange(0, ordered.size, ordered.shape[-1]).reshape(count.shape)
    return (ordered.take(first + np.maximum(count - 1, 0) // 2) + ordered.take(first + count // 2)) / 2
