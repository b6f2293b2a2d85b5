"""One block's points in the units of the model, and their robust mean."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints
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
        beam=points.beam[rows, rays],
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
    snapshot, ray, filled = _visits(scan.beam)
    _, stations, rays = scan.speed.shape
    # (station, beam, visit) indices into the flattened scan.
    place = snapshot * stations * rays + ray + np.arange(stations)[:, None, None] * rays
    speed = np.where(filled, scan.speed.take(place), np.nan)
    count = np.isfinite(speed).sum(axis=-1, keepdims=True)
    distance = np.abs(speed - _median(speed, count))
    scatter = np.maximum(_SIGMA_PER_MAD * _median(distance, count), _LEAST_SCATTER)
    kept = distance <= _OUTLIER_SIGMAS * scatter

    samples = kept.sum(axis=-1)
    usual = np.median(samples[samples > 0]) if samples.any() else 1
    present = samples > _MIN_BEAM_SHARE * usual
    kept &= present[..., None]
    place, samples = place[kept], samples[present]
    first = np.cumsum(samples) - samples

    def mean(values: Floats, index: Ints) -> Floats:
        return np.add.reduceat(values.take(index), first) / samples

    along = np.broadcast_to(snapshot * rays + ray, kept.shape)[kept]
    station, beam = np.nonzero(present)
    return MeanScan(
        station=station,
        beam=beam,
        y=mean(scan.y, place),
        z=mean(scan.z, place),
        speed=mean(scan.speed, place),
        profile=mean(scan.profile, place),
        direction=np.array([mean(component, along) for component in scan.direction]),
        samples=samples,
        scatter=scatter[present, 0],
    )


def height_spread(mean: MeanScan, stations: int) -> Floats:
    """(station) Standard deviation of the cells' heights."""
    cells = np.maximum(np.bincount(mean.station, minlength=stations), 1)
    level, square = (np.bincount(mean.station, each, stations) / cells for each in (mean.z, mean.z**2))
    return np.sqrt(np.maximum(square - level**2, 0.0))


def _visits(beam: Ints) -> tuple[Ints, Ints, Bools]:
    """(beam, visit) Snapshot and ray of each time that a beam was measured, and which entries are in use."""
    numbers = beam.ravel()
    order = np.argsort(numbers.astype(np.int16), kind="stable")[np.count_nonzero(numbers < 0) :]
    visits = np.bincount(numbers[order])
    filled = np.arange(visits.max()) < visits[:, None]
    flat = np.zeros(filled.shape, int)
    flat[filled] = order
    return *np.divmod(flat, beam.shape[1]), filled


def _median(values: Floats, count: Ints) -> Floats:
    """Median along the last axis, which holds `count` numbers and NaN: far quicker than `nanmedian`."""
    ordered = np.sort(values.astype(np.float32), axis=-1)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=-1), axis=-1)
    return (middle[..., :1] + middle[..., 1:]) / 2
