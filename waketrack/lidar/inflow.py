"""The free wind profile of each block, from a mast or from the scan itself."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numba import njit
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.blocks import block_length
from waketrack.core.errors import InputError, SettingsError, warn
from waketrack.core.flags import InflowSource
from waketrack.core.settings import Settings
from waketrack.lidar.free_stream import fit_free_stream
from waketrack.lidar.intervals import RowClock
from waketrack.lidar.points import StationPoints
from waketrack.lidar.profiles import businger_dyer, power_law
from waketrack.lidar.snapshots.cutting import MARGIN

_SPEED_NAME = re.compile(r"wind_speed_(\d+(?:\.\d+)?)m")
# Profiles are tabulated at these heights above the hub, in rotor diameters.
_LEVELS = np.arange(-128, 129) / 64
_HUB_LEVEL = 128
# Profiles are held constant below this share of the hub height, where their logarithm runs away.
_LOWEST = 0.02
# Hub height in diameters when none is given; it only shapes the curvature of a profile from the scan.
_USUAL_HUB_HEIGHT = 0.85
# The model has three parameters, and a fourth height keeps one sensor's error from bending it.
_BUSINGER_DYER_HEIGHTS = 4
# Share of a block that a height's readings must cover.
_MIN_COVERAGE = 0.3
# A cup with less than this share of the speed at the other heights is iced or broken.
_STALLED_SHARE = 0.4
_MAX_SPEED = 75.0


@dataclass(frozen=True)
class Inflow:
    """The free wind of each block. Blocks without a profile hold NaN."""

    hub_speed: Floats
    """(block) Speed at hub height in m/s."""
    source: Ints
    """(block) An `InflowSource`."""
    z: Floats
    """(level) Evenly spaced heights above the hub in m."""
    speed: Floats
    """(block, level) Speed in m/s."""
    heights: Ints | None = None
    """(block) How many of a mast's heights the profile rests on."""

    def speed_at(self, block_index: ArrayLike, z: ArrayLike) -> Floats:
        """Speed in m/s at `z` m above the hub; the arguments broadcast. Constant beyond the levels."""
        blocks, heights = np.broadcast_arrays(np.asarray(block_index, np.int64), np.asarray(z, float))
        if blocks.size and not 0 <= np.min(block_index) <= np.max(block_index) < len(self.speed):
            raise IndexError("there is no such block")
        speed = _look_up(self.speed, self.z[0], self.z[1] - self.z[0], blocks.flatten(), heights.flatten())
        return speed.reshape(heights.shape)[()]


@njit(cache=True)
def _look_up(table: Floats, lowest: float, step: float, block: Ints, z: Floats) -> Floats:
    """Replace each height in `z` by its block's speed there."""
    top, per_metre = table.shape[1] - 1, 1 / step
    for point in range(z.size):
        if not np.isnan(z[point]):
            place = min(max((z[point] - lowest) * per_metre, 0.0), top)
            level = min(int(place), top - 1)
            below, above = table[block[point], level], table[block[point], level + 1]
            z[point] = below + (place - level) * (above - below)
    return z


def mast_inflow(mast: xr.Dataset | None, blocks: Times, settings: Settings) -> Inflow:
    """Profiles fitted to the means of a mast's `wind_speed_<height>m` over the blocks that start at `blocks`.

    The fit is Businger-Dyer, as in Trujillo et al. (2016), or a power law: by `[inflow] profile`,
    with under four heights, or where the speed falls with height.
    """
    if settings.inflow.source == "mast" and mast is None:
        raise SettingsError(
            None,
            'source = "mast" in [inflow], but there is no mast',
            'Name its files in [mast], or use "auto"',
        )
    z = _LEVELS * settings.turbine.rotor_diameter
    speed = np.full((len(blocks), z.size), np.nan)
    source = np.full(len(blocks), InflowSource.NONE, np.int8)
    known = np.zeros(len(blocks), int)
    if mast is not None and settings.inflow.source != "scan":
        hub_height = settings.turbine.hub_height
        if hub_height is None:
            raise SettingsError(
                None,
                "the mast's heights are above the ground, and the hub's height is not given",
                'Set hub_height in [turbine], or source = "scan" in [inflow]',
            )
        heights, means = block_means(mast, blocks, block_length(settings.tracking.block_minutes))
        wanted = np.maximum(hub_height + z, _LOWEST * hub_height)
        known = np.isfinite(means).sum(axis=1)
        if settings.inflow.profile == "businger_dyer":
            rows = known >= _BUSINGER_DYER_HEIGHTS
            speed[rows] = businger_dyer(heights, means[rows], wanted)
            source[np.isfinite(speed[:, _HUB_LEVEL])] = InflowSource.MAST_BUSINGER_DYER
        rows = (known > 0) & (source == InflowSource.NONE)
        speed[rows] = power_law(heights, means[rows], wanted, settings.inflow.shear_exponent)
        source[rows] = InflowSource.MAST_POWER_LAW
    return Inflow(speed[:, _HUB_LEVEL].copy(), source, z, speed, known)


def inflow_for(points: StationPoints, mast: xr.Dataset | None, settings: Settings) -> Inflow:
    """The inflow of each block of `points`: the mast's, or else a power law fitted beside the wake.

    A block whose scan lies wholly inside the wake gets no profile. One that sees only the wake's
    edge gets a profile that is likely too slow, with a warning.
    """
    inflow = mast_inflow(mast, points.blocks, settings)
    wanted = inflow.source == InflowSource.NONE
    if settings.inflow.source == "mast" or not wanted.any():
        return inflow
    diameter = settings.turbine.rotor_diameter
    hub_height = settings.turbine.hub_height or _USUAL_HUB_HEIGHT * diameter
    free = fit_free_stream(points, wanted, diameter, hub_height, settings.inflow.shear_exponent)
    # The scans often run a few seconds past the mast's last row, which is not worth a warning.
    unaided = mast is None or settings.inflow.source == "scan"
    if (free.marginal & (unaided | (np.bincount(points.block) > 1))).any():
        warn(
            f"{'Without a mast' if unaided else 'Where the mast has no data,'} the inflow comes from the "
            "scan, which sees little beyond the wake's edge: the inflow speed and the wake's depth may be "
            "too low. Mast data or a wider scan avoid this."
        )
    found = np.isfinite(free.hub_speed)
    shape = np.log(np.maximum(1 + inflow.z / hub_height, _LOWEST))
    fitted = free.hub_speed[:, None] * np.exp(free.exponent[:, None] * shape)
    speed = np.where(found[:, None], fitted, inflow.speed)
    source = np.where(found, np.int8(InflowSource.SCAN), inflow.source)
    return Inflow(speed[:, _HUB_LEVEL].copy(), source, inflow.z, speed, inflow.heights)


def block_means(mast: xr.Dataset, blocks: Times, length: np.timedelta64) -> tuple[Floats, Floats]:
    """The heights, and mean speeds (block, height). A row counts by its interval's overlap with the block."""
    matches = filter(None, (_SPEED_NAME.fullmatch(str(name)) for name in mast.data_vars))
    sensors = sorted((float(match[1]), match[0]) for match in matches if float(match[1]) > 0)
    if not sensors:
        raise InputError(
            None,
            f"the mast has no wind_speed_<height>m among {', '.join(map(str, mast.data_vars)) or 'nothing'}",
            "Map its columns in [mast], to names such as wind_speed_80m",
        )
    if not mast.indexes["time"].is_monotonic_increasing:
        mast = mast.sortby("time")
    time = np.asarray(mast["time"].values, "datetime64[ns]").view(np.int64)
    opens, span = np.asarray(blocks, "datetime64[ns]").view(np.int64), int(length.astype(np.int64))
    clock, margin = RowClock(time, span), int(MARGIN.astype(np.int64))
    interval = np.array([clock.interval(each - margin, each + span + margin) for each in opens], np.int64)
    first, stop = np.searchsorted(time, opens - interval, "right"), np.searchsorted(time, opens + span)
    block = np.repeat(np.arange(opens.size), stop - first)
    row = np.arange(block.size) + (stop - np.cumsum(stop - first))[block]
    since = time[row] - opens[block]
    overlap = np.minimum(since + interval[block], span) - np.maximum(since, 0)

    means = np.full((opens.size, len(sensors)), np.nan)
    for column, (_, name) in enumerate(sensors):
        values = mast[name].values[row].astype(float)
        valid = (values > 0) & (values < _MAX_SPEED)
        weight = overlap[valid] / span
        covered = np.bincount(block[valid], weight, opens.size)
        total = np.bincount(block[valid], weight * values[valid], opens.size)
        np.divide(total, covered, out=means[:, column], where=covered >= _MIN_COVERAGE)
    # The upper median, which of two cups is the one that turns.
    middle = np.take_along_axis(np.sort(means), np.isfinite(means).sum(axis=1, keepdims=True) // 2, 1)
    means[means < _STALLED_SHARE * middle] = np.nan
    return np.array([height for height, _ in sensors]), means
