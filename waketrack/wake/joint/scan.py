"""One block's points in the units of the model, and their robust mean."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints

# Without a mast the fit starts from this power law, and finds scale and shear itself.
_TYPICAL_SHEAR = 0.14
_TYPICAL_HUB_HEIGHT = 0.8
_LOWEST_HEIGHT = 0.1
# A beam more than 75 degrees off the axis sees mostly crosswind.
_MIN_PROJECTION = 0.25
_OUTLIER_SIGMAS = 4.0
_SIGMA_PER_MAD = 1.4826
_LEAST_SCATTER = 0.01
_MIN_BEAM_SHARE = 0.1


@dataclass(frozen=True)
class BlockScan:
    """Lengths are in rotor diameters, and speeds in units of `unit_speed`."""

    seconds: Floats
    """(snapshot) Time since the first."""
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
    reach: float
    """Distance along the beam from a gate's middle to the outer nodes of the probe's quadrature."""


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


def block_scan(points: StationPoints, rows: slice, block: int, mast: Inflow, settings: Settings) -> BlockScan:
    """The snapshots `rows` of one block. Padding goes, so nothing depends on the other blocks."""
    diameter = settings.turbine.rotor_diameter
    rays = slice(np.flatnonzero((points.beam[rows] >= 0).any(axis=0)).max() + 1)
    y, z, speed = (np.asarray(each[rows, :, rays], float) for each in (points.y, points.z, points.speed))
    direction = np.moveaxis(np.asarray(points.direction[rows, :, rays], float), 1, 0)[:, :, None]
    speed = np.where(direction[0] >= _MIN_PROJECTION, speed, np.nan)

    unit_speed = float(mast.hub_speed[block])
    has_mast = unit_speed > 0
    if has_mast:
        profile = mast.speed_at(np.array(block), z) / unit_speed
    else:
        axial = (speed / direction[0])[np.isfinite(speed)]
        unit_speed = max(float(np.quantile(axial, 0.9)), 1.0) if axial.size else 1.0
        hub_height = settings.turbine.hub_height or _TYPICAL_HUB_HEIGHT * diameter
        profile = np.maximum(1 + z / hub_height, _LOWEST_HEIGHT) ** _TYPICAL_SHEAR
    probe_sigma = settings.lidar.probe_length / np.sqrt(8 * np.log(2))
    return BlockScan(
        seconds=(points.time[rows] - points.time[rows][0]) / np.timedelta64(1, "s"),
        x=points.x / diameter,
        y=y / diameter,
        z=z / diameter,
        speed=np.where(np.isfinite(profile), speed / unit_speed, np.nan),
        profile=profile,
        direction=direction,
        beam=points.beam[rows, rays],
        unit_speed=unit_speed,
        has_mast=has_mast,
        reach=np.sqrt(3) * probe_sigma / diameter,
    )


def mean_scan(scan: BlockScan) -> MeanScan:
    """Average each beam at each station over time, without the values far from its median."""
    beams = int(scan.beam.max()) + 1
    usable = np.isfinite(scan.speed)
    cell = (np.arange(len(scan.x))[:, None] * beams + scan.beam[:, None])[usable]
    cells = len(scan.x) * beams
    speed = scan.speed[usable]
    distance = np.abs(speed - _medians(cell, speed, cells)[cell])
    scatter = np.maximum(_SIGMA_PER_MAD * _medians(cell, distance, cells), _LEAST_SCATTER)
    kept = distance <= _OUTLIER_SIGMAS * scatter[cell]
    usable[usable] = kept
    cell = cell[kept]

    samples = np.bincount(cell, minlength=cells)
    present = (
        np.flatnonzero(samples > _MIN_BEAM_SHARE * np.median(samples[samples > 0])) if cell.size else cell
    )

    def mean(values: Floats) -> Floats:
        sums = np.bincount(cell, np.broadcast_to(values, usable.shape)[usable], cells)
        return sums[present] / samples[present]

    return MeanScan(
        station=present // beams,
        beam=present % beams,
        y=mean(scan.y),
        z=mean(scan.z),
        speed=mean(scan.speed),
        profile=mean(scan.profile),
        direction=np.array([mean(component) for component in scan.direction]),
        samples=samples[present],
    )


def _medians(cell: Ints, values: Floats, cells: int) -> Floats:
    """Median of the values in each cell, by one sort in which the cell's number leads."""
    if not values.size:
        return np.zeros(cells)
    lowest = values.min()
    stride = values.max() - lowest + 1
    ordered = np.sort(cell * stride + (values - lowest))
    count = np.bincount(cell, minlength=cells)
    first = np.cumsum(count) - count
    middle = ordered.take(first + (count - 1) // 2, mode="clip") + ordered.take(
        first + count // 2, mode="clip"
    )
    return middle / 2 - np.arange(cells) * stride + lowest
